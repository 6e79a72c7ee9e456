"""All the drifts of a space together, as one geometry with flat velocities."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from geomech._core.arguments import delegates
from geomech._core.arrays import Array
from geomech._core.geometry import Geometry
from geomech._core.space import Space
from geomech._kernels.normal import standard_normal
from geomech._kernels.vectors import dot
from geomech.drifts import _layout
from geomech.drifts._actions import action
from geomech.drifts._base import Drift, Geodesic, without_centre
from geomech.drifts._factors import Factor, factors, nested_places
from geomech.drifts._layout import FREE, widest_spreads
from geomech.groups import LieGroup
from geomech.spaces._embedded import EmbeddedSpace
from geomech.spaces._frames import FrameSpace
from geomech.spaces._resolve import recognise


class Motion(Geometry[Any]):
    """What the sampler moves: batches along one axis, with velocities (chains, size).

    A velocity joins those of the factors, each with its copies one after another.
    ``centres`` has, for each factor, the positions about which it takes the action, or
    ``None`` for its drift with no centre. Positions are the same under either.
    """

    def __init__(
        self,
        given: LieGroup | Geometry[Any],
        parts: Sequence[Factor],
        centres: Sequence[Array | None],
        is_free: bool = True,
    ) -> None:
        self.is_free = is_free
        self._given, self.factors, self.centres = given, tuple(parts), tuple(centres)
        self.drifts = tuple(map(_drift, parts, centres))
        sizes = [f.count * d.size for f, d in zip(parts, self.drifts, strict=True)]
        ends = np.cumsum(sizes).tolist()
        self.spans, self.size = tuple(map(slice, [0, *ends], ends)), int(ends[-1])
        self.velocity_shape = (self.size,)
        self.drift_order = min((d.order for d in self.drifts if d.order), default=None)
        self._each = list(zip(self.factors, self.drifts, self.spans, strict=True))
        self._is_point = all(_is_own_point(f.given) for f in parts)
        self._turning = [(f, d, s) for f, d, s in self._each if isinstance(d, Geodesic)]
        self._distorting = [e for e in self._each if e[1].volume_force is not None]

    @classmethod
    def on(cls, space: object) -> "Motion":
        """What a user calls a space, with a drift for each factor and no centre."""
        parts = list(factors(Factor(given := recognise(space))))
        return cls(given, parts, [None] * len(parts))

    @classmethod
    def following(cls, geometry: Geometry[Any]) -> "Motion":
        """A geometry's own flow, whole."""
        return cls(geometry, [Factor(geometry)], [None], is_free=False)

    def about(self, centres: Sequence[Array | None]) -> "Motion":
        return Motion(self._given, self.factors, centres, self.is_free)

    def __repr__(self) -> str:
        return repr(self._given)

    @cached_property
    def space(self) -> Space[Any]:
        return Factor(self._given).space

    @delegates
    def drift(self, q: Any, v: Array, t: float, /) -> tuple[Any, Array]:
        if not v.flags.carray:
            v = np.array(v, order="C")
        moved, turned = [], v
        for factor, drift, span in self._each:
            piece = _piece(v, span, factor, drift)
            position, after = drift.move(factor.of(q), piece, t)
            moved.append(position)
            if after is not piece:
                turned = self._replaced(turned, v, span, after)
        return self.assemble(moved), turned

    @delegates
    def force(self, q: Any, gradient: Any, /) -> Array:
        return self._join([d.pull(f.of(q), f.of(gradient)) for f, d, _ in self._each])

    @delegates
    def pullback(self, q: Any, gradient: Any, /) -> Array:
        return self.momentum(q, self.force(q, gradient))

    @delegates
    def momentum(self, q: Any, v: Array, /) -> Array:
        return self._where_turning("momentum", q, v)

    @delegates
    def velocity(self, q: Any, momentum: Array, /) -> Array:
        return self._where_turning("velocity", q, momentum)

    @delegates
    def to_tangent(self, q: Any, v: Array, /) -> Array:
        return self._where_turning("to_tangent", q, v)

    @delegates
    def acceleration(self, q: Any, v: Array, /) -> Array:
        return np.where(
            self.blocks == FREE, 0, self._where_turning("acceleration", q, v)
        )

    @delegates
    def kinetic_energy(self, q: Any, v: Array, /) -> Array:
        return 0.5 * dot(v, self.momentum(q, v))

    @delegates
    def random_velocity(self, q: Any, rng: np.random.Generator, /) -> Array:
        if not self._turning:
            return standard_normal(rng, (self.count(q), self.size))
        pieces = [
            drift.geometry.random_velocity(factor.of(q), rng)
            if isinstance(drift, Geodesic)
            else standard_normal(rng, (self.count(q), span.stop - span.start))
            for factor, drift, span in self._each
        ]
        return self._join(pieces)

    @delegates
    def lift(self, points: Any, /) -> Any:
        return self._by_factor(lambda geometry, x: geometry.lift(x), points)

    @delegates
    def point(self, q: Any, /) -> Any:
        if self._is_point:
            return q
        return self._by_factor(lambda geometry, x: geometry.point(x), q)

    @delegates
    def restore(self, q: Any, /) -> Any:
        return self.assemble([_restored(f, d, f.of(q)) for f, d, _ in self._each])

    @cached_property
    def amplifies_rounding(self) -> bool:
        """Whether one trajectory can carry a position visibly off its manifold."""
        return any(factor.given._amplifies_rounding for factor in self.factors)

    def mended(self, q: Any) -> tuple[Any, Array]:
        """Restored positions, and a mask of the chains that rounding has ruined."""
        parts, ruined = [], np.zeros(self.count(q), dtype=bool)
        for factor in self.factors:
            part = factor.of(q)
            if factor.given._amplifies_rounding:
                part, lost = factor.given._mended(part)
                ruined |= lost.reshape(len(ruined), -1).any(axis=1)
            parts.append(part)
        return self.assemble(parts), ruined

    def count(self, q: Any) -> int:
        """The number of chains."""
        while isinstance(q, dict):
            q = next(iter(q.values()))
        return len(q)

    def volume_energy(self, q: Any) -> Array | float:
        """What the potential must gain where a drift distorts the invariant measure."""
        total: Array | float = 0.0
        for factor, drift, _ in self._distorting:
            each = drift.volume_energy(factor.of(q))
            total = total + each.reshape(len(each), -1).sum(axis=1)
        return total

    @cached_property
    def volume_force(self) -> Array | None:
        """The force of that term, which is constant; ``None`` if there is no term."""
        if not self._distorting:
            return None
        force = np.zeros(self.size)
        for _, drift, span in self._distorting:
            assert drift.volume_force is not None
            force[span] = np.resize(drift.volume_force, span.stop - span.start)
        return force

    @cached_property
    def blocks(self) -> Array:
        """``FREE``, or for each entry a label of those that share one scale."""
        return _layout.blocks(self.factors, self.drifts)

    @cached_property
    def widest(self) -> Array:
        """The largest spread that each entry can usefully have."""
        each = (
            np.tile(widest_spreads(f.given, d.size), f.count) for f, d, _ in self._each
        )
        return np.concatenate(list(each))

    @property
    def units(self) -> Array:
        """A label for each entry: its copy, or on a lone vector, the entry itself."""
        return _layout.units(self.factors, self.drifts)

    @property
    def nested_order(self) -> Array:
        """Each entry's place if a power's copies, not its factors, were kept whole."""
        if not self.is_free:
            return np.arange(self.size)
        sizes = iter(drift.size for drift in self.drifts)
        return np.concatenate([p.ravel() for p in nested_places(self._given, sizes)])

    def largest_step(self, spreads: Array | None) -> float:
        """A step need not be longer than the space is wide."""
        widest = (
            self._widest_of_all if spreads is None else (self.widest / spreads).max()
        )
        return min(1.5 * float(widest), 1e10)

    @cached_property
    def _widest_of_all(self) -> float:
        # A lattice's layout is too large to keep for this one number.
        each = (widest_spreads(f.given, d.size).max() for f, d, _ in self._each)
        return float(max(each))

    @property
    def _position_spec(self) -> None:
        return None

    def _where_turning(self, method: str, q: Any, v: Array) -> Array:
        """A method of each geodesic factor, leaving the other entries as they are."""
        out = v
        for factor, drift, span in self._turning:
            piece = drift.shaped(_piece(v, span, factor, drift))
            found = getattr(drift.geometry, method)(factor.of(q), piece)
            if found is not piece:
                out = self._replaced(out, v, span, found)
        return out

    def _replaced(self, out: Array, given: Array, span: slice, piece: Array) -> Array:
        if len(self._each) == 1:
            return piece.reshape(given.shape)
        out = out.copy() if out is given else out
        out[:, span] = piece.reshape(len(out), -1)
        return out

    def _by_factor(self, function: Callable[[Geometry[Any], Any], Any], q: Any) -> Any:
        return self.assemble(
            [
                f.of(q) if isinstance(f.given, LieGroup) else function(f.given, f.of(q))
                for f in self.factors
            ]
        )

    def assemble(self, parts: list[Any]) -> Any:
        if not self.factors[0].path:
            return parts[0]
        whole: dict[str, Any] = {}
        for factor, part in zip(self.factors, parts, strict=True):
            branch = whole
            for key in factor.path[:-1]:
                branch = branch.setdefault(key, {})
            branch[factor.path[-1]] = part
        return whole

    def _join(self, pieces: list[Array]) -> Array:
        if len(pieces) == 1:
            return pieces[0].reshape(-1, self.size)
        flat = [
            piece.reshape(-1, span.stop - span.start)
            for piece, span in zip(pieces, self.spans, strict=True)
        ]
        return np.concatenate(flat, axis=1)


def _drift(factor: Factor, centre: Array | None) -> Drift:
    if centre is not None:
        return action(factor.given, centre)
    return without_centre(factor.given)


def _is_own_point(given: LieGroup | Geometry[Any]) -> bool:
    return isinstance(given, LieGroup) or type(given).point is EmbeddedSpace.point


def _restored(factor: Factor, drift: Drift, q: Any) -> Any:
    given = factor.given
    if isinstance(given, FrameSpace) and not isinstance(drift, Geodesic):
        return given.drift(q, np.zeros_like(q), 0.0)[0]  # which removes rounding error
    return given.restore(q)


def _piece(v: Array, span: slice, factor: Factor, drift: Drift) -> Array:
    if span.stop - span.start < v.shape[1]:
        v = v[:, span].copy()
    return v.reshape(len(v), *factor.copies, drift.size) if factor.copies else v

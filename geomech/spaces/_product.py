"""Products of spaces, with dicts for points."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import accumulate
from typing import Any, TypeVar, overload

import numpy as np

from geomech._core import tree
from geomech._core.arguments import common_batch
from geomech._core.arrays import Array, Shape, flatten
from geomech._core.doubts import doubt, within
from geomech._core.errors import GeomechValueError
from geomech._core.geometry import Geometry
from geomech._core.maps import Maps
from geomech._core.space import Space
from geomech._core.spec import as_factors
from geomech.spaces._composite import Composite, Part
from geomech.spaces._maps.composite import ProductMaps

F = TypeVar("F")


class Product(Composite[dict[str, F]]):
    """Independent factors, with a point that is a dict by factor name.

    Parameters
    ----------
    **factors
        Groups, spaces, metrics, geomstats manifolds, powers or other products. A
        metric keeps its geodesics.

    Notes
    -----
    The methods of :class:`Geometry` take one flat velocity, which joins those of the
    factors in order. :meth:`as_velocity` and :meth:`unpack_velocity` convert from and
    to dicts. :meth:`log_map` and :meth:`transport` return dicts; :meth:`exp_map` and
    :meth:`transport` take either form.

    Examples
    --------
    >>> import geomech as gm
    >>> space = gm.Product(rotation=gm.SO(3), scale=gm.Positive(1))
    >>> space.dim, list(space.factors)
    (4, ['rotation', 'scale'])
    """

    @overload
    def __init__(
        self: "Product[Array]", /, **factors: Space[Array] | Geometry[Array]
    ) -> None: ...

    @overload
    def __init__(self: "Product[Any]", /, **factors: object) -> None: ...

    def __init__(self, /, **factors: object) -> None:
        if not factors:
            raise GeomechValueError(
                "A Product needs named factors, as in "
                "Product(rotation=SO(3), shift=Euclidean(3))."
            )
        for name in factors:
            if not name.isidentifier():
                raise GeomechValueError(
                    f"The factor name {name!r} is not an identifier; use letters, "
                    "digits and underscores."
                )
        self._named = {name: Part(factor) for name, factor in factors.items()}
        self._join_parts(list(self._named.values()))
        self._spec = {name: part.space._spec for name, part in self._named.items()}
        self.dim = sum(part.space.dim for part in self._parts)
        self.needs_reference = any(part.space.needs_reference for part in self._parts)
        ends = list(accumulate(math.prod(p.velocity_shape) for p in self._parts))
        self._slices = list(map(slice, [0, *ends], ends))
        self.velocity_shape = (ends[-1],)
        self._require_room()

    def __repr__(self) -> str:
        factors = (f"{name}={part.given!r}" for name, part in self._named.items())
        return f"Product({', '.join(factors)})"

    @property
    def factors(self) -> dict[str, Space[F]]:
        """The space of each factor, by name."""
        return {name: part.space for name, part in self._named.items()}

    # The space

    def contains(self, points: dict[str, F], /, *, atol: float = 1e-8) -> Array:
        points = self.as_points(points)
        inside = [s.contains(points[k], atol=atol) for k, s in self.factors.items()]
        return np.asarray(np.all(inside, axis=0))

    def project(self, points: dict[str, F], /) -> dict[str, F]:
        points = self.as_points(points)
        self._refuse_faults(points)
        return {k: space.project(points[k]) for k, space in self.factors.items()}

    def faults(self, points: dict[str, F], /) -> dict[str, Array]:
        return {
            f"has a factor {name!r} that {reason}": mask
            for name, space in self.factors.items()
            for reason, mask in space.faults(points[name]).items()
        }

    def random_start(self, size: Shape, rng: np.random.Generator, /) -> dict[str, F]:
        return {k: space.random_start(size, rng) for k, space in self.factors.items()}

    def features(self, points: dict[str, F], /) -> dict[str, Array]:
        return {
            tree.join_names(name, key): values
            for name, space in self.factors.items()
            for key, values in space.features(points[name]).items()
        }

    def mean(self, points: dict[str, F], /) -> dict[str, F]:
        given, means = as_factors(self._spec, points, "The sample"), {}
        for name, space in self.factors.items():
            with within(place := f"factor {name!r}") as doubts:
                means[name] = space.mean(given[name])
            for message in doubts:
                doubt(f"In {place}: {message}")
        return means

    def log_invariant_density(self, points: dict[str, F], /) -> Array:
        """The sum over the factors that need a reference; the others stay invariant."""
        total = np.zeros(self.batch_shape(points))
        for name, space in self.factors.items():
            if space.needs_reference:
                total = total + space.log_invariant_density(points[name])
        return total

    def log_invariant_density_gradient(self, points: dict[str, F], /) -> dict[str, F]:
        return {
            name: space.log_invariant_density_gradient(points[name])
            if space.needs_reference
            else tree.map_leaves(np.zeros_like, points[name])
            for name, space in self.factors.items()
        }

    def random_representative(
        self, points: dict[str, F], rng: np.random.Generator, /
    ) -> dict[str, F] | None:
        others = {
            name: other
            for name, space in self.factors.items()
            if (other := space.random_representative(points[name], rng)) is not None
        }
        return points | others if others else None

    # The geometry

    def momentum(self, q: dict[str, F], v: Array, /) -> Array:
        return self._join([g.momentum(q[k], u) for k, g, u in self._split(v)])

    def velocity(self, q: dict[str, F], momentum: Array, /) -> Array:
        return self._join([g.velocity(q[k], m) for k, g, m in self._split(momentum)])

    def pullback(self, q: dict[str, F], gradient: dict[str, F], /) -> Array:
        return self._join([g.pullback(q[k], gradient[k]) for k, g in self._each])

    def force(self, q: dict[str, F], gradient: dict[str, F], /) -> Array:
        return self._join([g.force(q[k], gradient[k]) for k, g in self._each])

    def kinetic_energy(self, q: dict[str, F], v: Array, /) -> Array:
        return np.asarray(sum(g.kinetic_energy(q[k], u) for k, g, u in self._split(v)))

    def to_tangent(self, q: dict[str, F], v: Array, /) -> Array:
        return self._join([g.to_tangent(q[k], u) for k, g, u in self._split(v)])

    def drift(
        self, q: dict[str, F], v: Array, t: float, /
    ) -> tuple[dict[str, F], Array]:
        moved = {k: g.drift(q[k], u, t) for k, g, u in self._split(v)}
        velocity = self._join([u for _, u in moved.values()])
        return {name: position for name, (position, _) in moved.items()}, velocity

    def _composed(
        self, q: dict[str, F], v: Array, t: float, order: int
    ) -> tuple[dict[str, F], Array]:
        if type(self).drift is not Product.drift:
            return super()._composed(q, v, t, order)
        given = as_factors(self._spec, q, "The position")
        parts = self._split(self.as_velocity(v))
        moved = {k: g.flow(given[k], u, t, order=order) for k, g, u in parts}
        velocity = self._join([u for _, u in moved.values()])
        return {name: position for name, (position, _) in moved.items()}, velocity

    def random_velocity(self, q: dict[str, F], rng: np.random.Generator, /) -> Array:
        return self._join([g.random_velocity(q[k], rng) for k, g in self._each])

    def lift(self, points: dict[str, F], /) -> dict[str, F]:
        return {name: geometry.lift(points[name]) for name, geometry in self._each}

    def point(self, q: dict[str, F], /) -> dict[str, F]:
        return {name: geometry.point(q[name]) for name, geometry in self._each}

    def restore(self, q: dict[str, F], /) -> dict[str, F]:
        return {name: geometry.restore(q[name]) for name, geometry in self._each}

    def tangent(self, q: dict[str, F], v: Array, /) -> dict[str, F]:
        return {k: g.tangent(q[k], u) for k, g, u in self._split(v)}

    def acceleration(self, q: dict[str, F], v: Array, /) -> Array:
        return self._join([g.acceleration(q[k], u) for k, g, u in self._split(v)])

    def force_rate(self, q: dict[str, F], v: Array, gradient: dict[str, F], /) -> Array:
        rates = [g.force_rate(q[k], u, gradient[k]) for k, g, u in self._split(v)]
        return self._join(rates)

    def as_velocity(self, value: object, /, *, name: str = "The velocity") -> Array:
        """Join a dict of the factors' velocities, or check a joined one."""
        if not isinstance(value, Mapping):
            return super().as_velocity(value, name=name)
        if set(value) != set(self._named):
            raise GeomechValueError(
                f"{name} has the keys {list(value)}, but the factors are "
                f"{list(self._named)}."
            )
        return self._join(
            [g.as_velocity(value[k], name=f"{name} of {k!r}") for k, g in self._each]
        )

    def unpack_velocity(self, v: Array, /) -> dict[str, F]:
        return {k: g.unpack_velocity(u) for k, g, u in self._split(v)}

    def _make_geodesic_maps(self) -> Maps[dict[str, F]]:
        return ProductMaps(self._each)

    def _mended(self, q: dict[str, F]) -> tuple[dict[str, F], Array]:
        restored, ruined = dict(q), np.zeros((), dtype=bool)
        for name, geometry in self._each:
            if geometry._amplifies_rounding:
                restored[name], mask = geometry._mended(q[name])
                ruined = ruined | mask
        return restored, ruined

    @cached_property
    def _nbytes(self) -> int:
        return sum(part.space._nbytes for part in self._parts)

    @property
    def _position_spec(self) -> Any:
        return {name: geometry._position_spec for name, geometry in self._each}

    @cached_property
    def _each(self) -> list[tuple[str, Geometry[F]]]:
        return [(name, part.geometry) for name, part in self._named.items()]

    def _split(self, v: Array) -> Iterator[tuple[str, Geometry[F], Array]]:
        for (name, part), span in zip(self._named.items(), self._slices, strict=True):
            piece = v[..., span]
            if len(part.velocity_shape) != 1:
                piece = piece.reshape(v.shape[:-1] + part.velocity_shape)
            yield name, part.geometry, piece

    def _join(self, pieces: list[Array]) -> Array:
        flat = [
            piece if (axes := len(part.velocity_shape)) == 1 else flatten(piece, axes)
            for piece, part in zip(pieces, self._parts, strict=True)
        ]
        try:
            return np.concatenate(flat, axis=-1)
        except ValueError:  # only some factors broadcast the velocity to the position
            batch = common_batch([piece.shape[:-1] for piece in flat], "a Product")
            flat = [np.broadcast_to(x, batch + x.shape[-1:]) for x in flat]
            return np.concatenate(flat, axis=-1)

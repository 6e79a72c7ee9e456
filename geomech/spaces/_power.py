"""Many copies of one space, moved as a single array."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, overload

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array, Shape, flatten
from geomech._core.doubts import doubt, within
from geomech._core.errors import GeomechValueError
from geomech._core.geometry import Geometry
from geomech._core.maps import Maps
from geomech._core.sample import stacked_rows
from geomech._core.space import ArraySpec, P, Space
from geomech._core.validation import MAX_AXES, as_shape
from geomech.spaces._composite import Composite, Part
from geomech.spaces._maps.composite import PowerMaps


class Power(Composite[P]):
    """An array of independent copies of a space.

    A point has ``shape`` in front of the axes of one copy. The copies are extra batch
    axes to the space underneath, so they all move in one array operation.

    Parameters
    ----------
    space
        A group, space, metric, geomstats manifold, product or other power.
    shape : int or tuple of int
        The arrangement of the copies.

    Examples
    --------
    >>> import geomech as gm
    >>> gm.Power(gm.SO(3), 10).random_uniform(rng=0).shape
    (10, 3, 3)
    """

    base: Space[P]
    """The space of one copy."""

    copies: Shape
    """The arrangement of the copies."""

    @overload
    def __init__(
        self, space: Space[P] | Geometry[P], shape: int | Sequence[int]
    ) -> None: ...

    @overload
    def __init__(
        self: "Power[Array]", space: object, shape: int | Sequence[int]
    ) -> None: ...

    def __init__(self, space: object, shape: int | Sequence[int]) -> None:
        self._part = Part(space)
        self._join_parts([self._part])
        self.base, self.copies = self._part.space, as_shape(shape, "shape", 1)
        if not self.copies:
            raise GeomechValueError("shape is empty; give the number of copies.")
        self._spec = tree.map_leaves(
            lambda spec: ArraySpec(self.copies + spec.shape, spec.dtype),
            self.base._spec,
        )
        self.dim = math.prod(self.copies) * self.base.dim
        self.needs_reference = self.base.needs_reference
        self.velocity_shape = self.copies + self._part.velocity_shape
        axes = max(len(spec.shape) for spec in tree.leaves(self._spec))
        if axes > MAX_AXES:
            raise GeomechValueError(
                f"A point of this power would have {axes} axes, and the most is "
                f"{MAX_AXES}. Merge some of them."
            )
        self._require_room()

    def __repr__(self) -> str:
        return f"Power({self._part.given!r}, {self.copies})"

    # The space

    def contains(self, points: P, /, *, atol: float = 1e-8) -> Array:
        inside = self.base.contains(points, atol=atol)
        return np.asarray(self._merged(inside).all(axis=-1))

    def project(self, points: P, /) -> P:
        return self.base.project(points)

    def faults(self, points: P, /) -> dict[str, Array]:
        found = {}
        for reason, mask in self.base.faults(points).items():
            if mask.any():
                index = np.argwhere(mask)[0, -len(self.copies) :].tolist()
                anywhere = np.asarray(self._merged(mask).any(axis=-1))
                found[f"has a copy {index} that {reason}"] = anywhere
        return found

    def random_start(self, size: Shape, rng: np.random.Generator, /) -> P:
        return self.base.random_start(size + self.copies, rng)

    def features(self, points: P, /) -> dict[str, Array]:
        return self.base.features(points)

    def mean(self, points: P, /) -> P:
        rows, means, doubted = stacked_rows(self._spec, points), [], []
        for index in np.ndindex(self.copies):
            with within(place := f"copy {list(index)}") as doubts:
                means.append(self.base.mean(tree.take(rows, (slice(None), *index))))
            doubted += [(place, doubts)] * bool(doubts)
        for place, doubts in doubted[:1]:
            others = f", and {len(doubted) - 1} more" * (len(doubted) > 1)
            for message in doubts:
                doubt(f"In {place}{others}: {message}")
        stacked: P = tree.map_leaves(
            lambda *parts: np.reshape(parts, self.copies + parts[0].shape), *means
        )
        return stacked

    def log_invariant_density(self, points: P, /) -> Array:
        return self._total(self.base.log_invariant_density(points))

    def log_invariant_density_gradient(self, points: P, /) -> P:
        return self.base.log_invariant_density_gradient(points)

    def random_representative(self, points: P, rng: np.random.Generator, /) -> P | None:
        return self.base.random_representative(points, rng)

    # The geometry

    def momentum(self, q: P, v: Array, /) -> Array:
        return self._one.momentum(q, v)

    def velocity(self, q: P, momentum: Array, /) -> Array:
        return self._one.velocity(q, momentum)

    def pullback(self, q: P, gradient: P, /) -> Array:
        return self._one.pullback(q, gradient)

    def force(self, q: P, gradient: P, /) -> Array:
        return self._one.force(q, gradient)

    def kinetic_energy(self, q: P, v: Array, /) -> Array:
        return self._total(self._one.kinetic_energy(q, v))

    def to_tangent(self, q: P, v: Array, /) -> Array:
        return self._one.to_tangent(q, v)

    def drift(self, q: P, v: Array, t: float, /) -> tuple[P, Array]:
        return self._one.drift(q, v, t)

    def _composed(self, q: P, v: Array, t: float, order: int) -> tuple[P, Array]:
        if type(self).drift is not Power.drift:
            return super()._composed(q, v, t, order)
        return self._one.flow(q, self.as_velocity(v), t, order=order)

    def random_velocity(self, q: P, rng: np.random.Generator, /) -> Array:
        return self._one.random_velocity(q, rng)

    def lift(self, points: P, /) -> P:
        return self._one.lift(points)

    def point(self, q: P, /) -> P:
        return self._one.point(q)

    def restore(self, q: P, /) -> P:
        return self._one.restore(q)

    def tangent(self, q: P, v: Array, /) -> P:
        return self._one.tangent(q, v)

    def acceleration(self, q: P, v: Array, /) -> Array:
        return self._one.acceleration(q, v)

    def force_rate(self, q: P, v: Array, gradient: P, /) -> Array:
        return self._one.force_rate(q, v, gradient)

    def as_velocity(self, value: object, /, *, name: str = "The velocity") -> Array:
        return super().as_velocity(self._one.as_velocity(value, name=name), name=name)

    def unpack_velocity(self, v: Array, /) -> P:
        return self._one.unpack_velocity(v)

    def _make_geodesic_maps(self) -> Maps[P]:
        return PowerMaps(self._one, self.copies)

    def _mended(self, q: P) -> tuple[P, Array]:
        restored, ruined = self._one._mended(q)
        return restored, np.asarray(self._merged(ruined).any(axis=-1))

    @property
    def _position_spec(self) -> Any:
        return tree.map_leaves(
            lambda spec: spec and ArraySpec(self.copies + spec.shape, spec.dtype),
            self._one._position_spec,
        )

    @cached_property
    def _one(self) -> Geometry[P]:
        return self._part.geometry

    def _merged(self, values: Array) -> Array:
        return flatten(values, len(self.copies))

    def _total(self, values: Array) -> Array:
        return np.asarray(self._merged(values).sum(axis=-1))

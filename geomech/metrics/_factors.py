"""A group, or a power or product of groups, taken apart.

Powers and products live in a layer above, so they are known by their public members.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array, Shape, flatten, largest, matvec
from geomech._core.doubts import doubt
from geomech._core.errors import GeomechTypeError
from geomech._core.geometry import Geometry
from geomech._core.space import Space
from geomech.groups import LieGroup, MatrixLieGroup
from geomech.groups._abelian import _VectorGroup


@dataclass(frozen=True, eq=False)
class Factor:
    """The copies of one group that share an array in a point."""

    group: LieGroup
    places: Array
    """Where their coordinates lie in a flat vector, shape ``(*copies, group.dim)``."""

    @property
    def copies(self) -> Shape:
        return tuple(self.places.shape[:-1])

    @property
    def is_flat(self) -> bool:
        """Whether it is a group of vectors, with no bracket."""
        return isinstance(self.group, _VectorGroup)


class Factors:
    """The group operations of a whole space, on flat coordinates ``(..., dim)``."""

    def __init__(self, space: Any) -> None:
        groups = simple_spaces(space)
        for group in tree.leaves(groups):
            if not isinstance(group, LieGroup):
                raise GeomechTypeError(
                    f"Every factor must be a geomech.LieGroup, and {group!r} is not. "
                    "Give it its own place in a Product, beside a metric on the groups."
                )
        self.dim: int = space.dim
        places: Any = np.arange(self.dim)
        self.velocity_shape: Shape = (self.dim,)
        if is_composite(space):
            self.velocity_shape = space.velocity_shape
            places = space.unpack_velocity(places.reshape(self.velocity_shape))
        self.tree = tree.map_leaves(
            lambda group, own: Factor(group, own.astype(int)), groups, places
        )
        self.each: list[Factor] = tree.leaves(self.tree)

    def flat(self, v: Array) -> Array:
        """Velocities as flat coordinates."""
        return flatten(v, len(self.velocity_shape))

    def shaped(self, x: Array) -> Array:
        """Flat coordinates as velocities."""
        return x.reshape(x.shape[:-1] + self.velocity_shape)

    def map(self, function: Callable[..., Any], *trees: Any) -> Any:
        """Call ``function(factor, *its parts)`` for each factor."""
        return tree.map_leaves(function, self.tree, *trees)

    def join(self, parts: Any) -> Array:
        """Flat coordinates, from those of each factor."""
        pairs = list(zip(self.each, tree.leaves(parts), strict=True))
        first, part = pairs[0]
        batch = part.shape[: part.ndim - first.places.ndim]
        joined = np.empty((*batch, self.dim))
        for factor, part in pairs:
            joined[..., factor.places] = part
        return joined

    def translate(self, q: Any, x: Array) -> Any:
        """``q exp(x)``."""
        return self.map(lambda f, own: f.group.translate(own, x[..., f.places]), q)

    def coadjoint(self, x: Array, momentum: Array) -> Array:
        """``ad(x)^T momentum``."""
        x, momentum = np.broadcast_arrays(x, momentum)

        def turned(factor: Factor) -> Array:
            own = momentum[..., factor.places]
            if factor.is_flat:
                return np.zeros_like(own)
            return matvec(factor.group.ad(x[..., factor.places]).swapaxes(-1, -2), own)

        return self.join(self.map(turned))

    @cached_property
    def identity(self) -> Any:
        """The neutral element."""
        return self.map(lambda f: f.group.exp(np.zeros(f.places.shape)))

    @cached_property
    def lengths(self) -> Array:
        """The Frobenius length of each element of the basis."""
        squares = self.map(lambda f: f.group._frobenius_diagonal + 0 * f.places)
        return np.asarray(np.sqrt(self.join(squares)))

    @cached_property
    def shifts(self) -> Array:
        """A mask of the coordinates that are translations in a group of matrices."""
        masks = self.map(lambda f: getattr(f.group, "_shears", False) + 0 * f.places)
        return self.join(masks) > 0


def is_composite(space: object) -> bool:
    """Whether it is a power or a product."""
    return (
        isinstance(space, Space)
        and isinstance(space, Geometry)
        and hasattr(space, "_parts")
    )


def simple_spaces(space: Any) -> Any:
    """The space of each array in a point, nested as the point is."""
    if not is_composite(space):
        return space
    if hasattr(space, "copies"):
        return simple_spaces(space.base)
    return {name: simple_spaces(factor) for name, factor in space.factors.items()}


def warn_of_matrices(geometry: Geometry[Any], points: Any, v: Array) -> None:
    """Warn if the rows of an element of the algebra are being read as velocities.

    That passes every check of shapes where n x n matrices have n coordinates.
    """
    batch = v.shape[: v.ndim - len(geometry.velocity_shape)]
    if not batch or not math.prod(batch):
        return
    spaces = tree.leaves(simple_spaces(geometry.space))
    parts = tree.leaves(geometry.unpack_velocity(v))
    meant = geometry.space.batch_shape(points)[-1:] == batch[-1:]
    for space, x, q in zip(spaces, parts, tree.leaves(points), strict=True):
        group = space.group if getattr(space, "_moves_on_group", False) else space
        if not isinstance(group, MatrixLieGroup) or x.shape[-2:] != group.shape:
            continue
        # With a point for each row, only a skew matrix is too much of a coincidence.
        if meant and not (group._unitary and x.any()):
            continue
        suspects = [x] if x.any() or not v.any() else []
        if x.any() and q.shape == x.shape and np.linalg.det(q).all():
            suspects.append(np.linalg.solve(q, x))
        if any(
            largest(group.hat(group.vee(y)) - y, y.ndim) <= 1e-7 * largest(y, y.ndim)
            for y in suspects
        ):
            doubt(
                f"The velocity looks like a matrix tangent to {group!r}, but its "
                f"{group.n} rows are read as the coordinates of {group.n} systems. For "
                "one system, give group.vee(matrix), or group.maurer_cartan(q, matrix) "
                "if it is the rate of change of q."
            )
            return

"""The Riemannian maps of any homogeneous space, worked on its group."""

from functools import cached_property

import numpy as np

from geomech._core.array_space import _ROUNDED
from geomech._core.arrays import Array, matvec, real_view
from geomech._core.errors import GeomechValueError
from geomech._core.maps import ArrayMaps
from geomech._core.spec import real
from geomech.groups import MatrixLieGroup
from geomech.metrics import LeftInvariantMetric
from geomech.metrics._connection import Connection
from geomech.metrics._shooting import Shooting
from geomech.spaces._homogeneous import HomogeneousSpace
from geomech.spaces._quotient import Quotient


def maps_of(space: HomogeneousSpace) -> ArrayMaps:
    """The maps for this space's kind of points."""
    return CosetMaps(space) if isinstance(space, Quotient) else ImageMaps(space)


class CosetMaps(ArrayMaps):
    """Points are group elements, and tangent vectors are coordinates in p."""

    space: HomogeneousSpace

    def __init__(self, space: HomogeneousSpace) -> None:
        super().__init__(space)
        self.group, self.tangent_spec = space.group, real((space.group.dim,))

    def length(self, x: Array, y: Array) -> Array:
        return self.connection.length(CosetMaps.log(self, x, y))

    def log(self, x: Array, y: Array) -> Array:
        space, group = self.space, self.group
        if not (self.connection.straight or isinstance(group, MatrixLieGroup)):
            raise GeomechValueError(
                f"{space!r} is not naturally reductive, so its distance and log_map "
                "need a group of matrices. Build it on a MatrixLieGroup."
            )
        seen = group.product(group.inverse(x), y)
        seen[(x == y).reshape(len(x), -1).all(axis=1)] = group.identity
        if (found := self.shooting.logs(space.quotient_map(seen))) is None:
            radius = self.shooting.radius
            within = f" within {radius:.4g}, the length up to which one is shortest"
            raise GeomechValueError(
                f"Two points of {space!r} are too far apart: no geodesic between them "
                f"was found{within * (radius < 1e6)}. Compare their features instead, "
                "or use a built-in space, whose maps reach further."
            )
        return found

    def exp(self, x: Array, v: Array) -> Array:
        return self.group.product(x, self.connection.end(v))

    def carry(self, x: Array, v: Array, w: Array) -> Array:
        return self.connection.carry(v, w)

    def tangent_part(self, x: Array, v: Array) -> Array:
        return self.connection.horizontal(v)

    @cached_property
    def connection(self) -> Connection:
        # Horizontal geodesics do not depend on the inner product on k, so any will do.
        space, size = self.space, np.linalg.norm
        rows = space.complement
        fibre = np.linalg.qr(space.subalgebra.T)[0].T * size(rows) / len(rows) ** 0.5
        into = np.linalg.inv(np.concatenate([rows, fibre]))
        metric = LeftInvariantMetric(self.group, into @ into.T)
        return Connection(metric, rows, straight=space.is_naturally_reductive)

    @cached_property
    def shooting(self) -> Shooting:
        space = self.space
        fibre = space.subalgebra[: None if space._has_representatives else 0]
        return Shooting(self.connection, space.quotient_map, space._scales, fibre)


class ImageMaps(CosetMaps):
    """Points are values of the quotient map, and tangent vectors are their rates.

    A velocity in p would mean nothing without its lift, which can jump when the point
    changes by a rounding error.
    """

    def __init__(self, space: HomogeneousSpace) -> None:
        super().__init__(space)
        self.tangent_spec = space._spec

    def admit(self, stack: Array) -> tuple[Array, Array]:
        g = HomogeneousSpace.lift(self.space, stack)
        if not len(g):
            return g, np.zeros(0, dtype=bool)
        return g, ~(self.space._gap(self.space.quotient_map(g), stack) <= _ROUNDED)

    def log(self, x: Array, y: Array) -> Array:
        return self._rate(x, super().log(x, y))

    def exp(self, x: Array, v: Array) -> Array:
        return self.space.quotient_map(super().exp(x, self._velocity(x, v)))

    def carry(self, x: Array, v: Array, w: Array) -> Array:
        v, w = self._velocity(x, np.stack([v, w]))
        return self._rate(super().exp(x, v), super().carry(x, v, w))

    def tangent_part(self, x: Array, v: Array) -> Array:
        return self._rate(x, self._velocity(x, v))

    def _rate(self, g: Array, v: Array) -> Array:
        along = self.connection.coordinates(v)
        return np.asarray(np.einsum("bi,bi...->b...", along, self.space._frame(g)))

    def _velocity(self, g: Array, rate: Array) -> Array:
        axes = len(self.space.shape)
        dual = np.linalg.pinv(real_view(self.space._frame(g), axes).swapaxes(1, 2))
        return np.asarray(matvec(dual, real_view(rate, axes)) @ self.space.complement)

"""What the spaces with closed forms share: they move the point, and not its lift."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from geomech._core.arrays import Array, Shape
from geomech._core.geometry import Layout
from geomech._core.space import ArraySpace
from geomech._kernels.jit import stacks
from geomech.spaces._homogeneous import HomogeneousSpace


class EmbeddedSpace(HomogeneousSpace):
    """A homogeneous space whose position is the point and whose velocity is its rate.

    The group and everything else of its size is built only when asked for.
    """

    def __init__(self, *, dim: int, shape: Shape) -> None:
        ArraySpace.__init__(self, dim=dim, shape=shape)
        self.velocity_shape = shape

    def lift(self, points: Array, /) -> Array:
        """The points, which are their own positions."""
        return points

    def point(self, q: Array, /) -> Array:
        """The positions, which are the points."""
        return q

    def restore(self, q: Array, /) -> Array:
        """The positions as they are: each drift removes its own rounding error."""
        return q

    def tangent(self, q: Array, v: Array, /) -> Array:
        """The velocity, which is already the rate of change of the point."""
        return v

    def force(self, q: Array, gradient: Array, /) -> Array:
        return self.velocity(q, gradient)

    def pullback(self, q: Array, gradient: Array, /) -> Array:
        return self.momentum(q, self.velocity(q, gradient))

    def _layout(self) -> Layout:
        size = math.prod(self.shape)
        reach = 1.5 / math.sqrt(self.shape[0]) if self.is_compact else math.inf
        return Layout(np.zeros(size, dtype=np.int32), np.full(size, reach))

    def _contains(self, stack: Array, atol: float) -> Array:
        return ArraySpace._contains(self, stack, atol)

    def _stacks(self, q: Array, v: Array) -> tuple[Array, Array, Shape]:
        """Lay out two batches for a kernel, which checks neither type nor shape."""
        shape = self.shape
        if not (
            type(q) is type(v) is np.ndarray
            and q.dtype is v.dtype is _FLOAT
            and q.shape[1:] == v.shape[1:] == shape
        ):
            q, v = self.as_points(q), self.as_velocity(v)
        return stacks(q, len(shape), v, len(shape))

    def _shaped(self, stack: Array, batch: Shape) -> Array:
        return stack if len(batch) == 1 else stack.reshape(batch + stack.shape[1:])


_FLOAT = np.dtype(float)

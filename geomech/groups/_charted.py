"""Open convex sets as flat groups, by way of a chart onto the whole of R^dim.

A chart is written once for NumPy and for JAX: ``xp`` is either module.

The state is the point itself, so a chart is only as good as the point's digits. Within
rounding of the boundary a small move would be lost, and a chain would stick there
without a sign. Such a point has NaN for its coordinates and its volume instead, so a
sampler rejects the trajectory, and reports it.
"""

from abc import ABC, abstractmethod
from types import ModuleType
from typing import Any

import numpy as np

from geomech._core.arrays import Array, matvec
from geomech.groups._abelian import _VectorGroup

ROUNDED = 0.03
"""By how much a start that was written with few decimals may miss an equation."""

_ROUNDING = 8 * np.finfo(float).eps
_SMALLEST = 1e-300  # which leaves room for a gradient of about its reciprocal


class Chart(ABC):
    """The chart at some points. Only its first three members need to take tracers."""

    @property
    @abstractmethod
    def coordinates(self) -> Any:
        """Shape ``(..., dim)``."""

    @property
    @abstractmethod
    def log_volume(self) -> Any:
        """The log density of Lebesgue measure against that of the coordinates."""

    @abstractmethod
    def rate(self, v: Any) -> Any:
        """The rate of change of the points, from that of the coordinates."""

    @abstractmethod
    def pull(self, gradient: Array) -> Array:
        """The transpose of :meth:`rate`."""

    @abstractmethod
    def gradient(self, slopes: Array) -> Array:
        """A derivative by the entries that :meth:`pull` turns into ``slopes``."""

    @property
    @abstractmethod
    def volume_slopes(self) -> Array:
        """The derivative of :attr:`log_volume` by the coordinates."""

    @property
    @abstractmethod
    def clearance(self) -> Array:
        """Distances from the boundary, over the size of the numbers that hold them."""


class Charted(_VectorGroup):
    """A set whose points add as their coordinates do.

    The group is only a way to move. A density on it is against Lebesgue measure, and
    its mean is the average.
    """

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.n})"

    def product(self, a: Array, b: Array, /) -> Array:
        return self.exp(self._chart(np, a).coordinates + self._chart(np, b).coordinates)

    def inverse(self, q: Array, /) -> Array:
        return self.exp(-self._chart(np, q).coordinates)

    def exp(self, v: Array, /) -> Array:
        """The point with the coordinates ``v``, shape ``(..., dim)``."""
        return np.asarray(self._point(np, v))

    def log(self, q: Array, /) -> Array:
        """The coordinates of each point; an error on or outside the boundary."""
        return np.asarray(self._chart(np, self.project(q)).coordinates)

    def translate(self, q: Array, v: Array, t: float = 1.0, /) -> Array:
        return self.exp(self._chart(np, q).coordinates + t * v)

    def hat(self, v: Array, /) -> Array:
        return self.tangent(self.identity, v)

    def vee(self, x: Array, /) -> Array:
        return np.asarray(self._flat(x) @ self._dual_basis)

    def tangent(self, q: Array, v: Array, /) -> Array:
        return np.asarray(self._chart(np, q).rate(v))

    def pullback(self, q: Array, gradient: Array, /) -> Array:
        return self._chart(np, q).pull(gradient)

    def maurer_cartan(self, q: Array, tangent: Array, /) -> Array:
        rows = self._chart(np, self._per_direction(q)).gradient(np.eye(self.dim))
        return matvec(self._flat(rows), self._flat(tangent))

    def log_invariant_density(self, points: Array, /) -> Array:
        return np.asarray(-self._chart(np, points).log_volume)

    def log_invariant_density_gradient(self, points: Array, /) -> Array:
        chart = self._chart(np, points)
        return chart.gradient(-chart.volume_slopes)

    def mean(self, points: Array, /) -> Array:
        """The average of the points, which lies in the set since that is convex."""
        return self.project(self._sample(points, batched=True).average())

    @abstractmethod
    def _point(self, xp: ModuleType, v: Any) -> Any: ...

    @abstractmethod
    def _chart(self, xp: ModuleType, q: Any) -> Chart: ...

    def _make_basis(self) -> Array:
        return self.hat(np.eye(self.dim))

    def _is_outside(self, stack: Array) -> Array:
        """Which points are on or outside the boundary, or within rounding of it."""
        with np.errstate(all="ignore"):
            return np.asarray(~np.isfinite(self._chart(np, stack).log_volume))


def resolved(xp: ModuleType, gap: Any, size: Any = 0.0) -> Any:
    """A distance from the boundary, or NaN if numbers of this size hide it."""
    return xp.where(gap > _ROUNDING * size + _SMALLEST, gap, np.nan)


def padded(xp: ModuleType, x: Any, before: int, after: int) -> Any:
    """With zeros at the ends of the last axis."""
    ends = [xp.zeros((*x.shape[:-1], count), x.dtype) for count in (before, after)]
    return xp.concatenate([ends[0], x, ends[1]], axis=-1)


def sums_before(xp: ModuleType, x: Any) -> Any:
    """Along the last axis, the sums of none, one, and so on up to all the entries."""
    return padded(xp, xp.cumsum(x, axis=-1), 1, 0)


def sums_from(xp: ModuleType, x: Any) -> Any:
    """Along the last axis, the sum of each entry and those after it."""
    return xp.cumsum(x[..., ::-1], axis=-1)[..., ::-1]

"""Increasing vectors."""

from types import ModuleType
from typing import Any

import numpy as np

from geomech._core.arrays import Array
from geomech._core.validation import as_count
from geomech.groups._charted import Chart, Charted, resolved, sums_before, sums_from


def _outwards(xp: ModuleType, steps: Any) -> Any:
    """Entries from the middle one, and each other's step from its inner neighbour."""
    middle = steps.shape[-1] // 2
    below = -sums_from(xp, steps[..., :middle])
    above = sums_before(xp, steps[..., middle + 1 :])
    return steps[..., middle, None] + xp.concatenate([below, above], axis=-1)


class _Gaps(Chart):
    def __init__(self, xp: ModuleType, q: Any) -> None:
        self._xp, self._middle = xp, q.shape[-1] // 2
        lower, upper = q[..., :-1], q[..., 1:]
        self._sizes = xp.maximum(-lower, upper)
        self._gaps = gaps = resolved(xp, upper - lower, self._sizes)
        self._centre = q[..., self._middle, None]
        parts = gaps[..., : self._middle], gaps[..., self._middle :]
        one = xp.ones_like(self._centre)
        self._stretch = xp.concatenate([parts[0], one, parts[1]], axis=-1)
        self._sides = np.sign(np.arange(q.shape[-1]) - self._middle)

    @property
    def coordinates(self) -> Any:
        return self._xp.where(self._sides, self._xp.log(self._stretch), self._centre)

    @property
    def log_volume(self) -> Any:
        return self._xp.log(self._stretch).sum(axis=-1)

    def rate(self, v: Any) -> Any:
        return _outwards(self._xp, self._stretch * v)

    def pull(self, gradient: Array) -> Array:
        below, above = np.cumsum(gradient, axis=-1), sums_from(np, gradient)
        outer = np.where(self._sides < 0, -below, above)
        return np.asarray(self._stretch * np.where(self._sides, outer, below[..., -1:]))

    def gradient(self, slopes: Array) -> Array:
        middle, by_steps = self._middle, slopes / self._stretch
        found = np.where(self._sides < 0, -by_steps, by_steps)
        found[..., 1 : middle + 1] += by_steps[..., :middle]
        found[..., middle:-1] -= by_steps[..., middle + 1 :]
        return np.asarray(found)

    @property
    def volume_slopes(self) -> Array:
        return np.asarray(np.abs(self._sides))

    @property
    def clearance(self) -> Array:
        return np.asarray((self._gaps / self._sizes).min(axis=-1, initial=np.inf))


class Ordered(Charted):
    """Vectors of n real numbers that strictly increase.

    A density is always against Lebesgue measure, and needs no ``reference``. Coordinate
    ``n // 2`` is that entry itself, and each other one is the logarithm of its entry's
    gap towards that one. So an outermost entry that the data leave loose does not
    disturb the rest.

    Parameters
    ----------
    n : int
        The length of a point.

    Examples
    --------
    >>> import geomech as gm
    >>> gm.Ordered(3).exp([0, 5, 0])
    array([4., 5., 6.])
    """

    def __init__(self, n: int) -> None:
        super().__init__(as_count(n, "n in Ordered(n)"))

    def _point(self, xp: ModuleType, v: Any) -> Any:
        is_gap = np.arange(self.n) != self.n // 2
        return _outwards(xp, xp.where(is_gap, xp.exp(is_gap * v), v))

    def _chart(self, xp: ModuleType, q: Any) -> Chart:
        return _Gaps(xp, q)

    def _faults(self, stack: Array) -> dict[str, Array]:
        reason = (
            "is on or outside the boundary, with entries that are out of order or "
            "equal to rounding; give strictly increasing numbers"
        )
        return {reason: self._is_outside(stack)}

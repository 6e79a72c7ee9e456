"""Numbers between two bounds, and probability vectors: both are charted by log odds.

A density that goes as a power at the boundary has an exponential tail in the log odds,
which for Dirichlet(0.05) is twenty times wider than its other side is steep. So a
coordinate y stands for the log odds ``y sqrt(1 + (y / 3)^2)``. That makes such tails
Gaussian, and leaves the middle as it is.
"""

import math
from types import ModuleType
from typing import Any

import numpy as np

from geomech._core.arrays import Array
from geomech._core.errors import GeomechValueError
from geomech._core.validation import as_count, as_real
from geomech.groups._charted import (
    ROUNDED,
    Chart,
    Charted,
    padded,
    resolved,
    sums_before,
    sums_from,
)

_KNEE = 3.0


def _log_odds(xp: ModuleType, v: Any) -> Any:
    return v * xp.sqrt(1 + (v / _KNEE) ** 2)


class _Odds(Chart):
    """What depends only on the log odds."""

    def __init__(self, xp: ModuleType, log_odds: Any) -> None:
        self._xp, self._log_odds = xp, log_odds
        self._root = xp.sqrt(1 + (log_odds * (2 / _KNEE)) ** 2)
        self._ratio = xp.sqrt((1 + self._root) / 2)
        self._slope = self._root / self._ratio  # of the log odds by the coordinate

    @property
    def coordinates(self) -> Any:
        return self._log_odds / self._ratio

    @property
    def _bend(self) -> Any:
        """The derivative of the slope's logarithm by the log odds."""
        root = self._root
        return (2 + root) / (1 + root) * self._log_odds * 2 / (_KNEE * root) ** 2


class _Between(_Odds):
    def __init__(self, xp: ModuleType, q: Any, low: float, high: float) -> None:
        self._bounds = low, high
        self._below = resolved(xp, q - low, abs(low)) / (high - low)
        self._above = resolved(xp, high - q, abs(high)) / (high - low)
        super().__init__(xp, xp.log(self._below / self._above))
        self._stretch = (high - low) * self._below * self._above * self._slope

    @property
    def log_volume(self) -> Any:
        return self._xp.log(self._stretch).sum(axis=-1)

    def rate(self, v: Any) -> Any:
        return self._stretch * v

    def pull(self, gradient: Array) -> Array:
        return np.asarray(self.rate(gradient))

    def gradient(self, slopes: Array) -> Array:
        return np.asarray(slopes / self._stretch)

    @property
    def volume_slopes(self) -> Array:
        return np.asarray(self._slope * (self._above - self._below + self._bend))

    @property
    def clearance(self) -> Array:
        low, high = self._bounds
        with np.errstate(divide="ignore", over="ignore"):
            shares = np.minimum(self._below / abs(low), self._above / abs(high))
        return np.asarray((high - low) * shares)


class Interval(Charted):
    r"""Vectors of n numbers, each strictly between ``low`` and ``high``.

    A density is always against Lebesgue measure, and needs no ``reference``. The
    coordinate y of an entry x has
    :math:`y \sqrt{1 + y^2 / 9} = \log((x - low) / (high - x))`.

    Floats cannot come nearer to a bound than about 1e-15 of its size, and a run warns
    if mass lies there. For a probability that may be so near one, use ``Simplex(2)``,
    which holds 1 - p as well.

    Parameters
    ----------
    low, high : float
        The bounds, which are finite.
    n : int
        The length of a point.

    Examples
    --------
    >>> import geomech as gm
    >>> gm.Interval(0, 10, 2).contains([[1, 9], [1, 10]])
    array([ True, False])
    """

    low: float
    """The lower bound."""

    high: float
    """The upper bound."""

    def __init__(self, low: float, high: float, n: int = 1) -> None:
        if any(isinstance(x, float) and math.isinf(x) for x in (low, high)):
            raise GeomechValueError(
                f"The bounds of an Interval must be finite, not {low} and {high}. For "
                "one bound, sample the distance from it on Positive."
            )
        self.low, self.high = as_real(low, "low"), as_real(high, "high")
        super().__init__(as_count(n, "n in Interval(low, high, n)"))
        if not self.low < self.high:
            raise GeomechValueError(
                f"low must be below high, but they are {low} and {high}."
            )
        if self._is_outside(np.array([self.low / 2 + self.high / 2])):
            raise GeomechValueError(
                f"Floats cannot resolve the interval from {low} to {high}. Shift or "
                "rescale the variable."
            )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.low}, {self.high}, {self.n})"

    def _point(self, xp: ModuleType, v: Any) -> Any:
        # Measured from the nearer bound, to keep the digits that there are.
        side = xp.where(v < 0, 1, -1)
        odds = xp.exp(side * _log_odds(xp, v))
        gap = (self.high - self.low) * (odds / (1 + odds))
        return xp.where(v < 0, self.low + gap, self.high - gap)

    def _chart(self, xp: ModuleType, q: Any) -> Chart:
        return _Between(xp, q, self.low, self.high)

    def _faults(self, stack: Array) -> dict[str, Array]:
        reason = (
            "has an entry on or outside the boundary, to rounding; give numbers "
            f"strictly between {self.low} and {self.high}"
        )
        return {reason: self._is_outside(stack)}


class _Sticks(_Odds):
    """Each entry but the last takes a share of what those before it have left."""

    def __init__(self, xp: ModuleType, q: Any) -> None:
        self._q = q = resolved(xp, q)
        # Summed from the end, and never subtracted from one, so that no digit is lost.
        left = sums_from(xp, q)
        own, whole, self._rest = q[..., :-1], left[..., :-1], left[..., 1:]
        self._taken, self._kept = own / whole, self._rest / whole
        self._later = _later_entries(q.shape[-1])
        super().__init__(xp, xp.log(own / self._rest * self._later))

    @property
    def log_volume(self) -> Any:
        log = self._xp.log
        return log(self._q).sum(axis=-1) + log(self._slope).sum(axis=-1)

    def rate(self, v: Any) -> Any:
        xp, u = self._xp, self._slope * v
        own = padded(xp, self._kept * u, 0, 1)
        return self._q * (own - sums_before(xp, self._taken * u))

    def pull(self, gradient: Array) -> Array:
        weights = self._q * gradient
        later = sums_from(np, weights[..., 1:])
        by_odds = self._kept * weights[..., :-1] - self._taken * later
        return np.asarray(self._slope * by_odds)

    def gradient(self, slopes: Array) -> Array:
        by_odds = slopes / self._slope
        own = padded(np, by_odds, 0, 1) / self._q
        return np.asarray(own - sums_before(np, by_odds / self._rest))

    @property
    def volume_slopes(self) -> Array:
        by_odds = self._kept - self._later * self._taken + self._bend
        return np.asarray(self._slope * by_odds)

    @property
    def clearance(self) -> Array:
        return np.ones(self._q.shape[:-1])  # each entry is its own distance


class Simplex(Charted):
    r"""Vectors of n positive numbers that sum to one.

    A density is always against Lebesgue measure on the first n - 1 entries, as the
    textbook Dirichlet is, and needs no ``reference``. Every entry keeps its relative
    precision down to 1e-300.

    The n - 1 coordinates break a stick, so a Dirichlet makes them independent:
    :math:`y_i \sqrt{1 + y_i^2 / 9}` is the logarithm of :math:`x_i` over the average
    of the entries after it.

    Parameters
    ----------
    n : int
        The length of a point; at least 2.

    Examples
    --------
    >>> import geomech as gm
    >>> gm.Simplex(4).exp([0, 0, 0])
    array([0.25, 0.25, 0.25, 0.25])
    """

    def __init__(self, n: int) -> None:
        self.n = as_count(n, "n in Simplex(n)", 2)
        self._set_size(self.n - 1, (self.n,))

    def _point(self, xp: ModuleType, v: Any) -> Any:
        u = _log_odds(xp, v) - np.log(_later_entries(self.n))
        taken, kept = -xp.logaddexp(0, -u), -xp.logaddexp(0, u)
        return xp.exp(padded(xp, taken, 0, 1) + sums_before(xp, kept))

    def _chart(self, xp: ModuleType, q: Any) -> Chart:
        return _Sticks(xp, q)

    def _faults(self, stack: Array) -> dict[str, Array]:
        return {
            "is on or outside the boundary, with an entry that is zero or negative; "
            "give positive numbers, of at least 1e-300": self._is_outside(stack),
            "is outside the simplex, since its entries do not sum to one; divide them "
            "by their sum": np.abs(stack.sum(axis=-1) - 1) > ROUNDED,
        }

    def _project(self, stack: Array) -> Array:
        return np.asarray(stack / stack.sum(axis=-1, keepdims=True))


def _later_entries(n: int) -> Array:
    return np.arange(n - 1.0, 0, -1)

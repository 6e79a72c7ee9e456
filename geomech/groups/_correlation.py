"""Correlation matrices, charted by their partial correlations.

Row i of the Cholesky factor is a unit vector. Its entry j is a partial correlation
times the length that the entries before j have left.
"""

import math
from contextlib import suppress
from types import ModuleType
from typing import Any

import numpy as np

from geomech._core.arrays import Array, Shape, largest
from geomech._core.validation import as_count
from geomech.groups._charted import (
    ROUNDED,
    Chart,
    Charted,
    resolved,
    sums_before,
    sums_from,
)


class _Triangle:
    """The entries below the diagonal, row by row."""

    def __init__(self, n: int) -> None:
        self.rows, self.columns = np.tril_indices(n, -1)
        self.mask, self._places = np.tri(n, k=-1, dtype=bool), np.zeros((n, n), int)
        self._places[self.mask] = np.arange(len(self.rows))

    def entries(self, matrices: Any) -> Any:
        return matrices[..., self.rows, self.columns]

    def filled(self, xp: ModuleType, v: Any) -> Any:
        return xp.where(self.mask, v[..., self._places], 0)

    def mirrored(self, xp: ModuleType, matrices: Any) -> Any:
        """Exactly symmetric, and zero on the diagonal."""
        below = xp.where(self.mask, matrices, 0)
        return below + below.mT


def _cholesky(xp: ModuleType, q: Any) -> Any:
    """NaN for a matrix that has none, as JAX has it."""
    try:
        return xp.linalg.cholesky(q)
    except np.linalg.LinAlgError:
        lower = np.full(q.shape, np.nan)
        for index in np.ndindex(q.shape[:-2]):
            with suppress(np.linalg.LinAlgError):
                lower[index] = np.linalg.cholesky(q[index])
        return lower


class _Partials(Chart):
    def __init__(self, xp: ModuleType, q: Any, triangle: _Triangle) -> None:
        self._xp, self._triangle, n = xp, triangle, q.shape[-1]
        lower = _cholesky(xp, q)
        least = (xp.diagonal(lower, axis1=-2, axis2=-1) ** 2).min(axis=-1)
        lost = xp.isnan(resolved(xp, least, n))
        self._lower = lower = lower * xp.where(lost, np.nan, 1)[..., None, None]
        # Summed from the end, and never subtracted from one, so that no digit is lost.
        left = sums_from(xp, lower**2)
        self._own, self._rest = triangle.entries(lower), triangle.entries(left[..., 1:])
        self._length = xp.sqrt(triangle.entries(left))
        self._partials = self._own / self._length
        self._powers = n - triangle.columns

    @property
    def coordinates(self) -> Any:
        return self._xp.arcsinh(self._own / self._xp.sqrt(self._rest))

    @property
    def log_volume(self) -> Any:
        logs = self._xp.log(self._rest / self._length**2)
        return (self._powers / 2 * logs).sum(axis=-1)

    def rate(self, v: Any) -> Any:
        xp, triangle = self._xp, self._triangle
        shrinking = sums_before(xp, triangle.filled(xp, self._partials * v)[..., :-1])
        own = triangle.filled(xp, self._rest / self._length * v)
        half = (own - self._lower * shrinking) @ self._lower.mT
        return triangle.mirrored(xp, half + half.mT)

    def pull(self, gradient: Array) -> Array:
        triangle = self._triangle
        by_lower = triangle.mirrored(np, gradient + gradient.mT) @ self._lower
        later = triangle.entries(sums_from(np, (by_lower * self._lower)[..., 1:]))
        own = triangle.entries(by_lower) * self._rest / self._length
        return np.asarray(own - self._partials * later)

    def gradient(self, slopes: Array) -> Array:
        triangle, lower = self._triangle, self._lower
        shares = triangle.filled(np, slopes * self._partials / self._rest)
        by_lower = triangle.filled(np, slopes / self._length)
        by_lower = by_lower - lower * sums_before(np, shares[..., :-1])
        # The transpose of the factorisation's derivative. Its diagonal, which would be
        # halved, is kept whole by mirroring the rest.
        inner = lower.mT @ by_lower
        inner = triangle.mirrored(np, inner) + inner * np.eye(lower.shape[-1])
        inverse = np.linalg.inv(lower)
        return np.asarray(inverse.mT @ inner @ inverse / 2)

    @property
    def volume_slopes(self) -> Array:
        return np.asarray(-self._powers * self._partials)

    @property
    def clearance(self) -> Array:
        return np.asarray(self._rest.min(axis=-1))


class Correlation(Charted):
    """The positive definite n x n matrices with ones on the diagonal.

    A density is always against Lebesgue measure on the entries above the diagonal, and
    needs no ``reference``. So LKJ's is ``det(R)**(eta - 1)``.

    There is a coordinate for each entry (i, j) below the diagonal, row by row: the
    artanh of the partial correlation of i and j, given the variables before j. LKJ's
    distribution makes them independent.

    Parameters
    ----------
    n : int
        The size of the matrices; at least 2.

    Examples
    --------
    >>> import geomech as gm, numpy as np
    >>> gm.Correlation(2).exp([np.arctanh(0.5)])
    array([[1. , 0.5],
           [0.5, 1. ]])
    """

    def __init__(self, n: int) -> None:
        self.n = as_count(n, "n in Correlation(n)", 2)
        self._set_size(self.n * (self.n - 1) // 2, (self.n, self.n))
        self._triangle = _Triangle(self.n)

    def random_start(self, size: Shape, rng: np.random.Generator, /) -> Array:
        """About as spread as uniform draws; any wider, large ones would be singular."""
        spread = 1 / np.sqrt(self.n - 1 - self._triangle.columns)
        return self.exp(spread * rng.uniform(-1, 1, (*size, self.dim)))

    def features(self, points: Array, /) -> dict[str, Array]:
        return {"": np.triu(points, 1)}

    def _point(self, xp: ModuleType, v: Any) -> Any:
        triangle, one = self._triangle, np.eye(self.n, dtype=v.dtype)
        log_sech = triangle.filled(xp, math.log(2) - xp.logaddexp(v, -v))
        lengths = xp.exp(sums_before(xp, log_sech[..., :-1]))
        lower = (triangle.filled(xp, xp.tanh(v)) + one) * lengths
        return triangle.mirrored(xp, lower @ lower.mT) + one

    def _chart(self, xp: ModuleType, q: Any) -> Chart:
        return _Partials(xp, q, self._triangle)

    def _faults(self, stack: Array) -> dict[str, Array]:
        diagonal = np.diagonal(stack, axis1=1, axis2=2)
        return {
            "is not symmetric; give a symmetric matrix": (
                largest(stack - stack.mT, 2) > ROUNDED
            ),
            "is outside the correlation matrices, since its diagonal is not one; "
            "divide by the outer product of the deviations": largest(diagonal - 1, 1)
            > ROUNDED,
            "is on or outside the boundary, since it is not positive definite, to "
            "rounding; mix it with the identity": self._is_outside(
                self._project(stack)
            ),
        }

    def _project(self, stack: Array) -> Array:
        halved = self._triangle.mirrored(np, stack + stack.mT) / 2
        return np.asarray(halved + np.eye(self.n))

"""The affine-invariant maps, worked at the identity so that units do not matter."""

import numpy as np
from scipy.linalg.lapack import dgejsv

from geomech._core.arrays import Array, adjoint
from geomech._core.maps import ArrayMaps, norm

_GRADED = 1e4  # the ratio of singular values beyond which the least lose digits


class SPDMaps(ArrayMaps):
    """With ``S = L L^T``, the congruence by ``L^-1`` takes the base to the identity."""

    def length(self, x: Array, y: Array) -> Array:
        return norm(_spectrum(x, y)[0])

    def log(self, x: Array, y: Array) -> Array:
        logs, axes = _spectrum(x, y)
        return symmetric(axes * logs[:, None] @ adjoint(axes))

    def exp(self, x: Array, v: Array) -> Array:
        factor, _ = self._moved_factor(x, v)
        return symmetric(factor @ adjoint(factor))

    def carry(self, x: Array, v: Array, w: Array) -> Array:
        factor, inverse = self._moved_factor(x, v)
        return _congruent(factor, _congruent(inverse, w))

    def tangent_part(self, x: Array, v: Array) -> Array:
        return symmetric(v)

    def is_ruined(self, stack: Array) -> Array:
        spreads = np.sqrt(np.diagonal(stack, axis1=1, axis2=2))
        correlations = symmetric(stack) / spreads[:, None] / spreads[..., None]
        usable = np.isfinite(correlations).all(axis=(1, 2))
        least = np.linalg.eigvalsh(np.where(usable[:, None, None], correlations, 0))[
            :, 0
        ]
        return np.asarray(usable & (least > -1e-12) & (least < 1e-15 * stack.shape[1]))

    def _moved_factor(self, x: Array, v: Array) -> tuple[Array, Array]:
        """``L exp(L^-1 v L^-T / 2)``, a factor of the geodesic's end, and ``L^-1``."""
        lower, inverse = _factors(x)
        half = _congruent(inverse, v / 2)
        finite = np.isfinite(half).all(axis=(1, 2), keepdims=True)
        identity = np.eye(x.shape[-1])[None]
        root = self.space.manifold.metric.exp(np.where(finite, half, 0), identity)
        return np.where(finite, lower @ root, np.nan), inverse


def symmetric(square: Array) -> Array:
    """The symmetric part."""
    return np.asarray((square + adjoint(square)) / 2)


def _spectrum(x: Array, y: Array) -> tuple[Array, Array]:
    """The logs of l, and the columns of E, for ``x = E E^T`` and ``y = E l E^T``."""
    lower, inverse = _factors(x)
    logs, axes = np.empty(x.shape[:2]), np.empty(x.shape)
    change = _congruent(inverse, y - x)
    near = norm(change) < 0.9
    values, axes[near] = np.linalg.eigh(change[near])
    logs[near] = np.log1p(values)
    # Further away, a factor has half as many digits between its extremes.
    factors = inverse[~near] @ np.linalg.cholesky(y[~near])
    left, values, _ = np.linalg.svd(factors)
    for row in np.flatnonzero(values[:, 0] > _GRADED * values[:, -1]):
        # Jacobi's method is accurate under any scaling of rows and columns.
        found, left[row], _, work, _, _ = dgejsv(factors[row], joba=2, jobr=0, jobp=0)
        values[row] = found * (work[0] / work[1])
    logs[~near], axes[~near] = 2 * np.log(values), left
    return logs, lower @ axes


def _factors(x: Array) -> tuple[Array, Array]:
    lower = np.linalg.cholesky(x)
    spreads = np.sqrt(np.diagonal(x, axis1=1, axis2=2))
    inverse = np.tril(np.linalg.inv(lower / spreads[..., None])) / spreads[:, None]
    return lower, inverse


def _congruent(a: Array, b: Array) -> Array:
    return symmetric(a @ b @ adjoint(a))

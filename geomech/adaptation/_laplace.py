"""A mass from the Hessian at one point: dense, diagonal plus low rank, or sparse.

The Hessian comes from differences of the force. Where it is not positive definite, or
would spread a compact factor wider than it is, the mass is damped until it is neither.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from geomech._core.arrays import Array
from geomech._kernels.threads import eigh
from geomech.adaptation._differences import Neighbourhood
from geomech.adaptation._sparsity import Pattern
from geomech.transitions._mass import Dense, Diagonal, LowRank, Mass, Sparse

WHOLE = 1024
"""Up to this size a Hessian with no pattern is measured whole."""

_KRYLOV_ENTRIES = 2**23
_BLOCK = 16
_EVEN = 1.6  # an eigenvalue within this factor of the median needs no row of its own
_SMALL = 64  # below this size nothing is faster than a dense matrix


def laplace_mass(
    near: Neighbourhood,
    scales: Array,
    widest: Array,
    pattern: Pattern | None,
    rng: np.random.Generator,
) -> tuple[Mass, Array]:
    """The mass, and better ``scales``: each entry's deviation with the rest fixed."""
    if pattern is not None:
        products = near.hessian_times(pattern.directions(scales), exactly=True)
        hessian = pattern.hessian(products, scales)
        scales = conditional_scales(hessian.diagonal(), scales, widest)
        return sparse_mass(hessian, scales, widest), scales
    if near.size <= WHOLE:
        hessian = near.hessian_times(np.diag(scales)) / scales[:, None]
        scales = conditional_scales(np.diagonal(hessian), scales, widest)
        return dense_mass(hessian, scales, widest), scales
    scales = _beside_stiffest(near, scales, widest, rng)
    most = min(WHOLE, max(_KRYLOV_ENTRIES // near.size, 2 * _BLOCK))
    return _absolute(*_krylov(near, scales, most, rng), scales, widest), scales


def dense_mass(hessian: Array, scales: Array, widest: Array) -> Mass:
    """About the Hessian, with the absolute value of each eigenvalue."""
    values, vectors = _spectrum(hessian * np.outer(scales, scales))
    return _absolute(values, vectors.T, scales, widest)


def _absolute(values: Array, rows: Array, scales: Array, widest: Array) -> Mass:
    # No direction of a compact factor is wider than the factor.
    values = np.maximum(np.abs(values), rows**2 @ (scales / widest) ** 2)
    return _spectral(scales, rows, np.maximum(values, 1e-14 * values.max()))


def conditional_scales(diagonal: Array, old: Array, widest: Array) -> Array:
    """A flat or broken direction widens only so fast."""
    found = np.nan_to_num(np.abs(diagonal) ** -0.5, nan=0.0, posinf=np.inf)
    return np.where(found > 0, np.minimum(found, np.minimum(100 * old, widest)), old)


def _spectrum(matrix: Array) -> tuple[Array, Array]:
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError
    return eigh((matrix + matrix.T) / 2)


def _spectral(scales: Array, rows: Array, values: Array) -> Mass:
    """The cheapest mass with about these eigenpairs, and the median elsewhere."""
    size, typical = len(scales), float(np.median(values))
    if len(rows) < size:
        typical = 1.0
    uneven = np.abs(np.log(values / typical)) > np.log(_EVEN)
    if len(rows) == size and (size < _SMALL or 4 * np.count_nonzero(uneven) > size):
        half = rows / scales * np.sqrt(values)[:, None]
        return Dense(half.T @ half)
    if not uneven.any():
        return Diagonal(typical / scales**2)
    return LowRank(np.sqrt(typical) / scales, rows[uneven], values[uneven] / typical)


def _krylov(
    near: Neighbourhood, scales: Array, most: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Eigenpairs from both ends of the scaled Hessian's spectrum, by block Lanczos.

    It stops early once two blocks running have found nothing uneven, and have not
    lowered the least eigenvalue, which is the last to converge.
    """
    basis, images = np.empty((2, most, near.size))
    block, count, quiet = rng.standard_normal((_BLOCK, near.size)), 0, 0
    least = np.inf
    while count + _BLOCK <= most and quiet < 2:
        block += 1e-14 * np.abs(block).max() * rng.standard_normal(block.shape)
        for _ in range(3):  # the rows can be all but dependent
            block = np.linalg.qr((block - block @ basis[:count].T @ basis[:count]).T)[
                0
            ].T
        new = slice(count, count := count + _BLOCK)
        basis[new] = block
        images[new] = near.hessian_times(basis[new] * scales) * scales
        latest = slice(max(count - 2 * _BLOCK, 0), count)
        values = _spectrum(basis[latest] @ images[latest].T)[0]
        is_even = values[0] > 1 / _EVEN and values[-1] < _EVEN and count > _BLOCK
        if is_even:
            before, least = least, _spectrum(basis[:count] @ images[:count].T)[0][0]
            is_even = before - least < 0.2 * abs(least)
        block, quiet = images[new].copy(), (quiet + 1) * is_even
    values, vectors = _spectrum(basis[:count] @ images[:count].T)
    return values, vectors.T @ basis[:count]


def _beside_stiffest(
    near: Neighbourhood, scales: Array, widest: Array, rng: np.random.Generator
) -> Array:
    """Scales for what is left of the Hessian without a few far stiffer directions.

    Such a direction can dominate the diagonal, and say nothing about all the others.
    """
    values, rows = _krylov(near, scales, 4 * _BLOCK, rng)
    apart = values > 10 * np.abs(np.median(values))
    signs = rng.choice([-1.0, 1.0], (2 * _BLOCK, near.size))
    signs -= signs @ rows[apart].T @ rows[apart]
    images = near.hessian_times(signs * scales) * scales
    images -= images @ rows[apart].T @ rows[apart]
    ratios = np.sqrt((images**2).sum(axis=0) / (signs**2).sum(axis=0))
    return conditional_scales(ratios / scales**2, scales, widest)


def sparse_mass(hessian: Any, scales: Array, widest: Array) -> Mass:
    """Levenberg and Marquardt's damping, as little as will do."""
    if not np.isfinite(hessian.data).all():
        raise np.linalg.LinAlgError

    def attempt(damping: float) -> Mass | None:
        try:
            mass = Sparse(hessian + scipy.sparse.diags_array(damping / scales**2))
        except np.linalg.LinAlgError:
            return None
        return mass if (mass.spreads <= 2 * widest).all() else None

    return attempt(0.0) or _first(attempt, 10.0 ** np.arange(-14, 12.1, 0.5))


def _first(attempt: Callable[[float], Mass | None], ladder: Array) -> Mass:
    """The first rung that succeeds, by bisection."""
    low, high, found = -1, len(ladder), None
    while high - low > 1:
        middle = (low + high) // 2
        if (mass := attempt(float(ladder[middle]))) is None:
            low = middle
        else:
            high, found = middle, mass
    if found is None:
        raise np.linalg.LinAlgError
    return found

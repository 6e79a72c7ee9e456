"""The affine-invariant geometry of stacked symmetric positive definite matrices.

With S = L L^T, a tangent U at S is the symmetric matrix W = L^-1 U L^-T at the
identity. A member that is not positive definite gives NaN.
"""

import math

import numpy as np

from geomech._kernels.jit import Array, inlined, kernel, stack
from geomech._kernels.matrices import WORK, exp_into

SCRATCH = WORK + 5
"""The number of scratch matrices that the kernels here need."""


def log_det_and_inverse(s: Array) -> tuple[Array, Array]:
    """The log determinant and the inverse of the symmetric part of each matrix."""
    matrices = stack(s, 2)
    log_det, inverse = np.empty(len(matrices)), np.empty(matrices.shape)
    _log_det_and_inverse(matrices, log_det, inverse, np.empty((2, *s.shape[-2:])))
    return log_det.reshape(s.shape[:-2]), inverse.reshape(s.shape)


@kernel
def cholesky(s: Array, lower: Array, inverse: Array) -> None:
    """The Cholesky factor and its inverse; all NaN if there is none."""
    n = s.shape[0]
    fine = True
    for i in range(n):
        for j in range(i + 1):
            total = 0.5 * (s[i, j] + s[j, i])
            for k in range(j):
                total -= lower[i, k] * lower[j, k]
            if j < i:
                lower[i, j], lower[j, i] = total / lower[j, j], 0.0
            else:
                fine = fine and 0 < total < math.inf
                lower[i, i] = math.sqrt(total)
        for j in range(n):
            inverse[i, j] = 0.0
        inverse[i, i] = pivot = 1 / lower[i, i]
        for k in range(i):
            weight = lower[i, k] * pivot
            for j in range(k + 1):
                inverse[i, j] -= weight * inverse[k, j]
    if not fine:
        for i in range(n):
            for j in range(n):
                lower[i, j] = inverse[i, j] = math.nan


@kernel
def _congruence(a: Array, b: Array, out: Array, spare: Array) -> None:
    """``out = a sym(b) a^T``, exactly symmetric."""
    np.dot(a, b, spare)
    np.dot(spare, a.T, out)
    for i in range(out.shape[0]):
        for j in range(i):
            out[i, j] = out[j, i] = 0.5 * (out[i, j] + out[j, i])


@inlined
def _square(a: Array) -> float:
    total = 0.0
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            total += a[i, j] * a[i, j]
    return total


@kernel
def drift(
    s: Array, u: Array, t: float, s_out: Array, u_out: Array, work: Array
) -> None:
    """``Y = L exp(t W / 2)``, then ``S = Y Y^T`` and ``U = Y W Y^T``."""
    n = s.shape[1]
    lower, inverse, white = work[WORK], work[WORK + 1], work[WORK + 2]
    first, second = work[WORK + 3], work[WORK + 4]
    for m in range(s.shape[0]):
        cholesky(s[m], lower, inverse)
        _congruence(inverse, u[m], white, first)
        for i in range(n):
            for j in range(n):
                first[i, j] = 0.5 * t * white[i, j]
        exp_into(first, second, work)
        np.dot(lower, second, first)
        np.dot(first, first.T, second)
        _congruence(first, white, u_out[m], lower)
        trace = 0.0
        for i in range(n):
            trace += second[i, i]
        factor = 0.5 if trace < math.inf else math.nan
        for i in range(n):
            for j in range(n):
                s_out[m, i, j] = factor * (second[i, j] + second[j, i])
                u_out[m, i, j] *= 2 * factor


@kernel
def raise_index(s: Array, g: Array, out: Array, work: Array) -> None:
    """``S sym(G) S``."""
    for m in range(s.shape[0]):
        _congruence(s[m], g[m], out[m], work[0])


@kernel
def colour(s: Array, z: Array, out: Array, work: Array) -> None:
    """``L sym(Z) L^T``."""
    for m in range(s.shape[0]):
        cholesky(s[m], work[0], work[1])
        _congruence(work[0], z[m], out[m], work[1])


@kernel
def energy(s: Array, u: Array, out: Array, work: Array) -> None:
    """``|W|^2 / 2``."""
    for m in range(s.shape[0]):
        cholesky(s[m], work[0], work[1])
        _congruence(work[1], u[m], work[0], work[2])
        out[m] = 0.5 * _square(work[0])


@kernel
def _log_det_and_inverse(s: Array, log_det: Array, out: Array, work: Array) -> None:
    lower, inverse = work[0], work[1]
    for m in range(s.shape[0]):
        cholesky(s[m], lower, inverse)
        np.dot(inverse.T, inverse, out[m])
        total = 0.0
        for i in range(s.shape[1]):
            total += math.log(lower[i, i])
        log_det[m] = 2 * total

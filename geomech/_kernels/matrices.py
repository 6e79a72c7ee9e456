"""Products and exponentials of stacked real or complex matrices of any size."""

import math

import numpy as np

from geomech._kernels import narrow
from geomech._kernels.jit import Array, kernel, stack, stacks

_INVERSE_FACTORIALS = np.array([1 / math.factorial(k) for k in range(16)])
# The Taylor polynomial of degree 3 j + 3 is exact to rounding up to this norm.
_RADII = np.array([2.2e-4, 1.7e-2, 0.114, 0.335, 0.68])
WORK = 3
"""The number of scratch matrices that :func:`exp_into` needs."""


def exp(x: Array) -> Array:
    """The matrix exponential over the last two axes."""
    identity = np.eye(x.shape[-1], dtype=np.result_type(x, float))
    return times_exp(identity, x, 1.0)


def times_exp(q: Array, x: Array, t: float) -> Array:
    """``q @ exp(t * x)``, where ``q`` may be rectangular."""
    dtype = np.result_type(q, x, float)
    q, x, batch = stacks(q.astype(dtype, copy=False), 2, x.astype(dtype, copy=False), 2)
    if x.shape[1:] != (q.shape[2],) * 2:
        raise ValueError(f"Cannot multiply {q.shape[1:]} by exp of {x.shape[1:]}.")
    out = np.empty_like(q)
    routine = _narrow_times_exp if _is_narrow(x) else _times_exp
    routine(q, x, float(t), out, np.empty((7, *x.shape[1:]), dtype))
    return out.reshape(batch + q.shape[1:])


def adjoint_times(a: Array, b: Array) -> Array:
    """``a^H @ b`` for square matrices of one type."""
    a, b, batch = stacks(a, 2, b, 2)
    out = np.empty_like(a)
    if _is_narrow(a):
        _narrow_adjoint_times(a, b, out)
    else:
        _adjoint_times(a, b, out, np.empty(a.shape[1:], a.dtype))
    return out.reshape(batch + a.shape[1:])


def reunitarise(q: Array) -> Array:
    """The nearest unitary matrices: by one Newton step, where that is enough."""
    matrices = stack(q, 2)
    out = np.empty_like(matrices)
    rows = np.flatnonzero(_reunitarise(matrices, out) > 1e-8)
    if len(rows):
        rows = rows[np.isfinite(out[rows]).all(axis=(1, 2))]
        left, _, right = np.linalg.svd(matrices[rows])
        out[rows] = left @ right
    return out.reshape(q.shape)


def _is_narrow(x: Array) -> bool:
    """Whether register tiles beat BLAS, which they do by two to three times."""
    return x.dtype.kind == "f" and 2 <= x.shape[-1] <= 32


@kernel
def _narrow_times_exp(q: Array, x: Array, t: float, out: Array, work: Array) -> None:
    scaled, factor = work[5], work[6]
    entries = scaled.ravel()
    for b in range(len(q)):
        given = x[b].ravel()
        for i in range(len(given)):
            entries[i] = t * given[i]
        narrow.exponentiate(scaled, factor, work)
        narrow.multiply(q[b], factor, out[b])


@kernel
def _narrow_adjoint_times(a: Array, b: Array, out: Array) -> None:
    for m in range(len(a)):
        narrow.overlap(a[m], b[m], out[m])


@kernel
def multiply_into(a: Array, b: Array, out: Array) -> None:
    """``out = a @ b`` for C-ordered matrices; BLAS pays from five columns on."""
    if b.shape[1] > 4:
        np.dot(a, b, out)
        return
    for i in range(a.shape[0]):
        for j in range(b.shape[1]):
            total = a[i, 0] * b[0, j]
            for k in range(1, a.shape[1]):
                total += a[i, k] * b[k, j]
            out[i, j] = total


@kernel
def exp_into(x: Array, out: Array, work: Array) -> None:
    """``out = exp(x)``, by a Taylor polynomial whose degree follows the norm.

    Uses Paterson and Stockmeyer's scheme in x^3, then repeated squaring. ``x`` is
    overwritten. The result is NaN if ``x`` is too large to mean anything.
    """
    n = x.shape[0]
    square, cube, spare = work[0], work[1], work[2]
    multiply_into(x, x, square)
    multiply_into(square, x, cube)
    # Norms of powers bound the remainder, and see through a nilpotent part.
    norm = max(_frobenius(square) ** (1 / 2), _frobenius(cube) ** (1 / 3))
    if not norm < 1e12:
        _combine(np.nan, 0.0, 0.0, x, square, 0.0, square, out)
        return
    scale, squarings = 1.0, 0
    while norm * scale > _RADII[-1]:
        scale, squarings = scale / 2, squarings + 1
    top = 0
    while norm * scale > _RADII[top]:
        top += 1
    c, cubed = _INVERSE_FACTORIALS, scale * scale * scale
    carry, weight = cube, c[3 * top + 3] * cubed
    for j in range(top, -1, -1):
        k = 3 * j
        a1, a2 = c[k + 1] * scale, c[k + 2] * scale * scale
        _combine(c[k], a1, a2, x, square, weight, carry, out)
        if j:
            multiply_into(out, cube, spare)
            carry, weight = spare, cubed
    for _ in range(squarings):
        multiply_into(out, out, spare)
        for i in range(n):
            for j in range(n):
                out[i, j] = spare[i, j]


@kernel
def _frobenius(x: Array) -> float:
    total = 0.0
    for entry in x.ravel():
        total += entry.real * entry.real + entry.imag * entry.imag
    return math.sqrt(total)


@kernel
def _combine(
    a0: float,
    a1: float,
    a2: float,
    x: Array,
    square: Array,
    weight: float,
    carry: Array,
    out: Array,
) -> None:
    first, second, third, total = x.ravel(), square.ravel(), carry.ravel(), out.ravel()
    for i in range(len(total)):
        total[i] = a1 * first[i] + a2 * second[i] + weight * third[i]
    for i in range(len(out)):
        out[i, i] += a0


@kernel
def _times_exp(q: Array, x: Array, t: float, out: Array, work: Array) -> None:
    scaled, factor = work[WORK], work[WORK + 1]
    for b in range(len(q)):
        for i in range(x.shape[1]):
            for j in range(x.shape[1]):
                scaled[i, j] = t * x[b, i, j]
        exp_into(scaled, factor, work)
        multiply_into(q[b], factor, out[b])


@kernel
def _adjoint_times(a: Array, b: Array, out: Array, left: Array) -> None:
    for m in range(len(a)):
        for i in range(a.shape[1]):
            for j in range(a.shape[1]):
                left[i, j] = a[m, j, i].conjugate()
        multiply_into(left, b[m], out[m])


@kernel
def _reunitarise(q: Array, out: Array) -> Array:
    """``out = (3 - q q^H) q / 2``; returns the largest error of each ``q q^H``."""
    n, errors = q.shape[1], np.zeros(len(q))
    for m in range(len(q)):
        for i in range(n):
            for j in range(n):
                out[m, i, j] = 1.5 * q[m, i, j]
        for i in range(n):
            for k in range(n):
                overlap = q[m, i, 0] * q[m, k, 0].conjugate()
                for j in range(1, n):
                    overlap += q[m, i, j] * q[m, k, j].conjugate()
                errors[m] = max(errors[m], abs(overlap - (1.0 if i == k else 0.0)))
                for j in range(n):
                    out[m, i, j] -= 0.5 * overlap * q[m, k, j]
    return errors

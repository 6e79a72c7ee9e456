"""Geodesics and tangent maps of orthonormal n x k frames, in O(n k^2), for k >= 2.

A tangent U at X has the skew block A = X^T U. The ``weight`` w of that block in the
metric is 2 for the Euclidean metric, 1 for the canonical one, and 0 on the
Grassmannian, where the block is absent.
"""

import math

import numpy as np

from geomech._kernels.jit import Array, kernel
from geomech._kernels.narrow import exponentiate, multiply, multiply_add, overlap


def drift(x: Array, u: Array, t: float, weight: int) -> tuple[Array, Array]:
    """Follow the geodesics of stacked frames."""
    n, k = x.shape[1:]
    x_out, u_out = np.empty(x.shape), np.empty(x.shape)
    large, small = np.empty((7, 2 * k, 2 * k)), np.empty((11, k, k))
    partial, quarters = np.empty((n, k)), np.empty((2, 4 * k, k))
    _drift(x, u, t, weight, x_out, u_out, partial, quarters, large, small)
    return x_out, u_out


@kernel
def _drift(
    x: Array,
    u: Array,
    t: float,
    weight: int,
    x_out: Array,
    u_out: Array,
    partial: Array,
    quarters: Array,
    large: Array,
    small: Array,
) -> None:
    """The new X and U are the halves of ``[X U] exp(t L)``, times ``exp(t (1-w) A)``.

    Here ``L = [[(w - 1) A, (w - 2) A^2 - U^T U], [I, A]]``. Kicks amplify round-off
    unless it is removed, so X stands for ``X newton`` and U for ``U + X normal``,
    which are orthonormal and tangent. U is also divided by its size, which balances L
    at any speed.
    """
    k = x.shape[2]
    generator, flow = large[5], large[6]
    newton, normal, skew, gram = small[5], small[6], small[7], small[8]
    turn, block, spare = small[9], small[10], small[0]
    cut, turned = quarters[0], quarters[1 if weight == 2 else 0]
    for m in range(x.shape[0]):
        frame, tangent = x[m], u[m]
        overlap(frame, frame, newton)
        overlap(frame, tangent, spare)
        overlap(tangent, tangent, gram)
        trace = 0.0
        for i in range(k):
            for j in range(k):
                newton[i, j] *= -0.5
            newton[i, i] += 1.5
            trace += gram[i, i]
        speed = 1.0 if trace == 0 else math.sqrt(trace / k)
        multiply(newton, spare, normal)
        overlap(normal, normal, turn)
        half = 0.5 if weight else 0.0
        for i in range(k):
            for j in range(k):
                skew[i, j] = half * (normal[i, j] - normal[j, i])
        overlap(skew, skew, block)
        extra, rate = (1.0 if weight == 2 else 0.0), t / speed
        for i in range(k):
            for j in range(k):
                a = skew[i, j]
                corner = gram[i, j] - turn[i, j] + extra * block[i, j]
                generator[i, j], generator[i, k + j] = extra * t * a, -rate * corner
                generator[k + i, j], generator[k + i, k + j] = 0.0, t * a
                normal[i, j], skew[i, j] = a - normal[i, j], -t * a
            generator[k + i, i] = t * speed
        exponentiate(generator, flow, large)
        for i in range(k):
            for j in range(k):
                cut[i, j], cut[k + i, j] = flow[i, j], flow[k + i, j] / speed
                cut[2 * k + i, j] = flow[i, k + j] * speed
                cut[3 * k + i, j] = flow[k + i, k + j]
        if weight == 2:
            exponentiate(skew, turn, small)
            multiply(cut, turn, turned)
        for row in range(0, 4 * k, 2 * k):
            top, bottom = turned[row : row + k], turned[row + k : row + 2 * k]
            multiply(newton, top, block)
            multiply_add(normal, bottom, block, spare)
            multiply(tangent, bottom, partial)
            multiply_add(frame, spare, partial, u_out[m] if row else x_out[m])


@kernel
def subtract_overlap(x: Array, g: Array, share: float, out: Array, work: Array) -> None:
    """``G - X (share B + (1 - share) B^T)`` with ``B = X^T G``; work is (2, k, k)."""
    k = x.shape[2]
    b, mixed = work[0], work[1]
    for m in range(x.shape[0]):
        frame, given = x[m], g[m]
        overlap(frame, given, b)
        for i in range(k):
            for j in range(k):
                mixed[i, j] = (share - 1) * b[j, i] - share * b[i, j]
        multiply_add(frame, mixed, given, out[m])


@kernel
def canonical_energy(x: Array, u: Array, out: Array, skew: Array) -> None:
    """``|U|^2 / 2 - |X^T U|^2 / 4``; ``skew`` is k x k scratch."""
    for m in range(x.shape[0]):
        tangent = u[m]
        overlap(x[m], tangent, skew)
        total = 0.0
        for entry in tangent.ravel():
            total += entry * entry
        for entry in skew.ravel():
            total -= 0.5 * entry * entry
        out[m] = 0.5 * total

"""Geodesics and tangent maps of orthonormal n x k frames, in O(n k^2).

A tangent U at X has the skew block A = X^T U. The ``weight`` of that block in the
metric is 2 for the Euclidean metric, 1 for the canonical one, and 0 on the Grassmannian,
where the block is absent.
"""

import math

import numpy as np

from geomech._kernels.jit import Array, inlined, kernel
from geomech._kernels.matrices import WORK, exp_into


def drift(x: Array, u: Array, t: float, weight: float) -> tuple[Array, Array]:
    """Follow the geodesics of stacked frames."""
    n, k = x.shape[1:]
    x_out, u_out = np.empty(x.shape), np.empty(x.shape)
    large, small = np.zeros((WORK + 4, 2 * k, 2 * k)), np.empty((WORK + 2, k, k))
    pair, halves = np.empty((n, 2 * k)), np.empty((2, 2 * k, k))
    _drift(x, u, t, weight, x_out, u_out, pair, large, small, halves)
    return x_out, u_out


@kernel
def _drift(
    x: Array,
    u: Array,
    t: float,
    weight: float,
    x_out: Array,
    u_out: Array,
    pair: Array,
    large: Array,
    small: Array,
    halves: Array,
) -> None:
    """The new X and U are [X U] times small matrices, found from its Gram matrix.

    They are the two halves of ``[X U] exp(t L)``, each times ``exp(t (1 - w) A)``,
    where ``L = [[(w - 1) A, (w - 2) A^2 - U^T U], [I, A]]``.
    """
    n, k = x.shape[1], x.shape[2]
    gram, change, generator = large[WORK], large[WORK + 1], large[WORK + 2]
    flow, spare = large[WORK + 3], large[0]
    skew, turn = small[WORK], small[WORK + 1]
    left, right = halves[0], halves[1]
    for m in range(x.shape[0]):
        for i in range(n):
            for j in range(k):
                pair[i, j] = x[m, i, j]
                pair[i, k + j] = u[m, i, j]
        np.dot(pair.T, pair, gram)
        speed = _correction(gram, weight, change, skew)
        np.dot(gram, change, spare)
        np.dot(change.T, spare, gram)
        _generator(gram, weight, t * speed, generator, skew)
        exp_into(generator, flow, large)
        np.dot(change, flow, spare)
        if weight > 1:
            exp_into(skew, turn, small)
        for i in range(2 * k):
            for j in range(k):
                first, second = spare[i, j], spare[i, k + j]
                if weight > 1:
                    first = second = 0.0
                    for s in range(k):
                        first += spare[i, s] * turn[s, j]
                        second += spare[i, k + s] * turn[s, j]
                left[i, j], right[i, j] = first, speed * second
        np.dot(pair, left, x_out[m])
        np.dot(pair, right, u_out[m])


@inlined
def _correction(gram: Array, weight: float, change: Array, overlap: Array) -> float:
    """Find C such that [X U] C is an orthonormal frame and a tangent of unit size.

    Kicks amplify round-off unless it is removed. The size of U is returned; dividing by
    it keeps the generator balanced at any speed.
    """
    k = overlap.shape[0]
    total = 0.0
    for i in range(k):
        total += gram[k + i, k + i]
        for j in range(k):
            change[i, j] = -0.5 * gram[i, j]
        change[i, i] += 1.5
    speed = 1.0 if total == 0 else math.sqrt(total / k)
    for i in range(k):
        for j in range(k):
            entry = 0.0
            for s in range(k):
                entry += change[i, s] * gram[s, k + j]
            overlap[i, j] = entry
    # The part of U to remove is of the size of round-off, so X needs no correction here.
    own = (0.5 if weight > 0 else 1.0) / speed
    mirrored = 1 / speed - own
    for i in range(k):
        for j in range(k):
            change[i, k + j] = -own * overlap[i, j] - mirrored * overlap[j, i]
        change[k + i, k + i] = 1 / speed
    return speed


@inlined
def _generator(gram: Array, weight: float, t: float, out: Array, skew: Array) -> None:
    """``out = t L`` and ``skew = t (1 - w) A``."""
    k = skew.shape[0]
    for i in range(k):
        for j in range(k):
            a = 0.5 * t * (gram[i, k + j] - gram[j, k + i])
            corner = -gram[k + i, k + j]
            if weight == 1:
                for s in range(k):
                    corner += gram[k + i, s] * gram[k + j, s]
            out[i, j], out[i, k + j] = (weight - 1) * a, t * corner
            out[k + i, j], out[k + i, k + j] = 0.0, a
            skew[i, j] = (1 - weight) * a
        out[k + i, i] = t


@kernel
def subtract_overlap(x: Array, g: Array, share: float, out: Array, work: Array) -> None:
    """``G - X (share B + (1 - share) B^T)`` with ``B = X^T G``; work is (2, k, k)."""
    n, k = x.shape[1], x.shape[2]
    overlap, mixed = work[0], work[1]
    given, result = g.reshape(-1, n * k), out.reshape(-1, n * k)
    for m in range(x.shape[0]):
        np.dot(x[m].T, g[m], overlap)
        for i in range(k):
            for j in range(k):
                mixed[i, j] = share * overlap[i, j] + (1 - share) * overlap[j, i]
        np.dot(x[m], mixed, out[m])
        for i in range(n * k):
            result[m, i] = given[m, i] - result[m, i]


@kernel
def canonical_energy(x: Array, u: Array, out: Array, overlap: Array) -> None:
    """``|U|^2 / 2 - |X^T U|^2 / 4``."""
    n, k = x.shape[1], x.shape[2]
    flat = u.reshape(-1, n * k)
    for m in range(x.shape[0]):
        np.dot(x[m].T, u[m], overlap)
        total = 0.0
        for i in range(n * k):
            total += flat[m, i] * flat[m, i]
        for i in range(k):
            for j in range(k):
                total -= 0.5 * overlap[i, j] * overlap[i, j]
        out[m] = 0.5 * total

"""The exponential and the logarithm of Sim(3), for stacks along one axis.

Coordinates are a rotation vector w, a log scale and a shift u. The translation of the
exponential is ``V u``, where V is the mean of ``exp(t (scale + W))`` over t in [0, 1].
"""

import math

from geomech._kernels.jit import Array, inlined, kernel
from geomech._kernels.rotations import Vector, cross, rodrigues

SERIES = 0.25  # the squared size below which the quotients would lose digits
TERMS = 16


@inlined
def _mean_terms(scale: float, square: float) -> Vector:
    """a, b and c with V = a + b W + c W^2, from the squared angle."""
    size = scale * scale + square
    if size < SERIES:
        a, b, c = 1.0, 0.0, 0.0
        for k in range(TERMS, 1, -1):
            a, b, c = (
                scale * a / k,
                (scale * b + a - square * c) / k,
                (scale * c + b) / k,
            )
            a += 1
        return a, b, c
    first, second, _ = rodrigues(square)
    a = math.expm1(scale) / scale if scale != 0 else 1.0
    odd, even = math.exp(scale) * first - a, math.exp(scale) * second
    return a, (square * even + scale * odd) / size, (scale * even - odd) / size


@kernel
def sim3_translate(q: Array, v: Array, t: float, out: Array) -> None:
    for m in range(len(q)):
        w, scale = (t * v[m, 0], t * v[m, 1], t * v[m, 2]), t * v[m, 3]
        square, growth = w[0] * w[0] + w[1] * w[1] + w[2] * w[2], math.exp(scale)
        first, second, _ = rodrigues(square)
        a, b, c = _mean_terms(scale, square)
        for i in range(3):
            row = (q[m, i, 0], q[m, i, 1], q[m, i, 2])
            once = cross(row, w)
            twice = cross(once, w)
            shift = 0.0
            for j in range(3):
                out[m, i, j] = growth * (row[j] + (first * once[j] + second * twice[j]))
                shift += (a * row[j] + b * once[j] + c * twice[j]) * v[m, 4 + j]
            out[m, i, 3] = q[m, i, 3] + t * shift
            out[m, 3, i] = 0.0
        out[m, 3, 3] = 1.0


@kernel
def generating_shifts(linear: Array, shifts: Array, out: Array) -> None:
    """``V^-1`` times each row of ``shifts``, whose members are k x 3.

    ``linear`` holds w, and then the log scale unless that is zero, as on SE(3).
    """
    for m in range(len(linear)):
        w = (linear[m, 0], linear[m, 1], linear[m, 2])
        square = w[0] * w[0] + w[1] * w[1] + w[2] * w[2]
        a, b, c = _mean_terms(linear[m, 3] if linear.shape[1] > 3 else 0.0, square)
        b, c = b / a, c / a
        real = 1 - square * c
        size = real * real + square * b * b
        b, c = -b / size, (b * b - real * c) / size
        for k in range(shifts.shape[1]):
            u = (shifts[m, k, 0], shifts[m, k, 1], shifts[m, k, 2])
            once = cross(w, u)
            twice = cross(w, once)
            for i in range(3):
                out[m, k, i] = (u[i] + b * once[i] + c * twice[i]) / a


@kernel
def sim3_pullback(q: Array, gradient: Array, out: Array) -> None:
    for m in range(len(q)):
        out[m] = 0.0
        for i in range(3):
            row = (q[m, i, 0], q[m, i, 1], q[m, i, 2])
            slope = (gradient[m, i, 0], gradient[m, i, 1], gradient[m, i, 2])
            torque = cross(slope, row)
            for j in range(3):
                out[m, j] += torque[j]
                out[m, 3] += row[j] * slope[j]
                out[m, 4 + j] += row[j] * gradient[m, i, 3]

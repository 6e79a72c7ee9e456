"""Drifts and force projections on SO(2), SO(3), SO(n) and SE(3).

A ``*_translate`` kernel writes q exp(t v), and a ``*_pullback`` kernel writes
tr(gradient^T q xi_i), for stacks along one axis.
"""

import math

from geomech._kernels.jit import Array, inlined, kernel
from geomech._kernels.matrices import WORK, exp_into, multiply_into

Vector = tuple[float, float, float]


@inlined
def rodrigues(square: float) -> Vector:
    """sin(a) / a, (1 - cos a) / a^2 and (a - sin a) / a^3, from a^2."""
    if square < 0.25:
        second, third = 1.0, 1.0
        for k in range(14, 2, -2):
            second = 1 - second * square * (1 / (k * (k - 1)))
            third = 1 - third * square * (1 / (k * (k + 1)))
        return 1 - square * third * (1 / 6), second / 2, third * (1 / 6)
    angle = math.sqrt(square)
    first = math.sin(angle) / angle
    return first, (1 - math.cos(angle)) / square, (1 - first) / square


@inlined
def _cross(a: Vector, b: Vector) -> Vector:
    return (
        a[1] * b[2] - a[2] * b[1],
        a[2] * b[0] - a[0] * b[2],
        a[0] * b[1] - a[1] * b[0],
    )


@kernel
def so2_translate(q: Array, v: Array, t: float, out: Array) -> None:
    for b in range(len(q)):
        cos, sin = math.cos(t * v[b, 0]), math.sin(t * v[b, 0])
        for i in range(2):
            out[b, i, 0] = q[b, i, 0] * cos + q[b, i, 1] * sin
            out[b, i, 1] = q[b, i, 1] * cos - q[b, i, 0] * sin


@kernel
def so2_pullback(q: Array, gradient: Array, out: Array) -> None:
    for b in range(len(q)):
        total = 0.0
        for i in range(2):
            total += gradient[b, i, 0] * q[b, i, 1] - gradient[b, i, 1] * q[b, i, 0]
        out[b, 0] = total


@kernel
def so3_translate(q: Array, v: Array, t: float, out: Array) -> None:
    """Serves SE(3) too, when the matrices are 4 x 4."""
    rigid = q.shape[1] == 4
    for b in range(len(q)):
        w = (t * v[b, 0], t * v[b, 1], t * v[b, 2])
        first, second, third = rodrigues(w[0] * w[0] + w[1] * w[1] + w[2] * w[2])
        for i in range(3):
            row = (q[b, i, 0], q[b, i, 1], q[b, i, 2])
            once = _cross(row, w)
            twice = _cross(once, w)
            for j in range(3):
                out[b, i, j] = row[j] + (first * once[j] + second * twice[j])
            if rigid:
                shift = 0.0
                for j in range(3):
                    shift += (row[j] + second * once[j] + third * twice[j]) * v[
                        b, 3 + j
                    ]
                out[b, i, 3] = q[b, i, 3] + t * shift
                out[b, 3, i] = 0.0
        if rigid:
            out[b, 3, 3] = 1.0


@kernel
def so3_pullback(q: Array, gradient: Array, out: Array) -> None:
    """Serves SE(3) too, when the matrices are 4 x 4."""
    for b in range(len(q)):
        x, y, z = 0.0, 0.0, 0.0
        for i in range(3):
            torque = _cross(
                (q[b, i, 0], q[b, i, 1], q[b, i, 2]),
                (gradient[b, i, 0], gradient[b, i, 1], gradient[b, i, 2]),
            )
            x, y, z = x - torque[0], y - torque[1], z - torque[2]
        out[b, 0], out[b, 1], out[b, 2] = x, y, z
        if q.shape[1] == 4:
            for j in range(3):
                total = 0.0
                for i in range(3):
                    total += q[b, i, j] * gradient[b, i, 3]
                out[b, 3 + j] = total


@kernel
def son_translate(q: Array, v: Array, t: float, out: Array, work: Array) -> None:
    """For n >= 4, where coordinates run along the rows of the upper triangle."""
    n = q.shape[1]
    x, factor = work[WORK], work[WORK + 1]
    for b in range(len(q)):
        k = 0
        for i in range(n):
            x[i, i] = 0.0
            for j in range(i + 1, n):
                x[i, j], x[j, i] = t * v[b, k], -t * v[b, k]
                k += 1
        exp_into(x, factor, work)
        multiply_into(q[b], factor, out[b])


@kernel
def son_pullback(q: Array, gradient: Array, out: Array, work: Array) -> None:
    n = q.shape[1]
    left, product = work[0], work[1]
    for b in range(len(q)):
        for i in range(n):
            for j in range(n):
                left[i, j] = q[b, j, i]
        multiply_into(left, gradient[b], product)
        k = 0
        for i in range(n):
            for j in range(i + 1, n):
                out[b, k] = product[i, j] - product[j, i]
                k += 1

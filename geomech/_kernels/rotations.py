"""Drifts and force projections on SO(2), SO(3), SO(n) and SE(3).

A ``*_translate`` kernel writes q exp(t v), and a ``*_pullback`` kernel writes
tr(gradient^T q xi_i), for stacks along one axis.
"""

import math

from geomech._kernels.jit import Array, inlined, kernel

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
def cross(a: Vector, b: Vector) -> Vector:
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
    """Serves SE(3) too, with a translation in each column after the third."""
    n = q.shape[1]
    for b in range(len(q)):
        w = (t * v[b, 0], t * v[b, 1], t * v[b, 2])
        first, second, third = rodrigues(w[0] * w[0] + w[1] * w[1] + w[2] * w[2])
        for i in range(3):
            row = (q[b, i, 0], q[b, i, 1], q[b, i, 2])
            once = cross(row, w)
            twice = cross(once, w)
            for j in range(3):
                out[b, i, j] = row[j] + (first * once[j] + second * twice[j])
            for k in range(3, n):
                shift = 0.0
                for j in range(3):
                    weight = row[j] + second * once[j] + third * twice[j]
                    shift += weight * v[b, 3 * (k - 2) + j]
                out[b, i, k] = q[b, i, k] + t * shift
        for k in range(3, n):
            for j in range(n):
                out[b, k, j] = 1.0 if j == k else 0.0


@kernel
def so3_pullback(q: Array, gradient: Array, out: Array) -> None:
    """Serves SE(3) too, with a translation in each column after the third."""
    for b in range(len(q)):
        x, y, z = 0.0, 0.0, 0.0
        for i in range(3):
            torque = cross(
                (q[b, i, 0], q[b, i, 1], q[b, i, 2]),
                (gradient[b, i, 0], gradient[b, i, 1], gradient[b, i, 2]),
            )
            x, y, z = x - torque[0], y - torque[1], z - torque[2]
        out[b, 0], out[b, 1], out[b, 2] = x, y, z
        for k in range(3, q.shape[1]):
            for j in range(3):
                total = 0.0
                for i in range(3):
                    total += q[b, i, j] * gradient[b, i, k]
                out[b, 3 * (k - 2) + j] = total


@kernel
def son_hat(v: Array, out: Array) -> None:
    """For n >= 4, where coordinates run along the rows of the upper triangle."""
    for b in range(len(v)):
        k = 0
        for i in range(out.shape[1]):
            out[b, i, i] = 0.0
            for j in range(i + 1, out.shape[1]):
                out[b, i, j], out[b, j, i] = v[b, k], -v[b, k]
                k += 1


@kernel
def son_pair(x: Array, out: Array) -> None:
    """tr(x^T xi_i), in the same basis."""
    for b in range(len(x)):
        k = 0
        for i in range(x.shape[1]):
            for j in range(i + 1, x.shape[1]):
                out[b, k] = x[b, i, j] - x[b, j, i]
                k += 1

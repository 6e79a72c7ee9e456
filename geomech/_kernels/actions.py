"""The left action of a group about a fixed centre, and the forces along it.

Points are stacked along one axis, and member ``m`` has the centre ``m % len(centres)``.
A ``*_move`` kernel writes the moved points. A ``*_pull`` kernel writes the derivative
by ``v``, at zero, of a function whose derivative by the point's entries is ``g``.
"""

import math

from geomech._kernels.jit import Array, inlined, kernel
from geomech._kernels.matrices import WORK, exp_into, multiply_into
from geomech._kernels.positive import cholesky
from geomech._kernels.rotations import Vector, cross, rodrigues

SCRATCH = WORK + 3
"""The number of scratch matrices that the kernels for covariances need."""


@inlined
def _turned(c: Array, at: int, v: Array, m: int, first: int, t: float) -> Vector:
    a, b, d = t * v[m, first], t * v[m, first + 1], t * v[m, first + 2]
    return (
        c[at, 0, 0] * a + c[at, 0, 1] * b + c[at, 0, 2] * d,
        c[at, 1, 0] * a + c[at, 1, 1] * b + c[at, 1, 2] * d,
        c[at, 2, 0] * a + c[at, 2, 1] * b + c[at, 2, 2] * d,
    )


@inlined
def _arm(c: Array, at: int, x: Array, m: int, j: int) -> Vector:
    """A column of a rotation, or a translation as seen from the centre's."""
    if j < 3:
        return x[m, 0, j], x[m, 1, j], x[m, 2, j]
    return x[m, 0, j] - c[at, 0, j], x[m, 1, j] - c[at, 1, j], x[m, 2, j] - c[at, 2, j]


@kernel
def spatial_move(c: Array, x: Array, v: Array, t: float, out: Array) -> None:
    """``c exp(t v) c^-1 x`` on SO(3), or on SE(3) if the matrices are larger."""
    for m in range(len(x)):
        at = m % len(c)
        w = _turned(c, at, v, m, 0, t)
        first, second, third = rodrigues(w[0] * w[0] + w[1] * w[1] + w[2] * w[2])
        for j in range(x.shape[2]):
            once = cross(w, _arm(c, at, x, m, j))
            twice = cross(w, once)
            for i in range(3):
                out[m, i, j] = x[m, i, j] + (first * once[i] + second * twice[i])
        for k in range(3, x.shape[2]):
            u = _turned(c, at, v, m, 3 * (k - 2), t)
            once = cross(w, u)
            twice = cross(w, once)
            for i in range(3):
                out[m, i, k] += u[i] + second * once[i] + third * twice[i]
            for j in range(x.shape[2]):
                out[m, k, j] = 1.0 if j == k else 0.0


@kernel
def spatial_pull(c: Array, x: Array, g: Array, out: Array) -> None:
    for m in range(len(x)):
        at = m % len(c)
        a, b, d = 0.0, 0.0, 0.0
        for j in range(x.shape[2]):
            torque = cross(_arm(c, at, x, m, j), (g[m, 0, j], g[m, 1, j], g[m, 2, j]))
            a, b, d = a + torque[0], b + torque[1], d + torque[2]
        for j in range(3):
            p, q, r = c[at, 0, j], c[at, 1, j], c[at, 2, j]
            out[m, j] = p * a + q * b + r * d
            for k in range(3, x.shape[2]):
                force = p * g[m, 0, k] + q * g[m, 1, k] + r * g[m, 2, k]
                out[m, 3 * (k - 2) + j] = force


@kernel
def planar_move(c: Array, x: Array, v: Array, t: float, out: Array) -> None:
    """``c exp(t v) c^-1 x`` on SE(2)."""
    for m in range(len(x)):
        at, angle = m % len(c), t * v[m, 0]
        first, second, _ = rodrigues(angle * angle)
        sin, fall = first * angle, second * angle * angle
        for j in range(3):
            a, b = x[m, 0, j], x[m, 1, j]
            if j == 2:
                a, b = a - c[at, 0, 2], b - c[at, 1, 2]
            out[m, 0, j] = x[m, 0, j] - (fall * a + sin * b)
            out[m, 1, j] = x[m, 1, j] + (sin * a - fall * b)
            out[m, 2, j] = 1.0 if j == 2 else 0.0
        a = t * (c[at, 0, 0] * v[m, 1] + c[at, 0, 1] * v[m, 2])
        b = t * (c[at, 1, 0] * v[m, 1] + c[at, 1, 1] * v[m, 2])
        out[m, 0, 2] += first * a - second * angle * b
        out[m, 1, 2] += first * b + second * angle * a


@kernel
def planar_pull(c: Array, x: Array, g: Array, out: Array) -> None:
    for m in range(len(x)):
        at, a, b = m % len(c), g[m, 0, 2], g[m, 1, 2]
        torque = (x[m, 0, 2] - c[at, 0, 2]) * b - (x[m, 1, 2] - c[at, 1, 2]) * a
        for j in range(2):
            torque += x[m, 0, j] * g[m, 1, j] - x[m, 1, j] * g[m, 0, j]
            out[m, 1 + j] = c[at, 0, j] * a + c[at, 1, j] * b
        out[m, 0] = torque


@inlined
def _reflect(mirror: Array, rows: Array) -> None:
    for j in range(rows.shape[0]):
        total = 0.0
        for i in range(rows.shape[1]):
            total += mirror[i] * rows[j, i]
        for i in range(rows.shape[1]):
            rows[j, i] -= total * mirror[i]


@kernel
def _into_centre(mirrors: Array, x: Array, rows: Array) -> None:
    """A frame's columns as rows, in the basis that begins with the centre's span."""
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            rows[j, i] = x[i, j]
    for j in range(len(mirrors)):
        _reflect(mirrors[j], rows)


@inlined
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def frame_move(
    mirrors: Array, x: Array, v: Array, t: float, out: Array, work: Array, small: Array
) -> None:
    """The Cayley transform of ``t [[A, -B^T], [B, 0]]`` times each n x k frame.

    ``v`` holds B column by column, and then the entries below the diagonal of A, if
    any. With h = t / 2 and the frame split as [T; Z], the midpoint's top solves
    ``(I - h A + h^2 B^T B) Y = T - h B^T Z``. That matrix has a positive definite
    symmetric part, so elimination needs no pivots. ``small`` is (2, k, k) scratch.
    """
    n, k = x.shape[1:]
    h, rows, left, top = t / 2, work[0], small[0], small[1]
    for m in range(len(x)):
        own, b = mirrors[m % len(mirrors)], v[m, : k * (n - k)].reshape(k, n - k)
        _into_centre(own, x[m], rows)
        at = b.size
        for i in range(k):
            for j in range(k):
                top[i, j] = rows[j, i] - h * _dot(b[i], rows[j, k:])
            for j in range(i):
                turn = h * v[m, at] if at < v.shape[1] else 0.0
                square, at = h * h * _dot(b[i], b[j]), at + 1
                left[i, j], left[j, i] = square - turn, square + turn
            left[i, i] = 1 + h * h * _dot(b[i], b[i])
        for i in range(k):
            for other in range(k):
                if other != i:
                    ratio = left[other, i] / left[i, i]
                    for j in range(k):
                        left[other, j] -= ratio * left[i, j]
                        top[other, j] -= ratio * top[i, j]
        for j in range(k):
            rest = rows[j, k:]
            for i in range(k):
                middle = top[i, j] / left[i, i]
                rows[j, i] = 2 * middle - rows[j, i]
                for r in range(n - k):
                    rest[r] += t * middle * b[i, r]
        for j in range(k - 1, -1, -1):
            _reflect(own[j], rows)
        for i in range(n):
            for j in range(k):
                out[m, i, j] = rows[j, i]


@kernel
def frame_pull(mirrors: Array, x: Array, g: Array, out: Array, work: Array) -> None:
    """``work`` is (2, k, n) scratch, as for :func:`frame_move`."""
    n, k = x.shape[1:]
    rows, slopes = work[0], work[1]
    for m in range(len(x)):
        own, at = mirrors[m % len(mirrors)], k * (n - k)
        _into_centre(own, x[m], rows)
        _into_centre(own, g[m], slopes)
        for i in range(k):
            b = out[m, i * (n - k) : (i + 1) * (n - k)]
            for r in range(n - k):
                b[r] = 0.0
            for j in range(k):
                near, far = rows[j, i], slopes[j, i]
                rest, pull = rows[j, k:], slopes[j, k:]
                for r in range(n - k):
                    b[r] += near * pull[r] - far * rest[r]
            for j in range(i if at < out.shape[1] else 0):
                total = 0.0
                for s in range(k):
                    total += slopes[s, i] * rows[s, j] - slopes[s, j] * rows[s, i]
                out[m, at], at = total, at + 1


@kernel
def covariance_move(
    roots: Array, x: Array, v: Array, t: float, out: Array, work: Array
) -> None:
    """``E x E^T`` with ``E = L exp(t S / 2) L^-1``; ``roots`` holds L and its inverse.

    ``v`` is the lower triangle of S, row by row, in an orthonormal basis.
    """
    n, first, second, third = x.shape[1], work[WORK], work[WORK + 1], work[WORK + 2]
    for m in range(len(x)):
        at, own = 0, roots[m % len(roots)]
        for i in range(n):
            for j in range(i + 1):
                weight = 0.5 if i == j else math.sqrt(0.125)
                first[i, j] = first[j, i] = weight * t * v[m, at]
                at += 1
        exp_into(first, second, work)
        multiply_into(own[0], second, first)
        multiply_into(first, own[1], second)
        multiply_into(second, x[m], third)
        for i in range(n):
            for j in range(i + 1):
                out[m, i, j] = out[m, j, i] = _dot(third[i], second[j])
        cholesky(out[m], first, second)
        if not first[0, 0] > 0:  # rounding has carried it out of the cone
            out[m] = math.nan


@kernel
def covariance_pull(roots: Array, x: Array, g: Array, out: Array, work: Array) -> None:
    n, first, second = x.shape[1], work[0], work[1]
    for m in range(len(x)):
        at, own = 0, roots[m % len(roots)]
        for i in range(n):
            for j in range(n):
                first[i, j] = 0.5 * (g[m, i, j] + g[m, j, i])
        multiply_into(x[m], first, second)
        multiply_into(own[1], second, first)
        multiply_into(first, own[0], second)
        for i in range(n):
            for j in range(i + 1):
                weight = 0.5 if i == j else math.sqrt(0.5)
                out[m, at], at = weight * (second[i, j] + second[j, i]), at + 1


@inlined
def _boost(c: Array, sign: float, x: Array, out: Array) -> None:
    """Carry ``x`` by the boost that takes the apex to ``c``, or with -1, back."""
    along = sign * _dot(c[1:], x[1:])
    share = sign * (x[0] + along / (1 + c[0]))
    out[0] = c[0] * x[0] + along
    for i in range(1, len(c)):
        out[i] = x[i] + share * c[i]


@kernel
def hyperboloid_move(c: Array, x: Array, v: Array, t: float, out: Array) -> None:
    """The boost by ``t v`` at the apex, carried to the centre."""
    for m in range(len(x)):
        own, y, u = c[m % len(c)], out[m], v[m]
        _boost(own, -1.0, x[m], y)
        speed = max(math.sqrt(_dot(u, u)), 1e-150)
        along, time = _dot(u, y[1:]) / speed, y[0]
        sinh, rise = math.sinh(speed * t), 2 * math.sinh(speed * t / 2) ** 2
        y[0] += rise * time + sinh * along
        for i in range(len(u)):
            y[1 + i] += (sinh * time + rise * along) * u[i] / speed
        _boost(own, 1.0, y, y)
        y[0] = math.sqrt(1 + _dot(y[1:], y[1:]))


@kernel
def hyperboloid_pull(c: Array, x: Array, g: Array, out: Array, work: Array) -> None:
    y, slope = work[0], work[1]
    for m in range(len(x)):
        own = c[m % len(c)]
        _boost(own, -1.0, x[m], y)
        _boost(own, 1.0, g[m], slope)  # a boost is its own transpose
        for i in range(out.shape[1]):
            out[m, i] = slope[0] * y[1 + i] + slope[1 + i] * y[0]

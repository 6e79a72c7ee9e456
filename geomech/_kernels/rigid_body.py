"""A rigid body on SO(3): a kick and the free flow in one call.

The flows work along the principal axes, and gather their turn as a quaternion.
"""

import math

import numpy as np

from geomech._kernels.jit import Array, inlined, kernel
from geomech._kernels.rotations import Vector, cross, rodrigues

Quaternion = tuple[float, float, float, float]

MAX_PIECES = 1024
"""An exact flow that would have to be cut finer than this gives NaN."""

_DEGREE = 24
_ANGLE = 0.6  # of one piece; the work for each radian is least near here
_ROUNDING = 1e-16
_HALF_INVERSES = 0.5 / np.arange(1, _DEGREE + 1)


@kernel
def advance(
    q: Array, v: Array, gradient: Array, body: Array, kick: float, t: float, exact: bool
) -> None:
    """Kick by a potential's gradient, then drift for the time ``t``, in place.

    The rows of ``body`` are the right-handed principal axes and then their moments, in
    rising order. The drift is exact to rounding, or else a splitting of order two.
    """
    axes = (_row(body, 0), _row(body, 1), _row(body, 2))
    moments = _row(body, 3)
    light = (1 / moments[0], 1 / moments[1], 1 / moments[2])
    work = np.empty((_DEGREE + 1, 7))
    for b in range(len(q)):
        w, change = _along(axes, _row(v, b)), (0.0, 0.0, 0.0)
        if kick != 0:
            torque = (0.0, 0.0, 0.0)
            for i in range(3):
                row = (q[b, i, 0], q[b, i, 1], q[b, i, 2])
                slope = (gradient[b, i, 0], gradient[b, i, 1], gradient[b, i, 2])
                torque = _plus(torque, kick, cross(row, slope))
            change = _each(light, _along(axes, torque))
            w = _plus(w, 1.0, change)
        if t != 0:
            if exact:
                z, turned = _series(w, moments, light, t, work)
            else:
                z, turned = _split(w, moments, light, t)
            change = _plus(change, 1.0, turned)
            u = _combined(axes, (z[1], z[2], z[3]))
            scale = 2 / (z[0] * z[0] + _dot(u, u))
            for i in range(3):
                row = (q[b, i, 0], q[b, i, 1], q[b, i, 2])
                once = cross(row, u)
                row = _plus(row, scale, _plus(cross(once, u), z[0], once))
                q[b, i, 0], q[b, i, 1], q[b, i, 2] = row
        # Adding the change keeps rounding in the axes from biasing every step alike.
        v[b, 0], v[b, 1], v[b, 2] = _plus(_row(v, b), 1.0, _combined(axes, change))


@inlined
def _split(
    w: Vector, moments: Vector, light: Vector, t: float
) -> tuple[Quaternion, Vector]:
    """The turn, and the change of w: a sphere's flow, and turns about the outer axes."""
    start = m = _each(moments, w)
    z = (1.0, 0.0, 0.0, 0.0)
    first, last = t * (light[0] - light[1]) / 2, t * (light[2] - light[1])
    for stage in range(4):
        if stage == 3:
            x = _plus((0.0, 0.0, 0.0), t * light[1], m)
        else:
            x = (0.0, 0.0, last * m[2]) if stage == 1 else (first * m[0], 0.0, 0.0)
        square = _dot(x, x) / 4
        sinc, versine, _ = rodrigues(square if square < 1e24 else math.nan)
        cos, u = 1 - square * versine, _plus((0.0, 0.0, 0.0), sinc / 2, x)
        z = _times(z, (cos, u[0], u[1], u[2]))
        once = cross(m, u)
        m = _plus(m, 2.0, _plus(cross(once, u), cos, once))
    return z, _each(light, _plus(m, -1.0, start))


@inlined
def _series(
    w: Vector, moments: Vector, light: Vector, t: float, work: Array
) -> tuple[Quaternion, Vector]:
    """The same by Taylor series, in as many pieces as they need."""
    c = _each(light, cross(moments, (1.0, 1.0, 1.0)))
    weights = (1 + abs(c[1] * c[2]), 1 + abs(c[2] * c[0]), 1 + abs(c[0] * c[1]))
    angle = abs(t) * math.sqrt(_dot(weights, _each(w, w)))
    pieces = 1 + int(angle / _ANGLE) if angle < MAX_PIECES else 2 * MAX_PIECES
    while pieces <= MAX_PIECES:
        z, change, time = (1.0, 0.0, 0.0, 0.0), (0.0, 0.0, 0.0), t / pieces
        settled = True
        for _ in range(pieces):
            settled, turn, more = _piece(_plus(change, time, w), c, work)
            if not settled:
                break
            z, change = _times(z, turn), _plus(change, 1.0, more)
        if settled:
            return z, _plus((0.0, 0.0, 0.0), 1 / time, change)
        pieces *= 2
    return (math.nan, math.nan, math.nan, math.nan), (math.nan, math.nan, math.nan)


@inlined
def _piece(w: Vector, c: Vector, work: Array) -> tuple[bool, Quaternion, Vector]:
    """Sum the series of Euler's equations and of z' = z w / 2 over unit time."""
    work[0, 0], work[0, 1], work[0, 2] = w
    work[0, 3], work[0, 4], work[0, 5], work[0, 6] = 1.0, 0.0, 0.0, 0.0
    size = abs(w[0]) + abs(w[1]) + abs(w[2])
    cos, u, change = 0.0, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0)
    for k in range(_DEGREE):
        w0 = w1 = w2 = s = x = y = z = 0.0
        for index in range(k + 1):
            i, j = np.uintp(index), np.uintp(k - index)  # unsigned, so never wrapped
            b0, b1, b2 = work[j, 0], work[j, 1], work[j, 2]
            w0, w1, w2 = w0 + work[i, 1] * b2, w1 + work[i, 2] * b0, w2 + work[i, 0] * b1
            a, a0, a1, a2 = work[i, 3], work[i, 4], work[i, 5], work[i, 6]
            s -= a0 * b0 + a1 * b1 + a2 * b2
            x += a * b0 + a1 * b2 - a2 * b1
            y += a * b1 + a2 * b0 - a0 * b2
            z += a * b2 + a0 * b1 - a1 * b0
        half = _HALF_INVERSES[k]
        w0, w1, w2 = 2 * half * c[0] * w0, 2 * half * c[1] * w1, 2 * half * c[2] * w2
        s, x, y, z = half * s, half * x, half * y, half * z
        work[k + 1, 0], work[k + 1, 1], work[k + 1, 2] = w0, w1, w2
        work[k + 1, 3], work[k + 1, 4], work[k + 1, 5], work[k + 1, 6] = s, x, y, z
        cos, u = cos + s, _plus(u, 1.0, (x, y, z))
        change = _plus(change, 1.0, (w0, w1, w2))
        if (
            abs(w0) + abs(w1) + abs(w2) <= _ROUNDING * size
            and abs(s) + abs(x) + abs(y) + abs(z) <= _ROUNDING
        ):
            return True, (1 + cos, u[0], u[1], u[2]), change
    return False, (1.0, 0.0, 0.0, 0.0), change


@inlined
def _times(a: Quaternion, b: Quaternion) -> Quaternion:
    u, v = (a[1], a[2], a[3]), (b[1], b[2], b[3])
    x, y, z = _plus(_plus(cross(u, v), a[0], v), b[0], u)
    return a[0] * b[0] - _dot(u, v), x, y, z


@inlined
def _row(rows: Array, i: int) -> Vector:
    return rows[i, 0], rows[i, 1], rows[i, 2]


@inlined
def _plus(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def _each(a: Vector, b: Vector) -> Vector:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@inlined
def _dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _along(axes: tuple[Vector, Vector, Vector], a: Vector) -> Vector:
    return _dot(axes[0], a), _dot(axes[1], a), _dot(axes[2], a)


@inlined
def _combined(axes: tuple[Vector, Vector, Vector], a: Vector) -> Vector:
    first = _plus((0.0, 0.0, 0.0), a[0], axes[0])
    return _plus(_plus(first, a[1], axes[1]), a[2], axes[2])

"""A rigid body on SO(3): a kick and the free flow in one call.

The flows work along the principal axes, and gather their turn as a quaternion.
"""

import math

import numpy as np

from geomech._kernels.jit import Array, inlined, kernel
from geomech._kernels.rigid_series import LANES, ROWS, next_term
from geomech._kernels.rotations import Vector, cross, rodrigues

Quaternion = tuple[float, float, float, float]

MAX_PIECES = 1024
"""An exact flow that would have to be cut finer than this gives NaN."""

_DEGREE = 24
_ANGLE = 0.6  # of one piece; the work for each radian is least near here
_ROUNDING = 1e-16
_STILL = (1.0, 0.0, 0.0, 0.0)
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
    work = np.empty((_DEGREE + 5, ROWS, LANES))
    states = work[-1]
    for first in range(0, len(q), LANES):
        count = min(LANES, len(q) - first)
        for lane in range(count):
            b = first + lane
            if kick != 0:
                torque = (0.0, 0.0, 0.0)
                for i in range(3):
                    row = (q[b, i, 0], q[b, i, 1], q[b, i, 2])
                    slope = (gradient[b, i, 0], gradient[b, i, 1], gradient[b, i, 2])
                    torque = _plus(torque, kick, cross(row, slope))
                _add(v, b, _combined(axes, _each(light, _along(axes, torque))))
            _put(states, lane, _along(axes, _row(v, b)), _STILL)
        if t == 0:
            continue
        if exact:
            _series(work, count, moments, light, t)
        for lane in range(count):
            b, (change, z) = first + lane, _get(states, lane)
            if not exact:
                change, z = _split(change, moments, light, t)
            u = _combined(axes, (z[1], z[2], z[3]))
            scale = 2 / (z[0] * z[0] + _dot(u, u))
            for i in range(3):
                row = (q[b, i, 0], q[b, i, 1], q[b, i, 2])
                once = cross(row, u)
                row = _plus(row, scale, _plus(cross(once, u), z[0], once))
                q[b, i, 0], q[b, i, 1], q[b, i, 2] = row
            # Adding the change keeps rounding in the axes from biasing each step.
            _add(v, b, _combined(axes, change))


@inlined
def _split(
    w: Vector, moments: Vector, light: Vector, t: float
) -> tuple[Vector, Quaternion]:
    """The change of w, and the turn: about the outer axes, then as a sphere."""
    start = m = _each(moments, w)
    z = _STILL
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
    return _each(light, _plus(m, -1.0, start)), z


@inlined
def _series(work: Array, count: int, moments: Vector, light: Vector, t: float) -> None:
    """The same in ``work[-1]``, by Taylor series in as many pieces as a body needs."""
    c = _each(light, cross(moments, (1.0, 1.0, 1.0)))
    weights = (1 + abs(c[1] * c[2]), 1 + abs(c[2] * c[0]), 1 + abs(c[0] * c[1]))
    states, starts, sums, first = work[-1], work[-2], work[-3], work[0]
    pieces = work[-4]  # in all, and left to do
    pieces[:2] = 0
    for lane in range(count):
        w = _get(states, lane)[0]
        angle = abs(t) * math.sqrt(_dot(weights, _each(w, w)))
        pieces[0, lane] = pieces[1, lane] = 1 + np.floor(angle / _ANGLE)
        _put(starts, lane, w, _STILL)
        _put(states, lane, (0.0, 0.0, 0.0), _STILL)
    busy, nan = True, math.nan
    while busy:
        for lane in range(LANES):
            w = (0.0, 0.0, 0.0)
            if not pieces[0, lane] <= MAX_PIECES:
                _put(states, lane, (nan, nan, nan), (nan, nan, nan, nan))
                pieces[1, lane] = 0
            elif pieces[1, lane]:
                now = _plus(_get(starts, lane)[0], 1.0, _get(states, lane)[0])
                w = _plus(w, t / pieces[0, lane], now)
            _put(first, lane, w, _STILL)
            _put(sums, lane, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0))
        degree, busy = _sum_series(work, sums, count, c), False
        for lane in range(count):
            if pieces[1, lane] and _is_settled(work, degree, lane):
                (change, z), (more, turn) = _get(states, lane), _get(sums, lane)
                change = _plus(change, pieces[0, lane] / t, more)
                turn = (1 + turn[0], turn[1], turn[2], turn[3])
                _put(states, lane, change, _times(z, turn))
                pieces[1, lane] -= 1
            elif pieces[1, lane]:
                pieces[0, lane] *= 2
                pieces[1, lane] *= 2
            busy |= pieces[1, lane] != 0


@inlined
def _sum_series(terms: Array, sums: Array, count: int, c: Vector) -> int:
    """Add up the changes in unit time, under Euler's equations and z' = z w / 2."""
    for k in range(_DEGREE):
        half = _HALF_INVERSES[k]
        a0, a1, a2 = _plus((0.0, 0.0, 0.0), 2 * half, c)
        next_term(terms, sums, k, (a0, a1, a2, half, half, half, half))
        settled = 0
        while settled < count and _is_settled(terms, k + 1, settled):
            settled += 1
        if settled == count:
            return k + 1
    return _DEGREE


@inlined
def _is_settled(terms: Array, degree: int, lane: int) -> bool:
    k, size, rate, turn = np.uintp(degree), 0.0, 0.0, 0.0
    for row in range(3):
        size, rate = size + abs(terms[0, row, lane]), rate + abs(terms[k, row, lane])
    for row in range(3, 7):
        turn += abs(terms[k, row, lane])
    return (rate <= _ROUNDING * size) & (turn <= _ROUNDING)


@inlined
def _get(columns: Array, i: int) -> tuple[Vector, Quaternion]:
    z = (columns[3, i], columns[4, i], columns[5, i], columns[6, i])
    return (columns[0, i], columns[1, i], columns[2, i]), z


@inlined
def _put(columns: Array, i: int, w: Vector, z: Quaternion) -> None:
    columns[0, i], columns[1, i], columns[2, i] = w
    columns[3, i], columns[4, i], columns[5, i], columns[6, i] = z


@inlined
def _add(rows: Array, i: int, change: Vector) -> None:
    rows[i, 0], rows[i, 1], rows[i, 2] = _plus(_row(rows, i), 1.0, change)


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

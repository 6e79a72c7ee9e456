"""Drifts and tangent maps of the sphere and the hyperboloid, on stacks of rows."""

import math

from geomech._kernels.jit import Array, inlined, kernel


@kernel
def sphere_drift(x: Array, u: Array, t: float, x_out: Array, u_out: Array) -> None:
    """Follow great circles, from ``x`` normalised and ``u`` made tangent."""
    for m in range(x.shape[0]):
        xx = xu = uu = 0.0
        for i in range(x.shape[1]):
            xx += x[m, i] * x[m, i]
            xu += x[m, i] * u[m, i]
            uu += u[m, i] * u[m, i]
        shrink, normal = 1 / math.sqrt(xx), xu / xx
        speed = math.sqrt(abs(uu - normal * xu))
        cos, sin = math.cos(speed * t), math.sin(speed * t)
        arc = t if speed == 0 else sin / speed
        a, b = cos * shrink - arc * normal, -speed * sin * shrink - cos * normal
        for i in range(x.shape[1]):
            x_out[m, i] = a * x[m, i] + arc * u[m, i]
        for i in range(x.shape[1]):
            u_out[m, i] = b * x[m, i] + cos * u[m, i]


@kernel
def sphere_tangent(x: Array, g: Array, out: Array) -> None:
    """``g - (x . g) x``."""
    for m in range(x.shape[0]):
        normal = 0.0
        for i in range(x.shape[1]):
            normal += x[m, i] * g[m, i]
        for i in range(x.shape[1]):
            out[m, i] = g[m, i] - normal * x[m, i]


@kernel
def sphere_move(mirrors: Array, x: Array, v: Array, t: float, out: Array) -> None:
    """``actions.frame_move`` for one column, in two passes, from ``x`` normalised."""
    for m in range(len(x)):
        at, h = m % len(mirrors), t / 2
        xx, mx, mv, vx, vv = x[m, 0] ** 2, mirrors[at, 0] * x[m, 0], 0.0, 0.0, 0.0
        for i in range(v.shape[1]):
            xx += x[m, i + 1] * x[m, i + 1]
            mx += mirrors[at, i + 1] * x[m, i + 1]
            mv += mirrors[at, i + 1] * v[m, i]
            vx += v[m, i] * x[m, i + 1]
            vv += v[m, i] * v[m, i]
        top = x[m, 0] - mx * mirrors[at, 0]
        middle = (top - h * (vx - mx * mv)) / (1 + h * h * vv)
        rise, along = 2 * (middle - top), t * middle
        back, shrink = rise * mirrors[at, 0] + along * mv, 1 / math.sqrt(xx)
        out[m, 0] = shrink * (x[m, 0] + (rise - back * mirrors[at, 0]))
        for i in range(v.shape[1]):
            change = along * v[m, i] - back * mirrors[at, i + 1]
            out[m, i + 1] = shrink * (x[m, i + 1] + change)


@kernel
def sphere_pull(mirrors: Array, x: Array, g: Array, out: Array) -> None:
    """``actions.frame_pull`` for one column."""
    for m in range(len(x)):
        at, mx, mg = m % len(mirrors), 0.0, 0.0
        for i in range(x.shape[1]):
            mx += mirrors[at, i] * x[m, i]
            mg += mirrors[at, i] * g[m, i]
        near, far = x[m, 0] - mx * mirrors[at, 0], g[m, 0] - mg * mirrors[at, 0]
        back = near * mg - far * mx
        for i in range(1, x.shape[1]):
            out[m, i - 1] = near * g[m, i] - far * x[m, i] - back * mirrors[at, i]


@kernel
def half_square(u: Array, out: Array) -> None:
    """Half the squared length of each row."""
    for m in range(u.shape[0]):
        total = 0.0
        for i in range(u.shape[1]):
            total += u[m, i] * u[m, i]
        out[m] = 0.5 * total


@inlined
def _spatial_dot(a: Array, b: Array, m: int) -> float:
    total = 0.0
    for i in range(1, a.shape[1]):
        total += a[m, i] * b[m, i]
    return total


@inlined
def _square_speed(x: Array, u: Array, m: int, time: float, rate: float) -> float:
    """The Minkowski square of ``u``, as a sum of squares after a boost to the apex."""
    total, share = 0.0, rate / (1 + time)
    for i in range(1, x.shape[1]):
        entry = u[m, i] - share * x[m, i]
        total += entry * entry
    return total


@kernel
def hyperboloid_drift(x: Array, u: Array, t: float, x_out: Array, u_out: Array) -> None:
    """Follow geodesics. Time coordinates are derived from the others, never trusted."""
    for m in range(x.shape[0]):
        time = math.sqrt(1 + _spatial_dot(x, x, m))
        speed = math.sqrt(_square_speed(x, u, m, time, _spatial_dot(x, u, m) / time))
        cosh, sinh = math.cosh(speed * t), math.sinh(speed * t)
        arc = t if speed == 0 else sinh / speed
        for i in range(1, x.shape[1]):
            x_out[m, i] = cosh * x[m, i] + arc * u[m, i]
            u_out[m, i] = speed * sinh * x[m, i] + cosh * u[m, i]
        x_out[m, 0] = math.sqrt(1 + _spatial_dot(x_out, x_out, m))
        u_out[m, 0] = _spatial_dot(x_out, u_out, m) / x_out[m, 0]
        if not x_out[m, 0] + abs(u_out[m, 0]) < math.inf:
            for i in range(x.shape[1]):
                x_out[m, i] = u_out[m, i] = math.nan


@kernel
def hyperboloid_raise(x: Array, g: Array, out: Array) -> None:
    """``J g + (x . g) x``, where J changes the sign of the time coordinate."""
    for m in range(x.shape[0]):
        normal = x[m, 0] * g[m, 0] + _spatial_dot(x, g, m)
        out[m, 0] = normal * x[m, 0] - g[m, 0]
        for i in range(1, x.shape[1]):
            out[m, i] = normal * x[m, i] + g[m, i]


@kernel
def hyperboloid_boost(x: Array, z: Array, out: Array) -> None:
    """Carry the tangent ``(0, z[1:])`` from the apex to ``x``."""
    for m in range(x.shape[0]):
        out[m, 0] = _spatial_dot(x, z, m)
        share = out[m, 0] / (1 + x[m, 0])
        for i in range(1, x.shape[1]):
            out[m, i] = z[m, i] + share * x[m, i]


@kernel
def hyperboloid_energy(x: Array, u: Array, out: Array) -> None:
    """Half the Minkowski square of each tangent."""
    for m in range(x.shape[0]):
        rate = _spatial_dot(x, u, m) / x[m, 0]
        out[m] = 0.5 * _square_speed(x, u, m, x[m, 0], rate)

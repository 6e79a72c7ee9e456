"""Kinetic flows of left-invariant metrics.

Velocities come in coordinates ``m`` along an orthonormal basis, where they equal
momenta. ``axes`` holds that basis as matrices U_i, and ``duals`` holds matrices D_i
with Re tr(D_i U_j) = delta_ij. Under q -> q g the momentum P = sum m_i D_i becomes
g^-1 P g, so the matrix kernels need no structure constants.
"""

import math

from geomech._kernels.jit import Array, kernel
from geomech._kernels.matrices import WORK, exp_into, multiply_into

TURN_WORK = WORK + 5
"""The number of scratch matrices that :func:`split` and :func:`precess` need."""

MAX_SERIES_STEPS = 1_000_000
"""A geodesic that would need more steps than this is not followed."""


@kernel
def split(
    q: Array,
    m: Array,
    t: float,
    axes: Array,
    duals: Array,
    stages: Array,
    skew: bool,
    work: Array,
) -> None:
    """Turn by ``t * stage * m``, for each row of weights in ``stages``.

    ``q`` moves in place, and ``m`` is replaced by its change. Adding that to the
    velocity keeps the rounding in the axes from biasing every step the same way.
    """
    x, turn, back, momentum = work[WORK], work[WORK + 1], work[WORK + 2], work[WORK + 3]
    for b in range(len(q)):
        _assemble(m[b], duals, momentum)
        for i in range(len(axes)):
            m[b, i] = -_trace(momentum, axes[i])
        for stage in range(len(stages)):
            axis = work[WORK + 4]
            axis[:] = 0
            for k in range(len(axes)):
                if stages[stage, k] != 0:
                    rate = stages[stage, k] * _trace(momentum, axes[k])
                    for i in range(len(axis)):
                        for j in range(len(axis)):
                            axis[i, j] += rate * axes[k, i, j]
            _turns(t, axis, skew, work)
            multiply_into(q[b], turn, x)
            _scale(1.0, x, q[b])
            multiply_into(back, momentum, x)
            multiply_into(x, turn, momentum)
        for i in range(len(axes)):
            m[b, i] += _trace(momentum, axes[i])


@kernel
def precess(q: Array, v: Array, spin: Array, t: float, skew: bool, work: Array) -> None:
    """With R = exp(t spin), set q to q exp(t (v - spin)) R and v to R^-1 v R."""
    x, turn, back, moved = work[WORK], work[WORK + 1], work[WORK + 2], work[WORK + 3]
    for b in range(len(q)):
        for i in range(len(x)):
            for j in range(len(x)):
                x[i, j] = t * (v[b, i, j] - spin[b, i, j])
        exp_into(x, turn, work)
        multiply_into(q[b], turn, moved)
        _turns(t, spin[b], skew, work)
        multiply_into(moved, turn, q[b])
        multiply_into(back, v[b], x)
        multiply_into(x, turn, v[b])


@kernel
def series(
    q: Array,
    m: Array,
    tolerance: float,
    max_steps: int,
    axes: Array,
    duals: Array,
    rates: Array,
    work: Array,
) -> None:
    """Follow geodesics for unit time, by Taylor series of adaptive degree and step.

    The equations g' = g X and P' = P X - X P are quadratic, so each coefficient is a
    Cauchy product of earlier ones. ``q`` moves in place, and ``m`` is replaced by its
    change. ``rates`` has one row of coordinates for each coefficient and one more, and
    ``work`` has shape ``(4, len(rates), n, n)``.
    """
    most, dim, n = len(rates) - 2, axes.shape[0], axes.shape[1]
    g, x, p, spare, change = work[0], work[1], work[2], work[3], rates[most + 1]
    for b in range(len(q)):
        left = 1.0
        change[:] = 0
        for _ in range(max_steps):
            # The unit of time is all that is left. With at most max_steps steps in it,
            # high powers stay in range, however fast a translation is.
            size = 1e-200
            for i in range(dim):
                rates[0, i] = left * (m[b, i] + change[i])
                size = max(size, abs(rates[0, i]))
            for i in range(n):
                for j in range(n):
                    g[0, i, j] = 1.0 if i == j else 0.0
            degree, term, previous, allowed = 0, math.inf, math.inf, tolerance
            while degree < most and not (term <= allowed and previous <= allowed):
                _assemble(rates[degree], axes, x[degree])
                _assemble(rates[degree], duals, p[degree])
                _next_terms(g, x, p, degree, spare[0])
                degree += 1
                previous, term = term, _largest(g[degree])
                for i in range(dim):
                    rates[degree, i] = _trace(spare[0], axes[i])
                    term = max(term, abs(rates[degree, i]) / size)
                if degree == 1:
                    allowed = max(tolerance * left / max(_largest(x[0]), left), 1e-17)
            reach = 1.0
            if not (term <= allowed and previous <= allowed):
                reach = 0.8 * min(
                    (allowed / term) ** (1 / degree),
                    (allowed / previous) ** (1 / (degree - 1)),
                )
            for k in range(degree - 1, -1, -1):
                for i in range(dim):
                    if k:
                        rates[k, i] += reach * rates[k + 1, i]
                    else:
                        change[i] += reach * rates[1, i] / left
                for i in range(n):
                    for j in range(n):
                        g[k, i, j] += reach * g[k + 1, i, j]
            multiply_into(q[b], g[0], spare[0])
            _scale(1.0, spare[0], q[b])
            if not reach * left > 1 / max_steps and reach != 1:
                break
            left -= reach * left
            if left == 0:
                break
        for i in range(dim):
            m[b, i] = change[i] if left == 0 else math.nan
        if left != 0:
            _scale(math.nan, q[b], q[b])


@kernel
def solve_variational(
    m: Array,
    t: float,
    constants: Array,
    newton: Array,
    x: Array,
    out: Array,
    work: Array,
) -> None:
    """Solve x = phi(t ad_x)^T m and write exp(t ad_x)^T m; NaN where that fails.

    ``newton`` holds approximate inverse Jacobians, and ``x`` a first guess. ``work``
    has shape ``(dim + 3, dim)``.
    """
    dim = m.shape[1]
    residual, term, following = work[dim], work[dim + 1], work[dim + 2]
    for b in range(len(m)):
        size, previous, solved = 0.0, math.inf, False
        for i in range(dim):
            size += abs(m[b, i])
        for _ in range(100):
            for j in range(dim):
                for k in range(dim):
                    total = 0.0
                    for i in range(dim):
                        total += constants[j, k, i] * x[b, i]
                    work[j, k] = t * total
                term[j], out[b, j], residual[j] = m[b, j], m[b, j], m[b, j] - x[b, j]
            tail = 0.0
            for power in range(1, 40):
                for j in range(dim):
                    total = 0.0
                    for k in range(dim):
                        total += work[j, k] * term[k]
                    following[j] = total / power
                tail = 0.0
                for j in range(dim):
                    term[j] = following[j]
                    out[b, j] += term[j]
                    residual[j] += term[j] / (power + 1)
                    tail += abs(term[j])
                if tail <= 1e-17 * size:
                    break
            if not tail <= 1e-17 * size:
                break
            error = 0.0
            for j in range(dim):
                error += abs(residual[j])
            if error <= 2e-16 * size or previous <= error <= 1e-13 * size:
                solved = True
                break
            previous = error
            for j in range(dim):
                for k in range(dim):
                    x[b, j] += newton[b, j, k] * residual[k]
        if not solved:
            for j in range(dim):
                x[b, j], out[b, j] = math.nan, math.nan


@kernel
def _turns(angle: float, axis: Array, skew: bool, work: Array) -> None:
    """Leave exp(angle axis) in ``work[WORK + 1]``, and its inverse in the next."""
    x, turn, back = work[WORK], work[WORK + 1], work[WORK + 2]
    _scale(angle, axis, x)
    exp_into(x, turn, work)
    if skew:
        for i in range(len(x)):
            for j in range(len(x)):
                back[i, j] = turn[j, i].conjugate()
    else:
        _scale(-angle, axis, x)
        exp_into(x, back, work)


@kernel
def _next_terms(g: Array, x: Array, p: Array, k: int, rate: Array) -> None:
    """Coefficient k + 1 of g, and of P in ``rate``."""
    n = g.shape[1]
    for i in range(n):
        for j in range(n):
            moved = turned = 0 * x[0, 0, 0]
            for a in range(k + 1):
                for c in range(n):
                    right = x[k - a, c, j]
                    moved += g[a, i, c] * right
                    turned += p[a, i, c] * right - x[k - a, i, c] * p[a, c, j]
            g[k + 1, i, j], rate[i, j] = moved / (k + 1), turned / (k + 1)


@kernel
def _assemble(weights: Array, basis: Array, out: Array) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = weights[0] * basis[0, i, j]
            for k in range(1, len(weights)):
                total += weights[k] * basis[k, i, j]
            out[i, j] = total


@kernel
def _trace(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        for j in range(len(a)):
            total += (a[i, j] * b[j, i]).real
    return total


@kernel
def _scale(factor: float, a: Array, out: Array) -> None:
    for i in range(len(a)):
        for j in range(len(a)):
            out[i, j] = factor * a[i, j]


@kernel
def _largest(a: Array) -> float:
    found = 0.0
    for i in range(len(a)):
        for j in range(len(a)):
            found = max(found, abs(a[i, j]))
    return found

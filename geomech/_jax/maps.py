"""The Riemannian maps of the sphere, the hyperboloid and the positive matrices.

They are smooth where two points meet, or a velocity vanishes. A distance is not, and
is given a derivative of zero there, so that its square has the right one.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from geomech._jax.groups import rodrigues
from geomech._jax.matrices import Operand, expm, matmul

_SERIES = 1e-3  # the square below which each of these series is exact
_ARCTAN = np.array([(-1) ** k / (2 * k + 1) for k in range(5, -1, -1)])
_ARCSINH = np.array([-63 / 2816, 35 / 1152, -5 / 112, 3 / 40, -1 / 6, 1])
_SINH = np.array([1 / math.factorial(2 * k + 1) for k in range(5, -1, -1)])


def sphere_log(x: jax.Array, y: jax.Array) -> jax.Array:
    """NaN at the antipode, where no choice of direction has a derivative."""
    normal, square, cosine = _sphere_chord(x, y)
    near = (square < _SERIES) & (cosine > 0)
    safe, sine = jnp.where(near, cosine, 1), jnp.sqrt(jnp.where(near, 1, square))
    series = _polynomial(_ARCTAN, jnp.where(near, square, 0) / safe**2) / safe
    far = jnp.where(sine > 1e-17, jnp.arctan2(sine, cosine) / sine, jnp.nan)
    return normal * jnp.where(near, series, far)


def sphere_distance(x: jax.Array, y: jax.Array) -> jax.Array:
    """The angle between the vectors."""
    _, square, cosine = _sphere_chord(x, y)
    return jnp.arctan2(_root(square), cosine)[..., 0]


def sphere_exp(x: jax.Array, v: jax.Array) -> jax.Array:
    """``x cos |v| + v sinc |v|``."""
    square = _dot(v, v)
    first, second, _ = rodrigues(square)
    return (1 - square * second) * x + first * v


def sphere_transport(x: jax.Array, v: jax.Array, w: jax.Array) -> jax.Array:
    """Turn ``w`` in the plane of ``x`` and ``v``."""
    first, second, _ = rodrigues(_dot(v, v))
    return w - _dot(v, w) * (first * x + second * v)


def hyperbolic_square(x: Operand, y: Operand) -> jax.Array:
    """The squared distance."""
    s = _haversine(x, y)
    return (4 * s * _even(_ARCSINH, jnp.arcsinh, s) ** 2)[..., 0]


def hyperbolic_log(x: jax.Array, y: jax.Array) -> jax.Array:
    """``(y - x cosh d) d / sinh d``."""
    s = _haversine(x, y)
    return (y - x - 2 * s * x) * _even(_ARCSINH, jnp.arcsinh, s) / jnp.sqrt(1 + s)


def hyperbolic_exp(x: jax.Array, v: jax.Array) -> jax.Array:
    """``x cosh |v| + v sinh |v| / |v|``."""
    square = _minkowski(v, v)
    first, second = _hyperbolic_terms(square)
    return (1 + square * second) * x + first * v


def hyperbolic_transport(x: jax.Array, v: jax.Array, w: jax.Array) -> jax.Array:
    """Boost ``w`` in the plane of ``x`` and ``v``."""
    first, second = _hyperbolic_terms(_minkowski(v, v))
    return w + _minkowski(v, w) * (first * x + second * v)


def spd_distance(x: jax.Array, y: jax.Array) -> jax.Array:
    """The length of the logarithm at the identity."""
    log = _log1p(_congruent(_factors(x)[1], y - x))
    return _root((log**2).sum(axis=(-2, -1)))


def spd_log(x: jax.Array, y: jax.Array) -> jax.Array:
    """``L log(L^-1 y L^-T) L^T``."""
    lower, inverse = _factors(x)
    return _congruent(lower, _log1p(_congruent(inverse, y - x)))


def spd_exp(x: jax.Array, v: jax.Array) -> jax.Array:
    """``L exp(L^-1 v L^-T) L^T``."""
    lower, inverse = _factors(x)
    return _congruent(lower, expm(_congruent(inverse, v)))


def spd_transport(x: jax.Array, v: jax.Array, w: jax.Array) -> jax.Array:
    """The congruence by ``L exp(L^-1 v L^-T / 2) L^-1``."""
    lower, inverse = _factors(x)
    factor = matmul(lower, expm(_congruent(inverse, v / 2)))
    return _congruent(factor, _congruent(inverse, w))


TWINS: dict[str, dict[str, Callable[..., Any]]] = {
    "sphere": {
        "distance": sphere_distance,
        "log_map": sphere_log,
        "exp_map": sphere_exp,
        "transport": sphere_transport,
    },
    "hyperbolic": {
        "distance": lambda x, y: _root(hyperbolic_square(x, y)),
        "log_map": hyperbolic_log,
        "exp_map": hyperbolic_exp,
        "transport": hyperbolic_transport,
    },
    "spd": {
        "distance": spd_distance,
        "log_map": spd_log,
        "exp_map": spd_exp,
        "transport": spd_transport,
    },
}


def _sphere_chord(x: jax.Array, y: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    cosine = _dot(x, y)
    normal = y - jnp.where(cosine < 0, -x, x)
    for _ in range(2):
        normal = normal - _dot(x, normal) * x
    return normal, _dot(normal, normal), cosine


def _haversine(x: Operand, y: Operand) -> jax.Array:
    """``sinh(d / 2)^2``: through the chord nearby, since the cosh is flat there."""
    cosh = -_minkowski(x, y)
    return jnp.where(cosh < 2, _minkowski(y - x, y - x) / 4, (cosh - 1) / 2)


def _hyperbolic_terms(square: jax.Array) -> tuple[jax.Array, jax.Array]:
    """sinh(a) / a and (cosh a - 1) / a^2, from a^2."""
    return _even(_SINH, jnp.sinh, square), _even(_SINH, jnp.sinh, square / 4) ** 2 / 2


def _even(
    series: Operand, odd: Callable[[jax.Array], jax.Array], square: jax.Array
) -> jax.Array:
    """``odd(a) / a``, from a^2."""
    near = square < _SERIES
    root = jnp.sqrt(jnp.where(near, 1, square))
    small = _polynomial(series, jnp.where(near, square, 0))
    return jnp.where(near, small, odd(root) / root)


def _polynomial(coefficients: Operand, x: jax.Array) -> jax.Array:
    return jnp.polyval(jnp.asarray(coefficients, x.dtype), x)


def _root(square: jax.Array) -> jax.Array:
    zero = square <= 0
    return jnp.where(zero, 0, jnp.sqrt(jnp.where(zero, 1, square)))


def _dot(a: Operand, b: Operand) -> jax.Array:
    return jnp.multiply(a, b).sum(axis=-1, keepdims=True)


def _minkowski(a: Operand, b: Operand) -> jax.Array:
    return _dot(a[..., 1:], b[..., 1:]) - a[..., :1] * b[..., :1]


def _factors(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    lower = jnp.linalg.cholesky(x)
    identity = jnp.broadcast_to(jnp.eye(x.shape[-1], dtype=x.dtype), x.shape)
    return lower, solve_triangular(lower, identity, lower=True)


def _congruent(a: jax.Array, b: jax.Array) -> jax.Array:
    found = matmul(matmul(a, b), a.mT)
    return (found + found.mT) / 2


@jax.custom_jvp
def _log1p(s: jax.Array) -> jax.Array:
    values, vectors = jnp.linalg.eigh(s)
    return matmul(vectors * jnp.log1p(values)[..., None, :], vectors.mT)


@_log1p.defjvp
def _log1p_jvp(
    primals: tuple[jax.Array], tangents: tuple[jax.Array]
) -> tuple[jax.Array, jax.Array]:
    """Invert the derivative of exp, since eigenvectors have none where values meet."""
    log = _log1p(*primals)
    values, vectors = jnp.linalg.eigh(jax.lax.stop_gradient(log))
    a, b = values[..., :, None], values[..., None, :]
    slopes = jnp.exp(-b) * jnp.where(a == b, 1, (a - b) / jnp.expm1(a - b))

    def solve(_: object, rate: jax.Array) -> jax.Array:
        seen = slopes * matmul(matmul(vectors.mT, rate), vectors)
        return matmul(matmul(vectors, seen), vectors.mT)

    def rate_of_exp(rate: jax.Array) -> Any:
        return jax.jvp(expm, (log,), (rate,))[1]

    return log, jax.lax.custom_linear_solve(
        rate_of_exp, tangents[0], solve, symmetric=True
    )

"""Products and exponentials of small matrices, with any leading axes."""

import math
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

Operand: TypeAlias = jax.Array | NDArray[Any]

_TINY = 4  # up to this size, a fused sum is faster than XLA's dot
_RADIUS = 0.75  # the norm within which Taylor's series to degree 16 is exact
_MAX_SQUARINGS = 20


def matmul(a: Operand, b: Operand) -> jax.Array:
    """``a @ b`` for stacks of matrices; leading axes broadcast."""
    if max(*a.shape[-2:], b.shape[-1]) > _TINY:
        return jnp.matmul(a, b)
    return jnp.multiply(a[..., :, :, None], b[..., None, :, :]).sum(axis=-2)


def adjoint(a: Operand) -> jax.Array:
    """Conjugate transpose over the last two axes."""
    return jnp.conj(a).swapaxes(-1, -2)


def homogeneous(block: jax.Array, shifts: jax.Array, corner: float = 1.0) -> jax.Array:
    """The matrices ``[[block, shifts^T], [0, corner I]]``; ``shifts`` is k x n."""
    k, n = shifts.shape[-2:]
    top = jnp.concatenate([block, shifts.mT], axis=-1)
    rows = jnp.asarray(corner * np.eye(k, n + k, n), top.dtype)
    bottom = jnp.broadcast_to(rows, (*top.shape[:-2], k, n + k))
    return jnp.concatenate([top, bottom], axis=-2)


def as_rows(v: jax.Array, n: int) -> jax.Array:
    """Vectors of length n that follow one another, as ``(..., k, n)``."""
    return v.reshape(*v.shape[:-1], v.shape[-1] // n, n)


def joined(linear: jax.Array, shifts: jax.Array) -> jax.Array:
    """The coordinates of a linear part, followed by those of each shift."""
    flat = shifts.reshape(*shifts.shape[:-2], math.prod(shifts.shape[-2:]))
    return jnp.concatenate([linear, flat], axis=-1)


@jax.custom_jvp
def expm(x: jax.Array) -> jax.Array:
    """The exponential of real or complex matrices; NaN for a norm above about 1e6.

    It scales, sums Taylor's series and squares, and has derivatives of every order.
    """
    start, squarings = _scaled_exponential(x)

    def square(k: jax.Array, power: jax.Array) -> jax.Array:
        return jnp.where(k < squarings, matmul(power, power), power)

    return jnp.asarray(jax.lax.fori_loop(0, squarings.max(initial=0), square, start))


@expm.defjvp
def _expm_jvp(
    primals: tuple[jax.Array], tangents: tuple[jax.Array]
) -> tuple[jax.Array, jax.Array]:
    value, rate = jax.jvp(_reversible_expm, primals, tangents)
    return value, rate


def _reversible_expm(x: jax.Array) -> jax.Array:
    """Reverse mode needs a loop of fixed length, so this one skips its idle turns."""
    start, squarings = _scaled_exponential(x)
    most = squarings.max(initial=0)

    def square(k: jax.Array, power: jax.Array) -> jax.Array:
        def busy() -> jax.Array:
            base = jnp.where(k < squarings, power, 0)  # an unused square may overflow
            return jnp.where(k < squarings, matmul(base, base), power)

        return jnp.asarray(jax.lax.cond(k < most, busy, lambda: power))

    return jnp.asarray(jax.lax.fori_loop(0, _MAX_SQUARINGS, square, start))


def _scaled_exponential(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """``exp(x / 2**s)``, and s in the shape ``(..., 1, 1)``."""
    fixed = jax.lax.stop_gradient(x)
    square = jnp.real(fixed * jnp.conj(fixed)).sum(axis=(-2, -1), keepdims=True)
    needed = jnp.ceil(jnp.log2(jnp.maximum(square / _RADIUS**2, 1)) / 2)
    sane = needed <= _MAX_SQUARINGS
    squarings = jnp.where(sane, needed, 0).astype(jnp.int32)
    x = x * jnp.where(sane, 1 / (1 << squarings).astype(square.dtype), jnp.nan)
    # Paterson and Stockmeyer's scheme: a polynomial in x^4, with cubics for its terms.
    second = matmul(x, x)
    powers = (jnp.eye(x.shape[-1], dtype=x.dtype), x, second, matmul(second, x))
    fourth = matmul(second, second)
    total = fourth * (1 / math.factorial(16))
    for degree in (12, 8, 4, 0):
        for k in (3, 2, 1, 0):
            total = total + powers[k] * (1 / math.factorial(degree + k))
        if degree:
            total = matmul(fourth, total)
    return total, squarings

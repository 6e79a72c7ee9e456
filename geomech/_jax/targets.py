"""The values of the ready-made potentials; the point is the last argument."""

from itertools import combinations

import jax
import jax.numpy as jnp

from geomech._jax.matrices import Operand, matmul


def quadratic(
    axes: int,
    slope: Operand | None,
    rows: Operand | None,
    columns: Operand | None,
    q: jax.Array,
) -> jax.Array:
    """``<q, slope + rows q columns / 2>``, for a point with one or two axes.

    A vector stands for a diagonal matrix, and ``None`` for an absent term or factor.
    """
    x = q[..., None] if axes == 1 else q
    rate = jnp.zeros_like(x)
    if rows is not None:
        rate = x * rows[:, None] if rows.ndim == 1 else matmul(rows, x)
    if columns is not None:
        rate = rate * columns if columns.ndim == 1 else matmul(rate, columns)
    linear = 0.0 if slope is None else slope.reshape(x.shape[-2:])
    return (x * (rate / 2 + linear)).sum(axis=(-2, -1))


def wishart(slope: Operand, power: float, q: jax.Array) -> jax.Array:
    """``<slope, q> - power log det q``; NaN unless q is positive definite."""
    pivots = jnp.diagonal(jnp.linalg.cholesky(q), axis1=-2, axis2=-1)
    return (q * slope).sum(axis=(-2, -1)) - 2 * power * jnp.log(pivots).sum(axis=-1)


def wilson(beta: float, dimensions: int, links: jax.Array) -> jax.Array:
    """Wilson's action of links with shape ``(..., *sides, dimensions, n, n)``."""
    total = jnp.zeros(links.shape[: -dimensions - 3])
    for mu, nu in combinations(range(dimensions), 2):
        along, across = links[..., mu, :, :], links[..., nu, :, :]
        one_way = matmul(along, jnp.roll(across, -1, mu - dimensions - 2))
        other_way = matmul(across, jnp.roll(along, -1, nu - dimensions - 2))
        traces = (one_way * jnp.conj(other_way)).real.sum(axis=(-2, -1))
        total += (1 - traces / links.shape[-1]).sum(axis=tuple(range(-dimensions, 0)))
    return beta * total


def spd_energy(whitening: Operand, q: jax.Array) -> jax.Array:
    """Half the squared distance from the matrix that ``whitening`` turns into I."""
    white = matmul(matmul(whitening, q), whitening.T)
    return _log_energy(white / 2 + white.mT / 2)


# JAX's own derivative of eigenvectors divides by the gaps between eigenvalues, which
# vanish at the mode. So the first two derivatives are given here.


@jax.custom_jvp
def _log_energy(s: jax.Array) -> jax.Array:
    return (jnp.log(_eigenpairs(s)[0]) ** 2).sum(axis=-1) / 2


@_log_energy.defjvp
def _log_energy_jvp(
    primals: tuple[jax.Array], tangents: tuple[jax.Array]
) -> tuple[jax.Array, jax.Array]:
    rate = (_log_energy_gradient(*primals) * tangents[0]).sum(axis=(-2, -1))
    return _log_energy(*primals), rate


@jax.custom_jvp
def _log_energy_gradient(s: jax.Array) -> jax.Array:
    values, vectors = _eigenpairs(s)
    return matmul(vectors * (jnp.log(values) / values)[..., None, :], vectors.mT)


@_log_energy_gradient.defjvp
def _log_energy_gradient_jvp(
    primals: tuple[jax.Array], tangents: tuple[jax.Array]
) -> tuple[jax.Array, jax.Array]:
    values, vectors = _eigenpairs(*primals)
    a, b = values[..., :, None], values[..., None, :]
    gap = jnp.log(a / b)
    slopes = (jnp.where(gap == 0, 1, gap / jnp.expm1(gap)) - jnp.log(b)) / (a * b)
    rate = slopes * matmul(matmul(vectors.mT, tangents[0]), vectors)
    return _log_energy_gradient(*primals), matmul(matmul(vectors, rate), vectors.mT)


def _eigenpairs(s: jax.Array) -> tuple[jax.Array, jax.Array]:
    values, vectors = jnp.linalg.eigh(s)
    return jnp.where(values > 0, values, jnp.nan), vectors

"""Closed forms of the exponential, in geomech's bases and with any leading axes.

Each is elementwise, so XLA fuses it. Both sides of a ``where`` are given arguments on
which they are smooth, since a NaN on the unused side would still reach a derivative.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from geomech._jax.matrices import as_rows, homogeneous

_SERIES = 0.25  # the squared angle below which the quotients would lose digits
_TERMS = 16
_QUARTER_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])
_SO3_BASIS = np.cross(np.eye(3), np.eye(3)[:, None])
_SU2_BASIS = 1j * np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def rodrigues(square: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """sin(a) / a, (1 - cos a) / a^2 and (a - sin a) / a^3, from a^2."""
    near = square < _SERIES
    small, large = jnp.where(near, square, 0), jnp.where(near, 1, square)
    second = third = jnp.ones_like(square)
    for k in range(14, 2, -2):
        second = 1 - second * small * (1 / (k * (k - 1)))
        third = 1 - third * small * (1 / (k * (k + 1)))
    angle = jnp.sqrt(large)
    first = jnp.sin(angle) / angle
    return (
        jnp.where(near, 1 - small * third * (1 / 6), first),
        jnp.where(near, second / 2, (1 - jnp.cos(angle)) / large),
        jnp.where(near, third * (1 / 6), (1 - first) / large),
    )


def dot3(a: jax.Array, b: jax.Array) -> jax.Array:
    """The inner product of 3-vectors, with a last axis of length one."""
    terms = a * b
    return terms[..., :1] + terms[..., 1:2] + terms[..., 2:]


def so2_exp(v: jax.Array) -> jax.Array:
    """The rotations by the angles ``v``, shape ``(..., 1)``."""
    angle = v[..., None]
    return jnp.cos(angle) * np.eye(2) + jnp.sin(angle) * _QUARTER_TURN


def so3_exp(v: jax.Array) -> jax.Array:
    """The rotations with the rotation vectors ``v``."""
    square = dot3(v, v)
    first, second, _ = rodrigues(square)
    return _rotation(v, square, first, second)


def se2_exp(v: jax.Array) -> jax.Array:
    """The planar motions with coordinates ``(angle, x, y, ...)``."""
    angle, u = v[..., None, :1], as_rows(v[..., 1:], 2)
    first, second, _ = rodrigues(angle * angle)
    shifts = first * u + second * angle * perpendicular(u)
    return homogeneous(so2_exp(v[..., :1]), shifts)


def se3_exp(v: jax.Array) -> jax.Array:
    """The rigid motions with coordinates ``(rotation vector, translations)``."""
    w, u = v[..., None, :3], as_rows(v[..., 3:], 3)
    square = dot3(w, w)
    first, second, third = rodrigues(square)
    shifts = first * u + second * jnp.cross(w, u) + third * dot3(w, u) * w
    return homogeneous(_rotation(w, square, first, second)[..., 0, :, :], shifts)


def sim3_exp(v: jax.Array) -> jax.Array:
    """The similarities with coordinates ``(rotation vector, log scale, shift)``."""
    w, scale, u = v[..., :3], v[..., 3:4], v[..., 4:]
    a, b, c = mean_terms(scale, dot3(w, w))
    once = jnp.cross(w, u)
    shift = a * u + b * once + c * jnp.cross(w, once)
    return homogeneous(jnp.exp(scale)[..., None] * so3_exp(w), shift[..., None, :])


def mean_terms(scale: jax.Array, square: jax.Array) -> tuple[jax.Array, ...]:
    """a, b and c, for which ``exp(t (scale + W))`` averages to a + b W + c W^2.

    The average is over t in [0, 1], and ``square`` is the squared angle of W.
    """
    level, near = scale**2 < _SERIES, scale**2 + square < _SERIES
    s, small = jnp.where(level, scale, 0), jnp.where(near, square, 0)

    def term(total: Any, share: Any) -> tuple[Any, None]:
        a, b, c = (share * each for each in total)
        return (1 + s * a, s * b + a - small * c, s * c + b), None

    zero, shares = jnp.zeros_like(s), (1 / np.arange(_TERMS, 1, -1)).astype(s.dtype)
    a, b, c = jax.lax.scan(term, (zero + 1, zero, zero), shares)[0]
    a = jnp.where(level, a, jnp.expm1(scale) / jnp.where(level, 1, scale))
    first, second, _ = rodrigues(square)
    odd, even = jnp.exp(scale) * first - a, jnp.exp(scale) * second
    size = jnp.where(near, 1, scale**2 + square)
    return (
        a,
        jnp.where(near, b, (square * even + scale * odd) / size),
        jnp.where(near, c, (scale * even - odd) / size),
    )


def su2_exp(v: jax.Array) -> jax.Array:
    """``exp(i v . sigma)``, with Pauli's matrices."""
    square = dot3(v, v)
    first, second, _ = rodrigues(square)
    cosine = 1 - square * second
    return cosine[..., None] * np.eye(2) + _combine(first * v, _SU2_BASIS)


def u1_exp(v: jax.Array) -> jax.Array:
    """The 1 x 1 matrices with the phases ``v``."""
    return jax.lax.complex(jnp.cos(v), jnp.sin(v))[..., None]


def wrap(v: jax.Array) -> jax.Array:
    """Angles brought into (-pi, pi], with a derivative of one even at the cut."""
    fixed = jax.lax.stop_gradient(v)
    wrapped = fixed - 2 * np.pi * jnp.round(fixed / (2 * np.pi))
    wrapped = jnp.where(wrapped <= -np.pi, np.pi, jnp.minimum(wrapped, np.pi))
    return wrapped + (v - fixed)


def perpendicular(u: jax.Array) -> jax.Array:
    """Planar vectors, turned anticlockwise by a right angle."""
    return jnp.stack([-u[..., 1], u[..., 0]], axis=-1)


def _rotation(
    v: jax.Array, square: jax.Array, first: jax.Array, second: jax.Array
) -> jax.Array:
    cosine = 1 - square * second
    along = (second * v)[..., :, None] * v[..., None, :]
    return cosine[..., None] * np.eye(3) + _combine(first * v, _SO3_BASIS) + along


def _combine(v: jax.Array, basis: np.ndarray) -> jax.Array:
    x, y, z = (v[..., k, None, None] * basis[k] for k in range(3))
    return jnp.asarray(x + y + z)

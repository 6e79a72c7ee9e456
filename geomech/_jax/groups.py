"""Closed forms of the exponential, in geomech's bases and with any leading axes.

Each is elementwise, so XLA fuses it. Both sides of a ``where`` are given arguments on
which they are smooth, since a NaN on the unused side would still reach a derivative.
"""

import jax
import jax.numpy as jnp
import numpy as np

from geomech._jax.matrices import homogeneous

_SERIES = 0.25  # the squared angle below which the quotients would lose digits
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
    """The planar motions with coordinates ``(angle, x, y)``."""
    angle, u = v[..., :1], v[..., 1:]
    first, second, _ = rodrigues(angle * angle)
    shift = first * u + second * angle * perpendicular(u)
    return homogeneous(so2_exp(angle), shift)


def se3_exp(v: jax.Array) -> jax.Array:
    """The rigid motions with coordinates ``(rotation vector, translation)``."""
    w, u = v[..., :3], v[..., 3:]
    square = dot3(w, w)
    first, second, third = rodrigues(square)
    shift = first * u + second * jnp.cross(w, u) + third * dot3(w, u) * w
    return homogeneous(_rotation(w, square, first, second), shift)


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

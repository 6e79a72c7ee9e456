"""The drifts of homogeneous spaces, for one chain with any leading axes of copies.

An action is given by its move and by the rate at which that begins, whose transpose is
the force. Frames are n x k, with k = 1 on the sphere.
"""

import jax
import jax.numpy as jnp
import numpy as np

from geomech._jax.matrices import expm, matmul

Pair = tuple[jax.Array, jax.Array]
_UNROLLED = 6  # up to this size, elimination is faster than a call of LAPACK


def _dot(a: jax.Array, b: jax.Array) -> jax.Array:
    return (a * b).sum(axis=-1, keepdims=True)


def _times(a: jax.Array, b: jax.Array) -> jax.Array:
    """A product in which one size may be long. With one column it is a fused sum."""
    if b.shape[-1] == 1:
        return (a[..., :, :, None] * b[..., None, :, :]).sum(axis=-2)
    return matmul(a, b)


def _solve(left: jax.Array, right: jax.Array) -> jax.Array:
    """For matrices whose symmetric part is positive definite, so need no pivots."""
    if (k := left.shape[-1]) > _UNROLLED:
        return jnp.asarray(jnp.linalg.solve(left, right))
    both = jnp.concatenate([left, right], axis=-1)
    for i in range(k):
        row = both[..., i : i + 1, :] / both[..., i : i + 1, i : i + 1]
        both = both - (both[..., :, i : i + 1] - np.eye(k)[:, i : i + 1]) * row
    return both[..., k:]


def symmetric(a: jax.Array) -> jax.Array:
    return (a + a.mT) / 2


# Frames. The centre's basis is Q = I - W Y^T, and ``centre`` holds W, Y and Q[:, :k].


def _generator(centre: jax.Array, v: jax.Array) -> tuple[jax.Array, ...]:
    """The centre's frame, and the blocks of ``[[A, -B^T], [B, 0]]`` with B as Q B."""
    w, y, frame = (centre[..., i, :, :] for i in range(3))
    n, k = w.shape[-2:]
    outer = v[..., : k * (n - k)].reshape(*v.shape[:-1], k, n - k).mT
    outer = jnp.pad(outer, [(0, 0)] * (outer.ndim - 2) + [(k, 0), (0, 0)])
    inner = jnp.zeros((*v.shape[:-1], k, k))
    if v.shape[-1] > k * (n - k):
        below = inner.at[..., *np.tril_indices(k, -1)]
        inner = below.set(v[..., k * (n - k) :], unique_indices=True)
    return frame, inner - inner.mT, outer - _times(w, _times(y.mT, outer))


def frame_move(centre: jax.Array, x: jax.Array, v: jax.Array) -> jax.Array:
    frame, a, b = _generator(centre, v / 2)
    top = _times(frame.mT, x)
    middle = _solve(jnp.eye(x.shape[-1]) - a + _times(b.mT, b), top - _times(b.mT, x))
    moved = x + 2 * (_times(b, middle) + _times(frame, middle - top))
    # NumPyro gives no density to a direction whose length is 4e-15 from one.
    return moved * (1.5 - _times(x.mT, x) / 2) if x.shape[-1] == 1 else moved


def frame_rate(centre: jax.Array, x: jax.Array, v: jax.Array) -> jax.Array:
    frame, a, b = _generator(centre, v)
    top = _times(frame.mT, x)
    return _times(b, top) + _times(frame, _times(a, top) - _times(b.mT, x))


def frame_part(x: jax.Array, g: jax.Array, share: float) -> jax.Array:
    """``G - X (share B + (1 - share) B^T)`` with ``B = X^T G``."""
    b = _times(x.mT, g)
    return g - _times(x, share * b + (1 - share) * b.mT)


def frame_geodesic(weight: int, x: jax.Array, u: jax.Array, t: jax.Array) -> Pair:
    """From the frame made orthonormal and the velocity made tangent."""
    k = x.shape[-1]
    x = _times(x, 1.5 * jnp.eye(k) - _times(x.mT, x) / 2)
    u = frame_part(x, u, 0.5 if weight else 1.0)
    gram = _times(u.mT, u)
    speed = jnp.sqrt(jnp.trace(gram, axis1=-2, axis2=-1)[..., None, None] / k) + 1e-150
    if k == 1:
        cos, sin = jnp.cos(speed * t), jnp.sin(speed * t)
        return cos * x + sin / speed * u, cos * u - speed * sin * x
    a, extra = _times(x.mT, u), float(weight == 2)
    corner = (gram + (weight == 1) * matmul(a, a)) / speed
    flow = expm(t * jnp.block([[extra * a, -corner], [speed * jnp.eye(k), a]]))
    moved = matmul(jnp.concatenate([x, u / speed], axis=-1), flow)
    x, u = moved[..., :k], speed * moved[..., k:]
    if weight == 2:
        x, u = (matmul(each, expm(-t * a)) for each in (x, u))
    return x, u


# Covariances. ``roots`` holds the centre's Cholesky factor and its inverse.


def _carried(roots: jax.Array, inner: jax.Array) -> jax.Array:
    return matmul(matmul(roots[..., 0, :, :], inner), roots[..., 1, :, :])


def _half_symmetric(v: jax.Array, n: int) -> jax.Array:
    places = np.zeros((n, n), dtype=int)
    places[np.tril_indices(n)] = np.arange(v.shape[-1])
    weights = np.where(np.eye(n), 0.5, 0.125**0.5)
    return v[..., np.maximum(places, places.T)] * weights


def covariance_move(roots: jax.Array, x: jax.Array, v: jax.Array) -> jax.Array:
    turn = _carried(roots, expm(_half_symmetric(v, x.shape[-1])))
    return symmetric(matmul(matmul(turn, x), turn.mT))


def covariance_rate(roots: jax.Array, x: jax.Array, v: jax.Array) -> jax.Array:
    return 2 * symmetric(matmul(_carried(roots, _half_symmetric(v, x.shape[-1])), x))


def congruent(a: jax.Array, b: jax.Array) -> jax.Array:
    return symmetric(matmul(matmul(a, b), a.mT))


def covariance_geodesic(x: jax.Array, u: jax.Array, t: jax.Array) -> Pair:
    lower = jnp.linalg.cholesky(x)
    white = congruent(jnp.linalg.inv(lower), u)
    root = matmul(lower, expm(t / 2 * white))
    return symmetric(matmul(root, root.mT)), congruent(root, white)


# The hyperboloid.


def flipped(u: jax.Array) -> jax.Array:
    """The Minkowski form's lowering of an index."""
    return u.at[..., 0].multiply(-1)


def boosted(c: jax.Array, x: jax.Array, sign: float = 1.0) -> jax.Array:
    """Carry ``x`` by the boost that takes the apex to ``c``, or with -1, back."""
    along = sign * _dot(c[..., 1:], x[..., 1:])
    share = sign * (x[..., :1] + along / (1 + c[..., :1]))
    parts = c[..., :1] * x[..., :1] + along, x[..., 1:] + share * c[..., 1:]
    return jnp.concatenate(parts, axis=-1)


def _above(spatial: jax.Array) -> jax.Array:
    return jnp.concatenate([jnp.sqrt(1 + _dot(spatial, spatial)), spatial], axis=-1)


def hyperboloid_move(c: jax.Array, x: jax.Array, v: jax.Array) -> jax.Array:
    speed = jnp.sqrt(_dot(v, v)) + 1e-150
    end = _above(jnp.sinh(speed) / speed * v)
    return _above(boosted(c, boosted(end, boosted(c, x, -1.0)))[..., 1:])


def hyperboloid_rate(c: jax.Array, x: jax.Array, v: jax.Array) -> jax.Array:
    y = boosted(c, x, -1.0)
    return boosted(c, jnp.concatenate([_dot(v, y[..., 1:]), v * y[..., :1]], axis=-1))


def hyperboloid_geodesic(x: jax.Array, u: jax.Array, t: jax.Array) -> Pair:
    at_apex = boosted(x, u, -1.0)[..., 1:]
    speed = jnp.sqrt(_dot(at_apex, at_apex)) + 1e-150
    cosh, sinh = jnp.cosh(speed * t), jnp.sinh(speed * t)
    end = _above((cosh * x + sinh / speed * u)[..., 1:])
    rate = (speed * sinh * x + cosh * u)[..., 1:]
    return end, jnp.concatenate([_dot(end[..., 1:], rate) / end[..., :1], rate], -1)

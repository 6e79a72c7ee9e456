"""Principal logarithms on the compact groups and on motions of space.

Derivatives are those along the group. At a cut, such as an exact half turn, they are
those of the branch that the value lies on.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from geomech._jax.groups import dot3, mean_terms, perpendicular, rodrigues
from geomech._jax.matrices import adjoint, expm, joined, matmul

_SERIES = 1e-2  # the squared tangent below which nine terms of arctan are exact
_DEXP_TERMS = 40  # enough for eigenvalues that are a whole turn apart


def so2_log(q: jax.Array) -> jax.Array:
    """The angle of each rotation, shape ``(..., 1)``."""
    return jnp.arctan2(q[..., 1, :1], q[..., 0, :1])


def u1_log(q: jax.Array) -> jax.Array:
    """The phase of each 1 x 1 matrix, shape ``(..., 1)``."""
    return jnp.angle(q[..., 0])


def so3_log(q: jax.Array) -> jax.Array:
    """The rotation vector, by way of a quaternion, which is smooth at half turns."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = (
        [q[..., i, j, None] for j in range(3)] for i in range(3)
    )
    # Row k is the quaternion times four times its own entry k; the longest is taken.
    rows = (
        (1 + xx + yy + zz, zy - yz, xz - zx, yx - xy),
        (zy - yz, 1 + xx - yy - zz, xy + yx, xz + zx),
        (xz - zx, xy + yx, 1 - xx + yy - zz, yz + zy),
        (yx - xy, xz + zx, yz + zy, 1 - xx - yy + zz),
    )
    best, length = jnp.concatenate(rows[0], axis=-1), rows[0][0]
    for k in (1, 2, 3):
        best = jnp.where(rows[k][k] > length, jnp.concatenate(rows[k], axis=-1), best)
        length = jnp.maximum(length, rows[k][k])
    best = jnp.where(best[..., :1] < 0, -best, best)
    return 2 * _quaternion_log(best[..., :1], best[..., 1:])


def su2_log(q: jax.Array) -> jax.Array:
    """The coordinates by Pauli's matrices. At -I they have no derivative."""
    diagonal = q[..., 0, :1] + jnp.conj(q[..., 1, 1:])
    corner = q[..., 0, 1:] - jnp.conj(q[..., 1, :1])
    vector = jnp.concatenate([corner.imag, corner.real, diagonal.imag], axis=-1)
    antipode = (dot3(vector, vector) == 0) & (diagonal.real < 0)
    found = _quaternion_log(jnp.where(antipode, 1, diagonal.real), vector)
    return jnp.where(antipode, np.array([0, 0, np.pi]), found)


def se2_log(q: jax.Array) -> jax.Array:
    """The coordinates ``(angle, x, y, ...)`` of planar motions."""
    turn, t = so2_log(q), q[..., :2, 2:].mT
    angle = turn[..., None]
    along = 1 - angle**2 * _cotangent_term(angle**2)
    return joined(turn, along * t - angle / 2 * perpendicular(t))


def se3_log(q: jax.Array) -> jax.Array:
    """The coordinates ``(rotation vector, translations)`` of rigid motions."""
    turn, t = so3_log(q), q[..., :3, 3:].mT
    w = turn[..., None, :]
    once = jnp.cross(w, t)
    return joined(turn, t - once / 2 + _cotangent_term(dot3(w, w)) * jnp.cross(w, once))


def sim3_log(q: jax.Array) -> jax.Array:
    """The coordinates ``(rotation vector, log scale, shift)`` of similarities."""
    block, t = q[..., :3, :3], q[..., :3, 3]
    growth = jnp.sqrt((block * block).sum(axis=(-2, -1)) / 3)[..., None]
    w, scale = so3_log(block / growth[..., None]), jnp.log(growth)
    square = dot3(w, w)
    a, b, c = mean_terms(scale, square)
    b, c = b / a, c / a
    real, once = 1 - square * c, jnp.cross(w, t)
    turned = (b * b - real * c) * jnp.cross(w, once) - b * once
    shift = (t + turned / (real * real + square * b * b)) / a
    return jnp.concatenate([w, scale, shift], axis=-1)


def generating_shifts(x: jax.Array, corner: jax.Array) -> jax.Array:
    """The rows of U^T, for which ``exp([[x, U], [0, 0]])`` has this corner."""
    n, zero = x.shape[-1], jnp.zeros_like(x)
    # The corner of exp([[X, I], [0, 0]]) is (e^X - 1) / X, which makes the shift.
    factor = expm(jnp.block([[x, zero + np.eye(n)], [zero, zero]]))[..., :n, n:]
    return jnp.asarray(jnp.linalg.solve(factor, corner)).mT


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def unitary_log(q: jax.Array, traceless: bool) -> jax.Array:
    """The skew matrix whose exponential is a rotation or a unitary matrix.

    The value comes from Schur's form. The derivatives come from inverting that of the
    exponential, so repeated eigenvalues do them no harm.
    """
    finite = jnp.isfinite(q).all(axis=(-2, -1), keepdims=True)
    q = jnp.where(finite, q, np.eye(q.shape[-1]))
    form, frame = jax.lax.linalg.schur(q)
    log = _phases(form, traceless) if jnp.iscomplexobj(q) else _plane_angles(form)
    return jnp.where(finite, matmul(matmul(frame, log), adjoint(frame)), jnp.nan)


@unitary_log.defjvp
def _unitary_log_jvp(
    traceless: bool, primals: tuple[jax.Array], tangents: tuple[jax.Array]
) -> tuple[jax.Array, jax.Array]:
    (q,), (rate,) = primals, tangents
    x = unitary_log(q, traceless)
    angles, frame = jnp.linalg.eigh(-1j * jax.lax.stop_gradient(x))
    half = (angles[..., :, None] - angles[..., None, :]) / 2
    weights = jnp.exp(1j * half) / jnp.sinc(half / np.pi)

    def solve(
        frame: jax.Array, weights: jax.Array, _: object, b: jax.Array
    ) -> jax.Array:
        b = matmul(matmul(adjoint(frame), _skew(b)), frame)
        found = _skew(matmul(matmul(frame, weights * b), adjoint(frame)))
        return found if jnp.iscomplexobj(q) else found.real

    # JAX differentiates the equation, and never the eigenvectors that solve it.
    return x, jax.lax.custom_linear_solve(
        partial(_dexp, x),
        _skew(matmul(adjoint(q), rate)),
        solve=partial(solve, frame, weights),
        transpose_solve=partial(solve, jnp.conj(frame), weights),
    )


def _dexp(x: jax.Array, rate: jax.Array) -> jax.Array:
    """``exp(-x)`` times the derivative of ``exp(x)``: the series (1 - e^-ad) / ad."""

    def step(total: jax.Array, k: jax.Array) -> tuple[jax.Array, None]:
        return rate - (matmul(x, total) - matmul(total, x)) / k, None

    divisors = jnp.arange(_DEXP_TERMS, 1, -1).astype(x.dtype)
    return jax.lax.scan(step, rate, divisors)[0]


def _skew(x: jax.Array) -> jax.Array:
    return (x - adjoint(x)) / 2


def _phases(form: jax.Array, traceless: bool) -> jax.Array:
    """The logarithm of a diagonal unitary matrix."""
    angles = jnp.angle(jnp.diagonal(form, axis1=-2, axis2=-1))
    if traceless:  # whole turns come off the phases that lie furthest out
        turns = jnp.round(angles.sum(axis=-1, keepdims=True) / (2 * np.pi))
        rank = jnp.argsort(jnp.argsort(-jnp.sign(turns) * angles))
        angles -= 2 * np.pi * jnp.sign(turns) * (rank < jnp.abs(turns))
    return 1j * angles[..., None] * np.eye(form.shape[-1])


def _plane_angles(form: jax.Array) -> jax.Array:
    """The logarithm of a rotation's real Schur form; entries of -1 pair into planes."""
    cosines = jnp.diagonal(form, axis1=-2, axis2=-1)
    planes = np.eye(form.shape[-1], k=-1, dtype=bool) & (form != 0)
    angles = jnp.where(planes, jnp.arctan2(_skew(form), cosines[..., None, :]), 0)
    flips = (cosines < 0) & ~(planes | planes.mT).any(axis=-1)
    rank = jnp.where(flips, jnp.cumsum(flips, axis=-1), 0)
    row, column = rank[..., :, None], rank[..., None, :]
    angles = jnp.where((column % 2 == 1) & (row == column + 1), np.pi, angles)
    return angles - angles.mT


def _quaternion_log(scalar: jax.Array, vector: jax.Array) -> jax.Array:
    """The vector part of the logarithm of a quaternion of any length."""
    square = dot3(vector, vector)
    near = (square < _SERIES * scalar**2) & (scalar > 0)
    cosine, sine = jnp.where(near, scalar, 1), jnp.sqrt(jnp.where(near, 1, square))
    small, series = square / cosine**2, jnp.zeros_like(square)
    for k in range(17, 0, -2):
        series = 1 / k - small * series
    return vector * jnp.where(near, series / cosine, jnp.arctan2(sine, scalar) / sine)


def _cotangent_term(square: jax.Array) -> jax.Array:
    """(1 - (a / 2) cot(a / 2)) / a^2, from a^2."""
    first, second, third = rodrigues(square / 4)
    return (second - third) / (4 * first)

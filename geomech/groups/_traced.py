"""What a group's methods do when JAX traces them. Importing this imports JAX.

A twin gets checked JAX arrays. Where the NumPy method builds on another public method,
so does its twin, and a subclass's override of that one is used.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from geomech._jax import groups, logarithms, matrices
from geomech._jax.matrices import matmul
from geomech.groups._abelian import Euclidean, Positive, Torus
from geomech.groups._affine import SE, Affine, Sim
from geomech.groups._base import LieGroup
from geomech.groups._charted import Charted
from geomech.groups._matrix import MatrixLieGroup
from geomech.groups._orthogonal import SO
from geomech.groups._scaled import ScaledRotations
from geomech.groups._unitary import SU, U

Twins: TypeAlias = dict[str, Callable[..., Any]]

_CLOSED_FORMS: dict[tuple[type, int], Twins] = {
    (SO, 2): {"exp": groups.so2_exp, "log": logarithms.so2_log},
    (SO, 3): {"exp": groups.so3_exp, "log": logarithms.so3_log},
    (SE, 2): {"exp": groups.se2_exp, "log": logarithms.se2_log},
    (SE, 3): {"exp": groups.se3_exp, "log": logarithms.se3_log},
    (Sim, 3): {"exp": groups.sim3_exp, "log": logarithms.sim3_log},
    (SU, 2): {"exp": groups.su2_exp, "log": logarithms.su2_log},
    (U, 1): {"exp": groups.u1_exp, "log": logarithms.u1_log},
}
"""By class, and dimension of the space that the group acts on."""


def twins(group: LieGroup) -> Twins:
    """The traceable methods of a group: its most general class's, then refinements."""
    found: Twins = {}
    linear = group._linear if isinstance(group, SE | Sim) else group
    size = linear.shape[-1] if linear.shape else 0
    for cls in reversed(type(group).__mro__):
        if cls in _BY_CLASS:
            found |= _BY_CLASS[cls](group)
        found |= _CLOSED_FORMS.get((cls, size), {})
    if isinstance(group, MatrixLieGroup):
        found["translate"] = lambda q, v, t=1.0: matmul(q, found["exp"](t * v))
    return found


def _any_group(group: Any) -> Twins:
    def vee(x: jax.Array) -> jax.Array:
        axes, dual = len(group.shape), group._dual_basis
        if jnp.iscomplexobj(x):
            dual = dual[::2] - 1j * dual[1::2]
        return jnp.tensordot(x, dual.reshape(*group.shape, group.dim), axes).real

    return {
        "hat": lambda v: jnp.tensordot(v, group.basis, 1),
        "vee": vee,
        "translate": lambda q, v, t=1.0: group.product(q, group.exp(t * v)),
    }


def _vectors(exp: Callable[..., Any], group: Any) -> Twins:
    flat, shaped = group._flat, group._shaped
    return {
        "exp": lambda v: exp(shaped(v)),
        "log": lambda q: flat(group.exp(flat(q))),
        "product": lambda a, b: group.exp(flat(a + b)),
        "inverse": lambda q: group.exp(-group.log(q)),
        "hat": shaped,
        "vee": flat,
        "Ad": lambda q: jnp.ones_like(flat(q)[..., :1, None]) * np.eye(group.dim),
    }


def _positive(group: Any) -> Twins:
    return _vectors(jnp.exp, group) | {
        "log": lambda q: jnp.log(group._flat(q)),
        "product": jnp.multiply,
        "inverse": jnp.reciprocal,
    }


def _charted(group: Any) -> Twins:
    exp = partial(group._point, jnp)

    def log(q: jax.Array) -> Any:
        return group._chart(jnp, q).coordinates

    return {
        "exp": exp,
        "log": log,
        "product": lambda a, b: exp(log(a) + log(b)),
        "inverse": lambda q: exp(-log(q)),
        "translate": lambda q, v, t=1.0: exp(log(q) + t * v),
        "hat": lambda v: group._chart(jnp, group.identity).rate(v),
        "Ad": _vectors(exp, group)["Ad"],
    }


def _matrices(group: Any) -> Twins:
    def adjoint_action(q: jax.Array) -> Any:
        q = q[..., None, :, :]
        moved = matmul(matmul(q, group.basis), group.inverse(q))
        return group.vee(moved).swapaxes(-1, -2)

    return {
        "exp": lambda v: matrices.expm(jnp.asarray(group.hat(v))),
        "product": matmul,
        "inverse": matrices.adjoint if group._unitary else jnp.linalg.inv,
        "Ad": adjoint_action,
    }


def _rotations(group: Any) -> Twins:
    found: Twins = {"log": lambda q: group.vee(logarithms.unitary_log(q, False))}
    if group.n > 3:  # a large SO(n) has no room for its basis
        rows, columns = np.triu_indices(group.n, 1)

        def hat(v: jax.Array) -> jax.Array:
            upper = jnp.zeros(v.shape[:-1] + group.shape, v.dtype)
            upper = upper.at[..., rows, columns].set(v, unique_indices=True)
            return upper - upper.mT

        found |= {"hat": hat, "vee": lambda x: (x - x.mT)[..., rows, columns] / 2}
    return found


def _unitaries(traceless: bool, group: Any) -> Twins:
    return {"log": lambda q: group.vee(logarithms.unitary_log(q, traceless))}


def _scaled_rotations(group: Any) -> Twins:
    def square(q: jax.Array) -> Any:
        return (q * q).sum(axis=(-2, -1), keepdims=True) / group.n

    def log(q: jax.Array) -> jax.Array:
        turn = group.rotations.log(q / jnp.sqrt(square(q)))
        return jnp.concatenate([turn, jnp.log(square(q))[..., 0] / 2], axis=-1)

    return {"log": log, "inverse": lambda q: q.mT / square(q)}


def _affine(group: Any) -> Twins:
    linear = group._linear

    def exp(v: jax.Array) -> jax.Array:
        x = jnp.asarray(linear.hat(v[..., : linear.dim]))
        shifts = matrices.as_rows(v[..., linear.dim :], linear.n)
        # The result is linear in a shift, so a long one need cost no squarings.
        scale = jax.lax.stop_gradient(1 + jnp.abs(shifts).sum(axis=-1, keepdims=True))
        q = matrices.expm(matrices.homogeneous(x, shifts / scale, 0.0))
        block, corner = group._parts(q)
        return matrices.homogeneous(block, scale * corner.mT)

    def inverse(q: jax.Array) -> jax.Array:
        block, corner = group._parts(q)
        block = linear.inverse(block)
        return matrices.homogeneous(block, -matmul(block, corner).mT)

    return {"exp": exp, "inverse": inverse}


def _motions(group: Any) -> Twins:
    def log(q: jax.Array) -> jax.Array:
        block, corner = group._parts(q)
        turn = group._linear.log(block)
        shifts = logarithms.generating_shifts(group._linear.hat(turn), corner)
        return matrices.joined(turn, shifts)

    return _affine(group) | {"log": log}


_BY_CLASS: dict[type, Callable[[Any], Twins]] = {
    LieGroup: _any_group,
    Euclidean: partial(_vectors, jnp.asarray),
    Torus: partial(_vectors, groups.wrap),
    Positive: _positive,
    Charted: _charted,
    MatrixLieGroup: _matrices,
    SO: _rotations,
    U: partial(_unitaries, False),
    SU: partial(_unitaries, True),
    ScaledRotations: _scaled_rotations,
    Affine: _affine,
    SE: _motions,
    Sim: _motions,
}

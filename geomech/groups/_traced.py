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
from geomech.groups._affine import SE, Affine
from geomech.groups._base import LieGroup
from geomech.groups._matrix import MatrixLieGroup
from geomech.groups._orthogonal import SO
from geomech.groups._unitary import SU, U

Twins: TypeAlias = dict[str, Callable[..., Any]]

_CLOSED_FORMS: dict[tuple[type, int], Twins] = {
    (SO, 2): {"exp": groups.so2_exp, "log": logarithms.so2_log},
    (SO, 3): {"exp": groups.so3_exp, "log": logarithms.so3_log},
    (SE, 3): {"exp": groups.se2_exp, "log": logarithms.se2_log},
    (SE, 4): {"exp": groups.se3_exp, "log": logarithms.se3_log},
    (SU, 2): {"exp": groups.su2_exp, "log": logarithms.su2_log},
    (U, 1): {"exp": groups.u1_exp, "log": logarithms.u1_log},
}
"""By class and size of the matrices."""


def twins(group: LieGroup) -> Twins:
    """The traceable methods of a group: its most general class's, then refinements."""
    found: Twins = {}
    for cls in reversed(type(group).__mro__):
        if cls in _BY_CLASS:
            found |= _BY_CLASS[cls](group)
        found |= _CLOSED_FORMS.get((cls, group.shape[-1] if group.shape else 0), {})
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
    return {
        "exp": exp,
        "log": group.exp,
        "product": lambda a, b: group.exp(a + b),
        "inverse": lambda q: group.exp(-group.log(q)),
        "hat": jnp.asarray,
        "vee": group.hat,
        "Ad": lambda q: jnp.ones_like(q)[..., None] * np.eye(group.n),
    }


def _positive(group: Any) -> Twins:
    own: Twins = {"log": jnp.log, "product": jnp.multiply, "inverse": jnp.reciprocal}
    return _vectors(jnp.exp, group) | own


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


def _affine(group: Any) -> Twins:
    linear, size = group._linear, group.n - 1

    def exp(v: jax.Array) -> jax.Array:
        x, shift = jnp.asarray(linear.hat(v[..., :-size])), v[..., -size:]
        # The result is linear in the shift, so a long one need cost no squarings.
        scale = jax.lax.stop_gradient(1 + jnp.abs(shift).sum(axis=-1, keepdims=True))
        q = matrices.expm(matrices.homogeneous(x, shift / scale, 0.0))
        return matrices.homogeneous(q[..., :-1, :-1], scale * q[..., :-1, -1])

    def inverse(q: jax.Array) -> jax.Array:
        block = linear.inverse(q[..., :-1, :-1])
        return matrices.homogeneous(block, -matrices.matvec(block, q[..., :-1, -1]))

    return {"exp": exp, "inverse": inverse}


def _motions(group: Any) -> Twins:
    def log(q: jax.Array) -> jax.Array:
        turn = group._linear.log(q[..., :-1, :-1])
        shift = logarithms.generating_shift(group._linear.hat(turn), q[..., :-1, -1])
        return jnp.concatenate([turn, shift], axis=-1)

    return _affine(group) | {"log": log}


_BY_CLASS: dict[type, Callable[[Any], Twins]] = {
    LieGroup: _any_group,
    Euclidean: partial(_vectors, jnp.asarray),
    Torus: partial(_vectors, groups.wrap),
    Positive: _positive,
    MatrixLieGroup: _matrices,
    SO: _rotations,
    U: partial(_unitaries, False),
    SU: partial(_unitaries, True),
    Affine: _affine,
    SE: _motions,
}

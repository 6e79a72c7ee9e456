"""The traceable twin of each drift and each mass, for one chain.

A twin is a few functions, fixed when the program is traced, and the arrays that they
take, which tuning may change freely.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from geomech._core.arrays import Array
from geomech._jax import drifts
from geomech._jax.matrices import matmul
from geomech.compiled._obstacles import DENSE
from geomech.drifts._actions import Compiled
from geomech.drifts._base import Drift
from geomech.drifts._factors import Factor
from geomech.groups import GL, Affine, LieGroup, MatrixLieGroup, Positive, Sim
from geomech.groups._charted import Charted
from geomech.groups._traced import twins
from geomech.spaces import SPD, Hyperbolic
from geomech.spaces._frames import FrameSpace
from geomech.transitions._mass import Dense, Diagonal, LowRank, Mass, Partitioned

Function: TypeAlias = Callable[..., Any]
Linear: TypeAlias = tuple[Any, Any, Any]
"""``x * diagonal + x @ left @ right``, in which any part may be ``None``."""


def _same(q: Any, v: Any) -> Any:
    return v


@dataclass(frozen=True)
class Twin:
    """Positions have the axes ``(*copies, ...)``, and vectors ``(*copies, size)``."""

    move: Function
    """(centre, q, v, t) to (q, v)."""
    pull: Function
    """(centre, q, JAX's cotangent) to the force."""
    lower: Function = _same
    """(q, v) to the momentum under the drift's own metric."""
    colour: Function = _same
    """(q, white noise) to a velocity under that metric."""


def twin(factor: Factor, drift: Drift, has_centre: bool) -> Twin:
    space, size = factor.given, drift.size
    if isinstance(space, LieGroup):
        return _flat(*_on_group(space, has_centre), factor, size)
    if isinstance(space, FrameSpace):
        return _on_frames(space, factor, size, has_centre)
    if isinstance(space, SPD) and has_centre:
        return _flat(drifts.covariance_move, drifts.covariance_rate, factor, size)
    if has_centre:
        return _flat(drifts.hyperboloid_move, drifts.hyperboloid_rate, factor, size)
    shape = factor.copies + factor.space._spec.shape
    functions: Any = _COVARIANCES if isinstance(space, SPD) else _HYPERBOLOID
    return _turning(shape, *functions)


def centre_arrays(factor: Factor, drift: Drift, centre: Array | None) -> Any:
    """What the twin of an action takes as its centre."""
    if centre is None:
        return None
    if isinstance(group := factor.given, LieGroup):
        return centre, group.inverse(centre)
    assert isinstance(drift, Compiled)
    found = drift.centres
    if isinstance(group, FrameSpace):
        # The product of the reflections I - m m^T, as I - W Y^T.
        found = found.reshape(len(found), -1, group.shape[0])
        k, y = found.shape[1], found.mT
        w = y @ np.linalg.inv(np.eye(k) + np.triu(found @ y, 1))
        found = np.stack([w, y, np.eye(y.shape[1], k) - w @ found[..., :k]], axis=1)
    return found.reshape(factor.copies + found.shape[1:])


def log_invariant_density(space: object, q: Any) -> Any:
    """Against Lebesgue measure, summed over the copies."""
    if isinstance(space, Positive):
        return -jnp.log(q).sum()
    if isinstance(space, Charted):
        return -space._chart(jnp, q).log_volume.sum()
    if isinstance(space, Sim):
        return -space.n / (space.n - 1) * log_det(q)
    if isinstance(space, Hyperbolic):
        return -jnp.log(q[..., 0]).sum()
    if isinstance(space, SPD):
        roots = jnp.diagonal(jnp.linalg.cholesky(q), axis1=-2, axis2=-1)
        return -(space.n + 1) * jnp.log(roots).sum()
    if isinstance(space, GL | Affine):
        return -space.n * log_det(q)
    return 0.0


def log_det(q: Any) -> Any:
    return jnp.linalg.slogdet(q)[1].sum()


def _flat(move: Function, rate: Function, factor: Factor, size: int) -> Twin:
    like = jax.ShapeDtypeStruct((*factor.copies, size), float)  # type: ignore[no-untyped-call]

    def pull(centre: Any, q: Any, cotangent: Any) -> Any:
        return jax.linear_transpose(partial(rate, centre, q), like)(cotangent)[0]

    return Twin(lambda centre, q, v, t: (move(centre, q, t * v), v), pull)


def _turning(
    shape: Any, flow: Function, force: Function, lower: Function, colour: Function
) -> Twin:
    """A geodesic, from functions of arrays of this shape."""

    def shaped(function: Function) -> Function:
        return lambda q, v: function(q.reshape(shape), v.reshape(shape))

    def move(centre: Any, q: Any, v: Any, t: Any) -> tuple[Any, Any]:
        x, u = flow(q.reshape(shape), v.reshape(shape), t)
        return x.reshape(q.shape), u

    return Twin(
        move, lambda _, q, g: shaped(force)(q, g), shaped(lower), shaped(colour)
    )


def _on_group(group: LieGroup, has_centre: bool) -> tuple[Function, Function]:
    own = twins(group)
    if isinstance(group, Charted):
        return (
            lambda _, q, v: own["translate"](q, v),
            lambda _, q, v: group._chart(jnp, q).rate(v),
        )
    if not isinstance(group, MatrixLieGroup):
        scales = isinstance(group, Positive)
        return (
            lambda _, q, v: own["product"](q, own["exp"](v)),
            lambda _, q, v: q * own["hat"](v) if scales else own["hat"](v),
        )

    def acted(element: Function, centre: Any, q: Any, v: Any) -> Any:
        if not has_centre:
            return matmul(q, element(v))
        return matmul(matmul(centre[0], element(v)), matmul(centre[1], q))

    return partial(acted, own["exp"]), partial(acted, own["hat"])


def _on_frames(space: FrameSpace, factor: Factor, size: int, has_centre: bool) -> Twin:
    shape = factor.copies + (*space.shape, 1)[:2]
    if has_centre:

        def columns(function: Function) -> Function:
            return lambda c, q, v: function(c, q.reshape(shape), v).reshape(q.shape)

        return _flat(
            columns(drifts.frame_move), columns(drifts.frame_rate), factor, size
        )
    weight, part = space._weight, drifts.frame_part
    return _turning(
        shape,
        partial(drifts.frame_geodesic, weight),
        partial(part, share=space._raising),
        partial(part, share=space._lowering) if weight == 1 else _same,
        partial(part, share=space._colouring),
    )


_COVARIANCES = (
    drifts.covariance_geodesic,
    drifts.congruent,
    lambda x, u: drifts.congruent(jnp.linalg.inv(x), u),
    lambda x, z: drifts.congruent(jnp.linalg.cholesky(x), z),
)
_HYPERBOLOID = (
    drifts.hyperboloid_geodesic,
    lambda x, g: drifts.flipped(g) + (x * g).sum(axis=-1, keepdims=True) * x,
    lambda x, u: drifts.flipped(u),
    lambda x, z: drifts.boosted(x, z.at[..., 0].set(0)),
)


def mass_arrays(mass: Mass | None) -> tuple[Linear, ...]:
    """What :func:`times` takes to apply the mass, to solve with it and to colour."""
    if mass is None:
        return ((np.ones(()), None, None),) * 3
    methods = "apply", "solve", "colour"
    if isinstance(mass, Diagonal):
        return tuple(
            (getattr(mass, m)(np.ones(mass.size)), None, None) for m in methods
        )
    if mass.size <= DENSE or isinstance(mass, Dense):
        return tuple((None, None, getattr(mass, m)(np.eye(mass.size))) for m in methods)
    if isinstance(mass, LowRank):
        s, one, rows = mass.scales, np.ones(mass.size), mass.rows
        return tuple(
            (a * b, (rows * a).T * (mass.values**power - 1), rows * b)
            for a, b, power in ((s, s, 1), (1 / s, 1 / s, -1), (one, 1 / s, -0.5))
        )
    assert isinstance(mass, Partitioned)
    chosen = 1.0 * (mass.index[:, None] == np.arange(mass.size))
    rest = 1 - chosen.sum(axis=0, keepdims=True)
    return tuple(
        (getattr(mass, m)(rest)[0], chosen.T, getattr(mass, m)(chosen)) for m in methods
    )


def times(x: Any, linear: Linear) -> Any:
    diagonal, left, right = linear
    if right is None:
        return x * diagonal
    product = _rows(x if left is None else _rows(x, left), right)
    return product if diagonal is None else x * diagonal + product


def _rows(x: Any, matrix: Any) -> Any:
    """A small product fuses with its neighbours if it is written as a sum."""
    return (x[:, None] * matrix).sum(axis=0) if matrix.size <= 256 else x @ matrix

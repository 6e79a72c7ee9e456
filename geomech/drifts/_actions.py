"""Drifts by the group's own action, ``x <- exp(t xi(v)) x``, about a fixed centre.

The left action keeps the invariant measure of every G/K, and left Haar measure, so
these need no Jacobian, modular term or solve. ``xi(v)`` is the generator that moves the
centre with the velocity ``v``. Each copy of a factor has a centre of its own.
"""

from collections.abc import Callable

import numpy as np

from geomech._core.arrays import Array, Shape, adjoint, matvec
from geomech._kernels import actions, spheres
from geomech._kernels.jit import stack
from geomech.drifts._base import Drift, laid_out
from geomech.groups import SE, SO, LieGroup, MatrixLieGroup
from geomech.groups._abelian import _VectorGroup
from geomech.spaces import SPD, HomogeneousSpace, Hyperbolic, Quotient
from geomech.spaces._frames import FrameSpace

_FLOAT = np.dtype(float)


def has_action(factor: object) -> bool:
    """Whether a factor has an action that differs from its drift with no centre."""
    if isinstance(factor, LieGroup):
        return factor.dim > 1 and not isinstance(factor, _VectorGroup)
    if isinstance(factor, FrameSpace | SPD | Hyperbolic):
        return True
    return (
        isinstance(factor, HomogeneousSpace)
        and factor._moves_on_group
        and factor.velocity_shape == (factor.group.dim,)
    )


def action(factor: object, centre: Array) -> Drift:
    """The action about positions with the axes ``(*copies, ...)``."""
    if isinstance(factor, LieGroup):
        return _on_group(factor, centre)
    if isinstance(factor, FrameSpace):
        return _on_frames(factor, centre)
    if isinstance(factor, SPD):
        lower = np.linalg.cholesky(centre).reshape(-1, *factor.shape)
        roots = np.stack([lower, np.linalg.inv(lower)], axis=1)
        kernels = actions.covariance_move, actions.covariance_pull
        work = (actions.SCRATCH, *factor.shape)
        return Compiled(*kernels, roots, factor.shape, factor.dim, [work], [work])
    if isinstance(factor, Hyperbolic):
        moves = actions.hyperboloid_move, actions.hyperboloid_pull
        work = (2, *factor.shape)
        return Compiled(*moves, stack(centre, 1), factor.shape, factor.dim, [], [work])
    assert isinstance(factor, HomogeneousSpace)
    return OnLift(factor, centre)


class Compiled(Drift):
    """An action with a pair of kernels, which get scratch arrays of given shapes."""

    def __init__(
        self,
        move: Callable[..., None],
        pull: Callable[..., None],
        centres: Array,
        shape: Shape,
        size: int,
        move_scratch: list[Shape] | None = None,
        pull_scratch: list[Shape] | None = None,
    ) -> None:
        self._move, self._pull, self.size = move, pull, size
        self.centres, self._shape = np.array(centres, order="C"), (-1, *shape)
        self._scratch = move_scratch or [], pull_scratch or []

    def move(self, q: Array, v: Array, t: float) -> tuple[Array, Array]:
        x = laid_out(q, _FLOAT).reshape(self._shape)
        out, work = np.empty(x.shape), map(np.empty, self._scratch[0])
        self._move(self.centres, x, v.reshape(len(x), self.size), float(t), out, *work)
        return out.reshape(q.shape), v

    def pull(self, q: Array, gradient: Array) -> Array:
        x = laid_out(q, _FLOAT).reshape(self._shape)
        slopes = laid_out(gradient, _FLOAT, q.shape).reshape(x.shape)
        out, work = np.empty((len(x), self.size)), map(np.empty, self._scratch[1])
        self._pull(self.centres, x, slopes, out, *work)
        return out


class OnGroup(Drift):
    """``c exp(t v) c^-1 x``, from any group's own operations."""

    def __init__(self, group: LieGroup, centre: Array) -> None:
        self.group, self.size = group, group.dim
        self._centre, self._inverse = centre, group.inverse(centre)
        self._repeated = centre

    def _centres(self, q: Array) -> Array:
        """One for each point, which spares every call a group's broadcasting."""
        if (centres := self._repeated).shape != q.shape:
            centres = self._repeated = np.broadcast_to(self._centre, q.shape).copy()
        return centres

    def move(self, q: Array, v: Array, t: float) -> tuple[Array, Array]:
        group = self.group
        moved = group.translate(self._centres(q), v, t)
        if isinstance(group, MatrixLieGroup):
            return moved @ (self._inverse @ q), v
        return group.product(moved, group.product(self._inverse, q)), v

    def pull(self, q: Array, gradient: Array) -> Array:
        group = self.group
        if isinstance(group, MatrixLieGroup):
            carried = gradient @ adjoint(self._inverse @ q)
            return group.pullback(self._centres(q), carried)
        return self.carried(q, group.pullback(q, gradient))

    def carried(self, q: Array, slopes: Array) -> Array:
        """From derivatives along the left-invariant fields to those along these."""
        group = self.group
        back = group.Ad(group.product(group.inverse(q), self._centre))
        return matvec(back.swapaxes(-1, -2), slopes)


class OnLift(Drift):
    """The same on the group element over a point, with ``v`` in the complement."""

    def __init__(self, space: HomogeneousSpace, centre: Array) -> None:
        self._space, self.size = space, space.dim
        self._above = OnGroup(space.group, centre)

    def move(self, q: Array, v: Array, t: float) -> tuple[Array, Array]:
        return self._above.move(q, v @ self._space.complement, t)[0], v

    def pull(self, q: Array, gradient: Array) -> Array:
        space = self._space
        if isinstance(space, Quotient):
            slopes = self._above.pull(q, gradient)
        else:
            slopes = self._above.carried(q, space.pullback(q, gradient))
        return np.asarray(slopes @ space.complement.T)


def _on_group(group: LieGroup, centre: Array) -> Drift:
    rotations = group._linear if isinstance(group, SE) else group
    if isinstance(group, SE) and group.n == 3:  # a plane, and one translation
        kernels = actions.planar_move, actions.planar_pull
    elif isinstance(rotations, SO) and rotations.n == 3:
        kernels = actions.spatial_move, actions.spatial_pull
    else:
        return OnGroup(group, centre)
    return Compiled(*kernels, stack(centre, 2), group.shape, group.dim)


def _on_frames(space: FrameSpace, centre: Array) -> Drift:
    n, k = (*space.shape, 1)[:2]
    packed, strengths = np.linalg.qr(centre.reshape(-1, n, k), mode="raw")
    # Scaled so that each Householder reflection is I - m m^T.
    mirrors = (np.triu(packed, 1) + np.eye(k, n)) * np.sqrt(strengths)[..., None]
    if k == 1:
        pair = spheres.sphere_move, spheres.sphere_pull
        drift = Compiled(*pair, mirrors[:, 0], (n,), space.dim)
    else:
        moves, work = (actions.frame_move, actions.frame_pull), (2, k, n)
        drift = Compiled(*moves, mirrors, (n, k), space.dim, [work, (2, k, k)], [work])
    drift.order = 2
    return drift

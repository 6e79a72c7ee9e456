"""The Riemannian maps of a left-invariant metric, on body velocities."""

from functools import cached_property

import numpy as np

from geomech._core.arrays import Array, adjoint, matvec
from geomech._core.errors import GeomechValueError
from geomech._core.maps import ArrayMaps
from geomech._core.spec import real
from geomech.groups import SE, SO, SU, MatrixLieGroup, Torus
from geomech.groups._abelian import _VectorGroup
from geomech.metrics._base import LeftInvariantMetric
from geomech.metrics._closed_forms import is_bi_invariant
from geomech.metrics._connection import Connection
from geomech.metrics._shooting import Shooting


def maps_of(metric: LeftInvariantMetric) -> ArrayMaps:
    """The maps with the most closed forms that this inner product allows."""
    group, values = metric.group, metric._inner.values
    if isinstance(group, _VectorGroup) or is_bi_invariant(metric):
        return BiInvariantMaps(metric, straight=True)
    if isinstance(group, SE) and values.ndim == 1:
        parts = np.split(values, [group._linear.dim])
        if all(map(_is_constant, parts)):
            return MotionMaps(metric, straight=False)
    return GroupMaps(metric, straight=False)


class GroupMaps(ArrayMaps):
    """Any metric has geodesics and transport, but few have a logarithm."""

    def __init__(self, metric: LeftInvariantMetric, *, straight: bool) -> None:
        super().__init__(metric.group)
        self.metric, self.group = metric, metric.group
        self.tangent_spec = real((metric.group.dim,))
        self.connection = Connection(metric, straight=straight)

    def length(self, x: Array, y: Array) -> Array:
        return self.connection.length(self.log(x, y))

    def log(self, x: Array, y: Array) -> Array:
        raise GeomechValueError(
            f"{self.metric!r} has no distance or log_map in closed form. For a "
            "residual, use group.log(group.product(group.inverse(a), b)). "
            "To search for the shortest geodesic between nearby ones, use "
            "Quotient(group, [], inner_product=metric.gram)."
        )

    def exp(self, x: Array, v: Array) -> Array:
        return self.group.product(x, self.connection.end(v))

    def carry(self, x: Array, v: Array, w: Array) -> Array:
        return self.connection.carry(v, w)


class BiInvariantMaps(GroupMaps):
    """Geodesics are ``x exp(t v)``, though the principal one need not be shortest."""

    def log(self, x: Array, y: Array) -> Array:
        group = self.group
        v = group.log(group.product(group.inverse(x), y))
        v[(x == y).reshape(len(x), -1).all(axis=1)] = 0
        if not self._is_shortest(v).all():
            raise GeomechValueError(
                f"Under {self.metric!r} these points are so far apart that the group's "
                "logarithm may not be the shortest geodesic between them. Use "
                "group.log itself, or an inner product with equal weights."
            )
        return v

    def carry(self, x: Array, v: Array, w: Array) -> Array:
        group = self.group
        if isinstance(group, _VectorGroup):
            return w
        half = group.exp(-v / 2)
        if isinstance(group, MatrixLieGroup):
            return group.vee(half @ group.hat(w) @ group.inverse(half))
        return matvec(group.Ad(half), w)

    def _is_shortest(self, v: Array) -> Array:
        group, inner = self.group, self.metric._inner
        known = np.full(len(v), isinstance(group, _VectorGroup))
        if isinstance(group, Torus) and inner.values.ndim == 2:
            # Any other way round is this long in one of the angles alone.
            others = ((2 * np.pi - np.abs(v)) / inner.spreads).min(axis=-1)
            return np.asarray(self.connection.length(v) <= others)
        if isinstance(group, MatrixLieGroup) and self._is_round:
            if isinstance(group, SO | SU):
                return ~known
            known = np.linalg.matrix_norm(group.hat(v), ord=2) <= np.pi * (1 + 1e-12)
        return known if known.all() else known | self._shooting.is_shortest(v)

    @cached_property
    def _is_round(self) -> bool:
        """Whether this is a multiple of ``Re tr(A^H B)`` on unitary matrices."""
        probe = np.random.default_rng(0).uniform(1, 2, self.group.dim)
        ratios = self.metric._frobenius.solve(self.metric._inner.apply(probe)) / probe
        return getattr(self.group, "_unitary", False) and _is_constant(ratios)

    @cached_property
    def _shooting(self) -> Shooting:
        nothing = np.zeros((0, self.group.dim))
        return Shooting(self.connection, np.asarray, self.group._scales, nothing)


class MotionMaps(GroupMaps):
    """An isotropic body in SE(n) turns steadily while it moves in a straight line."""

    group: SE

    def log(self, x: Array, y: Array) -> Array:
        turns, n = self.group._linear, self.group._linear.n
        seen = adjoint(x[:, :n, :n]) @ (y - x)[:, :n]
        rate = np.zeros_like(x)
        rate[:, :n, :n] = turns.hat(turns.log(np.eye(n) + seen[..., :n]))
        rate[:, :n, n:] = seen[..., n:]
        return self.group.vee(rate)

    def exp(self, x: Array, v: Array) -> Array:
        turns, n = self.group._linear, self.group._linear.n
        step = self.group.identity + self.group.hat(v)
        step[:, :n, :n] = turns.exp(v[:, : turns.dim])
        return np.asarray(x @ step)

    def carry(self, x: Array, v: Array, w: Array) -> Array:
        turns, n = self.group._linear, self.group._linear.n
        half, rate = turns.exp(-v[:, : turns.dim] / 2), self.group.hat(w)
        rate[:, :n, :n] = half @ rate[:, :n, :n] @ adjoint(half)
        rate[:, :n, n:] = half @ half @ rate[:, :n, n:]
        return self.group.vee(rate)


def _is_constant(values: Array) -> bool:
    return bool(np.ptp(values) <= 1e-12 * values.max())

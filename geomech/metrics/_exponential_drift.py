"""The sampler's drift on a group, which is exact under any inner product."""

import numpy as np

from geomech._core.arguments import delegates
from geomech._core.arrays import Array
from geomech._core.geometry import FREE, Layout
from geomech._kernels.normal import standard_normal
from geomech.groups import LieGroup
from geomech.metrics._group_geometry import GroupGeometry


class ExponentialDrift(GroupGeometry):
    """Move by ``q exp(t v)`` with ``v`` fixed, taking the basis as orthonormal.

    This drops the ad* term of the Euler-Arnold equation. It is reversible and conserves
    any kinetic energy, which is all that sampling needs, but it is not a geodesic flow
    unless the metric is bi-invariant. It preserves right Haar measure, so on a group
    that is not unimodular the potential gains ``log |det Ad_q|``.
    """

    def __init__(self, group: LieGroup) -> None:
        super().__init__(group, 1.0)
        self._distorts_volume = not group.is_unimodular

    def __repr__(self) -> str:
        return repr(self.group)

    def momentum(self, q: Array, v: Array, /) -> Array:
        return v

    def velocity(self, q: Array, momentum: Array, /) -> Array:
        return momentum

    @delegates
    def force(self, q: Array, gradient: Array, /) -> Array:
        return self.group.pullback(q, gradient)

    def random_velocity(self, q: Array, rng: np.random.Generator, /) -> Array:
        return standard_normal(rng, self.group.batch_shape(q) + self.velocity_shape)

    @delegates
    def drift(self, q: Array, v: Array, t: float, /) -> tuple[Array, Array]:
        return self.group.translate(q, v, t), v

    def acceleration(self, q: Array, v: Array, /) -> Array:
        return np.zeros_like(v)

    def _volume_energy(self, q: Array) -> Array:
        return self.group.log_det_Ad(q)

    def _volume_momentum(self) -> Array:
        if self._distorts_volume:
            return self.group._ad_traces
        return super()._volume_momentum()

    def _layout(self) -> Layout:
        return Layout(np.full(self.group.dim, FREE, dtype=np.int32), self.group._reach)

"""The abstract left-invariant metric."""

from geomech._core.arrays import Array, matvec
from geomech.metrics._group_geometry import GroupGeometry


class LeftInvariantMetric(GroupGeometry):
    """A left-invariant Riemannian metric on a group."""

    def ad_star(self, v: Array, w: Array, /) -> Array:
        """The metric adjoint of ad."""
        transposed = self.group.ad(v).swapaxes(-1, -2)
        return self._inner.solve(matvec(transposed, self._inner.apply(w)))

    def acceleration(self, q: Array, v: Array, /) -> Array:
        return self.ad_star(v, v)

    def drift(self, q: Array, v: Array, t: float, /) -> tuple[Array, Array]:
        raise NotImplementedError

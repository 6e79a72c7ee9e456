"""What every kinetic energy on a group shares."""

from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from geomech._core.arguments import delegates
from geomech._core.arrays import Array, fingerprint
from geomech._core.errors import GeomechTypeError
from geomech._core.geometry import Geometry
from geomech._core.inner_product import InnerProduct
from geomech._core.maps import Maps
from geomech._kernels.normal import standard_normal
from geomech.groups import LieGroup, MatrixLieGroup


class GroupGeometry(Geometry[Array]):
    """A group with an inner product on its algebra; subclasses add the drift."""

    group: LieGroup
    """The group."""

    def __init__(self, group: LieGroup, inner_product: ArrayLike | None = None) -> None:
        if not isinstance(group, LieGroup):
            raise GeomechTypeError(
                f"{type(self).__name__} needs a geomech.LieGroup, such as "
                f"geomech.SO(3), not {group!r}."
            )
        self.group = group
        self.velocity_shape = (group.dim,)
        if inner_product is None:
            self._inner = InnerProduct(group._frobenius)
        else:
            self._inner = InnerProduct.checked(
                inner_product, group.dim, "The inner product"
            )

    def __repr__(self) -> str:
        name = type(self).__name__
        return f"{name}({self.group!r}, {fingerprint(self._inner.values)})"

    @property
    def space(self) -> LieGroup:
        """The group."""
        return self.group

    @property
    def gram(self) -> Array:
        """The Gram matrix M of the inner product, in ``group.basis``."""
        return self._inner.matrix

    def momentum(self, q: Array, v: Array, /) -> Array:
        return self._inner.apply(v)

    def velocity(self, q: Array, momentum: Array, /) -> Array:
        return self._inner.solve(momentum)

    @delegates
    def pullback(self, q: Array, gradient: Array, /) -> Array:
        return self.group.pullback(q, gradient)

    def random_velocity(self, q: Array, rng: np.random.Generator, /) -> Array:
        shape = self.group.batch_shape(q) + self.velocity_shape
        return self._inner.colour(standard_normal(rng, shape))

    def restore(self, q: Array, /) -> Array:
        return self.group.restore(q)

    def to_tangent(self, q: Array, v: Array, /) -> Array:
        return v

    def tangent(self, q: Array, v: Array, /) -> Array:
        return self.group.tangent(q, v)

    def force_rate(self, q: Array, v: Array, gradient: Array, /) -> Array:
        if isinstance(self.group, MatrixLieGroup):
            return self.force(self.tangent(q, v), gradient)  # the force is linear in q
        return super().force_rate(q, v, gradient)

    def _make_geodesic_maps(self) -> Maps[Array]:
        from geomech.metrics._base import LeftInvariantMetric
        from geomech.metrics._maps import maps_of

        return maps_of(cast(LeftInvariantMetric, self))

    @property
    def _position_spec(self) -> Any:
        return self.group._spec

    @property
    def _amplifies_rounding(self) -> bool:
        return self.group._amplifies_rounding

    def _mended(self, q: Array) -> tuple[Array, Array]:
        return self.group._mended(q)

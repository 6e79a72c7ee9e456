"""What the spaces with closed forms share: they move the point, and not its lift."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from geomech._core.arguments import delegates
from geomech._core.array_space import ArraySpace
from geomech._core.arrays import Array, Shape, derivative, expand
from geomech._kernels.jit import stacks
from geomech.groups import LieGroup
from geomech.spaces._homogeneous import HomogeneousSpace
from geomech.spaces._reduction import Reduction


class EmbeddedSpace(HomogeneousSpace):
    """A homogeneous space whose position is the point and whose velocity is its rate.

    The group and everything else of its size is built only when asked for.
    """

    def __init__(self, *, dim: int, shape: Shape) -> None:
        ArraySpace.__init__(self, dim=dim, shape=shape)
        self.velocity_shape = shape

    @cached_property
    def group(self) -> LieGroup:
        """The group G."""
        return self._make_group()

    def lift(self, points: Array, /) -> Array:
        """The points, which are their own positions."""
        return points

    def point(self, q: Array, /) -> Array:
        """The positions, which are the points."""
        return q

    def restore(self, q: Array, /) -> Array:
        """The positions as they are: each drift removes its own rounding error."""
        return q

    def tangent(self, q: Array, v: Array, /) -> Array:
        """The velocity, which is already the rate of change of the point."""
        return v

    @delegates
    def force(self, q: Array, gradient: Array, /) -> Array:
        return self.velocity(q, gradient)

    @delegates
    def pullback(self, q: Array, gradient: Array, /) -> Array:
        return self.momentum(q, self.velocity(q, gradient))

    def _lifted(self) -> "Lifted":
        """The same space and metric under the defaults, to check closed forms by."""
        return Lifted(self)

    @abstractmethod
    def _make_group(self) -> LieGroup: ...

    @abstractmethod
    def _make_split(self) -> tuple[Array, Array]:
        """The subalgebra, and the diagonal of the inner product."""

    @cached_property
    def _reduction(self) -> Reduction:  # type: ignore[override]
        return Reduction(self.group, *self._make_split())

    def _rate_along(
        self, q: Array, v: Array, function: Callable[[Array], Array]
    ) -> Array:
        speed = np.sqrt(2 * self.kinetic_energy(q, v))
        unit = v / expand(np.where(speed > 0, speed, 1.0), v)
        slope = derivative(lambda t: function(self.drift(q, unit, t)[0]))
        return np.asarray(slope * expand(speed, slope))

    def _contains(self, stack: Array, atol: float) -> Array:
        return ArraySpace._contains(self, stack, atol)

    def _scales(self, points: Array) -> Array:
        return ArraySpace._scales(self, points)

    @property
    def _searches(self) -> bool:
        return False

    @property
    def _position_spec(self) -> Any:
        return self._spec

    def _stacks(self, q: Array, v: Array) -> tuple[Array, Array, Shape]:
        """Lay out two checked batches for a kernel."""
        return stacks(q, len(self.shape), v, len(self.shape))

    def _shaped(self, stack: Array, batch: Shape) -> Array:
        return stack if len(batch) == 1 else stack.reshape(batch + stack.shape[1:])


class Lifted(HomogeneousSpace):
    """A space with closed forms, moved on its group by the defaults instead.

    The state ``(g, v)`` here is ``(self.point(g), self.tangent(g, v))`` there.
    """

    def __init__(self, original: EmbeddedSpace) -> None:
        self.original = original
        self._has_representatives = original._has_representatives
        super().__init__(
            original.group, original.subalgebra, inner_product=original.inner_product
        )

    def __repr__(self) -> str:
        return f"Lifted({self.original!r})"

    def quotient_map(self, g: Array, /) -> Array:
        return self.original.quotient_map(g)

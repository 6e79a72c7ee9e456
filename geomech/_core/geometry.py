"""The seam: all that a Hamiltonian needs to know about a space and its metric."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, final

import numpy as np

from geomech._core import tree
from geomech._core.arguments import Checked, as_time, delegates
from geomech._core.arrays import Array, Shape, derivative, expand, largest
from geomech._core.errors import GeomechValueError
from geomech._core.space import P, Space
from geomech._core.spec import real
from geomech._core.validation import as_batch, as_real
from geomech._kernels.vectors import dot

MAX_ORDER = 24  # which takes 3**11 drifts of order two


class Geometry(Checked, ABC, Generic[P]):
    """A space with a kinetic energy and its flow.

    This is the common base of :class:`LeftInvariantMetric`, :class:`HomogeneousSpace`,
    :class:`Product` and :class:`Power`. Use it in annotations, and subclass those.

    A *position* ``q`` is what moves: the point itself, or its lift to a group. A
    *velocity* ``v`` is one real array of shape ``(..., *velocity_shape)``. Momenta have
    the same shape and pair with velocities by the plain sum of products. No method
    changes its arguments, and none raises on a member of the batch that has overflowed:
    that member becomes NaN and the others are unaffected.
    """

    velocity_shape: Shape
    """The shape of one velocity."""

    drift_order: int | None = None
    """The order of accuracy of :meth:`drift`, or ``None`` if it is exact."""

    @property
    @abstractmethod
    def space(self) -> Space[P]:
        """The space of points."""

    @abstractmethod
    def momentum(self, q: P, v: Array, /) -> Array:
        """The Legendre map, which lowers the index of a velocity."""

    @abstractmethod
    def velocity(self, q: P, momentum: Array, /) -> Array:
        """The inverse of the Legendre map; the result is always tangent."""

    @abstractmethod
    def pullback(self, q: P, gradient: P, /) -> Array:
        """Turn a derivative by the point's entries into one along velocities."""

    @abstractmethod
    def drift(self, q: P, v: Array, t: float, /) -> tuple[P, Array]:
        """Follow the kinetic flow for a time ``t`` of either sign.

        An approximation must be symmetric in time and preserve volume.
        """

    @abstractmethod
    def random_velocity(self, q: P, rng: np.random.Generator, /) -> Array:
        """Draw a velocity at each position, with density proportional to exp(-T)."""

    def lift(self, points: P, /) -> P:
        """A position over each point."""
        return points

    def point(self, q: P, /) -> P:
        """The point under each position."""
        return q

    def restore(self, q: P, /) -> P:
        """Remove the rounding error that has carried positions off their manifold."""
        return q

    @delegates
    def force(self, q: P, gradient: P, /) -> Array:
        """The Riemannian gradient F of V, from V's derivative by the point's entries.

        A kick subtracts it from the velocity.
        """
        return self.velocity(q, self.pullback(q, gradient))

    def kinetic_energy(self, q: P, v: Array, /) -> Array:
        """Half the squared length of the velocity."""
        return 0.5 * dot(v, self.momentum(q, v), len(self.velocity_shape))

    def to_tangent(self, q: P, v: Array, /) -> Array:
        """Project an array of a velocity's shape onto the velocities at ``q``."""
        return self.velocity(q, self.momentum(q, v))

    def as_velocity(self, value: object, /, *, name: str = "The velocity") -> Array:
        """Convert a user's value to an array of velocities, checking its shape."""
        if self.velocity_shape == (1,) and np.isscalar(value):
            value = [value]
        return as_batch(value, name, self.velocity_shape)

    def unpack_velocity(self, v: Array, /) -> P:
        """Velocities as users see them: on a product, a dict by factor."""
        unpacked: Any = v
        return unpacked  # type: ignore[no-any-return]

    def tangent(self, q: P, v: Array, /) -> P:
        """The rate of change of the point's entries under the velocity ``v``."""
        point = self.point(q)

        def rate(name: str) -> Array:
            return self._rate_along(
                q, v, lambda moved: dict(tree.named_leaves(self.point(moved)))[name]
            )

        rates = {name: rate(name) for name, _ in tree.named_leaves(point)}
        result: P = tree.from_named_leaves(point, rates)
        return result

    def acceleration(self, q: P, v: Array, /) -> Array:
        """The rate of change of the velocity's entries under the kinetic flow."""
        unit, speed = self._unit(v)
        slope = derivative(lambda t: self.flow(q, unit, t, order=4)[1])
        return np.asarray(slope * expand(speed, slope) ** 2)

    def force_rate(self, q: P, v: Array, gradient: P, /) -> Array:
        """The rate of change of ``force(q, gradient)`` as only ``q`` moves."""
        return self._rate_along(q, v, lambda moved: self.force(moved, gradient))

    @final
    def flow(self, q: P, v: Array, t: float, /, *, order: int = 2) -> tuple[P, Array]:
        """Follow the kinetic flow with at least the given order of accuracy.

        An approximate :meth:`drift` is composed with itself by Yoshida's triple jump,
        which gains two orders each time.
        """
        if self.drift_order is None:
            return self.drift(q, v, t)
        if (
            order if type(order) is int else as_real(order, "order")
        ) <= self.drift_order:
            return self.drift(q, v, t)
        if order > MAX_ORDER:
            raise GeomechValueError(
                f"order must be at most {MAX_ORDER}: the cost triples "
                "with every two. Take shorter steps instead."
            )
        t = as_time(t)
        inner = order + order % 2 - 2
        outer = 1 / (2 - 2 ** (1 / (inner + 1)))
        for share in (outer, 1 - 2 * outer, outer):
            q, v = self.flow(q, v, share * t, order=inner)
        return q, v

    def _argument_spec(self, kind: str) -> Any:
        if kind == "velocity":
            return real(self.velocity_shape)
        return self._position_spec if kind == "position" else self.space._spec

    @property
    def _position_spec(self) -> Any:
        """The spec of a position, or ``None`` if a subclass has chosen its own."""
        return self.space._spec if type(self).point is Geometry.point else None

    @property
    def _amplifies_rounding(self) -> bool:
        """Whether one trajectory can carry a position visibly off its manifold."""
        return False

    def _mended(self, q: P) -> tuple[P, Array]:
        """Restored positions, and a mask of those that rounding has ruined.

        Where rounding is amplified, a sampler passes every proposal through this, and
        rejects the ruined ones.
        """
        return q, np.zeros(self.space.batch_shape(self.point(q)), dtype=bool)

    def _rate_along(self, q: P, v: Array, function: Callable[[P], Array]) -> Array:
        """Differentiate a smooth function of the position along ``v``."""
        unit, speed = self._unit(v)
        slope = derivative(lambda t: function(self.flow(q, unit, t, order=4)[0]))
        return np.asarray(slope * expand(speed, slope))

    def _unit(self, v: Array) -> tuple[Array, Array]:
        speed = largest(v, len(self.velocity_shape))
        return v / expand(np.where(speed > 0, speed, 1.0), v), speed

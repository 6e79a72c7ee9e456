"""The seam: all that a Hamiltonian needs to know about a space and its metric."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, final

import numpy as np

from geomech._core import tree
from geomech._core.arguments import Checked, as_time, delegates
from geomech._core.arrays import Array, Shape, derivative, expand, largest
from geomech._core.errors import GeomechValueError
from geomech._core.maps import Maps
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

        Unless the geometry has a better way, an approximate :meth:`drift` is composed
        with itself by Yoshida's triple jump, which gains two orders each time.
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
        return self._composed(q, v, as_time(t), order)

    def _composed(self, q: P, v: Array, t: float, order: int) -> tuple[P, Array]:
        """The flow to an order above that of the drift; nothing has checked q or v."""
        inner = order + order % 2 - 2
        outer = 1 / (2 - 2 ** (1 / (inner + 1)))
        for share in (outer, 1 - 2 * outer, outer):
            q, v = self.flow(q, v, share * t, order=inner)
        return q, v

    def distance(self, a: P, b: P, /) -> Array:
        """The length of a shortest geodesic between two points.

        Parameters
        ----------
        a, b : array_like or dict
            Points of :attr:`space`. Leading axes broadcast.

        Returns
        -------
        ndarray, shape (...)
            The length under this metric, of which the kinetic energy is half the
            square. It raises where :meth:`log_map` does.

        Examples
        --------
        >>> import geomech as gm
        >>> gm.Sphere(2).distance([1, 0, 0], [[0, 1, 0], [-1, 0, 0]]).round(4)
        array([1.5708, 3.1416])
        """
        return self._geodesic_maps.distance(a, b)

    def log_map(self, base: P, point: P, /) -> P:
        """The shortest tangent vector v at ``base`` with ``exp_map(base, v) = point``.

        Where several are equally short, as at an antipode, it is one of them.

        Parameters
        ----------
        base, point : array_like or dict
            Points of :attr:`space`. Leading axes broadcast.

        Returns
        -------
        ndarray or dict
            Tangent vectors. On a metric or a :class:`Quotient` they are velocities in
            ``group.basis``, shape ``(..., group.dim)``. On any other homogeneous space
            they are rates of change of the point's entries, and have its shape. On a
            product they are dicts.

        Raises
        ------
        GeomechValueError
            If a point is off the space, if a metric has no closed form, or if a search
            finds no geodesic that is known to be the shortest.

        Examples
        --------
        >>> import geomech as gm
        >>> gm.Sphere(2).log_map([1, 0, 0], [0, 1, 0]).round(4)
        array([0.    , 1.5708, 0.    ])
        """
        return self._geodesic_maps.log_map(base, point)

    def exp_map(self, base: P, v: P, /) -> P:
        """The point at time one on the geodesic that leaves ``base`` with velocity v.

        It is the true geodesic, also where :meth:`drift` is an approximation.

        Parameters
        ----------
        base : array_like or dict
            Points of :attr:`space`.
        v : array_like or dict
            Tangent vectors there, as from :meth:`log_map`. Leading axes broadcast.

        Examples
        --------
        >>> import geomech as gm, numpy as np
        >>> gm.SPD(2).exp_map(np.eye(2), np.diag(np.log([2, 3]))).round(12).diagonal()
        array([2., 3.])
        """
        return self._geodesic_maps.exp_map(base, v)

    def transport(self, base: P, v: P, w: P, /) -> P:
        r"""Carry w in parallel along ``exp_map(base, t v)``, from t = 0 to t = 1.

        It solves :math:`\nabla_{\dot\gamma} w = 0`, and so keeps inner products.

        Parameters
        ----------
        base : array_like or dict
            Points of :attr:`space`.
        v, w : array_like or dict
            Tangent vectors there, as from :meth:`log_map`. Leading axes broadcast.

        Returns
        -------
        ndarray or dict
            Tangent vectors at ``exp_map(base, v)``. Where several arrays represent one
            point, they belong to the one that :meth:`exp_map` returns.

        Examples
        --------
        >>> import geomech as gm, numpy as np
        >>> gm.Sphere(2).transport([1, 0, 0], [0, np.pi / 2, 0], [0, 1, 1]).round(12)
        array([-1.,  0.,  1.])
        """
        return self._geodesic_maps.transport(base, v, w)

    @cached_property
    def _geodesic_maps(self) -> Maps[P]:
        return self._make_geodesic_maps()

    def _make_geodesic_maps(self) -> Maps[P]:
        return Maps()

    def _argument_spec(self, kind: str) -> Any:
        if kind == "tangent vector":
            return self._geodesic_maps.tangent_spec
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

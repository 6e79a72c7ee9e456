"""Hamiltonians: all that integrators and samplers see."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic

import numpy as np

from geomech._core import tree
from geomech._core.arguments import subtract_scaled
from geomech._core.arrays import Array
from geomech._core.errors import GeomechTypeError
from geomech._core.geometry import Geometry
from geomech._core.space import P, Space
from geomech.mechanics._measure import Measure
from geomech.mechanics._potential import Potential
from geomech.spaces._resolve import mechanical_geometry


@dataclass(frozen=True, slots=True)
class State(Generic[P]):
    """A batch of phase-space points, with what is already known about the positions."""

    position: P
    """The positions."""

    velocity: Array
    """The velocities."""

    force: Array | None = None
    """The force at the positions, if a step has computed it."""

    potential: Array | None = None
    """The potential energy at the positions, if a step has computed it."""


class Hamiltonian(ABC, Generic[P]):
    """An energy that splits into two parts, each with a flow that can be followed.

    A subclass gives :meth:`potential_energy` and :meth:`force`. The kinetic part
    defaults to that of the geometry.

    Parameters
    ----------
    geometry
        A metric or a space. A bare group takes ``left_invariant_metric(group)``.
    """

    geometry: Geometry[P]
    """The space and metric on which the system moves."""

    def __init__(self, geometry: Geometry[P] | Space[P]) -> None:
        self.geometry = mechanical_geometry(geometry)

    @abstractmethod
    def potential_energy(self, q: P, /) -> Array:
        """V at each position."""

    @abstractmethod
    def force(self, q: P, /) -> Array:
        """The Riemannian gradient F of V, shaped like a velocity."""

    def potential_and_force(self, q: P, /) -> tuple[Array, Array]:
        """Both at once; override it where they share work."""
        return self.potential_energy(q), self.force(q)

    def kinetic_energy(self, q: P, v: Array, /) -> Array:
        """T at each state. On a product, ``v`` may be a dict by factor."""
        if isinstance(v, dict):
            v = self.geometry.as_velocity(v)
        return self.geometry.kinetic_energy(q, v)

    def energy(self, q: P, v: Array, /) -> Array:
        """H = T + V at each state."""
        return np.asarray(self.kinetic_energy(q, v) + self.potential_energy(q))

    def momentum(self, q: P, v: Array, /) -> Array:
        """The derivative of T by the velocity."""
        return self.geometry.momentum(q, v)

    def random_velocity(self, q: P, rng: np.random.Generator, /) -> Array:
        """Draw a velocity at each position, with density proportional to exp(-T)."""
        return self.geometry.random_velocity(q, rng)

    def kick(self, v: Array, force: Array, t: float, /) -> Array:
        """The flow of V for a time ``t``: ``v - t F``."""
        return subtract_scaled(v, force, t)

    def drift(self, q: P, v: Array, t: float, /, *, order: int = 2) -> tuple[P, Array]:
        """The flow of T for a time ``t``, exact or of at least the given order."""
        return self.geometry.flow(q, v, t, order=order)

    def force_derivative(self, q: P, v: Array, /) -> Array:
        """The rate of change of the entries of :meth:`force` as ``q`` moves by ``v``.

        Only the exact force-gradient integrator needs it.
        """
        raise GeomechTypeError(
            f"{type(self).__name__} has no second derivatives. Define "
            "force_derivative(q, v) on it, or use the Hessian-free ForceGradient()."
        )

    def _measure_energy(self, q: P) -> Array | float:
        """The part of the potential energy that only converts between measures."""
        return 0.0


class NaturalHamiltonian(Hamiltonian[P]):
    """Kinetic plus potential energy, H = T + V.

    ``exp(-H)`` is a density against the invariant measure. So if the potential says
    that its ``reference`` is ``"lebesgue"``, V gains the log density of the invariant
    measure, for the whole space or for the factors that it names.

    Parameters
    ----------
    geometry
        A metric or a space. A bare group takes ``left_invariant_metric(group)``.
    potential : Potential, optional
        Without one, the motion is geodesic.
    """

    potential: Potential[P] | None
    """The potential, if there is one."""

    def __init__(
        self, geometry: Geometry[P] | Space[P], potential: Potential[P] | None = None
    ) -> None:
        super().__init__(geometry)
        reference = None
        if potential is not None:
            if not isinstance(potential, Potential):
                raise GeomechTypeError(
                    "potential must be an instance of a geomech.Potential subclass, "
                    f"with value and gradient methods, not {potential!r}."
                )
            potential.check_space(self.geometry.space)
            reference = potential.reference
        self.potential = potential
        self._measure = Measure(self.geometry.space, reference)
        self._lebesgue = potential is not None and not self._measure.is_invariant

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.geometry!r}, {self.potential!r})"

    def potential_energy(self, q: P, /) -> Array:
        point = self.geometry.point(q)
        if self.potential is None:
            return self._energy(q, np.zeros(self.geometry.space.batch_shape(point)))
        return self._energy(q, self.potential.value(point))

    def force(self, q: P, /) -> Array:
        point = self.geometry.point(q)
        if self.potential is None:
            return self._force(q, point, tree.map_leaves(np.zeros_like, point))
        return self._force(q, point, self.potential.gradient(point))

    def potential_and_force(self, q: P, /) -> tuple[Array, Array]:
        if self.potential is None:
            return super().potential_and_force(q)
        point = self.geometry.point(q)
        value, gradient = self.potential.value_and_gradient(point)
        return self._energy(q, value), self._force(q, point, gradient)

    def force_derivative(self, q: P, v: Array, /) -> Array:
        if self.potential is None:
            return np.zeros_like(v)
        geometry, point = self.geometry, self.geometry.point(q)
        direction = geometry.tangent(q, v)
        gradient = self.potential.gradient(point)
        curvature = self.potential.hessian_vector(point, direction)
        rate = geometry.force_rate(q, v, gradient) + geometry.force(q, curvature)
        if self._lebesgue:
            rate = rate + geometry._rate_along(q, v, self._lebesgue_force)
        return np.asarray(rate)

    def _energy(self, q: P, value: Array) -> Array:
        return value + self._measure_energy(q) if self._lebesgue else value

    def _force(self, q: P, point: P, gradient: P) -> Array:
        if self._lebesgue:
            gradient = self._measure.plus_gradient(gradient, point)
        return self.geometry.force(q, gradient)

    def _lebesgue_force(self, q: P) -> Array:
        geometry = self.geometry
        point = geometry.point(q)
        gradient = self._measure.plus_gradient(
            tree.map_leaves(np.zeros_like, point), point
        )
        return geometry.force(q, gradient)

    def _measure_energy(self, q: P) -> Array | float:
        return self._measure.energy(self.geometry.point(q)) if self._lebesgue else 0.0

"""The Hamiltonian that the sampler integrates: a target, a motion and a mass."""

import copy
from typing import Any

import numpy as np

from geomech._core.arrays import Array
from geomech.drifts._motion import Motion
from geomech.mechanics import Hamiltonian
from geomech.transitions._mass import Mass

_FEW = 1024  # entries, for which two passes cost less than calling a kernel
_KINETIC = ("kinetic_energy", "momentum", "random_velocity", "kick", "drift")


def has_own_kinetics(hamiltonian: Hamiltonian[Any]) -> bool:
    """Whether a subclass replaces its geometry's motion, so takes no mass."""
    kind = type(hamiltonian)
    return any(getattr(kind, n) is not getattr(Hamiltonian, n) for n in _KINETIC)


def first_motion(hamiltonian: Hamiltonian[Any]) -> Motion:
    """The motion that a Hamiltonian was built on, or else its geometry's own."""
    geometry = hamiltonian.geometry
    return geometry if isinstance(geometry, Motion) else Motion.following(geometry)


class System(Hamiltonian[Any]):
    """The potential of ``target`` on a motion, whose metric is multiplied by a mass.

    The drift conserves that kinetic energy because the mass couples only entries that
    the drift leaves constant, and scales the rest by block. A mass of ``None`` is one.
    """

    def __init__(
        self, target: Hamiltonian[Any], motion: Motion, mass: Mass | None = None
    ) -> None:
        if isinstance(target.geometry, Motion) and target.geometry is not motion:
            target = copy.copy(target)
            target.geometry = motion
        self.target, self.geometry, self.motion, self.mass = (
            target,
            motion,
            motion,
            mass,
        )

    def under(self, mass: Mass | None) -> "System":
        return System(self.target, self.motion, mass)

    def potential_energy(self, q: Any, /) -> Array:
        return self._corrected(q, self.target.potential_energy(q))

    def force(self, q: Any, /) -> Array:
        return self._raised(self.target.force(q))

    def potential_and_force(self, q: Any, /) -> tuple[Array, Array]:
        potential, force = self.target.potential_and_force(q)
        return self._corrected(q, potential), self._raised(force)

    def force_derivative(self, q: Any, v: Array, /) -> Array:
        shaped = v.reshape(len(v), *self.target.geometry.velocity_shape)
        rate = self.target.force_derivative(q, shaped).reshape(v.shape)
        return rate if self.mass is None else self.mass.solve(rate)

    def drift(
        self, q: Any, v: Array, t: float, /, *, order: int = 2
    ) -> tuple[Any, Array]:
        if order <= 2:
            return self.motion.drift(q, v, t)
        return self.motion.flow(q, v, t, order=order)

    def kick(self, v: Array, force: Array, t: float, /) -> Array:
        return v - t * force if v.size < _FEW else super().kick(v, force, t)

    def momentum(self, q: Any, v: Array, /) -> Array:
        momentum = self.motion.momentum(q, v)
        return momentum if self.mass is None else self.mass.apply(momentum)

    def kinetic_energy(self, q: Any, v: Array, /) -> Array:
        # After a wild step on SPD, rounding can make the form hugely negative, and
        # Metropolis' test would then accept any potential.
        return 0.5 * np.abs(np.vecdot(v, self.momentum(q, v)))  # type: ignore[no-any-return]

    def random_velocity(self, q: Any, rng: np.random.Generator, /) -> Array:
        noise = self.motion.random_velocity(q, rng)
        return noise if self.mass is None else self.mass.colour(noise)

    def _measure_energy(self, q: Any) -> Array | float:
        return self.target._measure_energy(q) + self.motion.volume_energy(q)

    def _corrected(self, q: Any, potential: Array) -> Array:
        if self.motion.volume_force is None:
            return potential
        return potential + self.motion.volume_energy(q)

    def _raised(self, force: Array) -> Array:
        if force.ndim != 2:
            force = force.reshape(len(force), -1)
        if (extra := self.motion.volume_force) is not None:
            force = force + extra
        return force if self.mass is None else self.mass.solve(force)

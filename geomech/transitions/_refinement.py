"""Finer steps only where they are needed, reversibly.

A stretch of trajectory is followed again with steps three times finer until its energy
error is settled. The map stays its own inverse, up to the sign of the velocity, only
where the same rule would pick the same steps from the other end. So that is checked,
and a kernel must refuse the rest. Nothing here depends on the space.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geomech._core.arrays import Array
from geomech._kernels.transitions import DIVERGENCE, all_within, choose
from geomech.mechanics import State
from geomech.transitions._kernel import Chains, Dynamics, scattered
from geomech.transitions._system import System
from geomech.transitions._tails import Lightened

BOUND = 2.0
"""An energy error below this, in either direction, needs no finer steps."""

FINER = 3

MOST_STEPS = 2**12  # which bounds what one hopeless trajectory can cost
_JUMP = 0.02  # an error that finer steps change by less is a jump of the density


@dataclass(frozen=True, slots=True)
class Phase:
    """Chains with their velocities and total energies."""

    chains: Chains
    velocity: Array
    energy: Array
    stretch: Array | None = None
    """The factor by which each chain's steps are longer."""

    def take(self, index: Array) -> "Phase":
        stretch = None if self.stretch is None else self.stretch[index]
        parts = self.chains.take(index), self.velocity[index], self.energy[index]
        return Phase(*parts, stretch)

    def reversed(self) -> "Phase":
        return Phase(self.chains, -self.velocity, self.energy, self.stretch)

    def updated(self, mask: Array, new: "Phase") -> "Phase":
        """``new`` where the mask holds."""
        return Phase(
            self.chains.updated(mask, new.chains),
            choose(mask, new.velocity, self.velocity),
            np.where(mask, new.energy, self.energy),
            self.stretch,
        )

    def overwritten(self, index: Array, new: "Phase") -> "Phase":
        mask, source = scattered(index, len(self.energy))
        return self.updated(mask, new.take(source))


@dataclass(frozen=True, slots=True)
class Refined:
    """What only a stretch with finer steps has, for every chain."""

    reversible: Array
    first_acceptance: Array


@dataclass(frozen=True, slots=True)
class Leg:
    """A stretch of trajectory, with the gradients that it cost each chain."""

    end: Phase
    gradients: Array | int
    refined: Refined | None = None


def follow(
    dynamics: Dynamics,
    start: Phase,
    step_size: float,
    steps: int,
    refinements: int,
    wanted: Array | None = None,
    *,
    mend: bool = False,
) -> Leg:
    """Take the steps, and finer ones for those of the ``wanted`` chains that must."""

    def integrate(phase: Phase, level: int) -> tuple[Phase, Array]:
        times = FINER**level
        state = _integrated(dynamics, phase, step_size / times, steps * times)
        chains = dynamics.mended(Chains.at(state)) if mend else Chains.at(state)
        kinetic = dynamics.hamiltonian.kinetic_energy(state.position, state.velocity)
        energy = chains.potential + kinetic
        return Phase(chains, state.velocity, energy, phase.stretch), kinetic

    def attempt(phase: Phase, level: int) -> tuple[Phase, Array]:
        end, kinetic = integrate(phase, level)
        return end, _errors(phase, end, kinetic)

    cost = steps * dynamics.integrator.cost
    end, kinetic = integrate(start, 0)
    if not refinements or all_within(start.energy, end.energy, BOUND):
        return Leg(end, cost)
    while refinements > 1 and steps * FINER**refinements > MOST_STEPS:
        refinements -= 1
    error = _errors(start, end, kinetic)
    rough = ~is_settled(error, np.nan)
    index = np.flatnonzero(rough if wanted is None else rough & wanted)
    gradients, previous = np.full(len(error), cost), error[index]
    refined = Refined(np.ones(len(error), dtype=bool), acceptance(error))
    for level in range(1, refinements + 1):
        if not len(index):
            break
        finer, error = attempt(start.take(index), level)
        gradients[index] += cost * FINER**level
        done = is_settled(error, previous) | (level == refinements)
        if done.any():
            end = end.overwritten(index[done], finer.take(np.flatnonzero(done)))
        # Going back, no coarser steps may settle, and these must.
        back = np.flatnonzero(done & (np.abs(error) < DIVERGENCE))
        coarser = np.full(len(back), np.nan)
        for lower in range(level):
            if len(back):
                found = attempt(finer.take(back).reversed(), lower)[1]
                gradients[index[back]] += cost * FINER**lower
                early = is_settled(found, coarser)
                refined.reversible[index[back[early]]] = False
                back, coarser = back[~early], found[~early]
        if level < refinements:
            refined.reversible[index[back]] = is_settled(-error[back], coarser)
        index, previous = index[~done], error[~done]
    return Leg(end, gradients, refined)


def acceptance(error: Array) -> Array:
    """Metropolis' probability for an energy error; zero if that is not finite."""
    return np.where(np.isfinite(error), np.exp(-np.maximum(error, 0)), 0.0)


def _integrated(
    dynamics: Dynamics, phase: Phase, size: float, steps: int
) -> State[Any]:
    hamiltonian, state = dynamics.hamiltonian, phase.chains.moving(phase.velocity)
    if phase.stretch is None:
        return dynamics.integrator.integrate(hamiltonian, state, size, steps)

    def scaled(state: State[Any], by: Array) -> State[Any]:
        force = None if state.force is None else state.force * by**2
        return State(state.position, state.velocity * by, force, state.potential)

    assert isinstance(hamiltonian, System)
    faster = hamiltonian.under(Lightened(hamiltonian.mass, phase.stretch))
    by = phase.stretch[:, None]
    return scaled(
        dynamics.integrator.integrate(faster, scaled(state, by), size, steps), 1 / by
    )


def _errors(start: Phase, end: Phase, kinetic: Array) -> Array:
    """Infinite where an ordinary path has left the support, and NaN for a blow-up."""
    error = end.energy - start.energy
    ordinary = abs(kinetic) < start.energy - start.chains.potential + DIVERGENCE
    return np.where(np.isfinite(error), error, np.where(ordinary, np.inf, np.nan))


def is_settled(error: Any, coarser: Any) -> Any:
    """Whether an error is small, or one that finer steps would not cure.

    It takes JAX's arrays too.
    """
    size = abs(error)
    return (size < BOUND) | (size == np.inf) | (abs(error - coarser) < _JUMP * size)

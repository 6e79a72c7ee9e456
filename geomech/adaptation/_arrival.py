"""Bringing chains in from far away, where Metropolis' test would hold them back.

Descent alone would seek the mode, which may be a spike or a funnel's neck that holds no
mass. So a descent stops at the height of a typical point, and counts only if it gains
mass: the density must rise by more than the neighbourhood narrows.
"""

import math
from dataclasses import replace

import numpy as np

from geomech._core.arrays import Array
from geomech.adaptation._averaged import Averaged, probe
from geomech.adaptation._descent import descend
from geomech.adaptation._state import Problem
from geomech.adaptation._step_size import search
from geomech.integrators import Leapfrog
from geomech.transitions._hmc import propose
from geomech.transitions._kernel import Chains, Dynamics
from geomech.transitions._system import System

UNSETTLED = 30.0
"""A refit that changes the mass by more than this factor began from a poor guess."""

_ROUNDS = 8
_PROBES = 16
_DESCENT = 40  # gradients; where that is too few, Newton's method does far better
_DEEPER = 6
_LEAPFROG = Leapfrog()  # it loses energy as it falls, so it is accepted far from a mode


def arrive(
    problem: Problem,
    system: System,
    chains: Chains,
    estimate: Averaged | None,
    rng: np.random.Generator,
    *,
    keep_basin: bool = False,
) -> tuple[Chains, Averaged | None, float]:
    """Refit, descend and shake in turn; gives the estimate and leapfrog's step too.

    With no estimate to refit, the system's own mass serves throughout.
    """

    def dynamics() -> Dynamics:
        return replace(problem.dynamics_of(system), integrator=_LEAPFROG)

    step_size, shaken = search(dynamics(), chains, 1.0, rng), False
    for number in range(_ROUNDS):
        change = 1.0
        if estimate is not None:
            estimate, change = estimate.refitted(
                system, chains, _PROBES, step_size, rng
            )
            system = system.under(estimate.mass)
            chains = Chains.on(system, chains.position)
            step_size = search(dynamics(), chains, 1.0, rng)
        if change > UNSETTLED and number < 4:
            continue
        lower = descend(system, chains, problem.far / 2, _DESCENT)
        fell = gains_mass(problem, system, chains, lower, rng)
        if keep_basin and not shaken and not fell.any():
            # Shaking could throw a chain that is still high up out of its basin.
            lower = descend(system, chains, 0.01, _DEEPER)
            fell = gains_mass(problem, system, chains, lower, rng)
        if fell.any():
            chains = chains.updated(fell, lower)
        elif shaken and change <= UNSETTLED:
            break
        else:
            chains, shaken = propose(dynamics(), chains, step_size, 2, rng)[0], True
    return chains, estimate, step_size


def is_falling(problem: Problem, system: System, chains: Chains) -> Array:
    """Whether each chain's force is steeper than a typical point's."""
    force = system.force(chains.position) if chains.force is None else chains.force
    return ~(system.kinetic_energy(chains.position, force) < 2 * problem.far)


def gains_mass(
    problem: Problem,
    system: System,
    before: Chains,
    after: Chains,
    rng: np.random.Generator,
) -> Array:
    """Whether each move is a fall that no typical point could make, by mass."""
    half = problem.dim / 2
    gain = before.potential - after.potential - (half + 3 * math.sqrt(half) + 10)
    if (gain > 0).any():
        narrowing = stiffness(system, after, rng) / stiffness(system, before, rng)
        gain -= half * np.log(np.maximum(narrowing, 1))
    return np.asarray(gain > 0)


def stiffness(system: System, chains: Chains, rng: np.random.Generator) -> Array:
    """The root mean square of the Hessian's eigenvalues, relative to the mass."""
    squares = np.zeros((2, len(chains)))
    for _ in range(3):
        pair = probe(system, chains, 0.01, rng)
        squares += [system.kinetic_energy(chains.position, each) for each in pair]
    return np.asarray(np.sqrt(squares[1] / squares[0]) + 1e-4)

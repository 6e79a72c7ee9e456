"""Tuning a population, by warm-up's own stages on a few of its particles.

Particles in modes of unlike widths need unlike steps. So they are sorted into classes
by the curvature where they stand, the median's class is tuned for, and each other class
gets the same moves at its own scale. Every particle takes every class's moves, since a
choice by its own position would not be reversible.
"""

import math
from dataclasses import replace

import numpy as np

from geomech._core.arrays import Array
from geomech.adaptation._arrival import stiffness
from geomech.adaptation._averaged import MOST_COUPLED, Averaged
from geomech.adaptation._contest import ChooseDrift, good_cost
from geomech.adaptation._stages import ChooseLength, FitMass, restarted, with_length
from geomech.adaptation._state import Preconditioner, Problem, Progress, Window
from geomech.adaptation._survey import TIMES
from geomech.adaptation._tempering import Tempering
from geomech.densities._target import is_isotropic
from geomech.drifts._layout import FREE
from geomech.transitions._kernel import Chains
from geomech.transitions._system import System

_PILOT = 16
_LENGTHS = ChooseLength(_PILOT * TIMES, most_steps=32)
_NEWTON = 4000  # gradients
_CLASS = 3.0  # the ratio between the scales of two classes
_NARROWER = 1.5  # a particle this much narrower than a class's scale is in the next
_FEWEST = 0.005  # the share of the particles that makes a class
_MOVES = 3  # where the kernel leaves no length to survey for
_MOST_MOVES = 16
_SHARE = 0.6  # of an effective draw of the slowest feature, at each temperature


def curvature(system: System, chains: Chains) -> float:
    """About the mean eigenvalue of the Hessian, from the typical particle's force."""
    assert chains.force is not None
    squares = 2 * system.kinetic_energy(chains.position, chains.force)
    return float(np.nanmedian(squares) / system.motion.space.dim + _flattest(system))


def retuned(
    problem: Problem, state: Progress, old: Tempering, rng: np.random.Generator
) -> tuple[Progress, Tempering]:
    """The same particles under new tuning, with the scales and number of its moves."""
    if problem.kernel.step_size is not None:
        pilot, moves = _with_length(problem, _pilot(problem, state, rng, 1.0), rng)
        return replace(state, tuning=pilot.tuning), replace(old, moves=moves)
    members, scales = np.arange(len(state.chains)), [1.0]
    if not is_isotropic(problem.target):
        if not old.moves:
            first = Preconditioner().refitted(Averaged.identity(problem.home))
            pilot = _pilot(problem, problem.under(state, first), rng, 1.0)
            state = problem.under(state, FitMass()(problem, pilot, rng).preconditioner)
        classes = _classes(problem.system(state.preconditioner), state.chains, rng)
        labels, counts = np.unique(classes, return_counts=True)
        kept = (counts >= _FEWEST * len(classes)) | (labels == 0)
        members, scales = members[classes == 0], (_CLASS ** labels[kept])[::-1].tolist()
    own = replace(state, chains=state.chains.take(members))
    pilot = _pilot(problem, own, rng, state.tuning.step_size / problem.integrator.cost)
    pilot, moves = _with_length(problem, pilot, rng)
    if pilot.preconditioner is not state.preconditioner:
        state = problem.under(state, pilot.preconditioner)
    share = len(members) / len(state.chains)
    new = replace(old, scales=tuple(scales), moves=moves, share=share)
    return replace(state, tuning=pilot.tuning), new


def _flattest(system: System) -> float:
    """The curvature that confines as much as a compact space does."""
    spreads = 1.0 if system.mass is None else system.mass.spreads
    return float(np.mean((spreads / system.motion.widest) ** 2)) + 1e-100


def _classes(system: System, chains: Chains, rng: np.random.Generator) -> Array:
    """Each particle's scale as a power of ``_CLASS``, where zero is the median's."""
    curvatures = np.nan_to_num(stiffness(system, chains, rng)) + _flattest(system)
    ratios = np.sqrt(np.quantile(curvatures, 0.5, method="lower") / curvatures)
    return np.asarray(np.floor(np.log(_NARROWER * ratios) / math.log(_CLASS)))


def _pilot(
    problem: Problem, state: Progress, rng: np.random.Generator, guess: float
) -> Progress:
    """A few of the particles, with a mass, a step size and a short past."""
    chains = state.chains.take(rng.integers(len(state.chains), size=_PILOT))
    state = Progress(chains, state.tuning, state.preconditioner)
    if state.preconditioner.estimate is not None:
        state, guess = FitMass()(problem, state, rng), 1.0
    state = restarted(problem, state, guess, rng, 2)
    dynamics, past = problem.dynamics(state.preconditioner), [state.chains]
    for _ in range(TIMES - 1):
        past.insert(
            0, problem.kernel._transition(dynamics, past[0], state.tuning, rng)[0]
        )
    window = Window(past=Chains.joined(past[1:]))
    return replace(state, chains=past[0], window=window)


def _with_length(
    problem: Problem, pilot: Progress, rng: np.random.Generator
) -> tuple[Progress, int]:
    """With another drift if this one is poor; and the moves for a temperature."""
    length = _LENGTHS.survey(problem, pilot, rng)[1]
    learns = pilot.preconditioner.mass is not None
    if learns and length and length.cost > 2 * good_cost(problem.dim):
        contest = ChooseDrift(_LENGTHS, _NEWTON, spares_wide=False)
        chosen = contest(problem, pilot, rng).preconditioner
        if chosen is not pilot.preconditioner:
            pilot = problem.under(pilot, _refittable(problem, chosen))
            pilot = _pilot(problem, pilot, rng, 1.0)
            length = _LENGTHS.survey(problem, pilot, rng)[1]
    if not problem.kernel._tunes_duration or length is None:
        return pilot.tuned(max_steps=8 * _LENGTHS.most_steps), _MOVES
    pilot = with_length(pilot, length)
    steps = math.ceil(pilot.tuning.duration / pilot.tuning.step_size)
    effective = length.cost / (steps * problem.integrator.cost)
    return pilot, min(math.ceil(_SHARE * effective), _MOST_MOVES)


def _refittable(problem: Problem, chosen: Preconditioner) -> Preconditioner:
    """A mass from a Hessian as an estimate that can follow the temperature."""
    motion, mass = problem.system(chosen).motion, chosen.mass
    free = np.flatnonzero(motion.blocks == FREE)
    if mass is None or not 0 < len(free) <= MOST_COUPLED:
        return chosen
    dense = mass.apply(1.0 * (free[:, None] == np.arange(mass.size)))[:, free]
    diagonal = np.where(motion.blocks == FREE, 1.0, mass.spreads**-2.0)
    return chosen.refitted(Averaged(diagonal, free, dense))

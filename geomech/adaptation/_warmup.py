"""Warm-up: a schedule of windows, pooled over a batch of chains.

The step size adapts all the time. Each window ends with a new metric and a new
trajectory length, and the last stretch adapts the step size alone.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from geomech._core.arrays import Array
from geomech._kernels import transitions as rows
from geomech.adaptation import _duration
from geomech.adaptation._approach import Approach, rescue
from geomech.adaptation._mass import Mass
from geomech.adaptation._probing import Probing
from geomech.densities._target import is_isotropic, is_riemannian
from geomech.integrators import Leapfrog, SymplecticIntegrator
from geomech.mechanics import Hamiltonian
from geomech.transitions._kernel import Chains, Dynamics, Kernel, Tuning

_WINDOW_ENDS = (0.04, 0.08, 0.14, 0.22, 0.34, 0.52, 0.8)
_ARRIVAL = 0.15  # the share of warm-up in which chains may still be falling
_SURVEYED = 64  # trajectories that a window's survey should have
_OVERRELAXED = 8  # in fewer dimensions the energy mixes as fast as anything else
_LEAPFROG = Leapfrog()


@dataclass(frozen=True, slots=True)
class Progress:
    """Everything about a batch that changes from one iteration to the next."""

    chains: Chains
    tuning: Tuning
    mass: Mass | None = None
    notes: dict[str, Array] = field(default_factory=dict)
    """What warm-up has gathered in the current window."""


class Warmup:
    """Advances a :class:`Progress` through warm-up, never changing one in place."""

    def __init__(
        self,
        hamiltonian: Hamiltonian[Any],
        kernel: Kernel,
        integrator: SymplecticIntegrator,
        length: int,
    ) -> None:
        self._probing, self._integrator = Probing(hamiltonian), integrator
        self._kernel, self._length = kernel, length
        self._adapts = kernel.step_size is None
        self._learns = is_riemannian(hamiltonian) and not is_isotropic(hamiltonian)
        enough_dimensions = hamiltonian.geometry.space.dim >= _OVERRELAXED
        self.overrelaxes = (
            kernel.overrelax and enough_dimensions and is_riemannian(hamiltonian)
        )
        self._ends = [0]
        for share in _WINDOW_ENDS:
            if (end := round(share * length)) >= self._ends[-1] + 4:
                self._ends.append(end)
        arrival = max(end for end in self._ends if end <= _ARRIVAL * length)
        self._arrival = arrival if self._adapts else 0

    def dynamics(self, mass: Mass | None, iteration: int) -> Dynamics:
        """What to integrate at an iteration, of warm-up or after it."""
        # Leapfrog loses energy as it falls towards a mode, so it is accepted there.
        integrator = _LEAPFROG if iteration < self._arrival else self._integrator
        return Dynamics(self._probing.hamiltonian(mass), integrator)

    def start(
        self, position: Any, rng: np.random.Generator, *, given: bool
    ) -> Progress:
        """The state before the first iteration."""
        probing, mass = self._probing, None
        chains = Chains(
            position, *probing.hamiltonian(None).potential_and_force(position)
        )
        step_size = self._kernel.step_size or 1.0
        approaches = self._adapts and self._learns and len(self._ends) > 1
        if approaches:
            approach = Approach(probing, chains, probing.first_mass(), rng)
            del chains
            approach.run(keep_basin=given)
            chains, mass, step_size = approach.chains, approach.mass, approach.step_size
        duration = 3 * step_size
        if self._adapts and not (approaches and self._arrival):
            integrator = self.dynamics(mass, 0).integrator
            step_size = probing.step_size(chains, mass, integrator, step_size, rng)
            duration = 3 * step_size / integrator.cost
        return self._open(Progress(chains, Tuning(step_size, duration), mass), 0)

    def step(self, old: Progress, iteration: int, rng: np.random.Generator) -> Progress:
        """One transition, and what is learned from it."""
        dynamics, done = self.dynamics(old.mass, iteration), iteration + 1
        chains, stats = self._kernel._transition(dynamics, old.chains, old.tuning, rng)
        tuning, notes = old.tuning, dict(old.notes)
        if self._adapts:
            failed = stats[rows.ACCEPTANCE] < 0.02
            notes["failures"] = (notes["failures"] + 1) * failed
            if done <= self._ends[-1] and (stuck := notes["failures"] >= 3).any():
                index = np.flatnonzero(stuck)
                behind = chains.take(index)
                behind = rescue(dynamics.hamiltonian, behind, tuning.step_size, rng)
                chains = chains.overwritten(index, behind)
                if 2 * len(index) < len(stuck):  # a few must not slow the rest
                    stats = stats[:, ~stuck]
            tuning = self._adapt_step(tuning, notes, stats, done)
        new = Progress(chains, tuning, old.mass, notes)
        if done == self._length:
            return self._finish(new)
        if done <= self._ends[-1]:
            self._measure(new, iteration, dynamics, rng)
            if done in self._ends:
                return self._open(self._close(new, done, rng), done)
        return new

    def _open(self, state: Progress, iteration: int) -> Progress:
        """Begin a window."""
        tuning, notes = state.tuning, {"turns": np.zeros(2), "average": np.zeros(2)}
        if self._adapts:
            notes["failures"] = np.zeros(len(state.chains.potential))
            notes["largest"] = np.array(self._probing.largest_step(state.mass))
        if self._kernel._tunes_duration:
            # With a bounded count of steps, shrinking them always helps acceptance.
            wanted = min(tuning.duration / tuning.step_size, 1 << 20)
            most = max(math.ceil(4 * wanted), 8)
        else:
            most = 32 if iteration < self._arrival else 1 << 30
        return Progress(
            state.chains, replace(tuning, max_steps=most), state.mass, notes
        )

    def _adapt_step(
        self,
        tuning: Tuning,
        notes: dict[str, Array],
        stats: Array,
        done: int,
    ) -> Tuning:
        """Stochastic approximation; the gain falls when the error changes sign."""
        error = _slack(stats, self._kernel)
        turns, previous = notes["turns"].tolist()
        turns += error * previous < 0
        notes["turns"] = np.array([turns, error])
        change = max(2.0 * error / (2 + turns) ** 0.7, -0.7)
        step_size = min(tuning.step_size * math.exp(change), float(notes["largest"]))
        if (
            self._kernel._tunes_duration
        ):  # beyond one step a trajectory, it has no effect
            step_size = min(step_size, 2 * tuning.duration)
        step_size = max(step_size, 1e-100)
        if 3 * done > 2 * self._ends[-1] + self._length:
            notes["average"] = notes["average"] + np.array([math.log(step_size), 1])
        return Tuning(step_size, tuning.duration, tuning.jitter, tuning.max_steps)

    def _measure(
        self,
        state: Progress,
        iteration: int,
        dynamics: Dynamics,
        rng: np.random.Generator,
    ) -> None:
        """Add probes and surveys to the notes, as late in the window as will do."""
        end = min(end for end in self._ends if end > iteration)
        length = end - max(end for end in self._ends if end <= iteration)
        chains, tuning, notes = state.chains, state.tuning, state.notes
        left = end - iteration
        if state.mass is not None:
            rounds = self._probing.rounds(state.mass, chains, length)
            each = math.ceil(rounds / length)
            step_size = min(tuning.step_size / dynamics.integrator.cost, 1.0)
            for _ in range(each if left * each < rounds + each else 0):
                self._probing.probe(notes, state.mass, chains, step_size, rng)
        surveys = min(
            math.ceil(_SURVEYED / len(chains.potential)), math.ceil(length / 10)
        )
        if self._kernel._tunes_duration and left % 3 == 1 and left // 3 < surveys:
            if "grid" not in notes:
                most = min(tuning.max_steps, 1024)
                notes["grid"] = _duration.survey_grid(
                    tuning, most, whole_steps=not self._adapts
                )
            few = chains.take(slice(2 * _SURVEYED))
            found = _duration.survey(dynamics, few, notes["grid"], rng)
            notes["surveys"] = np.concatenate([notes.get("surveys", found[:0]), found])

    def _close(self, state: Progress, done: int, rng: np.random.Generator) -> Progress:
        """End a window."""
        chains, tuning, mass, notes = (
            state.chains,
            state.tuning,
            state.mass,
            state.notes,
        )
        if "surveys" in notes:
            cost = self.dynamics(mass, done - 1).integrator.cost
            best = _duration.best_duration(
                notes["surveys"],
                notes["grid"],
                tuning.step_size,
                cost,
                overrelaxed=self.overrelaxes,
            )
            duration, jitter = best or (tuning.duration / 8, tuning.jitter)
            tuning = replace(tuning, duration=duration, jitter=jitter)
        change = 1.0
        if mass is not None:
            chains, mass, change = self._probing.refit(chains, mass, notes)
        if self._adapts and (change > 3 or done == self._arrival):
            integrator = self.dynamics(mass, done).integrator
            guess = integrator.cost * (1.0 if change > 3 else tuning.step_size)
            step_size = self._probing.step_size(chains, mass, integrator, guess, rng)
            tuning = replace(tuning, step_size=step_size)
        if change > 30:  # start again from a quarter of the new period
            tuning = replace(tuning, duration=min(math.pi / 2, 16 * tuning.step_size))
        return Progress(chains, tuning, mass, notes)

    def _finish(self, state: Progress) -> Progress:
        tuning = state.tuning
        total, count = state.notes["average"].tolist()
        if count:
            tuning = replace(tuning, step_size=math.exp(total / count))
        return Progress(state.chains, tuning, state.mass)


def _slack(stats: Array, kernel: Kernel) -> float:
    """The acceptance beyond its target, corrected; warm-up steers it to zero."""
    acceptance, steps = stats[rows.ACCEPTANCE], stats[rows.STEPS]
    outside = stats[rows.NON_FINITE] > 0
    # Large energy errors come before divergences, so they count extra.
    large = max(15 * (1 - kernel.target_acceptance), 1.5)
    blown = ((stats[rows.DIVERGING] > 0) | (acceptance < math.exp(-large))) & ~outside
    slack = acceptance - kernel.target_acceptance - 8 * blown
    if len(stats) > rows.DEPTH:
        # A path that turns in one step jumps half a period, and its energy mixes badly.
        slack -= 0.3 * (steps == 1)
    if kernel._tunes_duration:
        # Finer steps do not keep a long path from the edge of the support.
        slack = np.where(outside, -0.02 - 2 / steps**2, slack)
    return float(slack.mean())

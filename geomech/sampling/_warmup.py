"""Warm-up: a schedule of windows, pooled over a batch of chains.

The step size adapts all the time. Each window ends with a new metric and a new
trajectory length, and the last stretch adapts the step size alone.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from geomech._core.arrays import Array
from geomech._core.geometry import FREE, Layout
from geomech._kernels.transitions import ACCEPTANCE
from geomech.integrators import Leapfrog, SymplecticIntegrator
from geomech.mechanics import Hamiltonian
from geomech.sampling import _curvature, _duration
from geomech.sampling._hmc import propose
from geomech.sampling._kernel import Chains, Dynamics, Kernel, Tuning
from geomech.sampling._mass import Mass, Preconditioned

_WINDOW_ENDS = (0.04, 0.08, 0.14, 0.22, 0.34, 0.52, 0.8)
_APPROACH = 0.15  # the share of warm-up in which chains are taken to be far away
_QUARTER_PERIOD = math.pi / 2
_SURVEYED = 64


@dataclass(frozen=True)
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
        *,
        learn_metric: bool,
    ) -> None:
        self._hamiltonian, self._integrator = hamiltonian, integrator
        self._kernel, self._length = kernel, length
        self._adapts = kernel.step_size is None
        self._may_learn = learn_metric and self._adapts
        self._ends = [0]
        for share in _WINDOW_ENDS:
            if (end := round(share * length)) >= self._ends[-1] + 3:
                self._ends.append(end)
        self._arrival = max(end for end in self._ends if end <= _APPROACH * length)

    def dynamics(self, mass: Mass | None, iteration: int) -> Dynamics:
        """What to integrate at an iteration, of warm-up or after it."""
        base = self._hamiltonian
        # Leapfrog loses energy as it falls, so far from the mode it is always accepted.
        approaching = self._adapts and iteration < self._arrival
        return Dynamics(
            base if mass is None else Preconditioned(base, mass),
            Leapfrog() if approaching else self._integrator,
        )

    def start(self, position: Any, rng: np.random.Generator) -> Progress:
        """The state before the first iteration."""
        chains = Chains(position, *self._hamiltonian.potential_and_force(position))
        mass = None
        if self._may_learn and len(self._ends) > 1:
            block = self._layout.block
            if block.max() > 0 or block.min() == FREE:
                mass = Mass.identity(self._layout)
        step_size = self._kernel.step_size or self._search(chains, mass, 0, 1.0, rng)
        tuning = Tuning(step_size, duration=3 * step_size)
        return self._open(Progress(chains, tuning, mass), 0)

    def step(self, old: Progress, iteration: int, rng: np.random.Generator) -> Progress:
        """One transition, and what is learned from it."""
        dynamics = self.dynamics(old.mass, iteration)
        chains, stats = self._kernel._transition(dynamics, old.chains, old.tuning, rng)
        new = Progress(chains, old.tuning, old.mass, dict(old.notes))
        done = iteration + 1
        if self._adapts:
            new = self._adapt_step(new, stats[ACCEPTANCE], dynamics, done)
            new = self._rescue(new, stats[ACCEPTANCE], dynamics, rng)
        if done == self._length:
            return self._finish(new)
        if done <= self._ends[-1]:
            self._measure(new, iteration, dynamics, rng)
            if done in self._ends:
                return self._open(self._close(new, done, dynamics, rng), done)
        return new

    @cached_property
    def _layout(self) -> Layout:
        return self._hamiltonian.geometry._layout()

    def _largest_step(self, mass: Mass | None) -> float:
        """A step need not be longer than a compact space is wide."""
        if mass is not None:
            return min(1.5 * float((self._layout.reach / mass.spreads).max()), 1e10)
        return min(1.5 * self._widest, 1e10)

    @cached_property
    def _widest(self) -> float:
        return float(self._hamiltonian.geometry._layout().reach.max())

    def _search(
        self,
        chains: Chains,
        mass: Mass | None,
        iteration: int,
        step_size: float,
        rng: np.random.Generator,
    ) -> float:
        """Double or halve until the typical acceptance of one step crosses a bar."""
        dynamics, few = self.dynamics(mass, iteration), chains.take(slice(16))

        def passes(size: float) -> bool:
            stats = propose(dynamics, few, size, 1, rng)[1]
            return bool(stats[ACCEPTANCE].mean() > 0.7)

        largest = self._largest_step(mass)
        step_size = min(step_size, largest)
        grow = passes(step_size)
        for _ in range(100):
            trial = step_size * (2.0 if grow else 0.5)
            if trial > largest:
                break
            if passes(trial) != grow:
                return min(trial, step_size)
            step_size = trial
        return step_size

    def _open(self, state: Progress, iteration: int) -> Progress:
        """Begin a window."""
        tuning, notes = state.tuning, {"turns": np.zeros(2), "average": np.zeros(2)}
        notes["stuck"] = state.notes.get("stuck", np.zeros(len(state.chains.potential)))
        notes["rescue"] = state.notes.get("rescue", np.array(0.25))
        if self._adapts:
            notes["largest"] = np.array(self._largest_step(state.mass))
        if self._kernel._tunes_duration:
            # The count of steps is bounded, so shrinking them always helps acceptance.
            most = math.ceil(4 * min(tuning.duration / tuning.step_size, 1 << 20))
            tuning = replace(tuning, max_steps=max(most, 8))
        else:
            early = self._adapts and iteration < self._arrival
            tuning = replace(tuning, max_steps=32 if early else 1 << 30)
        return Progress(state.chains, tuning, state.mass, notes)

    def _adapt_step(
        self, state: Progress, acceptance: Array, dynamics: Dynamics, done: int
    ) -> Progress:
        """Stochastic approximation whose gain falls each time the error changes sign."""
        error = float(acceptance.mean()) - self._kernel._target(dynamics.integrator)
        turns, previous = state.notes["turns"].tolist()
        turns += error * previous < 0
        state.notes["turns"] = np.array([turns, error])
        gain = 2.0 / (2 + turns) ** 0.7
        step_size = state.tuning.step_size * math.exp(gain * error)
        step_size = max(min(step_size, float(state.notes["largest"])), 1e-100)
        if 3 * done > 2 * self._ends[-1] + self._length:
            state.notes["average"] = state.notes["average"] + (math.log(step_size), 1)
        return replace(state, tuning=replace(state.tuning, step_size=step_size))

    def _rescue(
        self,
        state: Progress,
        acceptance: Array,
        dynamics: Dynamics,
        rng: np.random.Generator,
    ) -> Progress:
        """Give chains that the pooled step size cannot move a smaller one."""
        stuck = state.notes["stuck"] = (state.notes["stuck"] + 1) * (acceptance < 0.02)
        index = np.flatnonzero(stuck >= 3)
        if not len(index):
            return state
        dynamics = Dynamics(dynamics.hamiltonian, Leapfrog())
        behind, shrink = state.chains.take(index), float(state.notes["rescue"])
        for _ in range(3):
            size = shrink * state.tuning.step_size
            behind, stats = propose(dynamics, behind, size, 4, rng)
            moving = stats[ACCEPTANCE].min() > 0.3
            shrink = min(2 * shrink, 0.25) if moving else max(shrink / 4, 1e-30)
        state.notes["rescue"] = np.array(shrink)
        return replace(state, chains=state.chains.overwritten(index, behind))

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
        left, count, notes = end - iteration, len(state.chains.potential), state.notes
        if state.mass is not None:
            rounds = math.ceil(_curvature.probes_wanted(state.mass) / count)
            if not len(state.mass.index):
                rounds = min(rounds, length)
            each = math.ceil(rounds / length)
            for _ in range(each if left * each < rounds + each else 0):
                sums = _curvature.probe(
                    self._hamiltonian,
                    state.mass,
                    state.chains,
                    state.tuning.step_size / dynamics.integrator.cost,
                    rng,
                )
                notes.update({k: notes.get(k, 0) + value for k, value in sums.items()})
        surveys = min(math.ceil(_SURVEYED / count), math.ceil(length / 10))
        if self._kernel._tunes_duration and left % 3 == 1 and left // 3 < surveys:
            if "grid" not in notes:
                most = min(state.tuning.max_steps, 1024)
                notes["grid"] = _duration.survey_grid(
                    state.tuning, most, whole_steps=not self._adapts
                )
            few = state.chains.take(slice(2 * _SURVEYED))
            found = _duration.survey(dynamics, few, notes["grid"], rng)
            notes["surveys"] = np.concatenate([notes.get("surveys", found[:0]), found])

    def _close(
        self, state: Progress, done: int, dynamics: Dynamics, rng: np.random.Generator
    ) -> Progress:
        """End a window."""
        chains, tuning, mass, notes = (
            state.chains,
            state.tuning,
            state.mass,
            state.notes,
        )
        if "surveys" in notes:
            best = _duration.best_duration(
                notes["surveys"],
                notes["grid"],
                tuning.step_size,
                dynamics.integrator.cost,
            )
            duration, jitter = best or (tuning.step_size, tuning.jitter)
            tuning = replace(tuning, duration=duration, jitter=jitter)
        change = 1.0
        if mass is not None:
            mass, change = _curvature.refit(mass, self._layout, notes)
            force = self.dynamics(mass, done).hamiltonian.force(chains.position)
            chains = Chains(chains.position, chains.potential, force)
        if self._adapts and (change > 3 or done == self._arrival):
            guess = 1.0 if change > 3 else tuning.step_size
            step_size = self._search(chains, mass, done, guess, rng)
            tuning = replace(tuning, step_size=step_size)
        if change > 3:
            duration = min(_QUARTER_PERIOD, 16 * tuning.step_size)
            tuning = replace(tuning, duration=duration)
        return Progress(chains, tuning, mass, notes)

    def _finish(self, state: Progress) -> Progress:
        tuning = state.tuning
        total, count = state.notes["average"].tolist()
        if count:
            tuning = replace(tuning, step_size=math.exp(total / count))
        return Progress(state.chains, tuning, state.mass)

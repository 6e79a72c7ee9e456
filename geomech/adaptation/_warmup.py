"""Warm-up: a list of stages, pooled over a batch of chains."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geomech._core import tree
from geomech.adaptation._contest import ChooseDrift
from geomech.adaptation._stages import (
    Arrive,
    ChooseLength,
    FitMass,
    FitTails,
    Gather,
    Stage,
    restarted,
)
from geomech.adaptation._state import POOL, Problem, Progress, Window
from geomech.adaptation._step_size import steer
from geomech.adaptation._survey import TIMES
from geomech.densities._target import is_isotropic
from geomech.transitions._kernel import Chains, Dynamics, Tuning

SCHEME = 2
"""Checkpoints keep warm-up's state under this number. Raise it with any change to what
that state holds or means, and a stored warm-up begins again."""

_SHORTEST = 4  # iterations in a window
_MOST_POTENTIALS = 256
_POOL_BYTES = 2**24
_NEWTON = 40  # the gradients that Newton's method may take, for each iteration
_REFINEMENTS = 4


@dataclass(frozen=True)
class Explore:
    """Iterations that steer the step size, up to a share of warm-up."""

    until: float


def schedule(length: int, *, keep_basin: bool) -> list[Stage | Explore]:
    newton = _NEWTON * length
    return [
        Arrive(keep_basin),
        Explore(until=0.08),
        Gather(newton // 8),
        FitMass(),
        ChooseDrift(ChooseLength(32, most_steps=32), newton),
        Explore(until=0.2),
        Gather(newton // 8),
        FitMass(),
        ChooseDrift(ChooseLength(32, most_steps=128), newton // 2),
        Explore(until=0.4),
        Gather(newton // 8),
        FitMass(),
        FitTails(),
        ChooseLength(32, most_steps=512),
        Explore(until=0.75),
        FitMass(),
        FitTails(),
        ChooseLength(POOL, most_steps=1024),
        Explore(until=1.0),
    ]


class Warmup:
    """Advances a :class:`Progress` through warm-up, never changing one in place."""

    def __init__(self, problem: Problem, length: int, *, has_init: bool) -> None:
        self.problem, self.length, self._has_init = problem, length, has_init
        self._adapts = problem.kernel.step_size is None
        self.refinements = _REFINEMENTS if self._adapts else 0
        learns = (
            self._adapts and problem.takes_mass and not is_isotropic(problem.target)
        )
        stages = schedule(length, keep_basin=has_init)
        self._arrives = learns and length >= 2 * _SHORTEST
        self._stages: dict[int, list[Stage]] = {}
        self._ends: list[int] = []
        start = 0
        for stage in stages if length >= 2 * _SHORTEST else stages[-1:]:
            if isinstance(stage, Explore):
                end = max(round(stage.until * length), start + _SHORTEST)
                self._ends.append(start := min(end, length))
                continue
            if not learns and isinstance(stage, ChooseDrift):
                stage = stage.lengths
            if start < length and (learns or isinstance(stage, ChooseLength)):
                self._stages.setdefault(start, []).append(stage)

    def prepare(
        self, state: Progress, iteration: int, rng: np.random.Generator
    ) -> Progress:
        """Run the stages that come before an iteration, and begin a new window."""
        if not iteration:
            state = self._first(state.chains.position, rng)
        if iteration not in self._stages:
            return state
        for stage in self._stages[iteration]:
            state = stage(self.problem, state, rng)
        # Chains that have yet to arrive would only waste the finer steps.
        refinements = self.refinements if iteration else min(self.refinements, 1)
        return replace(state, window=Window()).tuned(refinements=refinements)

    def _first(self, position: Any, rng: np.random.Generator) -> Progress:
        problem = self.problem
        chains = Chains.on(problem.dynamics(problem.given).hamiltonian, position)
        state = Progress(
            chains, Tuning(1.0, refinements=self.refinements), problem.given
        )
        if not self._arrives:
            return restarted(problem, state, 1.0, rng).tuned(
                max_steps=Tuning(1).max_steps
            )
        if self._has_init and all((x == x[0]).all() for x in tree.leaves(position)):
            return replace(state, origin=tree.take(position, [0]))
        return state

    def step(
        self,
        old: Progress,
        dynamics: Dynamics,
        iteration: int,
        rng: np.random.Generator,
    ) -> Progress:
        """One transition, and what is learned from it."""
        kernel, done = self.problem.kernel, iteration + 1
        chains, stats = kernel._transition(dynamics, old.chains, old.tuning, rng)
        tuning, window = old.tuning, old.window
        if self._adapts:
            tuning, window = steer(kernel, tuning, window, stats, dynamics.largest_step)
        end = min(end for end in self._ends if end >= done)
        length = end - max((end for end in self._ends if end < done), default=0)
        if end < self.length:
            if end - done < min(2 * length // 3, _MOST_POTENTIALS):
                known = [] if window.potentials is None else [window.potentials]
                window = replace(
                    window, potentials=np.vstack([*known, chains.potential[:POOL]])
                )
            if _is_pooled(chains, end - done, length):
                past = [] if window.past is None else [window.past]
                window = replace(
                    window, past=Chains.joined([chains.take(slice(POOL)), *past])
                )
        elif self._adapts and 3 * (end - done) < 2 * length:
            log_steps = window.log_steps + math.log(tuning.step_size)
            window = replace(window, log_steps=log_steps, averaged=window.averaged + 1)
        if done < self.length:
            return replace(old, chains=chains, tuning=tuning, window=window)
        if window.averaged:
            tuning = replace(
                tuning, step_size=math.exp(window.log_steps / window.averaged)
            )
        if not kernel._tunes_duration:
            tuning = replace(tuning, max_steps=1 << 30)
        return Progress(chains, tuning, replace(old.preconditioner, estimate=None))


def _is_pooled(chains: Chains, left: int, length: int) -> bool:
    """Whether to keep a state: evenly over a window's last two thirds, as fit."""
    size = sum(leaf[:POOL].nbytes for leaf in tree.leaves(chains.position))
    wanted = min(max(math.ceil(POOL / len(chains)), TIMES), _POOL_BYTES // size) - 1
    spacing = max(2 * length // (3 * max(wanted, 1)), 1)
    return left % spacing == 0 and 0 < left // spacing <= min(wanted, 2 * length // 3)

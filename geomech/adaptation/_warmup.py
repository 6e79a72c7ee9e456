"""Warm-up: a list of stages, pooled over a batch of chains."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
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
from geomech.adaptation._step_size import steered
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
        # A lattice is equally stiff everywhere, so one step size serves all of it.
        uneven = self._adapts and not is_isotropic(problem.target)
        self.refinements = _REFINEMENTS if uneven else 0
        learns = uneven and problem.takes_mass
        stages = schedule(length, keep_basin=has_init)
        self._arrives = learns and length >= 2 * _SHORTEST
        self._stages: dict[int, list[Stage]] = {}
        self._ends: list[int] = []
        start = self._last_contest = 0
        for stage in stages if length >= 2 * _SHORTEST else stages[-1:]:
            if isinstance(stage, Explore):
                end = max(round(stage.until * length), start + _SHORTEST)
                self._ends.append(start := min(end, length))
                continue
            if not learns and isinstance(stage, ChooseDrift):
                stage = stage.lengths
            if start < length and (learns or isinstance(stage, ChooseLength)):
                self._stages.setdefault(start, []).append(stage)
                if isinstance(stage, ChooseDrift):
                    self._last_contest = start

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
            return restarted(problem, state, 1.0, rng).tuned(max_steps=Tuning.UNBOUNDED)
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
        kernel, tuning, window = self.problem.kernel, old.tuning, old.window
        chains, stats = kernel._transition(dynamics, old.chains, tuning, rng)
        if self._adapts:
            steering = tuning.step_size, window.turns, window.error
            bounds = tuning.duration, dynamics.largest_step
            size, turns, error = map(
                float, steered(np, kernel, stats, *steering, *bounds)
            )
            tuning = replace(tuning, step_size=size)
            window = replace(window, turns=turns, error=error)
        new = replace(old, chains=chains, tuning=tuning, window=window)
        positions = tree.take(chains.position, None)
        return self.noted(
            new, iteration, positions, chains.potential[None], [tuning.step_size]
        )

    def window_end(self, iteration: int) -> int:
        return self._ends[bisect_right(self._ends, iteration)]

    def is_settled(self, state: Progress, iteration: int) -> bool:
        """Whether a later stage would change the drifts only to mend a bad choice."""
        return state.contested or iteration >= self._last_contest

    def noted(
        self,
        state: Progress,
        first: int,
        positions: Any,
        potentials: Array,
        step_sizes: Sequence[float],
    ) -> Progress:
        """Keep what later stages need of some iterations, from number ``first`` on.

        They lie within one window, whose last two thirds are all that counts.
        """
        window, end = state.window, self.window_end(first)
        start = max((each for each in self._ends if each <= first), default=0)
        late, lefts = (
            2 * (end - start) // 3,
            range(end - first - 1, -1, -1)[: len(potentials)],
        )
        if end < self.length:
            pooled = _pooled(state.chains, late)
            for at in (at for at, left in enumerate(lefts) if left in pooled):
                own = Chains(
                    tree.take(positions, np.s_[at, :POOL]), potentials[at, :POOL], None
                )
                past = [] if window.past is None else [window.past]
                window = replace(window, past=Chains.joined([own, *past]))
            if len(
                kept := potentials[
                    max(lefts[0] - min(late, _MOST_POTENTIALS) + 1, 0) :, :POOL
                ]
            ):
                known = [] if window.potentials is None else [window.potentials]
                window = replace(window, potentials=np.concatenate([*known, kept]))
        elif self._adapts:
            logs = [
                math.log(size)
                for size, left in zip(step_sizes, lefts, strict=True)
                if left < late
            ]
            total = reduce(add, logs, window.log_steps)
            window = replace(
                window, log_steps=total, averaged=window.averaged + len(logs)
            )
        if first + len(potentials) < self.length:
            return state if window is state.window else replace(state, window=window)
        if window.averaged:
            state = state.tuned(step_size=math.exp(window.log_steps / window.averaged))
        if not self.problem.kernel._tunes_duration:
            state = state.tuned(max_steps=Tuning.UNBOUNDED)
        chosen = replace(state.preconditioner, estimate=None)
        return Progress(state.chains, state.tuning, chosen)


def _pooled(chains: Chains, late: int) -> range:
    """How many iterations before a window's end the states are that it keeps."""
    size = sum(leaf[:POOL].nbytes for leaf in tree.leaves(chains.position))
    wanted = min(max(math.ceil(POOL / len(chains)), TIMES), _POOL_BYTES // size) - 1
    spacing = max(late // max(wanted, 1), 1)
    return range(spacing, late + 1, spacing)[: max(wanted, 0)]

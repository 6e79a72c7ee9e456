"""The moves that a population takes at one temperature."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech._kernels import transitions as rows
from geomech.adaptation._state import Problem, Progress
from geomech.adaptation._tempering import Tempering
from geomech.compiled._runner import Runner
from geomech.sampling._batch import transition
from geomech.transitions._jumps import jump, places
from geomech.transitions._kernel import Chains, Dynamics

_LAST_MOVES = 4  # more at the target, where no two draws should be copies
_FROZEN = 0.8  # a correlation across the moves that marks several modes
_JUMPS = 8  # and thrice as many at the target
_FEW_JUMP = 0.01
_JUMPS_UP_TO = 32  # dimensions, beyond which none would be accepted


@dataclass(frozen=True)
class Moves:
    problem: Problem
    runner: Runner | None
    repeats: int
    rng: np.random.Generator

    def __call__(
        self, state: Progress, tempering: Tempering, shrink: float
    ) -> tuple[Progress, Tempering, Array]:
        """Also gives each particle's statistics at the widest scale that suits it.

        ``shrink`` is how much narrower the density has become since it was tuned for.
        """
        kernel, tuning, start = self.problem.kernel, state.tuning, state.chains.position
        dynamics = self.problem.dynamics(state.preconditioner)
        is_last, adapts = tempering.temperature == 1, kernel.step_size is None
        moves = self.repeats * tempering.moves + _LAST_MOVES * is_last
        shown, gradients, acceptance = None, tempering.gradients + 1, 1.0
        for scale in tempering.scales:
            by = scale * shrink if adapts else 1.0
            for _ in range(moves if scale == 1 else math.ceil(moves / 2)):
                scaled = state.tuned(
                    step_size=by * tuning.step_size, duration=by * tuning.duration
                )
                state, stats = self._one(dynamics, scaled, tempering.temperature)
                gradients += float(stats[rows.GRADIENTS].mean())
                if scale == 1 and adapts:
                    acceptance = float(stats[rows.ACCEPTANCE].mean()) / tempering.share
                    # Steps never grow here, as longer ones have not been tried.
                    short = min(acceptance - kernel.target_acceptance + 0.1, 0)
                    size = tuning.step_size * math.exp(short / 2)
                    tuning = replace(tuning, step_size=size)
            if shown is not None:
                stats = np.where(shown[rows.ACCEPTANCE] > 0.01, shown, stats)
            shown = stats
        assert shown is not None
        stayed = (tree.packed(state.chains.position) == tree.packed(start)).all(axis=1)
        if self._is_frozen(start, state.chains.position):
            jumps = self.repeats * _JUMPS * (3 if is_last else 1)
            state = replace(state, chains=self._jumped(dynamics, state.chains, jumps))
        tempering = replace(
            tempering,
            gradients=gradients,
            acceptance=acceptance,
            unmoved=float(stayed.mean()),
        )
        return replace(state, tuning=tuning), tempering, shown

    def _one(
        self, dynamics: Dynamics, state: Progress, temperature: float
    ) -> tuple[Progress, Array]:
        if self.runner is None or not self.runner.serves(state):
            return transition(self.problem, dynamics, state, self.rng)
        found = self.runner.run(state, dynamics, 1, self.rng, temperature=temperature)
        return found.end, found.stats[0].T

    def _is_frozen(self, before: Any, after: Any) -> bool:
        if self.problem.dim > _JUMPS_UP_TO:
            return False
        a, b = (places(self.problem.home, q) for q in (before, after))
        return bool(
            (((a - b) ** 2).mean(axis=0) < 2 * (1 - _FROZEN) * a.var(axis=0)).any()
        )

    def _jumped(self, dynamics: Dynamics, chains: Chains, count: int) -> Chains:
        target, q = self.problem.target, chains.position
        potential = target.potential_energy(q)
        for _ in range(count):
            q, potential, taken = jump(
                target, self.problem.home, q, potential, self.rng
            )
            if taken < _FEW_JUMP:
                break
        return replace(Chains.on(dynamics.hamiltonian, q), kinetic=chains.kinetic)

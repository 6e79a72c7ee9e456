"""A population of particles on its way from the base to the target.

To the rest of a run it is a batch with a chain for each particle. A temperature is one
iteration of its warm-up, and the last of them ends in the batch's only draw.
"""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from geomech._core import tree
from geomech._core.arrays import Array
from geomech._core.errors import GeomechValueError
from geomech._kernels import transitions as rows
from geomech.adaptation._pilot import curvature, retuned
from geomech.adaptation._state import Problem, Progress
from geomech.adaptation._tempering import Tempering, forgotten, resampled, reweighted
from geomech.densities._tempered import Base, tempered
from geomech.mechanics import NaturalHamiltonian
from geomech.sampling._batch import Batch, Plan, Records, Snapshot
from geomech.sampling._moves import Moves
from geomech.transitions._jumps import places
from geomech.transitions._kernel import Chains, Dynamics, Tuning

MOST_TEMPERATURES = 10**5

_STALE = 4.0  # the change of curvature that scaling the old tuning cannot make up for
_REFUSED = 0.4  # an acceptance that shows the same
_LONGEST = 24  # temperatures under one tuning
_SORTED_BY = 8  # features


@dataclass(frozen=True)
class Annealing(Plan):
    hamiltonian: NaturalHamiltonian[Any]
    base: Base
    repeats: int
    """How many times over each temperature takes its moves."""

    def batch(self, snapshot: Snapshot) -> Batch:
        return Population(self, snapshot)

    def stage(self, snapshots: list[Snapshot]) -> tuple[str, float]:
        """Temperatures crowd near zero, so their fourth root grows more evenly."""
        reached = [(s.tempering or Tempering()).temperature for s in snapshots]
        return "annealing", float(np.mean(np.power(reached, 0.25)))

    def problem(self, temperature: float) -> Problem:
        target = tempered(self.hamiltonian, self.base, temperature)
        return replace(self.tuner.problem, target=target)

    def log_ratios(self, q: Any) -> Array:
        """Of the target's density over the base's."""
        assert self.hamiltonian.potential is not None
        points = self.hamiltonian.geometry.point(q)
        return self.base.value(points) - self.hamiltonian.potential.value(points)


class Population(Batch):
    plan: Annealing

    def dynamics(self, progress: Progress) -> Dynamics:
        if (tempering := self.snapshot.tempering) is None:
            return super().dynamics(progress)
        problem = self.plan.problem(tempering.temperature)
        return problem.dynamics(progress.preconditioner)

    def advance(self, until: int, seconds: float, out: Records, first: int = 0) -> None:
        deadline, rng = time.monotonic() + seconds, self.snapshot.generator()
        with np.errstate(all="ignore"):
            while self.snapshot.iteration < until:
                self.snapshot = self._temperature(rng, out)
                if time.monotonic() > deadline:
                    return

    def _temperature(self, rng: np.random.Generator, out: Records) -> Snapshot:
        """Reweight, resample, tune if need be, and move."""
        plan, old = self.plan, self.snapshot
        if old.iteration:
            assert old.tempering is not None
            assert old.log_ratios is not None
            state, tempering, log_ratios = old.progress, old.tempering, old.log_ratios
        else:
            state, tempering, log_ratios = self._first(rng)
        tempering, weights = reweighted(tempering, log_ratios)
        is_last, done = tempering.temperature == 1, old.iteration + 1
        if not is_last and done == MOST_TEMPERATURES:
            raise GeomechValueError(
                f"{done} temperatures have not reached the target. Check that its log "
                "density is smooth and proper, and give a base that is nearer to it."
            )
        problem, index = plan.problem(tempering.temperature), resampled(weights, rng)
        system, kinetic = problem.system(state.preconditioner), state.chains.kinetic
        chains = Chains.on(system, tree.take(state.chains.position, index))
        state, log_ratios = replace(state, chains=chains), log_ratios[index]
        change = curvature(system, chains) / tempering.curvature if old.iteration else 0
        if (
            is_last
            or not 1 / _STALE < change < _STALE
            or done > tempering.tuned_at + _LONGEST
            or tempering.acceptance < _REFUSED
        ):
            order = _by_neighbourhood(problem, chains.position)
            position = system.motion.restore(tree.take(chains.position, order))
            state = replace(state, chains=Chains.on(system, position))
            state, tempering = retuned(problem, state, tempering, rng)
            found = curvature(problem.system(state.preconditioner), state.chains)
            tempering = replace(tempering, curvature=found, tuned_at=done)
            log_ratios, index, change = log_ratios[order], index[order], 1.0
        if kinetic is not None:
            state = replace(state, chains=replace(state.chains, kinetic=kinetic[index]))
        moves = Moves(problem, plan.runner, plan.repeats, rng)
        state, tempering, stats = moves(state, tempering, change**-0.5)
        if is_last:
            order = rng.permutation(len(index))
            dynamics = problem.dynamics(state.preconditioner)
            stats[rows.GRADIENTS] = round(tempering.gradients)
            self._record(dynamics, state.chains.take(order), stats[:, order], out, 0)
            return Snapshot(
                plan.warmup + 1, rng.bit_generator.state, state, tempering=tempering
            )
        after = plan.log_ratios(state.chains.position)
        _check(after)
        tempering = forgotten(tempering, log_ratios, after)
        return Snapshot(
            done, rng.bit_generator.state, state, 0.0, None, tempering, after
        )

    def _first(self, rng: np.random.Generator) -> tuple[Progress, Tempering, Array]:
        count = len(self.snapshot.progress.chains)
        points, valid = self.plan.base.draw(count, rng)
        q = self.plan.hamiltonian.geometry.lift(points)
        log_ratios = np.where(valid, self.plan.log_ratios(q), -np.inf)
        undefined = np.isnan(log_ratios)
        log_ratios[undefined] = -np.inf
        _check(log_ratios)
        state = Progress(Chains(q, np.zeros(count), None), Tuning(1.0))
        return state, Tempering(undefined=int(undefined.sum())), log_ratios


def _check(log_ratios: Array) -> None:
    if (log_ratios == np.inf).any():
        raise GeomechValueError(
            "The log density is +inf at a particle, so there is no evidence to "
            "estimate. Mend the overflow, or keep the density bounded there."
        )
    if not np.isfinite(log_ratios).any():
        raise GeomechValueError(
            f"The log density is -inf or NaN at all {len(log_ratios)} draws from the "
            "base. Give a base that has mass where the target has, or take more draws."
        )


def _by_neighbourhood(problem: Problem, q: Any) -> Array:
    """An order in which each mode's particles lie together.

    Resampling then adds almost no noise to the modes' weights.
    """
    features = places(problem.home, q)
    widest = np.argsort(features.var(axis=0))[-_SORTED_BY:]
    return np.asarray(KDTree(np.nan_to_num(features[:, widest]), leafsize=2).indices)

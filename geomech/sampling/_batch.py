"""A batch of chains: the unit of work, of pooled tuning and of checkpoints."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech._core.space import ArraySpec
from geomech._kernels import transitions as rows
from geomech.adaptation._state import Preconditioner, Problem, Progress
from geomech.adaptation._tempering import Tempering
from geomech.adaptation._warmup import Warmup
from geomech.compiled._runner import BLOCK, Runner, Stretch
from geomech.densities._functions import Function
from geomech.mechanics import Hamiltonian
from geomech.transitions._kernel import Chains, Dynamics, Kernel, Tuning

Records = dict[str, Array]
"""What is recorded, with axes (draws, chains, ...).

The keys are ``"stats"``, ``"draws"`` plus a factor's path, and ``"observables"`` or
``"identified"`` plus a name, joined by dots.
"""

_RESTORE_EVERY = 500  # steps, or at the end of a trajectory that is longer
_ADDED = [rows.DIVERGING, rows.NON_FINITE, rows.STEPS, rows.GRADIENTS]


@dataclass(frozen=True, slots=True)
class Snapshot:
    """A batch between two iterations. Going on from one always gives the same draws."""

    iteration: int
    rng: Mapping[str, Any]
    progress: Progress
    unrestored: float = 0.0  # steps since rounding error was last removed
    skipped: Array | None = None  # the summed statistics of thinned-out transitions
    tempering: Tempering | None = None  # these two are a population's
    log_ratios: Array | None = None

    def generator(self) -> np.random.Generator:
        bits = np.random.PCG64(0)
        bits.state = self.rng  # type: ignore[assignment]
        return np.random.Generator(bits)


@dataclass(frozen=True)
class Plan:
    """All that is fixed about a run: what a worker needs beside a snapshot."""

    hamiltonian: Hamiltonian[Any]
    kernel: Kernel
    tuner: Warmup
    warmup: int
    thin: int
    observables: dict[str, Function]
    recorded: dict[str, ArraySpec]
    """The keys of ``Records``, with the shape and type for one draw of one chain."""
    runner: Runner | None

    def batch(self, snapshot: Snapshot) -> "Batch":
        return Batch(self, snapshot)

    def stage(self, snapshots: list[Snapshot]) -> tuple[str, float | None]:
        """What is going on, and the share of it done if iterations do not tell."""
        done = sum(snapshot.iteration for snapshot in snapshots) // len(snapshots)
        return "warm-up" if done < self.warmup else "sampling", None

    def draws_by(self, iteration: int) -> int:
        """The draws recorded once so many iterations are done."""
        return max(iteration - self.warmup, 0) // self.thin

    def allocate(self, draws: int, chains: int) -> Records:
        return {
            key: np.empty((draws, chains, *spec.shape), spec.dtype)
            if key != "stats"
            else np.empty((draws, *spec.shape, chains)).swapaxes(1, 2)
            for key, spec in self.recorded.items()
        }

    def begin(self, position: Any, seed: np.random.SeedSequence) -> Snapshot:
        """A batch before its first iteration, of which only the position counts."""
        problem = self.tuner.problem
        with np.errstate(all="ignore"):
            potential = problem.dynamics(Preconditioner()).hamiltonian.potential_energy(
                position
            )
        progress = Progress(Chains(position, potential, None), Tuning(1.0))
        return Snapshot(0, np.random.PCG64(seed).state, progress)


def transition(
    problem: Problem, dynamics: Dynamics, state: Progress, rng: np.random.Generator
) -> tuple[Progress, Array]:
    """One that learns nothing, with its statistics."""
    chains, stats = problem.kernel._transition(
        dynamics, state.chains, state.tuning, rng
    )
    if problem.overrelaxes:
        kinetic = stats[rows.ENERGY] - chains.potential
        chains = Chains(chains.position, chains.potential, chains.force, kinetic)
    return Progress(chains, state.tuning, state.preconditioner), stats


class Batch:
    """Advances a snapshot. Whatever interrupts it, ``snapshot`` stays whole."""

    def __init__(self, plan: Plan, snapshot: Snapshot) -> None:
        self.plan, self.snapshot = plan, snapshot
        self._built: tuple[Preconditioner, Dynamics] | None = None

    def dynamics(self, progress: Progress) -> Dynamics:
        chosen = progress.preconditioner
        if self._built is None or self._built[0] is not chosen:
            self._built = chosen, self.plan.tuner.problem.dynamics(chosen)
        return self._built[1]

    def advance(self, until: int, seconds: float, out: Records, first: int = 0) -> None:
        """Iterate up to ``until`` or for about ``seconds``, whichever is sooner.

        Draw number ``first`` goes to row zero of ``out``.
        """
        plan, deadline = self.plan, time.monotonic() + seconds
        rng = self.snapshot.generator()
        with np.errstate(all="ignore"):
            while (old := self.snapshot).iteration < until:
                state = plan.tuner.prepare(old.progress, old.iteration, rng)
                runner = plan.runner
                if (
                    runner
                    and plan.tuner.is_settled(state, old.iteration)
                    and runner.serves(state)
                ):
                    self.snapshot = self._stretch(runner, state, until, rng, out, first)
                else:
                    self.snapshot = self._iteration(state, rng, out, first)
                if time.monotonic() > deadline:
                    return

    def _iteration(
        self, state: Progress, rng: np.random.Generator, out: Records, first: int
    ) -> Snapshot:
        plan, old, dynamics = self.plan, self.snapshot, self.dynamics(state)
        done, skipped = old.iteration + 1, None
        if done <= plan.warmup:
            state = plan.tuner.step(state, dynamics, old.iteration, rng)
            unrestored = old.unrestored + _RESTORE_EVERY / 8
        else:
            state, stats = transition(plan.tuner.problem, dynamics, state, rng)
            unrestored = old.unrestored + float(stats[rows.STEPS, 0])
            if old.skipped is not None:
                stats[_ADDED] += old.skipped
            if (done - plan.warmup) % plan.thin:
                skipped = stats[_ADDED]
            else:
                self._record(
                    dynamics, state.chains, stats, out, plan.draws_by(done) - 1 - first
                )
        if unrestored >= _RESTORE_EVERY:
            state, unrestored = self._restored(state), 0.0
        return Snapshot(done, rng.bit_generator.state, state, unrestored, skipped)

    def _stretch(
        self,
        runner: Runner,
        state: Progress,
        until: int,
        rng: np.random.Generator,
        out: Records,
        first: int,
    ) -> Snapshot:
        """Several iterations in the compiled program."""
        plan, start, skipped = self.plan, self.snapshot.iteration, None
        until, in_warm_up = (
            min(until, (start // BLOCK + 1) * BLOCK),
            start < plan.warmup,
        )
        if in_warm_up:
            until = min(until, plan.tuner.window_end(start))
        found = runner.run(
            state, self.dynamics(state), until - start, rng, in_warm_up=in_warm_up
        )
        state, done = found.end, start + len(found.stats)
        if in_warm_up:
            sizes = found.step_sizes.tolist()
            state = plan.tuner.noted(
                state, start, found.positions, found.potentials, sizes
            )
        else:
            skipped = self._record_stretch(found, out, plan.draws_by(start) - first)
        state = state if done % BLOCK else self._restored(state)
        return Snapshot(done, rng.bit_generator.state, state, 0.0, skipped)

    def _restored(self, progress: Progress) -> Progress:
        chains = progress.chains
        position = self.dynamics(progress).motion.restore(chains.position)
        return replace(progress, chains=replace(chains, position=position))

    def _record(
        self, dynamics: Dynamics, chains: Chains, stats: Array, out: Records, row: int
    ) -> None:
        hamiltonian = dynamics.hamiltonian
        measure = hamiltonian._measure_energy(chains.position)
        np.subtract(measure, chains.potential, out=stats[rows.LP])
        out["stats"][row] = stats[:-1].T
        point = hamiltonian.geometry.point(chains.position)
        for key, leaf in tree.named_leaves(point, "draws"):
            if key in out:
                out[key][row] = leaf
        self._observe(point, out, row)

    def _observe(self, points: Any, out: Records, row: int) -> None:
        for name, function in self.plan.observables.items():
            for key, values in tree.named_leaves(function(points), name):
                out[key][row] = values

    def _record_stretch(self, found: Stretch, out: Records, row: int) -> Array | None:
        """Returns the summed statistics of the transitions since the last draw."""
        plan, old, stats = self.plan, self.snapshot, found.stats
        kept = np.arange(len(stats))[
            (plan.warmup - old.iteration - 1) % plan.thin :: plan.thin
        ]
        sums = np.cumsum(stats[..., _ADDED], axis=0)
        sums += 0 if old.skipped is None else old.skipped.T
        table, span = stats[kept, :, :-1], slice(row, row + len(kept))
        table[..., _ADDED] = np.diff(sums[kept], axis=0, prepend=0)
        out["stats"][span] = table
        for key, leaf in tree.named_leaves(found.positions, "draws"):
            if key in out:
                out[key][span] = leaf[kept]
        for place, at in enumerate(kept if plan.observables else (), row):
            self._observe(tree.take(found.positions, at), out, place)
        if len(kept) and kept[-1] == len(stats) - 1:
            return None
        return np.asarray(sums[-1] - (sums[kept[-1]] if len(kept) else 0)).T.copy()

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
from geomech.adaptation._state import Preconditioner, Progress
from geomech.adaptation._warmup import Warmup
from geomech.densities._functions import Function
from geomech.mechanics import Hamiltonian
from geomech.transitions._kernel import Chains, Dynamics, Kernel, Tuning

Records = dict[str, Array]
"""What is recorded, with axes (draws, chains, ...).

The keys are ``"stats"``, ``"draws"`` plus a factor's path, and ``"observables"`` plus
a name, joined by dots.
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
        bits = np.random.PCG64(0)
        bits.state = self.snapshot.rng  # type: ignore[assignment]
        rng = np.random.Generator(bits)
        with np.errstate(all="ignore"):
            while (old := self.snapshot).iteration < until:
                done, progress, skipped = old.iteration + 1, old.progress, None
                progress = plan.tuner.prepare(progress, old.iteration, rng)
                dynamics = self.dynamics(progress)
                if done <= plan.warmup:
                    progress = plan.tuner.step(progress, dynamics, old.iteration, rng)
                    unrestored = old.unrestored + _RESTORE_EVERY / 8
                else:
                    chains, stats = plan.kernel._transition(
                        dynamics, progress.chains, progress.tuning, rng
                    )
                    if plan.tuner.problem.overrelaxes:
                        kinetic = stats[rows.ENERGY] - chains.potential
                        chains = Chains(
                            chains.position, chains.potential, chains.force, kinetic
                        )
                    progress = Progress(
                        chains, progress.tuning, progress.preconditioner
                    )
                    unrestored = old.unrestored + float(stats[rows.STEPS, 0])
                    if old.skipped is not None:
                        stats[_ADDED] += old.skipped
                    if (done - plan.warmup) % plan.thin:
                        skipped = stats[_ADDED]
                    else:
                        self._record(
                            dynamics,
                            chains,
                            stats,
                            out,
                            plan.draws_by(done) - 1 - first,
                        )
                if unrestored >= _RESTORE_EVERY:
                    progress, unrestored = self._restored(progress), 0.0
                self.snapshot = Snapshot(
                    done, bits.state, progress, unrestored, skipped
                )
                if time.monotonic() > deadline:
                    return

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
        for key, function in self.plan.observables.items():
            out[key][row] = function(point)

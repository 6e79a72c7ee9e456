"""A batch of chains: the unit of work, of pooled tuning and of checkpoints."""

import time
from collections.abc import Mapping
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech._core.space import ArraySpec
from geomech._kernels import transitions as rows
from geomech.adaptation._mass import Mass
from geomech.adaptation._warmup import Progress, Warmup
from geomech.densities._functions import Function
from geomech.mechanics import Hamiltonian
from geomech.transitions._kernel import Chains, Kernel, Tuning

Records = dict[str, Array]
"""What is recorded, with axes (draws, chains, ...).

The keys are ``"stats"``, ``"draws"`` plus a factor's path, and ``"observables"`` plus
a name, joined by dots.
"""

_RESTORE_EVERY = 500  # steps, or at the end of a trajectory that is longer
_ADDED = [rows.DIVERGING, rows.NON_FINITE, rows.STEPS]


@dataclass(frozen=True, slots=True)
class Snapshot:
    """A batch between two iterations. Going on from one always gives the same draws."""

    iteration: int
    rng: Mapping[str, Any]
    progress: Progress
    unrestored: float = 0.0  # steps since rounding error was last removed
    skipped: Array | None = None  # the summed statistics of thinned-out transitions

    def to_arrays(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """The snapshot as plain JSON values and named arrays."""
        progress, chains = self.progress, self.progress.chains
        values = {"iteration": self.iteration, "unrestored": self.unrestored}
        arrays = dict(tree.named_leaves(chains.position, "position"))
        arrays |= dict(tree.named_leaves(progress.notes, "notes"))
        optional = {
            "force": chains.force,
            "kinetic": chains.kinetic,
            "skipped": self.skipped,
        }
        if (mass := progress.mass) is not None:
            optional |= {"diagonal": mass.diagonal, "index": mass.index}
            optional |= {"dense": mass.dense}
        arrays |= {key: array for key, array in optional.items() if array is not None}
        extra = {"rng": self.rng, "tuning": astuple(progress.tuning)}
        return values | extra, arrays | {"potential": chains.potential}

    @classmethod
    def from_arrays(
        cls, values: dict[str, Any], arrays: dict[str, Array], spec: Any
    ) -> "Snapshot":
        position = tree.from_named_leaves(spec, arrays, "position")
        chains = Chains(
            position, arrays["potential"], arrays.get("force"), arrays.get("kinetic")
        )
        mass = None
        if "diagonal" in arrays:
            mass = Mass(arrays["diagonal"], arrays["index"], arrays["dense"])
        notes = {k[6:]: array for k, array in arrays.items() if k.startswith("notes.")}
        progress = Progress(chains, Tuning(*values["tuning"]), mass, notes)
        return cls(
            values["iteration"],
            values["rng"],
            progress,
            values["unrestored"],
            arrays.get("skipped"),
        )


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

    def begin(
        self, position: Any, seed: np.random.SeedSequence, *, given: bool
    ) -> Snapshot:
        rng = np.random.Generator(np.random.PCG64(seed))
        with np.errstate(all="ignore"):
            progress = self.tuner.start(position, rng, given=given)
        return Snapshot(0, rng.bit_generator.state, progress)


class Batch:
    """Advances a snapshot. Whatever interrupts it, ``snapshot`` stays whole."""

    def __init__(self, plan: Plan, snapshot: Snapshot) -> None:
        self.plan, self.snapshot = plan, snapshot

    def advance(self, until: int, seconds: float, out: Records, first: int = 0) -> None:
        """Iterate up to ``until`` or for about ``seconds``, whichever is sooner.

        Draw number ``first`` goes to row zero of ``out``.
        """
        plan, deadline = self.plan, time.monotonic() + seconds
        bits = np.random.PCG64(0)
        bits.state = self.snapshot.rng  # type: ignore[assignment]
        rng, dynamics = np.random.Generator(bits), None
        with np.errstate(all="ignore"):
            while (old := self.snapshot).iteration < until:
                done, progress, skipped = old.iteration + 1, old.progress, None
                if done <= plan.warmup:
                    progress = plan.tuner.step(progress, old.iteration, rng)
                    unrestored = old.unrestored + _RESTORE_EVERY / 8
                else:
                    dynamics = dynamics or plan.tuner.dynamics(progress.mass, done)
                    chains, stats = plan.kernel._transition(
                        dynamics, progress.chains, progress.tuning, rng
                    )
                    if plan.tuner.overrelaxes:
                        kinetic = stats[rows.ENERGY] - chains.potential
                        chains = Chains(
                            chains.position, chains.potential, chains.force, kinetic
                        )
                    progress = Progress(chains, progress.tuning, progress.mass)
                    unrestored = old.unrestored + float(stats[rows.STEPS, 0])
                    if old.skipped is not None:
                        stats[_ADDED] += old.skipped
                    if (done - plan.warmup) % plan.thin:
                        skipped = stats[_ADDED]
                    else:
                        self._record(
                            chains, stats, out, plan.draws_by(done) - 1 - first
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
        position = self.plan.hamiltonian.geometry.restore(chains.position)
        return replace(progress, chains=replace(chains, position=position))

    def _record(self, chains: Chains, stats: Array, out: Records, row: int) -> None:
        hamiltonian = self.plan.hamiltonian
        measure = hamiltonian._measure_energy(chains.position)
        np.subtract(measure, chains.potential, out=stats[rows.LP])
        out["stats"][row] = stats.T
        point = hamiltonian.geometry.point(chains.position)
        for key, leaf in tree.named_leaves(point, "draws"):
            if key in out:
                out[key][row] = leaf
        for key, function in self.plan.observables.items():
            out[key][row] = function(point)

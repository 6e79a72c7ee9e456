"""The sampler as an object."""

import sys
import warnings
from contextlib import suppress
from dataclasses import replace
from typing import Any, Generic, Literal, Unpack, overload

import numpy as np
from tqdm.auto import tqdm

from geomech._core import tree
from geomech._core.arrays import fingerprint
from geomech._core.errors import GeomechTypeError, SamplingWarning
from geomech._core.space import ArraySpec, P
from geomech._core.validation import (
    as_count,
    as_generator,
    require_memory,
)
from geomech.adaptation._warmup import Warmup
from geomech.densities._target import FiniteDifferences
from geomech.integrators import BCSS, SymplecticIntegrator
from geomech.mechanics import Hamiltonian
from geomech.results._diagnostics import problems
from geomech.results._result import Interrupted, Result
from geomech.sampling import _preparation
from geomech.sampling._batch import Plan, Snapshot
from geomech.sampling._checkpoint import Checkpoint, CheckpointError
from geomech.sampling._execution import Run
from geomech.sampling._options import Options, RunOptions
from geomech.sampling._starts import given_points
from geomech.transitions._hmc import HMC
from geomech.transitions._kernel import STATISTICS
from geomech.transitions._nuts import NUTS


class Sampler(Generic[P]):
    """Draws positions with density proportional to ``exp(-V)`` for a Hamiltonian.

    :func:`sample` builds one of these and runs it. Build it yourself to sample a
    :class:`Hamiltonian` subclass.

    Parameters
    ----------
    hamiltonian : Hamiltonian
        Its geometry is used as given, apart from a learned scale for each factor.
    kernel : HMC or NUTS, optional
        By default ``HMC()``.
    integrator : SymplecticIntegrator, optional
        By default ``BCSS(2)``, whose step takes two gradients.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian[P],
        *,
        kernel: HMC | NUTS | None = None,
        integrator: SymplecticIntegrator | None = None,
    ) -> None:
        self.hamiltonian = hamiltonian
        self.kernel = HMC() if kernel is None else kernel
        self.integrator = BCSS(2) if integrator is None else integrator
        for name, kinds, example in (
            ("hamiltonian", Hamiltonian, "NaturalHamiltonian(metric, potential)"),
            ("kernel", (HMC, NUTS), "HMC() or geomech.NUTS()"),
            ("integrator", SymplecticIntegrator, "Leapfrog()"),
        ):
            if not isinstance(value := getattr(self, name), kinds):
                raise GeomechTypeError(
                    f"{name} must be an object like geomech.{example}, not {value!r}."
                )

    @overload
    def run(
        self, *, keep_draws: Literal[True] = True, **options: Unpack[RunOptions]
    ) -> Result[P]: ...

    @overload
    def run(
        self, *, keep_draws: bool, **options: Unpack[RunOptions]
    ) -> Result[P | None]: ...

    def run(
        self, *, keep_draws: bool = True, **options: Unpack[RunOptions]
    ) -> Result[Any]:
        """Warm up and draw.

        It takes the options of :func:`sample` from ``draws`` on, and ``vectorized``
        for the observables.
        """
        return self._run(Options.checked(keep_draws=keep_draws, **options))

    def _run(self, options: Options) -> Result[Any]:
        run, checkpoint = self._prepare(options)
        notes = self._notes()
        bar = tqdm(
            total=run.end,
            initial=min(run.iterations),
            disable=None if options.progress is None else not options.progress,
            file=sys.stderr,
        )
        if not bar.disable:
            for note in notes:
                bar.write(note, file=sys.stderr)

        def report() -> None:
            if checkpoint is not None:
                checkpoint.write_if_due(run)
            done = sum(run.iterations) // len(run.batches)
            bar.set_description(
                "warm-up" if done < options.warmup else "sampling", False
            )
            bar.update(done - bar.n)

        try:
            with bar:
                report()
                if options.executor is None:
                    run.finish_here(report)
                else:
                    run.finish_on(options.executor, report)
                if checkpoint is not None:
                    checkpoint.write(run)
            result = self._diagnosed(self._result(run, run.draws, notes))
        except BaseException as error:
            if checkpoint is not None and not isinstance(error, CheckpointError):
                with suppress(CheckpointError):
                    checkpoint.write(run)
            if not isinstance(error, KeyboardInterrupt):
                raise
            count = run.plan.draws_by(min(run.iterations))
            partial = (
                self._diagnosed(self._result(run, count, notes)) if count else None
            )
            raise Interrupted(partial) from None
        for text in result.warnings:
            warnings.warn(text, SamplingWarning, stacklevel=3)
        return result

    def _prepare(self, options: Options) -> tuple[Run, Checkpoint | None]:
        hamiltonian, geometry = self.hamiltonian, self.hamiltonian.geometry
        space, chains = geometry.space, options.chains
        recorded = {"stats": ArraySpec((self.kernel._rows,), np.dtype(float))}
        if options.keep_draws:
            recorded |= dict(tree.named_leaves(space._spec, "draws"))
        self._require_room(options, recorded)

        entropy = as_generator(options.rng).integers(2**63, size=4).tolist()
        firsts = range(0, chains, options.batch_size)
        own, *seeds = np.random.SeedSequence(entropy).spawn(1 + len(firsts))
        rng, given = np.random.default_rng(own), options.init is not None
        if given:
            points = given_points(space, options.init, chains)
        else:
            points = space.random_start((chains,), rng)
        with np.errstate(all="ignore"):
            q = geometry.lift(points)
            del points
            q = _preparation.checked_starts(
                hamiltonian, q, rng, given=given, check_gradient=options.check_gradient
            )
            observables, specs = _preparation.checked_observables(
                options.observables, hamiltonian, q, options.vectorized
            )
        self._require_room(options, recorded := recorded | specs)
        tuner = Warmup(
            hamiltonian,
            self.kernel,
            self.integrator,
            options.warmup,
        )
        plan = Plan(
            hamiltonian,
            self.kernel,
            tuner,
            options.warmup,
            options.thin,
            observables,
            recorded,
        )

        checkpoint = None
        if options.checkpoint is not None:
            settings = self._settings(options, specs)
            checkpoint = Checkpoint(
                options.checkpoint, settings, options.checkpoint_interval
            )
            if saved := checkpoint.read_snapshots(space._spec):
                self._require_same_target(saved, checkpoint)
                run = Run(plan, saved, options.draws)
                checkpoint.read_records(run)
                return run, checkpoint
        snapshots = [
            plan.begin(
                tree.take(q, slice(first, first + options.batch_size)),
                seed,
                given=given,
            )
            for first, seed in zip(firsts, seeds, strict=True)
        ]
        return Run(plan, snapshots, options.draws), checkpoint

    def _require_room(self, options: Options, recorded: dict[str, ArraySpec]) -> None:
        require_memory(
            6 * options.chains * self.hamiltonian.geometry.space._nbytes,
            f"Moving {options.chains} chains on this space",
            "Use fewer chains, or check the dimensions.",
        )
        require_memory(
            options.chains * options.draws * sum(s.nbytes for s in recorded.values()),
            f"Recording {options.chains} chains of {options.draws} draws",
            "Record only what you need, with observables={...} and keep_draws=False, "
            "or keep fewer draws by raising thin.",
        )

    def _settings(
        self, options: Options, observables: dict[str, ArraySpec]
    ) -> dict[str, Any]:
        """What a checkpoint must share with the call that continues it."""
        geometry, start = self.hamiltonian.geometry, None
        if options.init is not None:
            points = given_points(geometry.space, options.init, options.chains)
            start = [fingerprint(leaf.round(6)) for leaf in tree.leaves(points)]
        counts = ("chains", "batch_size", "warmup", "thin", "keep_draws")
        is_seed = not isinstance(options.rng, np.random.Generator | None)
        return {
            "space": repr(geometry),
            "kernel": repr(self.kernel),
            "integrator": repr(self.integrator),
            **{name: getattr(options, name) for name in counts},
            "observables": {
                k.partition(".")[2]: s.shape for k, s in observables.items()
            },
            "init": start,
            "rng": as_count(options.rng, "rng", 0) if is_seed else None,
        }

    def _require_same_target(self, saved: list[Snapshot], file: Checkpoint) -> None:
        for snapshot in saved:
            chains = snapshot.progress.chains
            with np.errstate(all="ignore"):
                now = self.hamiltonian.potential_energy(chains.position)
            if not np.allclose(now, chains.potential, rtol=1e-6, atol=1e-6):
                raise file._refusal(
                    "is from a run with another target or reference: the log density "
                    "of its last points has changed",
                    "Repeat the original call",
                )

    def _notes(self) -> tuple[str, ...]:
        if not isinstance(self.hamiltonian, FiniteDifferences):
            return ()
        return (
            f"Gradients are by finite differences, at {self.hamiltonian.evaluations} "
            "evaluations of the log density each. Pass gradient or autodiff instead.",
        )

    def _result(self, run: Run, count: int, notes: tuple[str, ...]) -> Result[Any]:
        geometry = self.hamiltonian.geometry
        records = {k: array[:count].swapaxes(0, 1) for k, array in run.records.items()}
        table = np.moveaxis(records["stats"], -1, 0)
        draws = None
        if any(key.startswith("draws") for key in records):
            draws = tree.from_named_leaves(geometry.space._spec, records, "draws")
        ends = [
            geometry.point(b.snapshot.progress.chains.position) for b in run.batches
        ]
        return Result(
            draws=draws,
            stats={
                name: values.astype(kind, copy=False)
                for (name, kind), values in zip(STATISTICS.items(), table, strict=False)
            },
            observables={k.partition(".")[2]: records[k] for k in run.plan.observables},
            last=tree.map_leaves(lambda *parts: np.concatenate(parts), *ends),
            space=geometry.space,
            notes=notes,
        )

    def _diagnosed(self, result: Result[Any]) -> Result[Any]:
        compact = self.hamiltonian.geometry.space.is_compact
        with np.errstate(all="ignore"):
            found = problems(result.stats, result._variables(), compact=compact)
        return replace(result, warnings=found)

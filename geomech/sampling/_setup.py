"""From a sampler's parts and a call's options to a run, fresh or resumed."""

from pathlib import Path
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import fingerprint
from geomech._core.space import ArraySpec
from geomech._core.validation import as_count, as_generator
from geomech.adaptation._state import Preconditioner, Problem
from geomech.adaptation._warmup import Warmup
from geomech.compiled._runner import Runner
from geomech.densities._precision import double_precision, in_double_precision
from geomech.integrators import SymplecticIntegrator
from geomech.mechanics import Hamiltonian
from geomech.sampling import _preparation
from geomech.sampling._batch import Plan
from geomech.sampling._checkpoint import Checkpoint
from geomech.sampling._execution import Run
from geomech.sampling._given_mass import given_mass, mass_fingerprint
from geomech.sampling._limits import require_room
from geomech.sampling._observables import checked_observables
from geomech.sampling._options import Options
from geomech.sampling._outcome import Outcome
from geomech.sampling._starts import given_points, left_out
from geomech.transitions._kernel import Kernel
from geomech.transitions._system import first_motion


class Setup:
    """A call that has passed every check, and has yet to cost any warm-up."""

    warnings: tuple[str, ...]
    """What the checks found doubtful: raised before warm-up, and kept in the result."""

    def __init__(
        self,
        hamiltonian: Hamiltonian[Any],
        kernel: Kernel,
        integrator: SymplecticIntegrator,
        options: Options,
    ) -> None:
        self._hamiltonian, self._integrator = hamiltonian, integrator
        self._kernel, self._options = kernel, options
        space = hamiltonian.geometry.space
        self._recorded = {"stats": ArraySpec((kernel._rows,), np.dtype(float))}
        if options.keep_draws:
            self._recorded |= dict(tree.named_leaves(space._spec, "draws"))
        require_room(space, options, self._recorded)
        self._entropy = as_generator(options.rng).integers(2**63, size=4).tolist()
        with np.errstate(all="ignore"):
            in_double_precision(self._check)
        self._recorded |= self._specs
        require_room(space, options, self._recorded)
        self.notes = tuple(_preparation.notes(hamiltonian))

    def begin(self, path: Path | None) -> tuple[Run, Checkpoint | None]:
        """The run where the checkpoint at ``path`` left it, or else at its start."""
        options, checkpoint, run = self._options, None, None
        with double_precision():
            plan = self._plan()
            if path is not None:
                interval = options.checkpoint_interval
                checkpoint = Checkpoint(path, self._settings(), interval)
                run = checkpoint.resume(plan, options.draws, self._starts)
            return run or self._fresh(plan), checkpoint

    def outcome(self) -> Outcome:
        unknown = left_out(self._hamiltonian.geometry.space._spec, self._options.init)
        return Outcome(self.warnings, self.notes, unknown)

    def _seed(self, stream: int) -> np.random.SeedSequence:
        """Stream zero is for the starts, and each batch has one of the others."""
        return np.random.SeedSequence(self._entropy, spawn_key=(stream,))

    def _draw_starts(self, rng: np.random.Generator) -> Any:
        space, options = self._hamiltonian.geometry.space, self._options
        if options.init is None:
            return space.random_start((options.chains,), rng)
        return given_points(space, options.init, options.chains, rng)

    def _starts_of(self, chains: slice) -> Any:
        return tree.take(self._starts, chains)

    def _check(self) -> None:
        hamiltonian, options = self._hamiltonian, self._options
        geometry, rng = hamiltonian.geometry, np.random.default_rng(self._seed(0))
        is_random = bool(left_out(geometry.space._spec, options.init))

        def fresh() -> Any:
            return geometry.lift(self._draw_starts(rng))

        q = fresh()
        self._given = Preconditioner()
        if options.mass is not None:
            home = first_motion(hamiltonian)
            self._given = given_mass(options.mass, home, None if is_random else q)
        self._starts = q = _preparation.checked_starts(
            hamiltonian, q, rng, fresh if is_random else None, options.check_gradient
        )
        self._observables, self._specs = checked_observables(options, geometry, q)
        self.warnings = (
            *_preparation.early_warnings(hamiltonian),
            *_preparation.reversibility_warnings(
                hamiltonian, self._kernel, self._integrator, q
            ),
        )

    def _plan(self) -> Plan:
        hamiltonian, kernel, options = self._hamiltonian, self._kernel, self._options
        problem = Problem(hamiltonian, kernel, self._integrator, self._given)
        return Plan(
            hamiltonian,
            kernel,
            Warmup(problem, options.warmup, has_init=options.init is not None),
            options.warmup,
            options.thin,
            self._observables,
            self._recorded,
            Runner.of(problem),
        )

    def _fresh(self, plan: Plan) -> Run:
        options, size = self._options, self._options.batch_size
        snapshots = [
            plan.begin(
                self._starts_of(slice(first, first + size)),
                self._seed(stream),
            )
            for stream, first in enumerate(range(0, options.chains, size), 1)
        ]
        return Run(plan, snapshots, options.draws)

    def _settings(self) -> dict[str, Any]:
        """What a checkpoint must share with the call that continues it."""
        geometry, options, start = self._hamiltonian.geometry, self._options, None
        if options.init is not None:
            points = self._draw_starts(np.random.default_rng(0))
            start = [fingerprint(leaf.round(6)) for leaf in tree.leaves(points)]
        counts = ("chains", "batch_size", "warmup", "thin", "keep_draws")
        is_seed = not isinstance(options.rng, np.random.Generator | None)
        shapes: dict[str, Any] = {"observables": {}, "identified": {}}
        for key, spec in self._specs.items():
            kind, _, name = key.partition(".")
            shapes[kind][name] = spec.shape
        return {
            "method": "sample",
            "space": repr(geometry),
            "kernel": repr(self._kernel),
            "integrator": repr(self._integrator),
            **{name: getattr(options, name) for name in counts},
            **shapes,
            "init": start,
            "mass": self._given.mass and mass_fingerprint(self._given.mass),
            "rng": as_count(options.rng, "rng", 0) if is_seed else None,
        }

"""The sampler as an object."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, Generic, Literal, Unpack, overload

from geomech._core.doubts import doubt
from geomech._core.errors import GeomechTypeError
from geomech._core.files import FileError, exclusively, writable_path
from geomech._core.space import P
from geomech.integrators import BCSS, SymplecticIntegrator
from geomech.mechanics import Hamiltonian
from geomech.results._result import Interrupted, Result
from geomech.results._series import arviz_stats
from geomech.sampling._checkpoint import Checkpoint
from geomech.sampling._execution import Run
from geomech.sampling._options import Options, RunOptions
from geomech.sampling._progress import ProgressBar
from geomech.sampling._setup import Setup
from geomech.transitions._hmc import HMC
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
        parts = self.hamiltonian, self.kernel, self.integrator
        return complete(lambda: Setup(*parts, options), options)


def complete(set_up: Callable[[], Setup], options: Options) -> Result[Any]:
    """Check a call, and run it to its end from wherever its checkpoint left off."""
    with _claimed(options.checkpoint) as path:
        setup = set_up()
        for text in setup.warnings:
            doubt(text)
        run, checkpoint = setup.begin(path)
        outcome = setup.outcome()
        del setup  # with its copy of the starts
        if run.plan.runner is None:  # which would import it while XLA compiles
            arviz_stats()  # so that a broken installation costs no draws
        try:
            _finish(run, checkpoint, options, outcome.notes)
            result = outcome.result(run)
        except BaseException as error:
            if checkpoint is not None and not isinstance(error, FileError):
                with suppress(FileError):
                    checkpoint.write(run)
            if not isinstance(error, KeyboardInterrupt):
                raise
            raise Interrupted(outcome.partial(run)) from None
    for text in result.warnings[len(outcome.warnings) :]:
        doubt(text)
    return result


@contextmanager
def _claimed(checkpoint: object) -> Iterator[Path | None]:
    """The checkpoint's path, which no other run can use meanwhile."""
    if checkpoint is None:
        yield None
    else:
        path = writable_path(checkpoint, "checkpoint")
        with exclusively(path, "The checkpoint"):
            yield path


def _finish(
    run: Run, checkpoint: Checkpoint | None, options: Options, notes: tuple[str, ...]
) -> None:
    def stage() -> tuple[str, int, int]:
        name, share = run.plan.stage([batch.snapshot for batch in run.batches])
        if share is None:
            return name, sum(run.iterations) // len(run.batches), run.end
        return name, int(100 * share), 100

    bar = ProgressBar(options.progress, *stage()[1:], notes)

    def report() -> None:
        if checkpoint is not None:
            checkpoint.write_if_due(run)
        bar.show(*stage()[:2])

    with closing(bar):
        report()
        if options.executor is None:
            run.finish_here(report)
        else:
            run.finish_on(options.executor, report)
        if checkpoint is not None:
            checkpoint.write(run)

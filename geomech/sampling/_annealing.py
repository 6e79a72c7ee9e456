"""From a call of ``anneal`` to a run of populations, and from that to a result."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import fingerprint
from geomech._core.errors import GeomechValueError
from geomech.adaptation._tempering import Tempering
from geomech.compiled._runner import Runner
from geomech.densities._boundary import boundary_warnings
from geomech.densities._tempered import Base
from geomech.integrators import SymplecticIntegrator
from geomech.mechanics import NaturalHamiltonian
from geomech.results._evidence import disagreements, pooled_evidence
from geomech.results._result import Result
from geomech.sampling._batch import Plan
from geomech.sampling._execution import Run
from geomech.sampling._options import Options
from geomech.sampling._other_modes import times
from geomech.sampling._outcome import Outcome, plain_result
from geomech.sampling._population import MOST_TEMPERATURES, Annealing
from geomech.sampling._setup import Setup
from geomech.transitions._kernel import Kernel

_FEWEST = 16  # particles
_CHECKED = 8  # points at which the target is tested
_STUCK = 0.05  # the share of the particles that the last moves may leave in place
_NO_STEP = 1e-11


class AnnealingSetup(Setup):
    """A population is a batch of as many chains as it has particles, of one draw."""

    _hamiltonian: NaturalHamiltonian[Any]

    def __init__(
        self,
        hamiltonian: NaturalHamiltonian[Any],
        kernel: Kernel,
        integrator: SymplecticIntegrator,
        options: Options,
        base: Base,
    ) -> None:
        if options.draws < _FEWEST:
            raise GeomechValueError(
                f"draws is the size of a population, which needs at least {_FEWEST}."
            )
        self._base, self._asked = base, options
        as_batches = replace(
            options,
            chains=options.chains * options.draws,
            batch_size=options.draws,
            draws=1,
            warmup=MOST_TEMPERATURES,
            thin=1,
        )
        super().__init__(hamiltonian, kernel, integrator, as_batches)
        if options.warmup:
            self.notes += ("warmup has no effect on anneal, which tunes as it goes.",)

    def outcome(self) -> Outcome:
        return PopulationsOutcome(**vars(super().outcome()))

    def _draw_starts(self, rng: np.random.Generator) -> Any:
        """Only for the checks, as each population makes its own."""
        return self._base.draw(_CHECKED, rng)[0]

    def _check(self) -> None:
        assert self._hamiltonian.potential is not None
        super()._check()
        self._base.require_cover(self._hamiltonian.potential, np.random.default_rng(0))

    def _plan(self) -> Plan:
        plan = super()._plan()
        plan = replace(plan, runner=Runner.of(plan.tuner.problem, self._base))
        return Annealing(**vars(plan), base=self._base, repeats=self._asked.thin)

    def _starts_of(self, chains: slice) -> Any:
        return tree.take(self._starts, np.zeros(chains.stop - chains.start, int))

    def _settings(self) -> dict[str, Any]:
        asked, points = self._asked, self._base.draw(4, np.random.default_rng(0))[0]
        base = fingerprint(self._base.value(points).round(6))
        own = {"method": "anneal", "draws": asked.draws, "base": base}
        return own | super()._settings() | own | {"thin": asked.thin}


class PopulationsOutcome(Outcome):
    def partial(self, run: Run) -> None:
        return None

    def result(self, run: Run) -> Result[Any]:
        count = len(run.batches)
        records = {
            key: array[0].reshape(count, -1, *array.shape[2:])
            for key, array in run.records.items()
        }
        ends = [batch.snapshot.tempering or Tempering() for batch in run.batches]
        logs, variances = np.transpose([(e.log_evidence, e.variance) for e in ends])
        value, error = pooled_evidence(logs, variances)
        result = replace(
            plain_result(run, records, self.notes),
            log_evidence=value,
            log_evidence_error=error,
        )
        if result.draws is None:
            last = tree.take(result.last, np.s_[:: result.stats["lp"].shape[1]])
            result = replace(result, last=last)
        with np.errstate(all="ignore"):
            found = *_faults(ends), *disagreements(result._variables(), logs, variances)
        if result.draws is not None:
            found += tuple(
                boundary_warnings(run.plan.tuner.problem.home.space, result.draws)
            )
        return self._searched(
            run, replace(result, warnings=(*self.warnings, *found)), 0
        )

    def _missed(self, result: Result[Any], log_ratio: float) -> str:
        return (
            f"There is another mode, which no particle is in, with {times(log_ratio)} "
            "the mass of one that they found, so the evidence is too low. Its basin is "
            "tiny: take many more draws, or a base that has more mass there."
        )


def _faults(ends: list[Tempering]) -> Iterator[str]:
    if undefined := sum(end.undefined for end in ends):
        yield (
            f"The log density is NaN at {undefined} draws from the base, and was taken "
            "to be zero there. If that is meant, return -inf; otherwise mass is "
            "missing."
        )
    if (unmoved := max(end.unmoved for end in ends)) > _STUCK:
        yield (
            f"{unmoved:.0%} of a population's particles are stuck, so the draws hold "
            "copies and the evidence may be too low. Leave step_size to be tuned, take "
            "more moves with thin=4, or smooth or reparametrise the density."
        )
    if min(end.last_step for end in ends) < _NO_STEP:
        yield (
            "The particles spread without end as the base lost its hold, so the target "
            "seems improper, and then has no evidence. Add a proper prior to it, or "
            "give a far wider base."
        )

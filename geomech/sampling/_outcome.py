"""From the records of a run to its ``Result``."""

from collections.abc import Iterator
from collections.abc import Set as AbstractSet
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech.compiled._obstacles import is_too_sparse, obstacles
from geomech.densities._autodiff import JaxPotential
from geomech.densities._boundary import boundary_warnings
from geomech.densities._precision import double_precision
from geomech.densities._target import users_potential
from geomech.results._diagnostics import problems
from geomech.results._result import Result
from geomech.sampling._batch import Records
from geomech.sampling._execution import Run
from geomech.sampling._other_modes import missed_mode, times
from geomech.transitions._kernel import STATISTICS


@dataclass(frozen=True)
class Outcome:
    """Makes the result of a run of chains, with what is wrong with it."""

    warnings: tuple[str, ...]
    """Those that were raised before it began."""
    notes: tuple[str, ...]
    unknown: AbstractSet[tuple[str, ...]] = frozenset()
    """The factors that started at random."""

    def result(self, run: Run) -> Result[Any]:
        result = self._first(run, run.draws)
        # Each chain's warm-up took at least one step an iteration.
        steps = len(result.stats["lp"]) * run.plan.warmup
        return self._searched(
            run, result, steps * run.plan.tuner.problem.integrator.cost
        )

    def partial(self, run: Run) -> Result[Any] | None:
        """The draws that every chain of an interrupted run has finished."""
        count = run.plan.draws_by(min(run.iterations))
        return self._first(run, count) if count else None

    def _searched(self, run: Run, result: Result[Any], unrecorded: int) -> Result[Any]:
        """With a warning of any mode that was missed."""
        spent = int(result.stats["n_gradients"].sum()) + unrecorded
        try:
            with np.errstate(all="ignore"), double_precision():
                ratio = missed_mode(run, result, self.unknown, spent)
        except Exception as error:  # which must not cost a finished run its draws
            note = f"The search for other modes was given up, after {error!r}."
            return replace(result, notes=(*result.notes, note))
        if ratio is None:
            return result
        return replace(result, warnings=(*result.warnings, self._missed(result, ratio)))

    def _missed(self, result: Result[Any], log_ratio: float) -> str:
        remedy = (
            "If that is only a symmetry of the model, say what it leaves unchanged "
            "with identified=; otherwise use"
            if abs(log_ratio) < 0.1 and not result.identified
            else "Use"
        )
        return (
            f"There is another mode, which no chain is in, with {times(log_ratio)} the "
            f"mass of the one that they found. {remedy} geomech.anneal, which weighs "
            "all the modes. To study one alone, give an init."
        )

    def _first(self, run: Run, count: int) -> Result[Any]:
        records = {k: array[:count].swapaxes(0, 1) for k, array in run.records.items()}
        result = plain_result(run, records, self.notes)
        draws, compact = result.draws, run.plan.hamiltonian.geometry.space.is_compact
        points = tree.take(result.last, np.s_[:, None]) if draws is None else draws
        with np.errstate(all="ignore"):
            found = problems(result.stats, result._variables(), points, compact=compact)
        edges = boundary_warnings(run.plan.hamiltonian.geometry.space, points)
        return replace(result, warnings=(*self.warnings, *edges, *found))


def plain_result(run: Run, records: Records, notes: tuple[str, ...]) -> Result[Any]:
    """With no warnings yet, from records with the axes (chains, draws, ...)."""
    geometry, table = (
        run.plan.hamiltonian.geometry,
        np.moveaxis(records["stats"], -1, 0),
    )
    if run.keeps_draws:
        draws = tree.from_named_leaves(geometry.space._spec, records, "draws")
        # A batch may have gone further, before an interrupt or in an earlier call.
        last = tree.map_leaves(lambda leaf: leaf[:, -1].copy(), draws)
    else:
        ends = [
            geometry.point(b.snapshot.progress.chains.position) for b in run.batches
        ]
        draws, last = None, tree.map_leaves(lambda *parts: np.concatenate(parts), *ends)

    def under(kind: str) -> dict[str, Array]:
        keys = (key for key in records if key.partition(".")[0] == kind)
        return {key.partition(".")[2] or kind: records[key] for key in keys}

    return Result(
        draws=draws,
        stats={
            name: values.astype(kind, copy=False)
            for (name, kind), values in zip(STATISTICS.items(), table, strict=False)
        },
        observables=under("observables"),
        identified=under("identified"),
        last=last,
        space=geometry.space,
        notes=(*notes, *_why_not_compiled(run)),
    )


def _why_not_compiled(run: Run) -> Iterator[str]:
    problem = run.plan.tuner.problem
    if not isinstance(users_potential(problem.target), JaxPotential):
        return
    reasons = list(obstacles(problem, getattr(run.plan, "base", None)))
    if any(is_too_sparse(b.snapshot.progress.preconditioner.mass) for b in run.batches):
        reasons.append("the mass is sparse")
    if reasons:
        yield (
            "Only the density was compiled, and not whole chains, since "
            f"{' and '.join(reasons)}. The draws are as exact, and slower."
        )

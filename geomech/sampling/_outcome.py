"""From the records of a run to its ``Result``."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from geomech._core import tree
from geomech.compiled._obstacles import is_too_sparse, obstacles
from geomech.densities._autodiff import JaxPotential
from geomech.densities._target import users_potential
from geomech.results._diagnostics import problems
from geomech.results._result import Result
from geomech.sampling._execution import Run
from geomech.transitions._kernel import STATISTICS


def result_of(
    run: Run, count: int, warnings: tuple[str, ...], notes: tuple[str, ...]
) -> Result[Any]:
    """The first ``count`` draws, with what is wrong with them added to ``warnings``."""
    geometry = run.plan.hamiltonian.geometry
    records = {k: array[:count].swapaxes(0, 1) for k, array in run.records.items()}
    table = np.moveaxis(records["stats"], -1, 0)
    if run.keeps_draws:
        draws = tree.from_named_leaves(geometry.space._spec, records, "draws")
        # A batch may have gone further, before an interrupt or in an earlier call.
        last = tree.map_leaves(lambda leaf: leaf[:, -1].copy(), draws)
    else:
        ends = [
            geometry.point(b.snapshot.progress.chains.position) for b in run.batches
        ]
        draws, last = None, tree.map_leaves(lambda *parts: np.concatenate(parts), *ends)
    result = Result(
        draws=draws,
        stats={
            name: values.astype(kind, copy=False)
            for (name, kind), values in zip(STATISTICS.items(), table, strict=False)
        },
        observables={k.partition(".")[2]: records[k] for k in run.plan.observables},
        last=last,
        space=geometry.space,
        notes=(*notes, *_why_not_compiled(run)),
    )
    points = tree.take(last, np.s_[:, None]) if draws is None else draws
    with np.errstate(all="ignore"):
        found = problems(
            result.stats, result._variables(), points, compact=geometry.space.is_compact
        )
    return replace(result, warnings=(*warnings, *found))


def _why_not_compiled(run: Run) -> Iterator[str]:
    problem = run.plan.tuner.problem
    if not isinstance(users_potential(problem.target), JaxPotential):
        return
    reasons = list(obstacles(problem))
    if any(is_too_sparse(b.snapshot.progress.preconditioner.mass) for b in run.batches):
        reasons.append("the mass is sparse")
    if reasons:
        yield (
            "Only the density was compiled, and not whole chains, since "
            f"{' and '.join(reasons)}. The draws are as exact, and slower."
        )

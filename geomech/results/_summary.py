"""The table that describes a run."""

import html
import math
import textwrap
from dataclasses import dataclass, field

import numpy as np

from geomech._core.arrays import Array
from geomech.results._series import Variable, constant_observables

_COLUMNS = ("mean", "sd", "mcse", "ess_bulk", "ess_tail", "r_hat")
_POSES = "Rotation vectors in degrees, with the sd about the body's axes"
_LENGTHS = "; translations along the world's"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Summary:
    """Estimates and diagnostics, with one row for each scalar that varies.

    It prints as a table, in a terminal and in a notebook.
    """

    names: tuple[str, ...]
    """The label of each row."""
    mean: Array
    """The mean of each scalar."""
    sd: Array
    """Its standard deviation."""
    mcse: Array
    """The Monte Carlo standard error of the mean."""
    ess_bulk: Array
    """The rank-normalised effective sample size."""
    ess_tail: Array
    """The effective sample size of the 5% and 95% quantiles."""
    r_hat: Array
    """The rank-normalised split R-hat."""
    title: str
    """One line on the run."""
    notes: tuple[str, ...]
    """Rows left out, and the run's warnings."""
    poses: dict[str, tuple[Array, Array]] = field(default_factory=dict)
    """The mean and standard deviation of the parts of rotations and poses, by label.

    ``"q.degrees"`` has the rotation vector of the mean rotation, and the deviations
    about its own axes; both are NaN if the draws have no one centre.
    ``"q.translation"`` and ``"q.scale"`` are plain averages, in the world's frame.
    """

    def __repr__(self) -> str:
        lines = [self.title, *_aligned([("", *_COLUMNS), *self._cells()])]
        if self.poses:
            poses = _aligned([("", "mean", "sd"), *self._pose_cells()])
            lines += [textwrap.fill(self._pose_title(), 80), *poses]
        return "\n".join([*lines, *(textwrap.fill(note, 80) for note in self.notes)])

    def _repr_html_(self) -> str:
        parts = [_html_table(self.title, _COLUMNS, self._cells())]
        if self.poses:
            cells = self._pose_cells()
            parts.append(_html_table(self._pose_title(), ("mean", "sd"), cells))
        return "".join([*parts, *(f"<p>{html.escape(n)}</p>" for n in self.notes)])

    def _pose_title(self) -> str:
        has_lengths = not all(name.endswith(".degrees") for name in self.poses)
        return _POSES + _LENGTHS * has_lengths + ":"

    def _pose_cells(self) -> list[tuple[str, ...]]:
        return [(name, *_vectors(*row)) for name, row in self.poses.items()]

    def _cells(self) -> list[tuple[str, ...]]:
        return [
            (
                name,
                *_to_precision(self.mean[i], self.sd[i], self.mcse[i]),
                *(_fixed(ess[i], 0) for ess in (self.ess_bulk, self.ess_tail)),
                _fixed(self.r_hat[i], 3),
            )
            for i, name in enumerate(self.names)
        ]


def summarise(
    variables: list[Variable],
    max_rows: int | None,
    title: str,
    notes: tuple[str, ...],
    poses: dict[str, tuple[Array, Array]],
) -> Summary:
    """Tabulate all entries that vary, or each variable's share of the slowest."""
    entries = [variable.worst_first for variable in variables]
    total = sum(map(len, entries))
    if max_rows is not None and total > max_rows:
        share = 1
        while sum(min(len(each), share + 1) for each in entries) <= max_rows:
            share += 1
        entries = [each[:share] for each in entries]
        notes = (
            f"Of {total} entries, those that mix worst in each variable are shown; "
            "summary(max_rows=None) gives all.",
            *notes,
        )
    if constants := constant_observables(variables):
        notes = (f"Constant: {', '.join(constants)}.", *notes)
    names: list[str] = []
    table = [np.empty((len(_COLUMNS), 0))]
    for variable, chosen in zip(variables, map(np.sort, entries), strict=True):
        if len(chosen):
            names += [variable.label(entry) for entry in chosen]
            table.append(variable.estimates(chosen))
    columns = dict(zip(_COLUMNS, np.concatenate(table, axis=1), strict=True))
    return Summary(names=tuple(names), title=title, notes=notes, poses=poses, **columns)


def _aligned(table: list[tuple[str, ...]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in table
    ]


def _html_table(
    title: str, columns: tuple[str, ...], rows: list[tuple[str, ...]]
) -> str:
    def row(cells: tuple[str, ...], tag: str) -> str:
        inner = "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells)
        return f"<tr>{inner}</tr>"

    body = "".join(row(cells, "td") for cells in rows)
    return (
        f'<p>{html.escape(title)}</p><table class="dataframe">'
        f"<thead>{row(('', *columns), 'th')}</thead><tbody>{body}</tbody></table>"
    )


def _vectors(mean: Array, sd: Array) -> tuple[str, ...]:
    """Both to the second digit of the least deviation, or the fifth of the largest."""
    if not np.isfinite([mean, sd]).all():
        return "no one centre", "-"
    least = float(f"{max(sd.min(), 1e-3 * sd.max(), 1e-9):.2g}")
    digits = max(1 - math.floor(math.log10(least)), 0)
    texts = (", ".join(f"{x:z.{digits}f}" for x in vector) for vector in (mean, sd))
    return tuple(f"({text})" if len(mean) > 1 else text for text in texts)


def _to_precision(mean: float, sd: float, mcse: float) -> tuple[str, ...]:
    """Print as many digits as the Monte Carlo error justifies, and one more."""
    if not 1e-9 < mcse < 1e6:
        return f"{mean:.10g}", f"{sd:.3g}", f"{mcse:.2g}" if mcse >= 0 else "-"
    digits = max(1 - math.floor(math.log10(mcse)), 0)
    return tuple(_fixed(value, digits) for value in (mean, sd, mcse))


def _fixed(value: float, digits: int) -> str:
    return "-" if math.isnan(value) else f"{value:.{digits}f}"

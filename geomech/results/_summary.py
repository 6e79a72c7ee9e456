"""The table that describes a run."""

import html
import math
import textwrap
from dataclasses import dataclass

import numpy as np

from geomech._core.arrays import Array
from geomech.results._series import Variable, constant_observables

_COLUMNS = ("mean", "sd", "mcse", "ess_bulk", "ess_tail", "r_hat")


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

    def __repr__(self) -> str:
        table = [("", *_COLUMNS), *self._cells()]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
            for row in table
        ]
        notes = [textwrap.fill(note, 80) for note in self.notes]
        return "\n".join([self.title, *lines, *notes])

    def _repr_html_(self) -> str:
        def row(cells: tuple[str, ...], tag: str) -> str:
            inner = "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells)
            return f"<tr>{inner}</tr>"

        body = "".join(row(cells, "td") for cells in self._cells())
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return (
            f'<p>{html.escape(self.title)}</p><table class="dataframe">'
            f"<thead>{row(('', *_COLUMNS), 'th')}</thead><tbody>{body}</tbody>"
            f"</table>{notes}"
        )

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
    variables: list[Variable], max_rows: int | None, title: str, notes: tuple[str, ...]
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
    return Summary(names=tuple(names), title=title, notes=notes, **columns)


def _to_precision(mean: float, sd: float, mcse: float) -> tuple[str, ...]:
    """Print as many digits as the Monte Carlo error justifies, and one more."""
    if not 1e-9 < mcse < 1e6:
        return f"{mean:.10g}", f"{sd:.3g}", f"{mcse:.2g}" if mcse >= 0 else "-"
    digits = max(1 - math.floor(math.log10(mcse)), 0)
    return tuple(_fixed(value, digits) for value in (mean, sd, mcse))


def _fixed(value: float, digits: int) -> str:
    return "-" if math.isnan(value) else f"{value:.{digits}f}"

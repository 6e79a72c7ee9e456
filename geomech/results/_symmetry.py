"""Telling chains that differ only by signs or by an order from chains that disagree."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from geomech._core.arrays import Array
from geomech.results._series import Variable

_MOST_VALUES = 2**22
_MOST_COLUMNS = 512


@dataclass(frozen=True)
class Symmetry:
    """What carries each chain of one variable onto the first."""

    variable: Variable
    axis: int | None
    """That along which the columns lie, or ``None`` if the whole array is one."""
    flips: bool
    reorders: bool

    def __str__(self) -> str:
        name, rank = self.variable.name, len(self.variable.shape)
        if self.axis is None:
            return f"the sign of {name}"
        what = " and ".join(["signs"] * self.flips + ["order"] * self.reorders)
        parts = "entries" if rank == 1 else "columns" if self.axis else "rows"
        return f"the {what} of the {parts} of {name}"

    def invariant(self, array: str) -> str:
        """An expression in ``array`` that the symmetry leaves unchanged."""
        rank = len(self.variable.shape)
        if self.axis is None and rank == 1:
            return f"np.outer({array}, {array})"
        if self.axis is None or not self.reorders:
            return f"{array} ** 2"
        if rank == 2 and self.flips:
            return f"{array} @ {array}.T" if self.axis else f"{array}.T @ {array}"
        return f"np.sort({array}{' ** 2' * self.flips}, axis={self.axis})"


def symmetry(variable: Variable, agrees: Callable[[Variable], bool]) -> Symmetry | None:
    """The least symmetry under which the chains agree, if there is any."""
    shape, size = variable.shape, int(np.prod(variable.shape))
    stride = -(-variable.chains * variable.draws * size // _MOST_VALUES)
    if variable.draws < 8 * stride:
        return None
    values = variable.read(np.s_[:, ::stride]).astype(float)
    for axis in (
        None,
        *dict.fromkeys((-1, 0) if len(shape) > 1 else (-1,) * len(shape)),
    ):
        if axis is None:
            columns = values.reshape(*values.shape[:2], 1, size)
        else:
            moved = np.moveaxis(values, axis if axis < 0 else 2, 2)
            columns = moved.reshape(*moved.shape[:3], -1)
        for flips, reorders in ((True, False), (False, True), (True, True)):
            if reorders and not 1 < columns.shape[2] <= _MOST_COLUMNS:
                continue
            aligned = _aligned(columns, flips, reorders)
            if agrees(Variable(variable.name, aligned.__getitem__, *values.shape[:2])):
                return Symmetry(variable, axis, flips, reorders)
    return None


def _aligned(columns: Array, flips: bool, reorders: bool) -> Array:
    """Draws (chains, draws, columns, entries), each chain matched to the first.

    A chain may itself switch now and then, so columns that have a direction to go by
    take their signs draw by draw.
    """
    out = columns.copy()
    if flips and columns.shape[-1] > 1:
        out *= np.where(np.vecdot(out, out[:, :1]) < 0, -1, 1)[..., None]
    means = out.mean(axis=1)
    for chain, mean in enumerate(means):
        products = means[0] @ mean.T
        if reorders:
            scores = np.abs(products) if flips else products
            order = linear_sum_assignment(scores, maximize=True)[1]
            out[chain], products = out[chain][:, order], products[:, order]
        if flips:
            out[chain] *= np.where(np.diagonal(products) < 0, -1, 1)[:, None]
    return out

"""What the built-in matrix groups share."""

from functools import cached_property

import numpy as np

from geomech._core.arrays import Array
from geomech._core.sample import Function, Sample
from geomech.groups._blocks import Blocks
from geomech.groups._matrix import MatrixLieGroup
from geomech.groups._mean import rotation_alignment


class ClassicalGroup(MatrixLieGroup):
    """A built-in matrix group, which knows its structure without a basis."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.n})"

    def _declare(
        self, *, compact: bool = False, unitary: bool = False, unimodular: bool = True
    ) -> None:
        self._compact, self._unitary = compact, unitary
        self.is_unimodular = unimodular

    @cached_property
    def _amplifies_rounding(self) -> bool:
        return not self._unitary

    def _defect(self, stack: Array, inverse: Array) -> Array:
        return np.zeros_like(stack)

    def _strays(self, stack: Array, inverse: Array) -> Array:
        return np.zeros(len(stack), dtype=bool)

    def _alignment(self, sample: Sample, centre: Array) -> Function | None:
        return rotation_alignment(self, sample, centre)

    @property
    def _searches(self) -> bool:
        return False

    @cached_property
    def _pattern(self) -> Blocks:
        return Blocks(np.ones(self.shape, dtype=bool))


def units(n: int, rows: Array, columns: Array) -> Array:
    """The n x n matrices with a single one at each (row, column)."""
    return np.asarray(np.eye(n)[rows, :, None] * np.eye(n)[columns, None, :])


def traceless_diagonals(n: int) -> Array:
    """An orthogonal basis of the traceless diagonal matrices, of square norm two."""
    rows = np.tri(n - 1, n) - np.diag(np.arange(1.0, n), 1)[:-1]
    rows *= np.sqrt(2 / (rows**2).sum(axis=1, keepdims=True))
    return np.asarray(rows[:, :, None] * np.eye(n))

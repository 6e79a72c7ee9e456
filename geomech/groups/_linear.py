"""The general and special linear groups."""

from functools import cached_property
from typing import Any

import numpy as np

from geomech import _geomstats
from geomech._core.arrays import Array, flatten
from geomech._core.validation import as_count
from geomech.groups._classical import ClassicalGroup, traceless_diagonals, units
from geomech.groups._equations import NOISE, condition


class GL(ClassicalGroup):
    """The real n x n matrices of positive determinant.

    Coordinates are a matrix's entries, row by row. Haar measure is
    ``det(q)**-n`` times Lebesgue measure, so a density must name its ``reference``.

    Parameters
    ----------
    n : int
        At least 1.
    """

    needs_reference = True

    def __init__(self, n: int) -> None:
        n = as_count(n, "n in GL(n)")
        self._set_size(n * n, n)
        self._declare()

    @cached_property
    def manifold(self) -> Any:
        """geomstats' ``GeneralLinear(n, positive_det=True)``.

        Its metric is flat, so its distances differ from any left-invariant metric's.
        """
        return _geomstats.build("GeneralLinear", self.n, positive_det=True)

    def hat(self, v: Array, /) -> Array:
        return np.array(v).reshape(v.shape[:-1] + self.shape)

    def vee(self, x: Array, /) -> Array:
        return np.array(flatten(x, 2))

    def log_invariant_density(self, points: Array, /) -> Array:
        return np.asarray(-self.n * np.linalg.slogdet(points)[1])

    def log_invariant_density_gradient(self, points: Array, /) -> Array:
        return -self.n * self.inverse(points).swapaxes(-1, -2)

    def _pair(self, x: Array) -> Array:
        return flatten(x, 2)

    @cached_property
    def _frobenius(self) -> Array:
        return np.ones(self.dim)

    @cached_property
    def _shears(self) -> Array:
        return np.zeros(self.dim, dtype=bool)

    def _make_basis(self) -> Array:
        return self.hat(np.eye(self.dim))

    def _project(self, stack: Array) -> Array:
        return stack.copy()


class SL(ClassicalGroup):
    """The real n x n matrices of determinant one.

    The basis is orthonormal for ``tr(A^T B)``: the traceless diagonal matrices first,
    then the off-diagonal entries, row by row.

    Parameters
    ----------
    n : int
        At least 2.
    """

    def __init__(self, n: int) -> None:
        n = as_count(n, "n in SL(n)", 2)
        self._set_size(n * n - 1, n)
        self._declare()

    def _defect(self, stack: Array, inverse: Array) -> Array:
        error = np.linalg.slogdet(stack)[1]
        error = np.where(np.abs(error) > NOISE * condition(stack, inverse), error, 0.0)
        return np.asarray(-np.expm1(-error / self.n)[:, None, None] * self.identity)

    def _contains(self, stack: Array, atol: float) -> Array:
        # The determinant decides first, since singular values misjudge a graded matrix.
        sign, error = np.linalg.slogdet(stack)
        inside = (sign > 0) & (np.abs(error) <= atol)
        inside[~inside] = super()._contains(stack[~inside], atol)
        return np.asarray(inside)

    def _make_basis(self) -> Array:
        off_diagonal = units(self.n, *np.nonzero(1 - np.eye(self.n)))
        return np.concatenate([traceless_diagonals(self.n) / np.sqrt(2), off_diagonal])

    def _project(self, stack: Array) -> Array:
        left, given, right = np.linalg.svd(stack)
        # Only the singular values move, along the normal 1 / values of their surface.
        values = _with_unit_product(given)
        for _ in range(50):
            normal = 1 / values
            length = (normal**2).sum(axis=1, keepdims=True)
            along = (normal * (given - values)).sum(axis=1, keepdims=True) / length
            step = (given - values - along * normal) / values
            values = _with_unit_product(values * np.exp(np.clip(step, -0.5, 0.5)))
            if np.abs(step).max(initial=0) < 1e-14:
                break
        return np.asarray(left * values[:, None, :] @ right)


def _with_unit_product(values: Array) -> Array:
    return np.asarray(values / np.exp(np.log(values).mean(axis=1, keepdims=True)))

"""Linear maps followed by translations, as homogeneous matrices."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from geomech import _geomstats
from geomech._core.arrays import Array, largest, matvec
from geomech._core.validation import as_count
from geomech._kernels import matrices, rotations
from geomech.groups._blocks import Blocks
from geomech.groups._classical import ClassicalGroup, units
from geomech.groups._linear import GL
from geomech.groups._orthogonal import SO


class _Homogeneous(ClassicalGroup):
    """Matrices ``[[A, b], [0, 1]]`` with A in a linear group."""

    def __init__(self, linear: ClassicalGroup) -> None:
        self._linear = linear
        self._set_size(linear.dim + linear.n, linear.n + 1)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.n - 1})"

    def inverse(self, q: Array, /) -> Array:
        block = self._linear.inverse(q[..., :-1, :-1])
        return self._assemble(block, -matvec(block, q[..., :-1, -1]))

    def restore(self, q: Array, /) -> Array:
        return self._assemble(self._linear.restore(q[..., :-1, :-1]), q[..., :-1, -1])

    def features(self, points: Array, /) -> dict[str, Array]:
        return {"": points[..., :-1, :]}

    def _assemble(self, block: Array, shift: Array) -> Array:
        q = np.zeros(block.shape[:-2] + self.shape)
        q[..., :-1, :-1], q[..., :-1, -1], q[..., -1, -1] = block, shift, 1
        return q

    @cached_property
    def _amplifies_rounding(self) -> bool:
        return self._linear._amplifies_rounding

    @cached_property
    def _pattern(self) -> Blocks:
        return Blocks(np.outer(np.arange(self.n) < self.n - 1, np.ones(self.n, bool)))

    def _make_basis(self) -> Array:
        last = self.n - 1
        linear = np.pad(self._linear.basis, ((0, 0), (0, 1), (0, 1)))
        shifts = units(self.n, np.arange(last), np.full(last, last))
        return np.concatenate([linear, shifts])

    def _faults(self, stack: Array) -> dict[str, Array]:
        reason = (
            "does not end in the row (0, ..., 0, 1); if it is transposed, undo that"
        )
        off = largest(stack[:, -1] - self.identity[-1], 1) > 1e-2
        return {reason: off} | self._linear._faults(stack[:, :-1, :-1])

    def _unusable(self, stack: Array) -> dict[str, Array]:
        return self._linear._faults(stack[:, :-1, :-1])

    def _contains(self, stack: Array, atol: float) -> Array:
        last_row = largest(stack[:, -1] - self.identity[-1], 1) <= atol
        return np.asarray(last_row & self._linear._contains(stack[:, :-1, :-1], atol))

    def _project(self, stack: Array) -> Array:
        block = self._linear._project(stack[:, :-1, :-1])
        return self._assemble(block, stack[:, :-1, -1])

    def _log(self, stack: Array) -> Array:
        size = self.n - 1
        linear = self._linear._log(stack[:, :-1, :-1])
        # The corner of exp([[X, I], [0, 0]]) is (e^X - 1) / X, which makes the shift.
        doubled = np.zeros((len(stack), 2 * size, 2 * size))
        doubled[:, :size, :size] = self._linear.hat(linear)
        doubled[:, :size, size:] = np.eye(size)
        factor = matrices.exp(doubled)[:, :size, size:]
        shift = np.linalg.solve(factor, stack[:, :-1, -1:])[..., 0]
        return np.concatenate([linear, shift], axis=-1)


class SE(_Homogeneous):
    """The rigid motions of n-dimensional space, as ``[[R, t], [0, 1]]``.

    Coordinates are those of :class:`SO`, followed by the translation's. Haar measure
    is that of the rotation times Lebesgue measure on the translation.

    Parameters
    ----------
    n : int
        At least 2. The matrices have size n + 1.
    """

    def __init__(self, n: int) -> None:
        super().__init__(SO(as_count(n, "n in SE(n)", 2)))
        self._declare()

    @cached_property
    def manifold(self) -> Any:
        """geomstats' ``SpecialEuclidean(n)``."""
        return _geomstats.build("SpecialEuclidean", self.n - 1)

    def _require_lebesgue(self) -> None:
        return

    @property
    def _translate_kernel(self) -> Callable[[Array, Array, float, Array], None] | None:
        return rotations.so3_translate if self.n == 4 else None

    @property
    def _pullback_kernel(self) -> Callable[[Array, Array, Array], None] | None:
        return rotations.so3_pullback if self.n == 4 else None


class Affine(_Homogeneous):
    """The maps ``x -> A x + b`` with det A > 0, as ``[[A, b], [0, 1]]``.

    Coordinates are the entries of A's generator row by row, followed by b's. The group
    is not unimodular. Its left Haar measure is ``det(A)**-(n + 1)`` times Lebesgue
    measure, so a density must name its ``reference``.

    Parameters
    ----------
    n : int
        At least 1. The matrices have size n + 1.
    """

    needs_reference = True

    def __init__(self, n: int) -> None:
        super().__init__(GL(as_count(n, "n in Affine(n)")))
        self._declare(unimodular=False)

    def log_det_Ad(self, q: Array, /) -> Array:
        return np.asarray(np.linalg.slogdet(q[..., :-1, :-1])[1])

    def log_invariant_density(self, points: Array, /) -> Array:
        return -self.n * self.log_det_Ad(points)

    def log_invariant_density_gradient(self, points: Array, /) -> Array:
        gradient = np.zeros_like(points)
        inverse = self._linear.inverse(points[..., :-1, :-1])
        gradient[..., :-1, :-1] = -self.n * inverse.swapaxes(-1, -2)
        return gradient

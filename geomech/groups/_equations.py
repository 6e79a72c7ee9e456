"""Equations that hold on a matrix group, which measure how far a matrix is off it.

Rounding leaves ``q = g (1 + E)`` with g in the group. Moving on conjugates E, so on a
non-compact group an excursion to entries of size s returns with an error of eps s^2.
"""

import numpy as np

from geomech._core.arrays import Array, adjoint, largest, real_view
from geomech.groups._blocks import Blocks

NOISE = 4 * float(np.finfo(float).eps)
"""The rounding error of an equation, relative to the size of its terms."""

MAX_CONDITION = 1e13
"""Beyond this, an error that cannot be measured exceeds a percent."""

_MAX_SIZE = 24  # finding the equations takes a decomposition of size n^2


def condition(q: Array, inverse: Array) -> Array:
    """That of the determinant, which no scaling or translation changes."""
    return np.asarray(np.abs(q * inverse.swapaxes(-1, -2)).sum(axis=(-2, -1)))


class Equations:
    """What the diagonal blocks of a group satisfy, as found from its basis.

    The logarithms of their determinants obey linear relations. Scaled to determinants
    of modulus one, they preserve bilinear and Hermitian forms and commute with some
    matrices. That defines every classical group in any basis, and their products.
    """

    def __init__(self, basis: Array, blocks: Blocks) -> None:
        n, self._blocks = basis.shape[-1], blocks
        self._members = np.array([np.isin(np.arange(n), i) for i in blocks.indices])
        self._shares = self._members / self._members.sum(axis=1, keepdims=True)
        x = basis / np.linalg.norm(basis, axis=(1, 2), keepdims=True) * blocks.diagonal
        traces = np.diagonal(x, axis1=1, axis2=2) @ self._members.T
        fixed = _null_rows(traces.real)
        self._fixed_sizes = fixed.T @ fixed
        self._fixed_phases = np.abs(traces.imag).max(axis=0) < 1e-10
        units = np.eye(n * n).reshape(-1, n, n) if n <= _MAX_SIZE else x[:0]
        if np.iscomplexobj(basis):
            units = np.concatenate([units, 1j * units])
        scaled = x - (traces.real @ self._shares)[:, None] * np.eye(n)
        self.is_unitary = bool(np.abs(scaled + adjoint(scaled)).max() < 1e-10)
        """Whether the diagonal blocks are unitary, up to scale."""

        rng = np.random.default_rng(0)
        generators = np.tensordot(rng.standard_normal((4, len(x))), scaled, 1)
        self._tensors, rates = [], []
        for kind in range(3 if len(units) else 0):
            action = _rate(kind, generators[None], units[:, None])
            kept = _null_rows(real_view(action, 3).T)
            mixtures = rng.standard_normal((min(len(kept), 4), len(kept))) @ kept
            self._tensors.append(np.tensordot(mixtures, units, 1))
            rates.append(real_view(_rate(kind, units[:, None], self._tensors[-1]), 3))
        self.is_complete = False
        """Whether the equations leave only the group's own directions free."""
        if not len(units):
            return
        inside = largest(units * ~blocks.diagonal, 2) == 0
        self._units = units[inside]
        own = np.diagonal(self._units, axis1=1, axis2=2) @ self._members.T
        linear = np.concatenate([r[inside] for r in rates], axis=-1)
        # Scaling is divided out before the forms are tested, and is measured apart.
        scalings = own.real @ self._shares
        on_diagonal = np.diagonal(self._units, axis1=1, axis2=2).real
        linear = linear - scalings @ on_diagonal.T @ linear
        sizes, phases = own.real @ self._fixed_sizes, own.imag * self._fixed_phases
        linear = np.concatenate([linear, sizes, phases], axis=-1)
        left, values, right = np.linalg.svd(linear, full_matrices=False)
        used = values > 1e-9
        self._solve = right[used].T / values[used] @ left[:, used].T
        self._gain = np.abs(self._solve).sum(axis=0).max(initial=1) * max(
            [1.0, *(np.abs(t).max(initial=0) for t in self._tensors)]
        )
        above = np.count_nonzero(largest(units * blocks.above, 2))
        self.is_complete = len(linear) - int(used.sum()) + above == len(basis)

    def defect(self, q: Array, inverse: Array) -> Array:
        """E to first order, or zero where it is lost in the equations' own rounding."""
        if not self._tensors:
            return np.zeros_like(q)
        diagonal = self._blocks.diagonal
        parts = [np.linalg.slogdet(q[:, i[:, None], i]) for i in self._blocks.indices]
        signs, logs = (np.stack(values, axis=-1) for values in zip(*parts, strict=True))
        scale = np.exp(logs @ self._shares)[:, None]
        g, back = (q * diagonal / scale)[:, None], (inverse * diagonal * scale)[:, None]
        residuals = [
            real_view(left @ tensors @ g - tensors, 3)
            for left, tensors in zip(
                (g.swapaxes(-1, -2), adjoint(g), back), self._tensors, strict=True
            )
        ]
        residuals += [logs @ self._fixed_sizes, np.angle(signs) * self._fixed_phases]
        error = np.tensordot(
            np.concatenate(residuals, -1) @ self._solve, self._units, 1
        )
        size = np.maximum(largest(g, 3), largest(back, 3)) ** 2
        measurable = largest(error, 2) > NOISE * self._gain * size
        return np.where(measurable[:, None, None], error, 0)


def _rate(kind: int, x: Array, tensor: Array) -> Array:
    """How x changes a bilinear form, a Hermitian form or a linear map."""
    left = (x.swapaxes(-1, -2), adjoint(x), -x)[kind]
    return np.asarray(left @ tensor + tensor @ x)


def _null_rows(matrix: Array) -> Array:
    """Orthonormal rows that span the kernel of a matrix with entries of order one."""
    wide = matrix.shape[0] < matrix.shape[1]
    _, values, right = np.linalg.svd(matrix, full_matrices=wide)
    return np.asarray(right[np.count_nonzero(values > 1e-10) :])

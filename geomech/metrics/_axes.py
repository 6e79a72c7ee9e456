"""The principal axes of an inner product, along which the general flows work."""

from functools import cached_property

import numpy as np
import scipy.linalg

from geomech._core.arrays import Array, adjoint, matvec
from geomech._core.inner_product import InnerProduct
from geomech._core.validation import require_memory
from geomech._kernels import euler_arnold, matrices
from geomech._kernels.jit import stack, stacks
from geomech.groups import LieGroup, MatrixLieGroup
from geomech.metrics._exponential import Exponential


class Axes:
    """A basis that is orthonormal for M and orthogonal for ``Re tr(A^H B)``.

    ``v @ into`` gives a velocity's coordinates along it, and ``m @ rows`` undoes that.
    """

    def __init__(self, group: LieGroup, inner: InnerProduct) -> None:
        require_memory(
            4 * group.dim * (8 * group.dim + group._spec.nbytes),
            f"The flow of a general metric on {group!r}",
            "Use a metric with a closed form, such as BiInvariantMetric.",
        )
        self.group = group
        self._frobenius = InnerProduct(group._frobenius)
        if inner.values.ndim == self._frobenius.values.ndim == 1:
            self.rows = np.diag(inner.spreads)
        else:
            columns = scipy.linalg.eigh(self._frobenius.matrix, inner.matrix)[1]
            self.rows = np.ascontiguousarray(columns.T)
        self.into = np.linalg.inv(self.rows)

        # T is the sum of m_i^2 / 2. On a unitary group, a multiple of the bi-invariant
        # energy is taken out of it: that part commutes with all the others, so it adds
        # no error, and what is left to split is only the anisotropy.
        weights, self._common = np.ones(group.dim), None
        if isinstance(group, MatrixLieGroup) and group._unitary:
            squares = (self._frobenius.apply(self.rows) * self.rows).sum(axis=1)
            taken = np.sort(squares)[(group.dim - 1) // 2] / squares
            weights, self._common = 1 - taken, self.into * taken @ self.rows
        used = np.flatnonzero(np.abs(weights) > 1e-14)
        self._order = np.concatenate([used[:-1], used[::-1]])
        self._shares = weights[self._order] / np.bincount(self._order)[self._order]

    @cached_property
    def constants(self) -> Array:
        """``c[j, k, i]``, the component along axis k of the bracket of axes i and j."""
        given, rows = self.group.structure_constants, self.rows
        found = np.einsum(
            "cab,ck,ia,jb->jki", given, self.into, rows, rows, optimize=True
        )
        return np.ascontiguousarray(found)

    def split(
        self, q: Array, v: Array, t: float, exponential: Exponential
    ) -> tuple[Array, Array]:
        """Compose the exact flows of the terms of T symmetrically."""
        group = self.group
        if exponential.order is None and isinstance(group, MatrixLieGroup):
            q, m, batch = stacks(q, 2, v @ self.into, 1)
            q, work = (
                q.copy(),
                np.empty((euler_arnold.TURN_WORK, *q.shape[1:]), q.dtype),
            )
            tables = (*self._matrices, self._order, self._shares)
            euler_arnold.split(q, m, float(t), *tables, group._unitary, work)
            q = q.reshape(batch + group.shape)
            v = v + (m @ self.rows).reshape(*batch, group.dim)
        else:
            q, m = self._split_by_group(q, v @ self.into, t, exponential)
            v = m @ self.rows
        if self._common is not None:
            q = exponential.translate(group, q, v @ self._common, t)
        return q, v

    def series(self, v: Array, tolerance: float) -> Array:
        """The end of each geodesic from the identity matrix after unit time."""
        shape, degree = self.group.shape, 12 if tolerance > 1e-8 else 20
        m = stack(v @ self.into, 1)
        q = self.group.identity[None].repeat(len(m), axis=0)
        work = np.empty((4, degree + 1, *shape), q.dtype)
        rates = np.empty((degree + 1, self.group.dim))
        euler_arnold.series(q, m, tolerance, *self._matrices, rates, work)
        return q.reshape(v.shape[:-1] + shape)

    def _split_by_group(
        self, q: Array, m: Array, t: float, exponential: Exponential
    ) -> tuple[Array, Array]:
        group, exact = self.group, exponential.order is None
        for i, share in zip(self._order, self._shares, strict=True):
            x = t * share * m[..., i, None] * self.rows[i]
            turn = exponential.translate(group, group.identity, x, 1.0)
            action = matrices.exp(group.ad(x)) if exact else group.Ad(turn)
            q = group.product(q, turn)
            m = matvec(action.swapaxes(-1, -2), m @ self.into.T) @ self.rows.T
        return q, m

    @cached_property
    def _matrices(self) -> tuple[Array, Array]:
        duals = adjoint(self.group.hat(self._frobenius.solve(self.into.T)))
        return np.array(self.group.hat(self.rows), order="C"), np.array(
            duals, order="C"
        )

"""The principal axes of an inner product, along which the general flows work."""

from functools import cached_property

import numpy as np
import scipy.linalg

from geomech._core.arrays import Array, adjoint, matvec
from geomech._core.inner_product import InnerProduct
from geomech._core.validation import require_memory
from geomech._kernels import euler_arnold, matrices
from geomech._kernels.jit import stacks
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
        """Compose the exact flows of ``m_i^2 / 2`` symmetrically."""
        group = self.group
        if exponential.order is not None or not isinstance(group, MatrixLieGroup):
            return self._split_by_group(q, v, t, exponential)
        q, m, batch = stacks(group._matrices(q), 2, v @ self.into, 1)
        q, work = q.copy(), np.empty((euler_arnold.SPLIT_WORK, *group.shape), q.dtype)
        euler_arnold.split(q, m, float(t), *self._matrices, group._unitary, work)
        return q.reshape(batch + group.shape), (m @ self.rows).reshape(
            *batch, group.dim
        )

    def series(self, q: Array, v: Array, tolerance: float) -> Array:
        """The end of each geodesic of a matrix group after unit time."""
        shape, degree = self.group.shape, 12 if tolerance > 1e-8 else 20
        q, m, batch = stacks(q, 2, v @ self.into, 1)
        q, work = q.copy(), np.empty((4, degree + 1, *shape), q.dtype)
        rates = np.empty((degree + 1, self.group.dim))
        euler_arnold.series(q, m, tolerance, *self._matrices, rates, work)
        return q.reshape(batch + shape)

    def _split_by_group(
        self, q: Array, v: Array, t: float, exponential: Exponential
    ) -> tuple[Array, Array]:
        group, last = self.group, self.group.dim - 1
        momentum = v @ self.into @ self.into.T
        for i in (*range(last), *range(last, -1, -1)):
            axis = self.rows[i]
            x = (t if i == last else t / 2) * (momentum @ axis)[..., None] * axis
            turn = exponential.translate(group, group.identity, x, 1.0)
            exact = exponential.order is None
            action = matrices.exp(group.ad(x)) if exact else group.Ad(turn)
            q = group.product(q, turn)
            momentum = matvec(action.swapaxes(-1, -2), momentum)
        return q, momentum @ self.rows.T @ self.rows

    @cached_property
    def _matrices(self) -> tuple[Array, Array]:
        duals = adjoint(self.group.hat(self._frobenius.solve(self.into.T)))
        return np.array(self.group.hat(self.rows), order="C"), np.array(
            duals, order="C"
        )

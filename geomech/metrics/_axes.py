"""The principal axes of an inner product, along which the general flows work."""

from functools import cached_property

import numpy as np
import scipy.linalg

from geomech._core.arrays import Array, adjoint, largest, matvec
from geomech._core.inner_product import InnerProduct
from geomech._core.validation import require_memory
from geomech._kernels import euler_arnold, matrices, rigid_body
from geomech._kernels.jit import stack, stacks
from geomech.groups import SO, LieGroup, MatrixLieGroup
from geomech.metrics._exponential import Exponential


class Axes:
    """A basis that is orthonormal for M, so that T is the sum of ``m_i^2 / 2``.

    ``v @ into`` gives a velocity's coordinates m along it, and ``m @ rows`` undoes
    that. The first ``shifts`` axes span the translations: the ideal on which the trace
    form vanishes. The others are orthogonal to them, so on SE(n) they are turns about
    the centre of mass, wherever the frame is.
    """

    def __init__(self, group: LieGroup, inner: InnerProduct) -> None:
        require_memory(
            4 * group.dim * (8 * group.dim + group._spec.nbytes),
            f"The flow of a general metric on {group!r}",
            "Use a metric with a closed form, such as BiInvariantMetric.",
        )
        self.group, self._gram = group, inner.matrix
        self._is_diagonal = inner.values.ndim == group._frobenius.ndim == 1
        self.body = _body(self._gram) if type(group) is SO and group.dim == 3 else None

    @cached_property
    def shifts(self) -> int:
        return len(self._ideal)

    @cached_property
    def rows(self) -> Array:
        gram, frobenius = self._gram, self._frobenius.matrix
        if 0 < self.shifts < len(gram):
            ideal = _principal(self._ideal, frobenius, gram)
            rest = scipy.linalg.null_space(ideal).T
            for _ in range(2):  # the second pass removes what rounding left
                rest = rest - rest @ gram @ ideal.T @ ideal
            return np.concatenate([ideal, _principal(rest, self._form, gram)])
        if self._is_diagonal:
            return np.diag(np.diagonal(gram) ** -0.5)
        return _principal(np.eye(len(gram)), frobenius, gram)

    @cached_property
    def into(self) -> Array:
        return np.linalg.inv(self.rows)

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
        if not (exponential.order is None and isinstance(group, MatrixLieGroup)):
            q, m = self._split_by_group(q, v @ self.into, t, exponential)
            return q, m @ self.rows
        if self.body is not None:
            return _turn_body(self.body, q, v, t, exact=False)
        q, m, batch = stacks(q, 2, v @ self.into, 1)
        q, work = q.copy(), np.empty((euler_arnold.TURN_WORK, *group.shape), q.dtype)
        tables = (*self._matrices, self._stages)
        euler_arnold.split(q, m, float(t), *tables, group._unitary, work)
        change = (m @ self.rows).reshape(*batch, group.dim)
        return q.reshape(batch + group.shape), v + change

    def exact(self, q: Array, v: Array, t: float) -> tuple[Array, Array]:
        """The flow on a group of matrices, to rounding."""
        if self.body is not None:
            return _turn_body(self.body, q, v, t, exact=not is_symmetric(self.body))
        turn, change = self._series(t * v, 1e-16, rigid_body.MAX_PIECES)
        return self.group.product(q, turn), v + change / (t or 1.0)

    def geodesic(self, v: Array, tolerance: float) -> Array:
        """The end of each geodesic from the identity matrix after unit time."""
        return self._series(v, tolerance, euler_arnold.MAX_SERIES_STEPS)[0]

    def _series(self, v: Array, tolerance: float, steps: int) -> tuple[Array, Array]:
        shape, degree = self.group.shape, 12 if tolerance > 1e-8 else 20
        m = stack(v @ self.into, 1)
        q = self.group.identity[None].repeat(len(m), axis=0)
        work = np.empty((4, degree + 2, *shape), q.dtype)
        rates = np.empty((degree + 2, self.group.dim))
        euler_arnold.series(q, m, tolerance, steps, *self._matrices, rates, work)
        return q.reshape(v.shape[:-1] + shape), (m @ self.rows).reshape(v.shape)

    def _split_by_group(
        self, q: Array, m: Array, t: float, exponential: Exponential
    ) -> tuple[Array, Array]:
        group, exact = self.group, exponential.order is None
        for weights in self._stages:
            x = t * (weights * m) @ self.rows
            turn = exponential.translate(group, group.identity, x, 1.0)
            action = matrices.exp(group.ad(x)) if exact else group.Ad(turn)
            q = group.product(q, turn)
            m = matvec(action.swapaxes(-1, -2), m @ self.into.T) @ self.rows.T
        return q, m

    @cached_property
    def _stages(self) -> Array:
        """Rows of weights w, each a term ``w . m^2 / 2`` whose flow is ``exp(t w m)``.

        Translations that commute are one term. For a body in a vacuum that term
        commutes with all the others too, so the speed adds no error. Among turns that
        form a compact algebra, so does a multiple of the bi-invariant energy, and what
        is left to split is only the anisotropy.
        """
        units = np.eye(self.group.dim)
        shifts, turns = units[: self.shifts], units[self.shifts :]
        if self.shifts and self._brackets_vanish(shifts, units):
            shifts = shifts.sum(axis=0, keepdims=True)
        if not len(turns):
            return _symmetric(shifts)
        squares = -((self.rows @ self._form) * self.rows).sum(axis=1)[self.shifts :]
        common = turns[:0]
        if self._is_compact(turns) and self._brackets_vanish(
            turns, units[: self.shifts]
        ):
            taken = np.sort(squares)[(len(turns) - 1) // 2] / squares
            common = (taken @ turns)[None]
            turns = ((1 - taken)[:, None] * turns)[np.abs(1 - taken) > 1e-14]
        return np.concatenate([shifts / 2, _symmetric(turns), common, shifts[::-1] / 2])

    def _is_compact(self, chosen: Array) -> bool:
        """Whether the invariant form is negative, and diagonal, along some axes."""
        rows = chosen @ self.rows
        form = -rows @ self._form @ rows.T
        if not ((squares := np.diagonal(form)) > 0).all():
            return False
        cosines = form / np.sqrt(np.outer(squares, squares))
        return bool(largest(cosines - np.eye(len(rows)), 2) < 1e-10)

    def _brackets_vanish(self, chosen: Array, along: Array) -> bool:
        """Whether brackets within some axes have no part along some others."""
        noise = np.random.default_rng(0).standard_normal((2, 4, len(chosen)))
        u, v = noise @ chosen @ self.rows
        lengths = np.sqrt(self.group._frobenius_diagonal)
        stray = self.group.bracket(u, v) @ self.into @ along.T @ along @ self.rows
        size = largest(u * lengths, 2) * largest(v * lengths, 2)
        return bool(largest(stray * lengths, 2) <= 1e-13 * size)

    @cached_property
    def _form(self) -> Array:
        """An invariant form: ``Re tr(A B)`` for matrices, and otherwise Killing's."""
        if not isinstance(self.group, MatrixLieGroup):
            return self.group.killing_form
        basis = self.group.basis
        return np.asarray(np.tensordot(basis, basis, ((1, 2), (2, 1))).real)

    @cached_property
    def _ideal(self) -> Array:
        lengths = np.sqrt(self.group._frobenius_diagonal)
        values, columns = np.linalg.eigh(self._form / np.outer(lengths, lengths))
        return np.asarray(columns.T[np.abs(values) < 1e-9] / lengths)

    @cached_property
    def _frobenius(self) -> InnerProduct:
        return InnerProduct(self.group._frobenius)

    @cached_property
    def _matrices(self) -> tuple[Array, Array]:
        axes = self.group.hat(self.rows)
        duals = adjoint(self.group.hat(self._frobenius.solve(self.into.T)))
        return np.array(axes, order="C"), np.array(duals, order="C")


def is_symmetric(body: Array) -> bool:
    """Whether two moments are equal, which makes the splitting exact."""
    return bool((np.diff(body[3]) <= 1e-14 * body[3, 1:]).any())


def _body(inertia: Array) -> Array:
    """An inertia tensor as :func:`rigid_body.advance` takes it."""
    moments, columns = np.linalg.eigh(inertia)
    return np.array([*(columns.T * np.sign(np.linalg.det(columns))), moments])


def _turn_body(
    body: Array, q: Array, v: Array, t: float, *, exact: bool
) -> tuple[Array, Array]:
    q, v, batch = stacks(q, 2, v, 1)
    q, v = q.copy(), v.copy()
    rigid_body.advance(q, v, q, body, 0.0, float(t), exact)
    return q.reshape(*batch, 3, 3), v.reshape(*batch, 3)


def _principal(rows: Array, form: Array, gram: Array) -> Array:
    """The same span, made orthonormal for ``gram`` and orthogonal for ``form``."""
    columns = scipy.linalg.eigh(rows @ form @ rows.T, rows @ gram @ rows.T)[1]
    return np.asarray(columns.T @ rows)


def _symmetric(terms: Array) -> Array:
    """Half of each term on either side of the last."""
    return np.concatenate([terms[:-1] / 2, terms[-1:], terms[-2::-1] / 2])

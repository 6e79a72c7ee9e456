"""A subalgebra k, its orthogonal complement p, and tests of how they bracket."""

import numpy as np
from numpy.typing import ArrayLike

from geomech._core.arrays import Array, largest
from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech._core.inner_product import InnerProduct
from geomech._core.validation import as_array, as_finite
from geomech.groups import LieGroup

PROBES = 6
TOLERANCE = 1e-9


def as_inner_product(group: LieGroup, inner_product: ArrayLike | None) -> InnerProduct:
    """A user's Gram matrix on a group; ``None`` is ``Re tr(A^H B)``."""
    if not isinstance(group, LieGroup):
        raise GeomechTypeError(
            f"Expected a geomech.LieGroup, such as geomech.SO(3), not {group!r}."
        )
    if inner_product is None:
        return InnerProduct(group._frobenius)
    return InnerProduct.checked(inner_product, group.dim, "The inner product")


def as_subalgebra(group: LieGroup, subalgebra: ArrayLike) -> Array:
    """Coordinate rows ``(m, dim)`` of a subalgebra given by matrices or by rows."""
    frobenius = as_inner_product(group, None)
    given = as_finite(subalgebra, "subalgebra", None)
    if not given.size:
        return np.zeros((0, group.dim))
    if given.ndim == 2 and given.shape[1] == group.dim:
        rows = np.array(as_array(given, "subalgebra"))
    elif given.shape[1:] == group.shape:
        rows, axes = group.vee(given), len(group.shape)
        outside = largest(group.hat(rows) - given, axes) > 1e-9 * largest(given, axes)
        if outside.any():
            raise GeomechValueError(
                f"Element {outside.argmax()} of subalgebra is not in the Lie algebra "
                f"of {group!r}; give combinations of group.basis."
            )
    else:
        raise GeomechValueError(
            f"subalgebra has shape {given.shape}; give a list of elements of the "
            f"algebra, each of shape {group.shape}, or of their coordinates, each of "
            f"length {group.dim}."
        )
    sizes = largest(rows, 1)[:, None]
    rank = np.linalg.matrix_rank(rows / np.where(sizes > 0, sizes, 1), tol=1e-10)
    if rank < len(rows):
        raise GeomechValueError(
            f"The {len(rows)} elements of subalgebra are linearly dependent: they "
            f"span {rank} dimensions. Drop the redundant ones."
        )
    split = Split(group, frobenius, rows)
    u, v, _ = split.probes
    if not split.vanishes(split.p(group.bracket(split.k(u), split.k(v)))):
        raise GeomechValueError(
            "subalgebra is not closed under the bracket: the commutator of two of its "
            "elements lies outside its span. Add the missing directions."
        )
    return rows


class Split:
    """The orthogonal projections onto k and p, with a way to test identities.

    A polynomial identity that holds at random arguments holds everywhere, with
    probability one. So the tests take a few fixed random ``probes`` of unit length, and
    need neither a basis nor structure constants.
    """

    def __init__(
        self, group: LieGroup, inner: InnerProduct, rows: Array | None = None
    ) -> None:
        self.group, self.inner = group, inner
        self.rows = np.zeros((0, group.dim)) if rows is None else rows
        if len(self.rows):
            unit = self.rows / largest(self.rows, 1)[:, None]
            self.rows = np.linalg.qr(unit.T)[0].T
            lower = np.linalg.cholesky(inner.apply(self.rows) @ self.rows.T)
            self.rows = np.linalg.solve(lower, self.rows)
        self.covectors = inner.apply(self.rows)
        noise = np.random.default_rng(0).standard_normal((3, PROBES, group.dim))
        self.probes = inner.colour(noise / np.linalg.norm(noise, axis=-1)[..., None])
        u, v, _ = self.probes
        brackets, lengths = group.bracket(u, v), np.sqrt(group._frobenius_diagonal)
        rounding = 1e-13 * largest(u * lengths, 2) * largest(v * lengths, 2)
        self._commutative = bool(largest(brackets * lengths, 2) <= rounding)
        self._scale = float(np.sqrt(self.pair(brackets, brackets).max()))

    def k(self, v: Array) -> Array:
        """The part of ``v`` in the subalgebra."""
        return np.asarray(v @ self.covectors.T @ self.rows)

    def p(self, v: Array) -> Array:
        """The part of ``v`` orthogonal to it."""
        return np.asarray(v - self.k(v))

    def pair(self, u: Array, v: Array) -> Array:
        """The inner product."""
        return np.asarray((self.inner.apply(u) * v).sum(axis=-1))

    def vanishes(self, residual: Array) -> bool:
        """Whether one number or vector per probe is nothing, next to a bracket."""
        if residual.ndim == 2:
            residual = np.sqrt(np.abs(self.pair(residual, residual)))
        small = largest(residual, 1) <= TOLERANCE * self._scale
        return self._commutative or bool(small)

    def is_skew(self, u: Array, v: Array, w: Array) -> bool:
        """Whether ``<[u, v], w> + <v, [u, w]>`` vanishes."""
        bracket = self.group.bracket
        return self.vanishes(self.pair(bracket(u, v), w) + self.pair(v, bracket(u, w)))

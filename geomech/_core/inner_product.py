"""A Gram matrix, kept as a vector while it is diagonal."""

import numpy as np
import scipy.linalg

from geomech._core.arrays import Array, Shape, flatten, frozen, largest
from geomech._core.errors import GeomechValueError
from geomech._core.validation import as_finite, require_memory


class InnerProduct:
    """A symmetric positive definite matrix M that acts on the last axis.

    ``values`` is the matrix or its diagonal, and is trusted: :meth:`checked`
    validates what a user gives.
    """

    def __init__(self, values: Array) -> None:
        if values.ndim == 2 and np.count_nonzero(values) == len(values):
            values = np.diagonal(values)
        self.values = frozen(values)
        if values.ndim == 1:
            self._inverse = 1 / values
            self._root = np.sqrt(self._inverse)
        else:
            lower = np.linalg.cholesky(values)
            root = scipy.linalg.solve_triangular(lower, np.eye(len(lower)), lower=True)
            self._root = np.ascontiguousarray(root)
            self._inverse = self._root.T @ self._root

    @classmethod
    def checked(cls, value: object, dim: int, name: str) -> "InnerProduct":
        """Build from a user's number, diagonal or matrix."""
        values = as_form(value, dim, name)
        if not is_positive(values):
            raise GeomechValueError(
                f"{name} is not positive definite; every eigenvalue must be above zero."
            )
        return cls(values)

    @property
    def matrix(self) -> Array:
        """M in full."""
        size = 8 * len(self.values) ** 2
        require_memory(size, "The Gram matrix", "Apply it with momentum instead.")
        return np.diag(self.values) if self.values.ndim == 1 else self.values

    @property
    def spreads(self) -> Array:
        """The standard deviations of N(0, M^-1)."""
        if self.values.ndim == 1:
            return np.asarray(self._root)
        return np.asarray(np.sqrt(np.diagonal(self._inverse)))

    def apply(self, vectors: Array) -> Array:
        """M v."""
        return _times(vectors, self.values)

    def solve(self, covectors: Array) -> Array:
        """M^-1 m."""
        return _times(covectors, self._inverse)

    def colour(self, noise: Array) -> Array:
        """Turn N(0, I) into N(0, M^-1)."""
        return _times(noise, self._root)

    def whiten(self, covectors: Array) -> Array:
        """Turn N(0, M) into N(0, I)."""
        return _times(covectors, self._root.T)


class ShapedInnerProduct(InnerProduct):
    """The same on vectors that are spread over several axes, as on a power."""

    def __init__(self, values: Array, shape: Shape) -> None:
        super().__init__(values)
        self._axes = len(shape)

    def apply(self, vectors: Array) -> Array:
        return super().apply(flatten(vectors, self._axes)).reshape(vectors.shape)

    def solve(self, covectors: Array) -> Array:
        return super().solve(flatten(covectors, self._axes)).reshape(covectors.shape)

    def colour(self, noise: Array) -> Array:
        return super().colour(flatten(noise, self._axes)).reshape(noise.shape)


def as_form(value: object, dim: int, name: str) -> Array:
    """A user's number, diagonal or matrix as a diagonal or a symmetric matrix."""
    values = as_finite(value, name)
    if values.ndim == 0:
        values = np.full(dim, values)
    if values.shape not in ((dim,), (dim, dim)):
        raise GeomechValueError(
            f"{name} has shape {values.shape}; give a {dim} x {dim} Gram matrix "
            f"or its diagonal of length {dim}."
        )
    if values.ndim == 1:
        return values
    diagonal = np.diagonal(values)
    sizes = np.sqrt(diagonal if (diagonal > 0).all() else largest(values, 1))
    if (np.abs(values - values.T) > 1e-7 * np.outer(sizes, sizes)).any():
        raise GeomechValueError(
            f"{name} is not symmetric; give a symmetric matrix, such as (M + M.T) / 2."
        )
    return np.asarray((values + values.T) / 2)


def is_positive(values: Array) -> bool:
    """Whether a diagonal or a symmetric matrix is positive definite."""
    diagonal = values if values.ndim == 1 else np.diagonal(values)
    if not (positive := bool((diagonal > 0).all())) or values.ndim == 1:
        return positive
    scaled = values / np.sqrt(np.outer(diagonal, diagonal))
    return bool(np.linalg.eigvalsh(scaled)[0] > 1e-15 * len(values))


def _times(rows: Array, factor: Array) -> Array:
    if factor.ndim == 1:
        return rows * factor
    # On two axes, dot reaches BLAS with less ado than matmul.
    product: Array = np.dot(rows, factor) if rows.ndim == 2 else rows @ factor
    return product

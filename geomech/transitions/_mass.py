"""Mass matrices on flat velocities. Nothing outside knows which kind it has."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from geomech._core.arrays import Array
from geomech._kernels import triangular
from geomech.transitions._selected import selected_inverse

_SOLVED_ENTRIES = 2**20  # in one batch of right-hand sides


class Mass(ABC):
    """A symmetric positive definite matrix M, for batches of shape (chains, size).

    A constructor raises ``LinAlgError`` for a matrix that is not positive definite.
    """

    size: int

    cost: int
    """About how many multiplications one :meth:`solve` takes for each chain."""

    @abstractmethod
    def apply(self, v: Array) -> Array:
        """M v."""

    @abstractmethod
    def solve(self, momentum: Array) -> Array:
        """M^-1 p."""

    @abstractmethod
    def colour(self, noise: Array) -> Array:
        """Turn N(0, I) into N(0, M^-1)."""

    def arrays(self) -> dict[str, Array]:
        """What :func:`stored_mass` rebuilds it from, bit for bit."""
        raise NotImplementedError

    def inverse_blocks(self, index: Array) -> Array:
        """For each row of ``index``, the block of M^-1 on those entries."""
        columns, out = index.ravel(), np.empty((index.size, index.shape[1]))
        at_once = max(_SOLVED_ENTRIES // self.size, 1)
        for first in range(0, len(columns), at_once):
            own = np.arange(first, min(first + at_once, len(columns)))
            solved = self.solve(1.0 * (columns[own, None] == np.arange(self.size)))
            out[own] = np.take_along_axis(solved, index[own // index.shape[1]], axis=1)
        return out.reshape(*index.shape, -1)

    @cached_property
    def spreads(self) -> Array:
        """The standard deviations of N(0, M^-1); by default to about 15%."""
        noise = np.random.default_rng(0).standard_normal((24, self.size))
        return np.asarray(np.sqrt((self.colour(noise) ** 2).mean(axis=0)))


class Diagonal(Mass):
    def __init__(self, diagonal: Array) -> None:
        if not (diagonal > 0).all():
            raise np.linalg.LinAlgError
        self.diagonal, self.size = diagonal, len(diagonal)
        self._inverse, self.spreads, self.cost = 1 / diagonal, diagonal**-0.5, self.size

    def apply(self, v: Array) -> Array:
        return v * self.diagonal

    def solve(self, momentum: Array) -> Array:
        return momentum * self._inverse

    def colour(self, noise: Array) -> Array:
        return noise * self.spreads

    def arrays(self) -> dict[str, Array]:
        return {"diagonal": self.diagonal}


class Dense(Mass):
    def __init__(self, matrix: Array) -> None:
        self.matrix, self.size = np.ascontiguousarray(matrix), len(matrix)
        if not np.isfinite(matrix).all():
            raise np.linalg.LinAlgError
        self.lower = np.linalg.cholesky(self.matrix)
        # solve_triangular would wake BLAS's threads; see ``threads.eigh``.
        root = scipy.linalg.lapack.dtrtri(self.lower, lower=True)[0]
        self.root = np.ascontiguousarray(root)
        self.inverse, self.cost = self.root.T @ self.root, self.size**2
        self.spreads = np.sqrt(np.diagonal(self.inverse))

    def apply(self, v: Array) -> Array:
        return np.dot(v, self.matrix)  # type: ignore[no-any-return]

    def solve(self, momentum: Array) -> Array:
        return np.dot(momentum, self.inverse)  # type: ignore[no-any-return]

    def colour(self, noise: Array) -> Array:
        return np.dot(noise, self.root)  # type: ignore[no-any-return]

    def arrays(self) -> dict[str, Array]:
        return {"dense": self.matrix}

    def inverse_blocks(self, index: Array) -> Array:
        return np.asarray(self.inverse[index[:, :, None], index[:, None, :]])


class LowRank(Mass):
    """``S (I + U^T (values - 1) U) S``, for the diagonal S and orthonormal rows U."""

    def __init__(self, scales: Array, rows: Array, values: Array) -> None:
        if not ((scales > 0).all() and (values > 0).all()):
            raise np.linalg.LinAlgError
        self.scales, self.rows, self.values = scales, np.ascontiguousarray(rows), values
        self.size, self.cost = len(scales), 2 * (rows.size + len(scales))
        self.spreads = np.sqrt(np.abs(1 + (1 / values - 1) @ rows**2)) / scales

    def apply(self, v: Array) -> Array:
        return self._power(v * self.scales, 1.0) * self.scales

    def solve(self, momentum: Array) -> Array:
        return self._power(momentum / self.scales, -1.0) / self.scales

    def colour(self, noise: Array) -> Array:
        return self._power(noise, -0.5) / self.scales

    def arrays(self) -> dict[str, Array]:
        return {"scales": self.scales, "rows": self.rows, "values": self.values}

    def _power(self, x: Array, power: float) -> Array:
        return np.asarray(x + (x @ self.rows.T * (self.values**power - 1)) @ self.rows)


class Sparse(Mass):
    """Factored by SuperLU, whose symmetric mode with no pivoting gives L D L^T."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = scipy.sparse.csc_array(matrix)
        self.size = self.matrix.shape[0]
        try:
            factor = scipy.sparse.linalg.splu(
                self.matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
            )
        except RuntimeError as error:
            raise np.linalg.LinAlgError from error
        pivots = factor.U.diagonal()
        if not ((pivots > 0).all() and (factor.perm_r == factor.perm_c).all()):
            raise np.linalg.LinAlgError
        lower = scipy.sparse.tril(factor.L, -1, format="csc")
        self._columns = lower.indptr.astype(np.uint64), lower.indices.astype(np.uint32)
        self._values, self._place = lower.data, factor.perm_c.astype(np.uint32)
        self._inverse, self._root = 1 / pivots, pivots**-0.5
        # An indexed multiplication takes several times as long as one within BLAS.
        self.cost = 8 * (lower.nnz + self.size)

    def apply(self, v: Array) -> Array:
        return np.ascontiguousarray((self.matrix @ v.T).T)

    def solve(self, momentum: Array) -> Array:
        return self._substitute(self._inverse, momentum, True)

    def colour(self, noise: Array) -> Array:
        return self._substitute(self._root, noise, False)

    def arrays(self) -> dict[str, Array]:
        matrix = self.matrix
        return {"data": matrix.data, "indices": matrix.indices, "indptr": matrix.indptr}

    def inverse_blocks(self, index: Array) -> Array:
        if len(index) == 1:  # which may be the whole matrix, and would fill the factor
            return super().inverse_blocks(index)
        starts, rows = (part.astype(np.intp) for part in self._columns)
        places = self._place[index].astype(np.intp)
        return selected_inverse(starts, rows, self._values, self._inverse, places)

    def _substitute(self, scales: Array, given: Array, forward: bool) -> Array:
        given = np.require(given, float, ["C", "W"]).reshape(len(given), self.size)
        out, work = np.empty(given.shape), np.empty((self.size, triangular.LANES))
        triangular.substitute(
            *self._columns, self._values, scales, self._place, given, forward, out, work
        )
        return out


class Partitioned(Mass):
    """Any mass on the entries ``index``, and a diagonal on the rest."""

    def __init__(self, outer: Diagonal, index: Array, inner: Mass) -> None:
        self.outer, self.index, self.inner = outer, index, inner
        self.size, self.cost = outer.size, outer.cost + inner.cost
        self.spreads = outer.spreads.copy()
        self.spreads[index] = inner.spreads

    def apply(self, v: Array) -> Array:
        return self._both(self.outer.apply(v), self.inner.apply(v[:, self.index]))

    def solve(self, momentum: Array) -> Array:
        inside = self.inner.solve(momentum[:, self.index])
        return self._both(self.outer.solve(momentum), inside)

    def colour(self, noise: Array) -> Array:
        inside = self.inner.colour(noise[:, self.index])
        return self._both(self.outer.colour(noise), inside)

    def arrays(self) -> dict[str, Array]:
        return self.inner.arrays() | {"outer": self.outer.diagonal, "index": self.index}

    def _both(self, out: Array, inside: Array) -> Array:
        out[:, self.index] = inside
        return out


def partitioned(diagonal: Array, index: Array, inner: Mass) -> Mass:
    """``inner`` on the entries ``index``, in the simplest form that holds it."""
    if np.array_equal(index, np.arange(len(diagonal))):
        return inner
    return Partitioned(Diagonal(diagonal), index, inner)


def stored_mass(arrays: dict[str, Array]) -> Mass:
    """The inverse of :meth:`Mass.arrays`."""
    mass: Mass
    if "dense" in arrays:
        mass = Dense(arrays["dense"])
    elif "rows" in arrays:
        mass = LowRank(arrays["scales"], arrays["rows"], arrays["values"])
    elif "indptr" in arrays:
        parts = arrays["data"], arrays["indices"], arrays["indptr"]
        size = len(arrays["indptr"]) - 1
        mass = Sparse(scipy.sparse.csc_array(parts, shape=(size, size)))
    else:
        mass = Diagonal(arrays["diagonal"])
    if "outer" in arrays:
        return partitioned(arrays["outer"], arrays["index"], mass)
    return mass

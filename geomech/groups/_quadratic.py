"""Non-compact groups that preserve a bilinear form."""

import numpy as np

from geomech._core.arrays import Array, largest
from geomech._core.errors import GeomechValueError
from geomech._core.validation import as_count
from geomech.groups._classical import ClassicalGroup, units
from geomech.groups._equations import NOISE


class _FormPreserving(ClassicalGroup):
    """The identity component of ``q^T J q = J``, for an orthogonal matrix J."""

    _form: Array

    def inverse(self, q: Array, /) -> Array:
        return np.asarray(self._form.T @ q.swapaxes(-1, -2) @ self._form)

    def _defect(self, stack: Array, inverse: Array) -> Array:
        error = inverse @ stack - self.identity
        noise = NOISE * self.n * (np.abs(inverse) @ np.abs(stack) + 1)
        return np.where(np.abs(error) > noise, error / 2, 0.0)

    def _contains(self, stack: Array, atol: float) -> Array:
        error = largest(self.inverse(stack) @ stack - self.identity, 2)
        inside = error <= atol * largest(stack, 2) ** 2
        for mask in self._faults(stack).values():
            inside &= ~mask
        return np.asarray(inside)

    def _project(self, stack: Array) -> Array:
        off = ~self._contains(stack, 1e-14)
        nearest = stack.copy()
        if off.any():
            nearest[off] = super()._project(stack[off])
        return nearest


class Sp(_FormPreserving):
    """The real symplectic n x n matrices, for even n.

    They preserve ``J = [[0, I], [-I, 0]]``. The basis is J times an orthonormal basis
    of the symmetric matrices, taken along the rows of the upper triangle.

    Parameters
    ----------
    n : int
        The size of the matrices.
    """

    def __init__(self, n: int) -> None:
        n = as_count(n, "n in Sp(n)", 2)
        if n % 2:
            raise GeomechValueError(
                f"Sp(n) holds n x n matrices, so n must be even, not {n}. For {n} "
                f"degrees of freedom use Sp({2 * n})."
            )
        self._set_size(n * (n + 1) // 2, n)
        self._declare()
        self._form = np.eye(n, k=n // 2) - np.eye(n, k=-n // 2)

    def _make_basis(self) -> Array:
        upper = units(self.n, *np.triu_indices(self.n))
        symmetric = upper + upper.swapaxes(1, 2)
        lengths = np.linalg.norm(symmetric, axis=(1, 2), keepdims=True)
        return np.asarray(self._form @ symmetric / lengths)


class Lorentz(_FormPreserving):
    """The connected Lorentz group SO+(p, q), as matrices of size p + q.

    They preserve the diagonal form whose first ``p`` entries have one sign and whose
    last ``q`` have the other, so ``Lorentz(1, 3)`` has time first. Coordinates are the
    entries above the diagonal, row by row.

    Parameters
    ----------
    p, q : int
        Each at least 1.
    """

    def __init__(self, p: int, q: int) -> None:
        self.p = as_count(p, "p in Lorentz(p, q)")
        self.q = as_count(q, "q in Lorentz(p, q)")
        n = self.p + self.q
        self._set_size(n * (n - 1) // 2, n)
        self._declare()
        self._form = np.diag(np.repeat([-1.0, 1.0], [self.p, self.q]))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.p}, {self.q})"

    def _make_basis(self) -> Array:
        upper = units(self.n, *np.triu_indices(self.n, 1))
        return np.asarray(upper - self._form @ upper.swapaxes(1, 2) @ self._form)

    def _faults(self, stack: Array) -> dict[str, Array]:
        first = np.linalg.slogdet(stack[:, : self.p, : self.p])[0]
        second = np.linalg.slogdet(stack[:, self.p :, self.p :])[0]
        reason = (
            "reverses time or space, so it lies outside the connected group; both "
            "diagonal blocks need a positive determinant"
        )
        return {reason: (first <= 0) | (second <= 0)}

"""Unitary groups."""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from geomech._core.arrays import Array, Shape, haar_frames, polar_factor
from geomech._core.validation import as_count
from geomech._kernels import unitary
from geomech.groups._classical import ClassicalGroup, traceless_diagonals, units


class U(ClassicalGroup):
    """The unitary n x n matrices.

    The basis is orthonormal for ``Re tr(A^H B)``: that of :class:`SU` over the square
    root of two, followed by a multiple of ``i I``. On U(1) the coordinate is the phase.

    Parameters
    ----------
    n : int
        At least 1.
    """

    def __init__(self, n: int) -> None:
        n = as_count(n, "n in U(n)")
        self._set_size(n * n, n, complex)
        self._declare(compact=True, unitary=True)

    def random_start(self, size: Shape, rng: np.random.Generator, /) -> Array:
        return _haar_unitary(size + self.shape, rng)

    @property
    def _translate_kernel(self) -> Callable[[Array, Array, float, Array], None] | None:
        return unitary.u1_translate if self.n == 1 else None

    @property
    def _pullback_kernel(self) -> Callable[[Array, Array, Array], None] | None:
        return unitary.u1_pullback if self.n == 1 else None

    def _make_basis(self) -> Array:
        phase = 1j * np.eye(self.n)[None] / math.sqrt(self.n)
        return np.concatenate([_gell_mann(self.n) * 1j / math.sqrt(2), phase])

    def _project(self, stack: Array) -> Array:
        return polar_factor(stack)

    def _log(self, stack: Array) -> Array:
        return self.vee(_unitary_log(stack, traceless=False))


class SU(ClassicalGroup):
    """The unitary n x n matrices of determinant one.

    The basis is ``i`` times the Pauli, Gell-Mann or generalised Gell-Mann matrices, in
    their usual order, so each element has ``Re tr(A^H A) = 2``.

    Parameters
    ----------
    n : int
        At least 2.
    """

    def __init__(self, n: int) -> None:
        n = as_count(n, "n in SU(n)", 2)
        self._set_size(n * n - 1, n, complex)
        self._declare(compact=True, unitary=True)

    def random_start(self, size: Shape, rng: np.random.Generator, /) -> Array:
        q = _haar_unitary(size + self.shape, rng)
        q[..., 0] /= np.linalg.det(q)[..., None]
        return q

    def restore(self, q: Array, /) -> Array:
        q = super().restore(q)
        q *= np.exp(-1j / self.n * np.angle(np.linalg.det(q)))[..., None, None]
        return q

    @property
    def _translate_kernel(self) -> Callable[[Array, Array, float, Array], None] | None:
        return {2: unitary.su2_translate, 3: unitary.su3_translate}.get(self.n)

    @property
    def _pullback_kernel(self) -> Callable[[Array, Array, Array], None] | None:
        return {2: unitary.su2_pullback, 3: unitary.su3_pullback}.get(self.n)

    def _make_basis(self) -> Array:
        return 1j * _gell_mann(self.n)

    def _faults(self, stack: Array) -> dict[str, Array]:
        far = np.abs(np.angle(np.linalg.det(stack))) > np.pi / 2
        reason = "has a determinant far from one in phase; divide one column by it"
        return super()._faults(stack) | {reason: far}

    def _project(self, stack: Array) -> Array:
        mended = self.restore(stack)
        if np.abs(mended - stack).max(initial=0) < 1e-9:  # it is exact to second order
            return mended
        left, values, right = np.linalg.svd(stack)
        # Share the determinant's phase among the singular directions at least cost:
        # the optimum has values * sin(phases) constant, and Newton's method finds it.
        excess = np.angle(np.linalg.det(stack))[:, None]
        phases = np.zeros_like(values)
        for _ in range(8):
            give = 1 / (values * np.maximum(np.cos(phases), 0.1))
            phases -= give * values * np.sin(phases)
            short = excess - phases.sum(axis=1, keepdims=True)
            phases += short * give / give.sum(axis=1, keepdims=True)
        return np.asarray(left * np.exp(-1j * phases)[:, None, :] @ right)

    def _log(self, stack: Array) -> Array:
        return self.vee(_unitary_log(stack, traceless=True))


def _gell_mann(n: int) -> Array:
    found = []
    for j, diagonal in enumerate(traceless_diagonals(n), start=1):
        for upper in units(n, np.arange(j), np.full(j, j)):
            found += [upper + upper.T, 1j * (upper.T - upper)]
        found.append(diagonal)
    return np.array(found, dtype=complex).reshape(-1, n, n)


def _haar_unitary(shape: Shape, rng: np.random.Generator) -> Array:
    return haar_frames(rng.standard_normal((*shape, 2)).view(complex)[..., 0])


def _unitary_log(stack: Array, *, traceless: bool) -> Array:
    logs = np.empty_like(stack)
    for index, q in enumerate(stack):
        form, frame = scipy.linalg.schur(q, output="complex")
        angles = np.angle(np.diagonal(form))
        turns = round(angles.sum() / (2 * np.pi)) if traceless else 0
        sign = np.sign(turns)
        angles[np.argsort(-sign * angles)[: abs(turns)]] -= 2 * np.pi * sign
        logs[index] = frame * (1j * angles) @ frame.conj().T
    return logs

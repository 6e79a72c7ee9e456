"""Linear maps followed by translations, as homogeneous matrices."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from geomech import _geomstats
from geomech._core.arrays import Array, flatten, largest
from geomech._core.validation import as_count
from geomech._kernels import matrices, rotations, similarities
from geomech._kernels.jit import stack as as_stack
from geomech.groups._blocks import Blocks
from geomech.groups._classical import ClassicalGroup, units
from geomech.groups._linear import GL
from geomech.groups._orthogonal import SO
from geomech.groups._scaled import ScaledRotations


class _Homogeneous(ClassicalGroup):
    """Matrices ``[[A, B], [0, I]]`` with A in a linear group; B holds the shifts."""

    def __init__(self, linear: ClassicalGroup, shifts: int = 1) -> None:
        self._linear = linear
        self._set_size(linear.dim + shifts * linear.n, linear.n + shifts)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._linear.n})"

    def inverse(self, q: Array, /) -> Array:
        block, corner = self._parts(q)
        block = self._linear.inverse(block)
        return self._assemble(block, -(block @ corner))

    def restore(self, q: Array, /) -> Array:
        block, corner = self._parts(q)
        return self._assemble(self._linear.restore(block), corner)

    def features(self, points: Array, /) -> dict[str, Array]:
        return {"": points[..., : self._linear.n, :]}

    def _parts(self, q: Array) -> tuple[Array, Array]:
        """A and B."""
        size = self._linear.n
        return q[..., :size, :size], q[..., :size, size:]

    def _assemble(self, block: Array, corner: Array) -> Array:
        q, size = np.empty(block.shape[:-2] + self.shape), self._linear.n
        q[..., :size, :size], q[..., :size, size:] = block, corner
        q[..., size:, :] = self.identity[size:]
        return q

    def _bottom_error(self, stack: Array) -> Array:
        size = self._linear.n
        return largest(stack[:, size:] - self.identity[size:], 2)

    @cached_property
    def _amplifies_rounding(self) -> bool:
        return self._linear._amplifies_rounding

    @cached_property
    def _pattern(self) -> Blocks:
        rows = np.arange(self.n) < self._linear.n
        return Blocks(np.outer(rows, np.ones(self.n, bool)))

    def _make_basis(self) -> Array:
        size, extra = self._linear.n, self.n - self._linear.n
        linear = np.pad(self._linear.basis, ((0, 0), (0, extra), (0, extra)))
        columns, rows = np.divmod(np.arange(size * extra), size)
        return np.concatenate([linear, units(self.n, rows, size + columns)])

    def _faults(self, stack: Array) -> dict[str, Array]:
        extra = self.n - self._linear.n
        end = f"the last {extra} rows of the identity"
        end = "the row (0, ..., 0, 1)" if extra == 1 else end
        reason = f"does not end in {end}; if it is transposed, undo that"
        return {reason: self._bottom_error(stack) > 1e-2} | self._unusable(stack)

    def _unusable(self, stack: Array) -> dict[str, Array]:
        return self._linear._faults(self._parts(stack)[0])

    def _contains(self, stack: Array, atol: float) -> Array:
        inside = self._linear._contains(self._parts(stack)[0], atol)
        return np.asarray(inside & (self._bottom_error(stack) <= atol))

    def _project(self, stack: Array) -> Array:
        block, corner = self._parts(stack)
        return self._assemble(self._linear._project(block), corner)

    def _log(self, stack: Array) -> Array:
        (block, corner), size = self._parts(stack), self._linear.n
        linear = self._linear._log(block)
        if size == 3 and isinstance(self._linear, SO | ScaledRotations):
            shifts = np.empty(corner.mT.shape)
            rows = as_stack(linear, 1), as_stack(corner.mT, 2)
            similarities.generating_shifts(*rows, shifts)
        else:
            # The corner of exp([[X, I], [0, 0]]) is (e^X - 1) / X, which makes a shift.
            doubled = np.zeros((len(stack), 2 * size, 2 * size))
            doubled[:, :size, :size] = self._linear.hat(linear)
            doubled[:, :size, size:] = np.eye(size)
            shifts = np.linalg.solve(matrices.exp(doubled)[:, :size, size:], corner).mT
        return np.concatenate([linear, flatten(shifts, 2)], axis=-1)


class SE(_Homogeneous):
    """The rigid motions of n-dimensional space, as ``[[R, t], [0, 1]]``.

    Coordinates are those of :class:`SO`, followed by the translation's. Haar measure
    is that of the rotation times Lebesgue measure on the translation.

    Parameters
    ----------
    n : int
        At least 2.
    translations : int
        The number k of vectors that turn with the rotation. The matrices are
        ``[[R, t_1, ..., t_k], [0, I]]``, of size n + k, and the coordinates of each
        vector follow those of the last. With two, this is the group of extended poses
        in inertial navigation: an attitude, a velocity and a position.

    Examples
    --------
    >>> import geomech as gm
    >>> gm.SE(2, translations=2).exp([0, 1, 2, 3, 4])[:2]
    array([[1., 0., 1., 3.],
           [0., 1., 2., 4.]])
    """

    translations: int
    """The number of columns beside the rotation."""

    def __init__(self, n: int, *, translations: int = 1) -> None:
        self.translations = as_count(translations, "translations")
        super().__init__(SO(as_count(n, "n in SE(n)", 2)), self.translations)
        self._declare()

    def __repr__(self) -> str:
        if self.translations == 1:
            return super().__repr__()
        return f"{super().__repr__()[:-1]}, translations={self.translations})"

    @cached_property
    def manifold(self) -> Any:
        """geomstats' ``SpecialEuclidean(n)``; ``None`` with several translations."""
        if self.translations > 1:
            return None
        return _geomstats.build("SpecialEuclidean", self._linear.n)

    def _require_lebesgue(self) -> None:
        return

    @property
    def _translate_kernel(self) -> Callable[[Array, Array, float, Array], None] | None:
        return rotations.so3_translate if self._linear.n == 3 else None

    @property
    def _pullback_kernel(self) -> Callable[[Array, Array, Array], None] | None:
        return rotations.so3_pullback if self._linear.n == 3 else None


class Sim(_Homogeneous):
    """The similarities ``x -> s R x + t`` with s > 0, as ``[[s R, t], [0, 1]]``.

    Coordinates are those of :class:`SO`, then log s, then the translation's. The group
    is not unimodular. Its left Haar measure, which a density is against by default, is
    ``s**-(n + 1) ds dt`` times uniform rotations. With ``reference="lebesgue"`` a
    density is against ``ds dt`` times uniform rotations.

    Parameters
    ----------
    n : int
        At least 2. The matrices have size n + 1.

    Examples
    --------
    >>> import geomech as gm, numpy as np
    >>> doubling = gm.Sim(3).exp([0, 0, 0, np.log(2), 0, 0, 0])
    >>> doubling.diagonal()
    array([2., 2., 2., 1.])
    """

    _linear: ScaledRotations

    def __init__(self, n: int) -> None:
        super().__init__(ScaledRotations(as_count(n, "n in Sim(n)", 2)))
        self._declare(unimodular=False)

    def log_det_Ad(self, q: Array, /) -> Array:
        scale = self._linear.split(self._parts(q)[0])[0]
        return np.asarray(self._linear.n * np.log(scale[..., 0, 0]))

    def log_invariant_density(self, points: Array, /) -> Array:
        return np.asarray(-self.n / self._linear.n * self.log_det_Ad(points))

    def log_invariant_density_gradient(self, points: Array, /) -> Array:
        gradient, size = np.zeros_like(points), self._linear.n
        scale, rotation = self._linear.split(self._parts(points)[0])
        gradient[..., :size, :size] = -self.n / size * rotation / scale
        return gradient

    @property
    def _translate_kernel(self) -> Callable[[Array, Array, float, Array], None] | None:
        return similarities.sim3_translate if self._linear.n == 3 else None

    @property
    def _pullback_kernel(self) -> Callable[[Array, Array, Array], None] | None:
        return similarities.sim3_pullback if self._linear.n == 3 else None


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

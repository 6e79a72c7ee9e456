"""Rotations."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from scipy.spatial.transform import Rotation

from geomech import _geomstats
from geomech._core.arrays import Array, Shape, haar_frames
from geomech._core.validation import as_count
from geomech._kernels import rotations
from geomech._kernels.jit import stack as as_stack
from geomech.groups._classical import ClassicalGroup


class SO(ClassicalGroup):
    """The rotations of n-dimensional space, as n x n matrices.

    On SO(2) the coordinate is the anticlockwise angle, and on SO(3) coordinates are
    the rotation vector. From n = 4 on they are the entries above the diagonal, row by
    row. This is geomstats' basis.

    Parameters
    ----------
    n : int
        At least 2.

    Examples
    --------
    >>> import geomech as gm, numpy as np
    >>> quarter_turn = gm.SO(3).exp(np.array([0, 0, np.pi / 2]))
    >>> np.allclose(quarter_turn @ [1, 0, 0], [0, 1, 0])
    True
    """

    def __init__(self, n: int) -> None:
        n = as_count(n, "n in SO(n)", 2)
        self._set_size(n * (n - 1) // 2, n)
        self._declare(compact=True, unitary=True)

    @cached_property
    def manifold(self) -> Any:
        """geomstats' ``SpecialOrthogonal(n)``.

        Its metric is half of ``tr(A^T B)``, so its distances are shorter by the square
        root of two than under the default metric here.
        """
        return _geomstats.build("SpecialOrthogonal", self.n)

    def hat(self, v: Array, /) -> Array:
        if self.n <= 3:
            return super().hat(v)
        out = np.empty(v.shape[:-1] + self.shape)
        rotations.son_hat(as_stack(v, 1), as_stack(out, 2))
        return out

    def vee(self, x: Array, /) -> Array:
        return self._pair(x) / 2

    def random_start(self, size: Shape, rng: np.random.Generator, /) -> Array:
        q = haar_frames(rng.standard_normal(size + self.shape))
        q[..., 0] *= np.linalg.slogdet(q)[0][..., None]
        return q

    @property
    def _translate_kernel(self) -> Callable[[Array, Array, float, Array], None] | None:
        return {2: rotations.so2_translate, 3: rotations.so3_translate}.get(self.n)

    @property
    def _pullback_kernel(self) -> Callable[[Array, Array, Array], None] | None:
        return {2: rotations.so2_pullback, 3: rotations.so3_pullback}.get(self.n)

    def _pair(self, x: Array) -> Array:
        if self.n <= 3:
            return super()._pair(x)
        out = np.empty((*x.shape[:-2], self.dim))
        rotations.son_pair(as_stack(x, 2), as_stack(out, 1))
        return out

    @cached_property
    def _frobenius(self) -> Array:
        return np.full(self.dim, 2.0)

    def _make_basis(self) -> Array:
        return np.asarray(_geomstats.build("SkewSymmetricMatrices", self.n).basis)

    def _contains(self, stack: Array, atol: float) -> Array:
        return np.asarray(self.manifold.belongs(stack, atol=atol))

    def _project(self, stack: Array) -> Array:
        # geomstats goes through q^T q, which loses accuracy on an ill-conditioned q.
        nearest = np.asarray(self.manifold.projection(stack))
        poor = ~self.contains(nearest, atol=1e-13)
        if poor.any():
            left, _, right = np.linalg.svd(stack[poor])
            left[..., -1] *= np.linalg.det(left @ right).round()[:, None]
            nearest[poor] = left @ right
        return nearest

    def _log(self, stack: Array) -> Array:
        if self.n == 2:
            return np.asarray(np.arctan2(stack[:, 1, 0], stack[:, 0, 0])[:, None])
        if self.n == 3 and len(stack):
            return np.asarray(Rotation.from_matrix(stack).as_rotvec())
        logs = np.array([_skew_log(q) for q in stack]).reshape(stack.shape)
        return self.vee(logs)


def _skew_log(q: Array) -> Array:
    """The real logarithm of a rotation, from the plane rotations of its Schur form."""
    form, frame = scipy.linalg.schur(q)
    angles = np.zeros_like(form)
    planes = np.flatnonzero(np.diagonal(form, -1))
    for i in planes:
        sine = (form[i + 1, i] - form[i, i + 1]) / 2
        angles[i + 1, i] = np.arctan2(sine, form[i, i])
    flips = np.setdiff1d(np.flatnonzero(np.diagonal(form) < 0), [planes, planes + 1])
    angles[flips[1::2], flips[::2]] = np.pi
    return np.asarray(frame @ (angles - angles.T) @ frame.T)

"""Rotations times a positive number, the linear part of a similarity."""

from functools import cached_property

import numpy as np

from geomech._core.arrays import Array, largest
from geomech.groups._classical import ClassicalGroup
from geomech.groups._orthogonal import SO


class ScaledRotations(ClassicalGroup):
    """The matrices ``s R``. Coordinates are those of the rotation, and then log s."""

    def __init__(self, n: int) -> None:
        self.rotations = SO(n)
        self._set_size(self.rotations.dim + 1, n)
        self._declare()

    def split(self, q: Array) -> tuple[Array, Array]:
        """s, in the shape ``(..., 1, 1)``, and R."""
        size = largest(q, 2)[
            ..., None, None
        ]  # taken out, since its square may overflow
        scale = size * np.sqrt(
            ((q / size) ** 2).sum(axis=(-2, -1), keepdims=True) / self.n
        )
        return scale, q / scale

    def inverse(self, q: Array, /) -> Array:
        scale, rotation = self.split(q)
        return np.asarray(rotation.mT / scale)

    def restore(self, q: Array, /) -> Array:
        scale, rotation = self.split(q)
        return np.asarray(scale * self.rotations.restore(rotation))

    @cached_property
    def _amplifies_rounding(self) -> bool:
        return False

    def _make_basis(self) -> Array:
        return np.concatenate([self.rotations.basis, self.identity[None]])

    def _contains(self, stack: Array, atol: float) -> Array:
        with np.errstate(invalid="ignore"):  # a zero matrix has no rotation
            return self.rotations.contains(self.split(stack)[1], atol=atol)

    def _project(self, stack: Array) -> Array:
        nearest = self.rotations._project(self.split(stack)[1])
        scale = (nearest * stack).sum(axis=(1, 2), keepdims=True) / self.n
        return np.asarray(scale * nearest)

    def _log(self, stack: Array) -> Array:
        scale, rotation = self.split(stack)
        return np.hstack([self.rotations._log(rotation), np.log(scale[:, 0])])

"""A learned metric, and the Hamiltonian that carries it."""

from typing import Any

import numpy as np

from geomech._core.arrays import Array
from geomech._core.geometry import FREE, Layout
from geomech._core.inner_product import InnerProduct
from geomech._kernels.vectors import dot
from geomech.mechanics import Hamiltonian

DENSE_LIMIT = 100
"""Up to this many free coordinates get a full matrix; more get a diagonal."""


class Mass:
    """A matrix on flat velocities: dense on the entries ``index``, diagonal elsewhere.

    ``diagonal`` is one at those entries.
    """

    def __init__(self, diagonal: Array, index: Array, dense: Array) -> None:
        self.diagonal, self.index, self.dense = diagonal, index, dense
        self._outer = InnerProduct(diagonal) if len(index) < len(diagonal) else None
        self._inner = InnerProduct(dense) if len(index) else None

    @classmethod
    def identity(cls, layout: Layout) -> "Mass":
        index = np.flatnonzero(layout.block == FREE)
        if len(index) > DENSE_LIMIT:
            index = index[:0]
        return cls(np.ones(len(layout.block)), index, np.eye(len(index)))

    @property
    def spreads(self) -> Array:
        """The standard deviation of each entry of a velocity."""
        spreads = 1 / np.sqrt(self.diagonal)
        if self._inner is not None:
            spreads[self.index] = self._inner.spreads
        return np.asarray(spreads)

    def act(self, operation: Any, vectors: Array) -> Array:
        """Apply a method of ``InnerProduct`` to a batch along the first axis."""
        flat = vectors if vectors.ndim == 2 else vectors.reshape(len(vectors), -1)
        out: Array
        if self._outer is None:
            out = operation(self._inner, flat)
        else:
            out = operation(self._outer, flat)
            if self._inner is not None:
                out[:, self.index] = operation(self._inner, flat[:, self.index])
        return out if vectors.ndim == 2 else out.reshape(vectors.shape)


class Preconditioned(Hamiltonian[Any]):
    """A Hamiltonian whose metric is multiplied by a mass.

    The drift is unchanged. It conserves the new kinetic energy too, because the mass
    mixes only coordinates that the drift leaves constant and scales the rest by block.
    """

    def __init__(self, base: Hamiltonian[Any], mass: Mass) -> None:
        self.geometry, self._base, self._act = base.geometry, base, mass.act

    def potential_energy(self, q: Any, /) -> Array:
        return self._base.potential_energy(q)

    def force(self, q: Any, /) -> Array:
        return self._act(InnerProduct.solve, self._base.force(q))

    def potential_and_force(self, q: Any, /) -> tuple[Array, Array]:
        potential, force = self._base.potential_and_force(q)
        return potential, self._act(InnerProduct.solve, force)

    def force_derivative(self, q: Any, v: Array, /) -> Array:
        return self._act(InnerProduct.solve, self._base.force_derivative(q, v))

    def momentum(self, q: Any, v: Array, /) -> Array:
        return self._act(InnerProduct.apply, self.geometry.momentum(q, v))

    def kinetic_energy(self, q: Any, v: Array, /) -> Array:
        return 0.5 * dot(v, self.momentum(q, v), v.ndim - 1)

    def random_velocity(self, q: Any, rng: np.random.Generator, /) -> Array:
        return self._act(InnerProduct.colour, self.geometry.random_velocity(q, rng))

"""Commutative groups whose points are plain arrays of numbers."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from geomech import _geomstats
from geomech._core.arrays import Array, Shape, flatten
from geomech._core.sample import Function, Sample
from geomech._core.validation import as_count, as_shape
from geomech.groups._base import LieGroup
from geomech.groups._mean import group_mean


class _VectorGroup(LieGroup):
    """A group of arrays that add, at least in the coordinates of its algebra.

    By default a point has one entry for each coordinate, row by row.
    """

    n: int
    """The length of a point; for another shape than a vector's, its entries."""

    def __init__(self, n: int | Sequence[int]) -> None:
        name = f"n in {type(self).__name__}(n)"
        shape = (
            as_shape(n, name, 1)
            if isinstance(n, tuple | list)
            else (as_count(n, name),)
        )
        self.n = math.prod(shape)
        self._set_size(self.n, shape)

    def _set_size(self, dim: int, shape: Shape) -> None:
        LieGroup.__init__(self, dim=dim, shape=shape)
        self.is_unimodular = True

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self.n if len(self.shape) == 1 else self.shape})"
        )

    @property
    def is_compact(self) -> bool:
        return False

    def product(self, a: Array, b: Array, /) -> Array:
        return self.exp(self._flat(a + b))

    def inverse(self, q: Array, /) -> Array:
        return self.exp(-self.log(q))

    def exp(self, v: Array, /) -> Array:
        return np.array(self._shaped(v))

    def log(self, q: Array, /) -> Array:
        return self._flat(self.exp(self._flat(q)))

    def hat(self, v: Array, /) -> Array:
        return np.array(self._shaped(v))

    def vee(self, x: Array, /) -> Array:
        return np.array(self._flat(x))

    def tangent(self, q: Array, v: Array, /) -> Array:
        return np.asarray(self._stretch(q) * self._shaped(v))

    def pullback(self, q: Array, gradient: Array, /) -> Array:
        return self._flat(self.tangent(q, self._flat(gradient)))

    def maurer_cartan(self, q: Array, tangent: Array, /) -> Array:
        return self._flat(tangent / self._stretch(q))

    def Ad(self, q: Array, /) -> Array:
        return np.ones((*self.batch_shape(q), 1, 1)) * np.eye(self.dim)

    def ad(self, v: Array, /) -> Array:
        return np.zeros((*v.shape, self.dim))

    def bracket(self, u: Array, v: Array, /) -> Array:
        return np.zeros_like(u + v)

    def random_start(self, size: Shape, rng: np.random.Generator, /) -> Array:
        return self.exp(rng.uniform(-1, 1, (*size, self.dim)))

    def mean(self, points: Array, /) -> Array:
        return self.exp(self._sample(points, batched=True).average(self.log))

    @property
    def _searches(self) -> bool:
        return False

    def _shaped(self, v: Array) -> Array:
        """Coordinates in the shape of a point. It takes JAX's arrays too."""
        return v.reshape(v.shape[:-1] + self.shape)

    def _flat(self, q: Array) -> Array:
        return flatten(q, len(self.shape))

    def _stretch(self, q: Array) -> Array:
        """The rate of change of each entry per unit of its coordinate."""
        return np.ones(q.shape)

    def _project(self, stack: Array) -> Array:
        return stack.copy()

    @cached_property
    def _bounded_entries(self) -> Array:
        return np.zeros(self.shape, dtype=bool)

    def _make_basis(self) -> Array:
        return self._shaped(np.eye(self.dim))

    def _make_structure_constants(self) -> Array:
        return np.zeros((self.dim,) * 3)

    @cached_property
    def _frobenius(self) -> Array:
        return np.ones(self.dim)


class Euclidean(_VectorGroup):
    """Real vectors, scalars or arrays under addition.

    Coordinates are the entries, row by row.

    Parameters
    ----------
    n : int or tuple of int
        The length of a point, or its shape; ``()`` is a scalar.

    Examples
    --------
    >>> import geomech as gm
    >>> gm.Euclidean((2, 3)).exp(range(6))
    array([[0., 1., 2.],
           [3., 4., 5.]])
    """

    @cached_property
    def manifold(self) -> Any:
        """geomstats' ``Euclidean(n)``; ``None`` unless points are vectors."""
        return _geomstats.build("Euclidean", self.n) if len(self.shape) == 1 else None

    def translate(self, q: Array, v: Array, t: float = 1.0, /) -> Array:
        return np.asarray(q + self._shaped(t * v))

    def _require_lebesgue(self) -> None:
        return


class Positive(_VectorGroup):
    """Vectors, scalars or arrays of positive numbers under multiplication.

    Coordinates are logarithms, row by row. Haar measure is ``dx / x`` in each entry, so
    a density must name its ``reference``.

    Parameters
    ----------
    n : int or tuple of int
        The length of a point, or its shape; ``()`` is a scalar.

    Examples
    --------
    >>> import geomech as gm
    >>> gm.Positive(()).log([1.0, 1.0]).shape  # two scalars, with a coordinate each
    (2, 1)
    """

    needs_reference = True

    def product(self, a: Array, b: Array, /) -> Array:
        return np.asarray(a * b)

    def inverse(self, q: Array, /) -> Array:
        return np.asarray(1 / q)

    def exp(self, v: Array, /) -> Array:
        return np.asarray(np.exp(self._shaped(v)))

    def log(self, q: Array, /) -> Array:
        return np.asarray(np.log(self._flat(self.project(q))))

    def log_invariant_density(self, points: Array, /) -> Array:
        return np.asarray(-np.log(self._flat(points)).sum(axis=-1))

    def log_invariant_density_gradient(self, points: Array, /) -> Array:
        return np.asarray(-1 / points)

    def _stretch(self, q: Array) -> Array:
        return q

    def _faults(self, stack: Array) -> dict[str, Array]:
        reason = "has an entry that is zero or negative; give positive numbers"
        return {reason: np.asarray(self._flat(stack <= 0).any(axis=-1))}


class Torus(_VectorGroup):
    r"""Vectors of n angles in :math:`(-\pi, \pi]` under addition.

    Parameters
    ----------
    n : int
        The number of angles.
    """

    def __init__(self, n: int) -> None:
        super().__init__(as_count(n, "n in Torus(n)"))

    @property
    def is_compact(self) -> bool:
        """Always true."""
        return True

    def exp(self, v: Array, /) -> Array:
        wrapped = v - 2 * np.pi * np.round(v / (2 * np.pi))
        return np.where(wrapped <= -np.pi, np.pi, np.minimum(wrapped, np.pi))

    def translate(self, q: Array, v: Array, t: float = 1.0, /) -> Array:
        return self.exp(q + t * v)

    def random_start(self, size: Shape, rng: np.random.Generator, /) -> Array:
        return self.exp(rng.uniform(-np.pi, np.pi, (*size, self.n)))

    def features(self, points: Array, /) -> dict[str, Array]:
        return {"cos": np.cos(points), "sin": np.sin(points)}

    def mean(self, points: Array, /) -> Array:
        sample = self._sample(points)
        start = np.angle(sample.average(lambda block: np.exp(1j * block)))
        return group_mean(self, sample, start)

    def _alignment(self, sample: Sample, centre: Array) -> Function:
        direction = np.angle(sample.average(lambda block: np.exp(1j * block)))
        return lambda block: np.cos(block - direction)

    def _is_usual(self, stack: Array) -> Array:
        return np.ones(len(stack), dtype=bool)  # an unwrapped angle averages as well

    def _project(self, stack: Array) -> Array:
        return self.exp(stack)

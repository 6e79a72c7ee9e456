"""Commutative groups whose points are vectors."""

from functools import cached_property
from typing import Any

import numpy as np

from geomech import _geomstats
from geomech._core.arguments import delegates
from geomech._core.arrays import Array, Shape
from geomech._core.sample import Function, Sample
from geomech._core.validation import as_count
from geomech.groups._base import LieGroup
from geomech.groups._mean import group_mean


class _VectorGroup(LieGroup):
    """A group of n-vectors that add, at least in the coordinates of its algebra."""

    n: int
    """The length of a point."""

    def __init__(self, n: int) -> None:
        self.n = as_count(n, f"n in {type(self).__name__}(n)")
        super().__init__(dim=self.n, shape=(self.n,))
        self.is_unimodular = True

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.n})"

    @property
    def is_compact(self) -> bool:
        return False

    def product(self, a: Array, b: Array, /) -> Array:
        return self.exp(a + b)

    def inverse(self, q: Array, /) -> Array:
        return self.exp(-self.log(q))

    def exp(self, v: Array, /) -> Array:
        return np.array(v)

    def log(self, q: Array, /) -> Array:
        return self.exp(q)

    def hat(self, v: Array, /) -> Array:
        return np.array(v)

    def vee(self, x: Array, /) -> Array:
        return self.hat(x)

    def tangent(self, q: Array, v: Array, /) -> Array:
        return np.asarray(self._stretch(q) * v)

    @delegates
    def pullback(self, q: Array, gradient: Array, /) -> Array:
        return self.tangent(q, gradient)

    def maurer_cartan(self, q: Array, tangent: Array, /) -> Array:
        return np.asarray(tangent / self._stretch(q))

    def Ad(self, q: Array, /) -> Array:
        return np.asarray(np.ones_like(q)[..., None] * np.eye(self.n))

    def ad(self, v: Array, /) -> Array:
        return np.zeros((*v.shape, self.n))

    def bracket(self, u: Array, v: Array, /) -> Array:
        return np.zeros_like(u + v)

    def random_start(self, size: Shape, rng: np.random.Generator, /) -> Array:
        return self.exp(rng.uniform(-1, 1, (*size, self.n)))

    def mean(self, points: Array, /) -> Array:
        return self.exp(self._sample(points, batched=True).average(self.log))

    @property
    def _searches(self) -> bool:
        return False

    def _stretch(self, q: Array) -> Array:
        """The rate of change of each entry per unit of its coordinate."""
        return np.ones(q.shape)

    def _project(self, stack: Array) -> Array:
        return stack.copy()

    @cached_property
    def _bounded_entries(self) -> Array:
        return np.zeros(self.n, dtype=bool)

    def _make_basis(self) -> Array:
        return np.eye(self.n)

    def _make_structure_constants(self) -> Array:
        return np.zeros((self.n,) * 3)

    @cached_property
    def _frobenius(self) -> Array:
        return np.ones(self.n)


class Euclidean(_VectorGroup):
    """Real n-vectors under addition.

    Parameters
    ----------
    n : int
        The length of a point.
    """

    @cached_property
    def manifold(self) -> Any:
        """geomstats' ``Euclidean(n)``."""
        return _geomstats.build("Euclidean", self.n)

    def translate(self, q: Array, v: Array, t: float = 1.0, /) -> Array:
        return np.asarray(q + t * v)

    def _require_lebesgue(self) -> None:
        return


class Positive(_VectorGroup):
    """Vectors of n positive numbers under multiplication.

    Coordinates are logarithms. Haar measure is ``dx / x`` in each entry, so a density
    must name its ``reference``.

    Parameters
    ----------
    n : int
        The length of a point.
    """

    needs_reference = True

    def product(self, a: Array, b: Array, /) -> Array:
        return np.asarray(a * b)

    def inverse(self, q: Array, /) -> Array:
        return np.asarray(1 / q)

    def exp(self, v: Array, /) -> Array:
        return np.asarray(np.exp(v))

    def log(self, q: Array, /) -> Array:
        return np.asarray(np.log(self.project(q)))

    def log_invariant_density(self, points: Array, /) -> Array:
        return np.asarray(-np.log(points).sum(axis=-1))

    def log_invariant_density_gradient(self, points: Array, /) -> Array:
        return np.asarray(-1 / points)

    def _stretch(self, q: Array) -> Array:
        return q

    def _faults(self, stack: Array) -> dict[str, Array]:
        reason = "has an entry that is zero or negative; give positive numbers"
        return {reason: np.asarray((stack <= 0).any(axis=-1))}


class Torus(_VectorGroup):
    r"""Vectors of n angles in :math:`(-\pi, \pi]` under addition.

    Parameters
    ----------
    n : int
        The number of angles.
    """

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

"""The mechanics of orthonormal frames, shared by spheres, Stiefel and Grassmann."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from geomech import _geomstats
from geomech._core.arrays import (
    Array,
    Shape,
    adjoint,
    haar_frames,
    is_rank_deficient,
    polar_factor,
)
from geomech._core.maps import Maps
from geomech._kernels import frames, spheres
from geomech._kernels.normal import standard_normal
from geomech.groups import SO
from geomech.spaces._embedded import EmbeddedSpace
from geomech.spaces._maps.frames import GrassmannMaps, SphereMaps, StiefelMaps

# For each weight of the block A = X^T U, the shares that make G - X (s B + (1 - s) B^T)
# a momentum, a velocity and, from white noise, a draw of the velocity.
_SHARES = {0: (1.0, 1.0, 1.0), 1: (0.75, 0.0, 1 - math.sqrt(0.5)), 2: (0.5, 0.5, 0.5)}


class FrameSpace(EmbeddedSpace):
    """A quotient of SO(n) whose point is the first k columns of a rotation.

    The kinetic energy is ``|U - X A|^2 / 2 + weight |A|^2 / 4`` with ``A = X^T U``. A
    weight of zero stands for ``A = 0``. A single column runs on the sphere's kernels.
    """

    def __init__(self, shape: Shape, weight: int) -> None:
        n, k = self._n, self._k = shape[0], math.prod(shape[1:])
        dim = k * (n - k) + bool(weight) * k * (k - 1) // 2
        super().__init__(dim=dim, shape=shape)
        self._weight = weight
        self._lowering, self._raising, self._colouring = _SHARES[weight]

    @property
    def is_compact(self) -> bool:
        """Always true."""
        return True

    def quotient_map(self, g: Array, /) -> Array:
        """The first columns of each rotation."""
        return np.array(g[..., : self._k]).reshape(g.shape[:-2] + self.shape)

    def random_start(self, size: Shape, rng: np.random.Generator, /) -> Array:
        x = haar_frames(rng.standard_normal((*size, self._n, self._k)))
        if self._n == self._k:
            x[..., 0] *= np.linalg.slogdet(x)[0][..., None]
        return np.ascontiguousarray(x).reshape(size + self.shape)

    def drift(self, q: Array, v: Array, t: float, /) -> tuple[Array, Array]:
        q, v, batch = self._stacks(q, v)
        if self._k > 1:
            x, u = frames.drift(q, v, float(t), self._weight)
        else:
            x, u = np.empty(q.shape), np.empty(q.shape)
            if q.ndim == 2:
                spheres.sphere_drift(q, v, float(t), x, u)
            else:
                rows = q.shape[:2]
                q, v = q.reshape(rows), v.reshape(rows)
                spheres.sphere_drift(q, v, float(t), x.reshape(rows), u.reshape(rows))
        return self._shaped(x, batch), self._shaped(u, batch)

    def momentum(self, q: Array, v: Array, /) -> Array:
        return self._subtract(q, v, self._lowering) if self._weight == 1 else v

    def velocity(self, q: Array, momentum: Array, /) -> Array:
        return self._subtract(q, momentum, self._raising)

    def force(self, q: Array, gradient: Array, /) -> Array:
        return self._subtract(q, gradient, self._raising)

    def to_tangent(self, q: Array, v: Array, /) -> Array:
        return self._subtract(q, v, 0.5 if self._weight else 1.0)

    def random_velocity(self, q: Array, rng: np.random.Generator, /) -> Array:
        return self._subtract(q, standard_normal(rng, np.shape(q)), self._colouring)

    def kinetic_energy(self, q: Array, v: Array, /) -> Array:
        q, v, batch = self._stacks(q, v)
        out = np.empty(len(q))
        if self._weight == 1 and self._k > 1:
            frames.canonical_energy(q, v, out, np.empty((self._k, self._k)))
        else:
            spheres.half_square(v.reshape(len(v), self._n * self._k), out)
        return self._shaped(out, batch)

    def acceleration(self, q: Array, v: Array, /) -> Array:
        x, u = self._columns(q), self._columns(v)
        rate = -x @ (adjoint(u) @ u)
        if self._weight == 1:
            skew = adjoint(x) @ u
            rate += (u - x @ skew) @ skew
        return np.asarray(rate.reshape(rate.shape[:-2] + self.shape))

    def force_rate(self, q: Array, v: Array, gradient: Array, /) -> Array:
        x, u, g = self._columns(q), self._columns(v), self._columns(gradient)

        def mixed(b: Array) -> Array:
            return self._raising * b + (1 - self._raising) * adjoint(b)

        rate = -u @ mixed(adjoint(x) @ g) - x @ mixed(adjoint(u) @ g)
        return np.asarray(rate.reshape(rate.shape[:-2] + self.shape))

    def _subtract(self, q: Array, g: Array, share: float) -> Array:
        q, g, batch = self._stacks(q, g)
        out = np.empty(q.shape)
        if self._k > 1:
            frames.subtract_overlap(q, g, share, out, np.empty((2, self._k, self._k)))
        elif q.ndim == 2:
            spheres.sphere_tangent(q, g, out)
        else:
            rows = q.shape[:2]
            spheres.sphere_tangent(q.reshape(rows), g.reshape(rows), out.reshape(rows))
        return self._shaped(out, batch)

    def _moved(self, x: Array, step: Array) -> Array:
        return self.drift(x, step, 1.0)[0]

    def _columns(self, array: Array) -> Array:
        return array[..., None] if len(self.shape) == 1 else array

    def _make_geodesic_maps(self) -> Maps[Array]:
        if not self._weight:
            return GrassmannMaps(self)
        return SphereMaps(self) if self._k == 1 else StiefelMaps(self)

    @cached_property
    def _frames(self) -> Any:
        """geomstats' frames of this size, which hold nothing of size n x n."""
        return _geomstats.build("Stiefel", self._n, self._k)

    def _contains(self, stack: Array, atol: float) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            # geomstats measures X^T X, which is off by twice as much as X.
            inside = self._frames.belongs(self._columns(stack), atol=2 * atol)
            if self._n == self._k:
                inside = inside & (np.linalg.det(stack) > 0)
        return np.asarray(inside)

    def _faults(self, stack: Array) -> dict[str, Array]:
        reason = "has linearly dependent columns; give orthonormal ones"
        found = {reason: is_rank_deficient(stack)}
        if self._n == self._k:
            found[
                "has a negative determinant, but square frames cover only SO(n); "
                "change the sign of one column"
            ] = np.linalg.slogdet(stack)[0] < 0
        return found

    def _project(self, stack: Array) -> Array:
        return polar_factor(stack)

    def _make_group(self) -> SO:
        return SO(self._n)

    def _make_split(self) -> tuple[Array, Array]:
        moves = np.abs(self.group.basis[:, :, : self._k]).sum(axis=(1, 2))
        fixed = (moves == 0) | ((moves == 2) & (self._weight == 0))
        weights = np.where((moves == 2) & ~fixed, float(self._weight), 1.0)
        return np.eye(self.group.dim)[fixed], weights

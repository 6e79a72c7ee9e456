"""Symmetric positive definite matrices."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from geomech import _geomstats
from geomech._core.arrays import Array, Shape, adjoint, largest
from geomech._core.maps import Maps
from geomech._core.sample import settle
from geomech._core.validation import as_count
from geomech._kernels import matrices, positive
from geomech._kernels.normal import standard_normal
from geomech.groups import GL
from geomech.spaces._embedded import EmbeddedSpace
from geomech.spaces._maps.spd import SPDMaps, symmetric

_INDEFINITE = "is not positive definite; every eigenvalue must be above zero"


class SPD(EmbeddedSpace):
    r"""The symmetric positive definite n x n matrices, GL(n) / SO(n).

    A velocity :math:`U` is a symmetric matrix. The metric is the affine-invariant one,
    with :math:`T = \operatorname{tr}(S^{-1} U S^{-1} U) / 2` and the geodesic
    :math:`S \exp(t S^{-1} U)`. Its volume is :math:`\det(S)^{-(n+1)/2}` times Lebesgue
    measure on the upper triangle, so a density must name its ``reference``.

    A gradient treats all n x n entries as independent, and need not be symmetric.

    Parameters
    ----------
    n : int
        At least 1.

    Examples
    --------
    >>> import geomech as gm, numpy as np
    >>> s, u = gm.SPD(2).drift(np.eye(2), np.diag([1.0, -1.0]), np.log(2))
    >>> np.allclose(s, np.diag([2, 0.5]))
    True
    """

    needs_reference = True

    n: int
    """The size of the matrices."""

    def __init__(self, n: int) -> None:
        n = self.n = as_count(n, "n in SPD(n)")
        super().__init__(dim=n * (n + 1) // 2, shape=(n, n))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.n})"

    @property
    def is_compact(self) -> bool:
        """Always false."""
        return False

    @cached_property
    def manifold(self) -> Any:
        """geomstats' ``SPDMatrices(n)``."""
        return _geomstats.build("SPDMatrices", self.n)

    def quotient_map(self, g: Array, /) -> Array:
        """``g g^T``."""
        return np.asarray(g @ adjoint(g))

    def random_start(self, size: Shape, rng: np.random.Generator, /) -> Array:
        noise = rng.uniform(-1, 1, size + self.shape) / math.sqrt(self.n)
        return symmetric(matrices.exp(symmetric(noise)))

    def mean(self, points: Array, /) -> Array:
        """The Frechet mean of matrices stacked along one leading axis."""
        sample = self._sample(points)
        # Moving a factor keeps every step whitened, whatever the units of the columns.
        factor = settle(
            sample,
            np.linalg.cholesky(sample.average(symmetric)),
            _whitened_logs,
            lambda lower, step: matrices.times_exp(lower, step, 0.5),
            lambda a, b: largest(np.linalg.solve(b, a - b), 2),
        )
        return symmetric(factor @ factor.T)

    def log_invariant_density(self, points: Array, /) -> Array:
        log_det, _ = positive.log_det_and_inverse(points)
        return np.asarray(-(self.n + 1) / 2 * log_det)

    def log_invariant_density_gradient(self, points: Array, /) -> Array:
        return -(self.n + 1) / 2 * self._inverse(points)

    def drift(self, q: Array, v: Array, t: float, /) -> tuple[Array, Array]:
        q, v, batch = self._stacks(q, v)
        s, u = np.empty(q.shape), np.empty(q.shape)
        positive.drift(q, v, float(t), s, u, self._scratch())
        return self._shaped(s, batch), self._shaped(u, batch)

    def momentum(self, q: Array, v: Array, /) -> Array:
        return self.velocity(self._inverse(q), v)

    def velocity(self, q: Array, momentum: Array, /) -> Array:
        return self._apply(positive.raise_index, q, momentum)

    def random_velocity(self, q: Array, rng: np.random.Generator, /) -> Array:
        return self._apply(positive.colour, q, standard_normal(rng, np.shape(q)))

    def kinetic_energy(self, q: Array, v: Array, /) -> Array:
        q, v, batch = self._stacks(q, v)
        out = np.empty(len(q))
        positive.energy(q, v, out, self._scratch())
        return self._shaped(out, batch)

    def pullback(self, q: Array, gradient: Array, /) -> Array:
        return self.to_tangent(q, gradient)

    def to_tangent(self, q: Array, v: Array, /) -> Array:
        _, v, batch = self._stacks(q, v)
        return self._shaped(symmetric(v), batch)

    def acceleration(self, q: Array, v: Array, /) -> Array:
        return self.velocity(v, self._inverse(q))

    def force_rate(self, q: Array, v: Array, gradient: Array, /) -> Array:
        return 2 * symmetric(v @ symmetric(gradient) @ q)

    def _apply(
        self, routine: Callable[[Array, Array, Array, Array], None], q: Array, v: Array
    ) -> Array:
        q, v, batch = self._stacks(q, v)
        out = np.empty(q.shape)
        routine(q, v, out, self._scratch())
        return self._shaped(out, batch)

    def _scratch(self) -> Array:
        return np.empty((positive.SCRATCH, self.n, self.n))

    def _inverse(self, points: Array) -> Array:
        return positive.log_det_and_inverse(points)[1]

    def _make_geodesic_maps(self) -> Maps[Array]:
        return SPDMaps(self)

    def _twins(self) -> dict[str, Callable[..., Any]]:
        from geomech._jax.maps import TWINS

        return TWINS["spd"]

    def _faults(self, stack: Array) -> dict[str, Array]:
        # A Cholesky factor decides, since eigenvalues misjudge badly scaled matrices.
        log_det, _ = positive.log_det_and_inverse(stack)
        lopsided = largest(stack - adjoint(stack), 2) > 1e-2 * largest(stack, 2)
        return {
            "is not symmetric; give (S + S.T) / 2, or L @ L.T for a factor L": lopsided,
            _INDEFINITE: np.isnan(log_det),
        }

    def _unusable(self, stack: Array) -> dict[str, Array]:
        return {_INDEFINITE: self._faults(stack)[_INDEFINITE]}

    def _project(self, stack: Array) -> Array:
        return symmetric(stack)

    def _make_group(self) -> GL:
        return GL(self.n)

    def _make_split(self) -> tuple[Array, Array]:
        basis = self.group.basis
        above = np.triu(np.ones(self.shape, dtype=bool), 1).ravel()
        return self.group.vee(basis - adjoint(basis))[above], np.full(len(basis), 4.0)


def _whitened_logs(factor: Array, points: Array) -> Array:
    """``log(F^-1 S F^-T)`` for each S."""
    inverse = np.linalg.inv(factor)
    values, vectors = np.linalg.eigh(symmetric(inverse @ points @ inverse.T))
    logs = np.log(np.maximum(values, 1e-17 * values[:, -1:]))
    return np.asarray(vectors * logs[:, None] @ adjoint(vectors))

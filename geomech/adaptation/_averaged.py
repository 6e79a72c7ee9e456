"""A mass from how the force changes over one step, averaged over the chains.

A probe moves by a random velocity z and records the change g of the force, so g is
about H z for the Hessian H. The new mass solves ``M E[z z^T] M = E[g g^T]``. On a
Gaussian that is H exactly, from ``dim`` probes taken anywhere, so the estimate needs
neither a logarithm nor chains that have converged. Sums are kept in the coordinates
that the current mass whitens.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geomech._core.arrays import Array
from geomech._kernels.threads import eigh
from geomech.adaptation._differences import batches
from geomech.drifts._layout import FREE
from geomech.drifts._motion import Motion
from geomech.transitions._kernel import Chains
from geomech.transitions._mass import Dense, Diagonal, Mass, partitioned
from geomech.transitions._system import System

MOST_COUPLED = 100
"""The most free entries whose couplings are worth the probes of every window."""

_SOFTEST = 1e-4  # one refit may shrink the mass by at most this factor
_LEAST_SHARE = 0.4
_RANGE = 1e-100, 1e100


@dataclass(frozen=True, eq=False)
class Averaged:
    """A matrix that is dense on the entries ``index``, and diagonal elsewhere."""

    diagonal: Array
    index: Array
    dense: Array

    @classmethod
    def identity(cls, motion: Motion, most_coupled: int = MOST_COUPLED) -> "Averaged":
        index = np.flatnonzero(motion.blocks == FREE)
        index = index if len(index) <= most_coupled else index[:0]
        return cls(np.ones(motion.size), index, np.eye(len(index)))

    @cached_property
    def mass(self) -> Mass:
        if not len(self.index):
            return Diagonal(self.diagonal)
        return partitioned(self.diagonal, self.index, self._inner)

    def whiten(self, forces: Array) -> Array:
        """Turn N(0, M) into N(0, I)."""
        out = forces / np.sqrt(self.diagonal)
        if len(self.index):
            out[:, self.index] = forces[:, self.index] @ self._inner.root.T
        return np.asarray(out)

    def refitted(
        self,
        system: System,
        pool: Chains,
        probes: int,
        step_size: float,
        rng: np.random.Generator,
    ) -> tuple["Averaged", float]:
        """A new estimate, and the largest factor by which it differs from this one.

        The pool's forces, if it has any, are those under this estimate.
        """
        sums = _Sums(self, system.under(self.mass))
        wanted = max(probes, 3 * len(self.index) + 6)
        for index in batches(wanted, pool.position):
            sums.probe(pool.take(index % len(pool)), step_size, rng)
        if sums.count < len(self.index) + 2:
            return self, 1.0
        diagonal, dense = sums.diagonal(), self.dense
        changes = diagonal / self.diagonal
        if len(self.index):
            try:
                dense = sums.dense(self._inner.lower)
                relative = self._inner.root @ np.linalg.cholesky(dense)
            except np.linalg.LinAlgError:
                return self, 1.0
            changes = np.r_[changes, np.linalg.svd(relative, compute_uv=False) ** 2]
        change = max(changes.max(), 1 / changes.min())
        return Averaged(diagonal, self.index, dense), change

    @cached_property
    def _inner(self) -> Dense:
        return Dense(self.dense)


def probe(
    system: System, chains: Chains, step_size: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Random velocities, and the rate at which the force changes along each."""
    q = chains.position
    v = system.random_velocity(q, rng)
    before = system.force(q) if chains.force is None else chains.force
    change = system.force(system.drift(q, v, step_size)[0]) - before
    return v, system.motion.to_tangent(q, change / step_size)


class _Sums:
    """The second moments of whitened probes."""

    def __init__(self, old: Averaged, system: System) -> None:
        self._old, self._system, self.count = old, system, 0
        self._z, self._g = np.zeros((2, len(old.diagonal)))
        self._zz, self._gg = np.zeros((2, *old.dense.shape))
        self._curved = np.zeros(len(old.index), dtype=bool)
        # No direction of a compact space is wider than the uniform distribution.
        self._floor = system.motion.widest**-2.0

    def probe(self, chains: Chains, step_size: float, rng: np.random.Generator) -> None:
        old, motion, index = self._old, self._system.motion, self._old.index
        v, change = probe(self._system, chains, step_size, rng)

        def whitened(vector: Array) -> tuple[Array, Array]:
            """Its whitened entries, and each one's share of the squared length."""
            lowered = motion.momentum(chains.position, vector)
            entries = old.whiten(vector)
            return entries, entries * (
                entries if lowered is vector else old.whiten(lowered)
            )

        change = old.mass.apply(change)
        z, z_squares = whitened(old.mass.apply(v))
        g, g_squares = whitened(change * _shares(motion))
        # A weight on each pair keeps one wild probe from deciding the estimate.
        weight = 1 / (z_squares + g_squares).sum(axis=1)
        good = weight > 0
        weight, z, g = weight[good], z[good][:, index], g[good][:, index]
        self.count += len(weight)
        self._z += weight @ z_squares[good]
        self._g += weight @ g_squares[good]
        self._zz += z.T * weight @ z
        self._gg += g.T * weight @ g
        self._curved |= (change[good][:, index] != 0).any(axis=0)

    def diagonal(self) -> Array:
        blocks, floor = self._system.motion.blocks, self._floor
        free = blocks == FREE
        group = np.where(free, blocks.max() + np.cumsum(free), blocks)

        def pooled(values: Array) -> Array:
            return np.asarray((np.bincount(group, values) / np.bincount(group))[group])

        ratio = np.sqrt(np.maximum(pooled(self._g), 0) / pooled(self._z))
        # Where a line is exactly flat, as inside a box, there is no scale to learn.
        unknown = ~np.isfinite(ratio) | ((ratio == 0) & (floor == 0))
        ratio = np.where(unknown, 1.0, np.maximum(ratio, _SOFTEST))
        diagonal = np.clip(self._old.diagonal * ratio + pooled(floor), *_RANGE)
        diagonal[self._old.index] = 1.0
        return np.asarray(diagonal)

    def dense(self, lower: Array) -> Array:
        root = np.linalg.cholesky(self._zz)
        values, vectors = eigh(root.T @ self._gg @ root)
        half = np.linalg.solve(root.T, vectors) * np.maximum(values, 0) ** 0.25
        values, vectors = eigh(half @ half.T)
        # Squaring the Hessian has lost whatever lies far below its largest eigenvalue.
        values = np.maximum(values, max(_SOFTEST, 1e-7 * values[-1]))
        half, floor = lower @ vectors * np.sqrt(values), self._floor[self._old.index]
        new, flat = half @ half.T + np.diag(floor), ~self._curved & (floor == 0)
        new[flat], new[:, flat] = 0.0, 0.0
        new[flat, flat] = self._old.dense[flat, flat]
        if not _RANGE[0] < np.diagonal(new).min() <= np.diagonal(new).max() < _RANGE[1]:
            raise np.linalg.LinAlgError
        return np.asarray(new)


def _shares(motion: Motion) -> Array:
    """The share of its curvature that each entry takes as its mass.

    The largest block sets the step size, which leaves the small ones room to move
    faster. They need it: coupling to a large block makes them wider than their own
    curvature says. The free entries count as one block.
    """
    sizes = np.bincount(motion.blocks - FREE)
    shares = np.maximum((sizes / sizes.max()) ** (1 / 6), _LEAST_SHARE)
    return np.asarray(shares[motion.blocks - FREE])

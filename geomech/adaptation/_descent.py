"""Limited-memory BFGS on a manifold, for a batch of chains at once.

Each chain has its own curvature pairs, because chains that are far apart on a narrow
ridge see it in different directions.
"""

import math
from collections import deque
from typing import Any

import numpy as np

from geomech._core.arrays import Array, Shape, expand
from geomech._kernels.vectors import dot
from geomech.drifts._layout import FREE
from geomech.drifts._motion import Motion
from geomech.mechanics import Hamiltonian
from geomech.transitions._kernel import Chains
from geomech.transitions._system import System

_MEMORY = 10
_PATIENCE = 12  # gradients that a chain may spend without a gain worth having
# These two keep clear of points so ill-conditioned that the density is only rounding.
_TRUSTED = 4.0  # the longest step in a direction that winds, or grows exponentially
_WINDFALL = 20.0  # ten times the fall that the slope promises
_PAIR_ENTRIES = 2**21


def descend(hamiltonian: System, start: Chains, height: float, rounds: int) -> Chains:
    """Go downhill until about ``height`` is left to fall, and never aim for less.

    The Hamiltonian's mass is the first guess at the Hessian. What is left to fall is
    what the quadratic model says, so on a Gaussian ``dim / 2`` ends at a typical point.
    """
    q, count = start.position, len(start)
    force = hamiltonian.force(q) if start.force is None else start.force
    chains, pairs = Chains(q, start.potential, force), _Pairs(hamiltonian, force.shape)
    share, waited = np.ones(count), np.zeros(count)
    for _ in range(rounds):
        assert chains.force is not None
        newton = pairs.solve(chains.position, chains.force)
        left = _inner(hamiltonian, chains.position, newton, chains.force) / 2
        going = (waited < _PATIENCE) & (left > 2 * height)
        if not going.any():
            break
        length = np.where(going, np.minimum(share, 1 - np.sqrt(height / left)), 0.0)
        length = np.minimum(
            length, _TRUSTED / _extent(hamiltonian.motion, chains.position, newton)
        )
        step = np.where(going[:, None], -length[:, None] * newton, 0.0)
        q, step = hamiltonian.drift(chains.position, step, 1.0)
        potential, force = hamiltonian.potential_and_force(q)
        gain, size = chains.potential - potential, dot(force, force)
        better = going & (gain > 0.2 * length * left) & (size < np.inf)
        better &= gain < _WINDFALL * length * left
        pairs.add(q, step, force - chains.force, better)
        chains = chains.updated(better, Chains(q, potential, force))
        share = np.where(better, np.minimum(4 * length, 1), length / 4)
        waited = np.where(
            better & (gain > height), 0, waited + np.where(better, 1, 0.5)
        )
    return chains


def _extent(motion: Motion, q: Any, v: Array) -> Array:
    """The largest share of a step in any one curved direction or factor."""
    blocks = motion.blocks
    extent = np.abs(v / motion.widest).max(axis=1)
    if (turning := blocks != FREE).any():
        squares = (v * motion.momentum(q, v))[:, turning]
        firsts = np.flatnonzero(np.diff(blocks[turning], prepend=FREE))
        longest = np.add.reduceat(squares, firsts, axis=1).max(axis=1)
        extent = np.maximum(extent, np.sqrt(longest) * motion.is_free)
    return np.asarray(extent)


class _Pairs:
    """Steps with their changes of force, which stand for an inverse Hessian."""

    def __init__(self, hamiltonian: Hamiltonian[Any], shape: Shape) -> None:
        self._hamiltonian, self._scale = hamiltonian, np.ones(shape[0])
        length = min(max(_PAIR_ENTRIES // math.prod(shape), 1), _MEMORY)
        self._pairs: deque[tuple[Array, Array, Array]] = deque(maxlen=length)

    def add(self, q: Any, step: Array, change: Array, moved: Array) -> None:
        bend = _inner(self._hamiltonian, q, step, change)
        square = _inner(self._hamiltonian, q, change, change)
        convex = moved & (bend > 0) & (square > 0)
        # Where the potential is straight or concave, longer steps are all that helps.
        widened = self._scale * np.where(moved, 4.0, 1.0)
        self._scale = np.where(convex, np.minimum(bend / square, 4 * widened), widened)
        for _, _, weight in self._pairs:
            weight[moved & ~convex] = 0.0
        if convex.any():
            step, change = (np.where(expand(convex, u), u, 0.0) for u in (step, change))
            self._pairs.append((step, change, np.where(convex, 1 / bend, 0.0)))

    def solve(self, q: Any, force: Array) -> Array:
        """The two-loop recursion."""
        hamiltonian, shares = self._hamiltonian, []
        for step, change, weight in reversed(self._pairs):
            shares.append(weight * _inner(hamiltonian, q, step, force))
            force = force - expand(shares[-1], change) * change
        out = expand(self._scale, force) * force
        for step, change, weight in self._pairs:
            share = shares.pop() - weight * _inner(hamiltonian, q, change, out)
            out = out + expand(share, step) * step
        return hamiltonian.geometry.to_tangent(q, out)


def _inner(hamiltonian: Hamiltonian[Any], q: Any, u: Array, v: Array) -> Array:
    return dot(u, hamiltonian.momentum(q, v))

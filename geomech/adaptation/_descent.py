"""Limited-memory BFGS on a manifold, for a batch of chains at once.

Each chain has its own curvature pairs, because chains that are far apart on a narrow
ridge see it in different directions.
"""

from collections import deque
from typing import Any

import numpy as np

from geomech._core.arrays import Array, expand
from geomech._kernels.vectors import dot
from geomech.mechanics import Hamiltonian
from geomech.transitions._kernel import Chains

_MEMORY, _PATIENCE, _ROUNDS = 10, 12, 300


def descend(
    hamiltonian: Hamiltonian[Any], start: Chains, step_size: float, enough: float
) -> Chains:
    """Go downhill for as long as that gains ``enough`` for each gradient.

    Progress at a slower rate is thrown away.
    """
    q, count = start.position, len(start.potential)
    force = hamiltonian.force(q) if start.force is None else start.force
    kept = chains = Chains(q, start.potential, force)
    steepness = np.sqrt(_inner(hamiltonian, q, force, force))
    scale = np.minimum(step_size**2, 4 * step_size / steepness)
    pairs = _Pairs(hamiltonian, scale, force.size)
    share, waited = np.ones(count), np.zeros(count)
    for _ in range(_ROUNDS):
        going = waited < _PATIENCE
        if not going.any():
            break
        assert chains.force is not None
        step = -expand(share * going, force) * pairs.solve(
            chains.position, chains.force
        )
        expected = -_inner(hamiltonian, chains.position, step, chains.force)
        q, step = hamiltonian.drift(chains.position, step, 1.0)
        potential, force = hamiltonian.potential_and_force(q)
        gain, size = chains.potential - potential, dot(force, force, force.ndim - 1)
        better = (gain > 0.1 * np.abs(expected)) & (gain + size < np.inf)
        pairs.add(q, step, force - chains.force, better)
        chains = chains.updated(better, Chains(q, potential, force))
        share = np.where(better, np.minimum(4 * share, 1), share / 4)
        waited += going
        worthwhile = going & (kept.potential - chains.potential > enough * waited)
        if worthwhile.any():
            kept, waited = kept.updated(worthwhile, chains), waited * ~worthwhile
    return kept


class _Pairs:
    """Steps with their changes of force, which stand for an inverse Hessian."""

    def __init__(self, hamiltonian: Hamiltonian[Any], scale: Array, size: int) -> None:
        self._hamiltonian, self._scale = hamiltonian, scale
        length = min(max(2**21 // size, 1), _MEMORY)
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
    return dot(u, hamiltonian.momentum(q, v), u.ndim - 1)

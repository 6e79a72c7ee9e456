"""A test, before warm-up, that the dynamics can retrace their own steps."""

from collections.abc import Callable
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array, largest
from geomech.integrators import SymplecticIntegrator
from geomech.mechanics import Hamiltonian, State

_MISS = 1e-4  # the share of the way by which a return may miss its start
_ROUNDING = 1e-11
_CHAINS = 4

Move = Callable[[Any, Array, float], tuple[Any, Array]]


def irreversible_part(
    hamiltonian: Hamiltonian[Any],
    integrator: SymplecticIntegrator,
    q: Any,
    rng: np.random.Generator,
) -> str | None:
    """The name of what does not come back when its velocity is flipped, if anything."""
    # One copy of a large point is evidence enough, and all that memory may hold.
    q = tree.take(
        q, slice(_CHAINS if hamiltonian.geometry.space._nbytes < 2**21 else 1)
    )
    v = hamiltonian.random_velocity(q, rng)
    for t in (0.5, 0.01):
        if _misses(hamiltonian.drift, q, v, t):
            return (
                f"The drift of {type(hamiltonian).__name__} on {hamiltonian.geometry!r}"
            )
    if type(integrator).__module__.startswith("geomech."):
        return None

    def step(q: Any, v: Array, size: float) -> tuple[Any, Array]:
        state = integrator.integrate(hamiltonian, State(q, v), size, 1)
        return state.position, state.velocity

    # An unstable step amplifies rounding, and so would miss whatever the scheme.
    energy = hamiltonian.energy(q, v)
    for size in (0.25**k for k in range(1, 20)):
        if (np.abs(hamiltonian.energy(*step(q, v, size)) - energy) < 1).all():
            return (
                f"The integrator {integrator!r}" if _misses(step, q, v, size) else None
            )
    return None


def _misses(move: Move, q: Any, v: Array, t: float) -> bool:
    """A member that overflows, or whose implicit solve fails, is no evidence."""
    there, u = move(q, v, t)
    back = move(there, -u, t)[0]

    def missed(start: Array, far: Array, end: Array) -> bool:
        gap, way = (largest(x - start, x.ndim - 1) for x in (end, far))
        size = largest(far, far.ndim - 1)
        return bool((gap > _MISS * way + _ROUNDING * size).any())

    return any(tree.leaves(tree.map_leaves(missed, q, there, back)))

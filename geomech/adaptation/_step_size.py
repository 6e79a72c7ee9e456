"""Choosing the step size: a search from a guess, and steering between transitions."""

import math
from typing import Any

import numpy as np

from geomech._kernels import transitions as rows
from geomech.transitions._hmc import propose
from geomech.transitions._kernel import Chains, Dynamics, Kernel

_SEARCHED = 16  # the chains whose acceptance a search looks at
_PASS = 0.7
_LARGE_ERROR_WEIGHT = 8


def search(
    dynamics: Dynamics,
    chains: Chains,
    guess: float,
    rng: np.random.Generator,
    halvings: int = 0,
) -> float:
    """Double or halve until the typical acceptance of one step crosses a bar.

    The last interval is then bisected so many times.
    """
    few = chains.take(slice(_SEARCHED * (1 + halvings)))

    def passes(size: float) -> bool:
        return bool(
            propose(dynamics, few, size, 1, rng)[1][rows.ACCEPTANCE].mean() > _PASS
        )

    size = min(guess, dynamics.largest_step)
    grow = passes(size)
    for _ in range(100):
        trial = size * (2.0 if grow else 0.5)
        if trial > dynamics.largest_step:
            return size
        if passes(trial) != grow:
            break
        size = trial
    size = min(trial, size)
    for halving in range(1, halvings + 1):
        trial = size * 2 ** (0.5**halving)
        size = trial if passes(trial) else size
    return size


def steered(
    xp: Any,
    kernel: Kernel,
    stats: Any,
    step_size: Any,
    turns: Any,
    last_error: Any,
    duration: Any,
    largest: Any,
) -> tuple[Any, Any, Any]:
    """The next step size, turns and error. ``xp`` is ``numpy`` or ``jax.numpy``.

    This is stochastic approximation, whose gain falls each time the error changes sign.
    """
    error = _acceptance_error(xp, kernel, stats)
    turns = turns + (error * last_error < 0)
    change = xp.maximum(2.0 * error / (2 + turns) ** 0.7, -0.7)
    if kernel._tunes_duration:  # beyond one step a trajectory, it has no effect
        largest = xp.minimum(largest, 2 * duration)
    size = xp.maximum(xp.minimum(step_size * xp.exp(change), largest), 1e-100)
    return size, turns, error


def _acceptance_error(xp: Any, kernel: Kernel, stats: Any) -> Any:
    """The acceptance beyond its target, corrected; warm-up steers it to zero."""
    acceptance, steps = stats[rows.UNREFINED], stats[rows.STEPS]
    outside = stats[rows.NON_FINITE] > 0
    # Large energy errors come before divergences, so they count extra.
    large = max(15 * (1 - kernel.target_acceptance), 1.5)
    blown = ((stats[rows.DIVERGING] > 0) | (acceptance < math.exp(-large))) & ~outside
    error = acceptance - kernel.target_acceptance - _LARGE_ERROR_WEIGHT * blown
    if len(stats) > rows.TOO_DEEP:
        # A path that turns in one step jumps half a period, and its energy mixes badly.
        error -= 0.3 * (steps == 1)
    if kernel._tunes_duration:
        # Finer steps do not keep a long path from the edge of the support.
        error = xp.where(outside, -0.02 - 2 / steps**2, error)
    return error.sum() / len(error)

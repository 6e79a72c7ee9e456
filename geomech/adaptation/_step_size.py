"""Choosing the step size: a search from a guess, and steering between transitions."""

import math
from dataclasses import replace

import numpy as np

from geomech._core.arrays import Array
from geomech._kernels import transitions as rows
from geomech.adaptation._state import Window
from geomech.transitions._hmc import propose
from geomech.transitions._kernel import Chains, Dynamics, Kernel, Tuning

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


def steer(
    kernel: Kernel, tuning: Tuning, window: Window, stats: Array, largest: float
) -> tuple[Tuning, Window]:
    """Stochastic approximation, whose gain falls each time the error changes sign."""
    error = _acceptance_error(kernel, stats)
    turns = window.turns + (error * window.error < 0)
    change = max(2.0 * error / (2 + turns) ** 0.7, -0.7)
    if kernel._tunes_duration:  # beyond one step a trajectory, it has no effect
        largest = min(largest, 2 * tuning.duration)
    size = max(min(tuning.step_size * math.exp(change), largest), 1e-100)
    return replace(tuning, step_size=size), replace(window, turns=turns, error=error)


def _acceptance_error(kernel: Kernel, stats: Array) -> float:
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
        error = np.where(outside, -0.02 - 2 / steps**2, error)
    return float(error.mean())

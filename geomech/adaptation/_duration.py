"""Choosing the length of a trajectory from surveys of long ones.

A survey follows one trajectory from each chain and records, at every step, how far a
set of functions has moved, weighted by the chance that stopping there is accepted. That
gives each function's lag-one autocorrelation for every length at once. The length and
jitter chosen are those with the most effective draws of the slowest function for their
cost. The functions are the potential, some of the point's features and their squares.
"""

import math
from typing import Any

import numpy as np

from geomech._core.arrays import Array
from geomech.mechanics import Hamiltonian
from geomech.transitions._kernel import Chains, Dynamics, Tuning

_PER_FEATURE = 256
_MARKS = 32  # the most places at which a survey stops to look
_OVERHEAD = 2.0  # the cost of a transition beyond its steps, in gradients
_JITTERS = (0.3, 0.6, 0.9)


def survey_grid(tuning: Tuning, most_steps: int, *, whole_steps: bool) -> Array:
    """The step size of a window's surveys, the steps between marks, and the marks."""
    horizon = 3 * tuning.duration
    step_size = tuning.step_size if whole_steps else min(tuning.step_size, horizon / 9)
    steps = min(max(math.ceil(horizon / step_size), 4), most_steps)
    stride = math.ceil(steps / _MARKS)
    return np.array([step_size, stride, max(steps // stride, 1)])


def survey(
    dynamics: Dynamics, chains: Chains, grid: Array, rng: np.random.Generator
) -> Array:
    """Follow each chain; the result has shape (chains, marks + 1, 1 + functions).

    The first of the last axis is the acceptance probability.
    """
    hamiltonian = dynamics.hamiltonian
    state = chains.moving(hamiltonian.random_velocity(chains.position, rng))
    energies, values = [], []
    for mark in range(int(grid[2]) + 1):
        if mark:
            state = dynamics.integrator.integrate(
                hamiltonian, state, float(grid[0]), int(grid[1])
            )
        chains = Chains.at(state)
        kinetic = hamiltonian.kinetic_energy(state.position, state.velocity)
        energies.append(chains.potential + kinetic)
        values.append(_functions(hamiltonian, chains))
    table, error = np.stack(values, axis=1), np.stack(energies, axis=1)
    error -= error[:, :1]
    usable = np.isfinite(error) & np.isfinite(table).all(axis=-1)
    acceptance = np.where(usable, np.exp(-np.maximum(error, 0)), 0.0)
    table = np.where(acceptance[..., None] > 1e-9, table, table[:, :1])
    return np.concatenate([acceptance[..., None], table], axis=-1)


def best_duration(
    surveys: Array, grid: Array, step_size: float, cost: int, *, overrelaxed: bool
) -> tuple[float, float] | None:
    """The best mean duration and jitter; ``None`` if nothing moved."""
    weights, values = surveys[..., :1], surveys[..., 1:]
    total = weights.sum()
    centred = values - (weights * values).sum(axis=(0, 1)) / total
    spread = np.sqrt((weights * centred**2).sum(axis=(0, 1)) / total)
    varies = spread > 1e-13 * (np.abs(values[:, 0]).max(axis=0) + 1e-3 * spread.max())
    linear = centred[..., varies] / spread[varies]
    # Absolute values stand in for squares: they mix alike, and have lighter tails.
    folded = np.abs(linear[..., int(varies[0]) :])
    folded -= (weights * folded).sum(axis=(0, 1)) / total
    folded /= np.sqrt((weights * folded**2).sum(axis=(0, 1)) / total)
    series = np.concatenate([linear, folded], axis=-1)
    jumps = (weights * (series - series[:, :1]) ** 2).mean(axis=0) / 2
    if overrelaxed and varies[0]:  # the potential then mixes faster than it jumps
        jumps[:, 0] *= 1.7
    jumps = jumps[:, np.isfinite(jumps).all(axis=0) & (jumps.max(axis=0) > 0)]
    if not jumps.size:
        return None

    marks, spacing = len(jumps) - 1, grid[0] * grid[1]
    jitters = np.repeat(_JITTERS, 40)
    means = np.tile(np.geomspace(0.7 / marks, 1, 40), 3) * marks / (1 + jitters)
    times = means[:, None] * (1 + jitters[:, None] * np.linspace(-0.94, 0.94, 16))
    share = np.maximum(1 - np.abs(times[..., None] - np.arange(marks + 1)), 0)
    # Between the start and the first mark the jump grows as the square of time.
    share[..., 1] = np.where(times < 1, times**2, share[..., 1])
    slowest = np.minimum((share.mean(axis=1) @ jumps).min(axis=1), 1.0)
    gradients = cost * np.ceil(times * spacing / step_size).mean(axis=1) + _OVERHEAD
    # One lag understates slow mixing, so a flat optimum is tilted towards length.
    best = np.argmax(slowest / (2 - slowest) / gradients * means**0.3)
    return float(means[best] * spacing), float(jitters[best])


def _functions(hamiltonian: Hamiltonian[Any], chains: Chains) -> Array:
    geometry = hamiltonian.geometry
    columns = [chains.potential[:, None]]
    for values in geometry.space.features(geometry.point(chains.position)).values():
        flat = values.reshape(len(values), -1)
        # A stride prime to the size spreads over both rows and columns.
        stride = -(-flat.shape[1] // _PER_FEATURE)
        while math.gcd(stride, flat.shape[1]) > 1:
            stride += 1
        columns.append(flat[:, ::stride])
    return np.concatenate(columns, axis=1)

"""The search for the mode of the basin that a position lies in.

Warm-up wants only a mass, so it stops early and damps whatever it finds. This goes on
until the true Hessian has confirmed a mode, or else raises an error that says why not.
"""

from typing import Any

import numpy as np

from geomech._core.arrays import Array
from geomech.adaptation._curvature import DIFFERENCE, Curvature, norms
from geomech.adaptation._descent import descend
from geomech.adaptation._differences import Neighbourhood
from geomech.adaptation._newton import first_scales
from geomech.adaptation._no_mode import out_of_iterations, stalled, unbounded
from geomech.adaptation._objective import Objective
from geomech.adaptation._sparsity import SPARSE_FROM, Pattern, find_pattern
from geomech.transitions._kernel import Chains
from geomech.transitions._mass import Diagonal, Mass
from geomech.transitions._system import System

_FIRST_DIFFERENCE = 1e-5
_CHEAP = 64  # gradients; a Hessian that costs no more is renewed after every step
_HANDOVER = 1e-5  # what is left to fall when L-BFGS, which needs values, gives way
_FEW_BOUNDED = 0.1  # with more, L-BFGS tends to strand some against their boundary
_STALLS = 5  # iterations without a gain; the scales widen a hundredfold in each
_GRID = np.arange(1, 11) / 8
_EXTENSIONS = 12  # of that grid, each to 3.5 times its length
_UNBOUNDED = -1e100
_RUNAWAY = 1e12  # after growing so many times over, a stall is only rounding


def find_mode(
    objective: Objective, position: Any, iterations: int
) -> tuple[Any, Curvature]:
    """From a batch of one position, the mode and the curvature there."""
    rng, motion = np.random.default_rng(0), objective.motion(position)
    system = objective.system(motion, np.full(motion.size, _FIRST_DIFFERENCE))
    scales = first_scales(system, position, rng)
    system = objective.system(motion, DIFFERENCE * scales)
    lowest = -_RUNAWAY * (1 + abs(system.potential_energy(position)[0]))
    pattern = _pattern(system, position, scales, rng)
    descends = objective.bounded_share < _FEW_BOUNDED
    if descends and pattern is None and motion.size > SPARSE_FROM:
        position = _descended(system, Diagonal(scales**-2.0), position, motion.size)
    confirmed, stalls, heading = 0, 0, np.zeros(motion.size)
    for _ in range(iterations):
        position = motion.restore(position)
        fit = Curvature(objective, position, scales, pattern, rng)
        motion, scales, before = fit.motion, fit.scales, _potential(fit, position)
        position, step = _improved(fit, position, before, descends)
        if (after := _potential(fit, position)) < _UNBOUNDED:
            raise unbounded(after)
        is_mode = fit.precision is not None and fit.misfit(position) is None
        # The first time, the Hessian was measured some way from the mode.
        if (confirmed := (confirmed + 1) * is_mode) == 2:
            return position, fit
        if before - after > _rounding(before):
            stalls, heading = 0, step if step.any() else heading
        elif (stalls := stalls + 1) == _STALLS:
            raise (
                unbounded(after) if after < lowest else stalled(fit, position, heading)
            )
        elif stalls == 2 and pattern is not None:  # other terms may have come into play
            pattern = _pattern(fit.system, position, scales, rng)
    raise out_of_iterations(iterations, after, before - after)


def _pattern(
    system: System, position: Any, scales: Array, rng: np.random.Generator
) -> Pattern | None:
    if len(scales) <= SPARSE_FROM:
        return None
    near = Neighbourhood(system, position, np.arange(len(scales)))
    return find_pattern(near, system.motion.units, scales, rng)


def _improved(
    fit: Curvature, position: Any, potential: float, descends: bool
) -> tuple[Any, Array]:
    """As far as one Hessian leads, and the first step on the way."""
    force = fit.system.force(position)
    newton = -fit.mass.solve(force)[0]
    length = _first_minimum(fit, position, potential, newton, -float(force[0] @ newton))
    step = length * newton if length else np.zeros(len(newton))
    if length:
        position = fit.moved(position, step[None])
    if descends and fit.gradients > _CHEAP:
        position = _descended(fit.system, fit.mass, position, fit.gradients // 2)
    # After a step that was cut short, whole ones might leave the basin.
    if fit.precision is not None and (
        length >= 0.5 or potential - _potential(fit, position) <= _noise(potential)
    ):
        position = _polished(fit, position)
    return position, step


def _first_minimum(
    fit: Curvature, position: Any, potential: float, step: Array, slope: float
) -> float:
    """The multiple of a step at which the potential first stops falling.

    The grid is made so fine that the slope still holds at its first point, which keeps
    the search from striding over a ridge.
    """
    longest = float((2 * fit.motion.widest / np.abs(step)).min())
    span = min(1.0, longest / _GRID[-1])
    while True:
        promised = slope * span * _GRID[0]
        if not _rounding(potential) < promised < np.inf:
            return 0.0
        if (
            potential - fit.potentials(position, step, span * _GRID[:1])[0]
            > promised / 2
        ):
            break
        span /= 4
    lengths, best = span * _GRID, 0.0
    for _ in range(_EXTENSIONS):
        values = fit.potentials(position, step, lengths)
        for length, value in zip(lengths.tolist(), values.tolist(), strict=True):
            if not -np.inf < value < potential:
                return best
            best, potential = length, value
        lengths = best * (1 + 2 * _GRID)
        if not len(lengths := lengths[lengths <= longest]):
            break
    return best


def _descended(system: System, mass: Mass, position: Any, rounds: int) -> Any:
    system = system.under(mass)
    return descend(system, Chains.on(system, position), _HANDOVER, rounds).position


def _polished(fit: Curvature, position: Any) -> Any:
    """Whole steps while they halve the force, which shows more than values can."""
    potential, force = fit.system.potential_and_force(position)
    size, highest = norms(fit.mass, force)[0], potential[0] + _noise(potential[0])
    while size > 1e-15:
        moved = fit.moved(position, -fit.mass.solve(force))
        potential, force = fit.system.potential_and_force(moved)
        if not (
            (left := norms(fit.mass, force)[0]) < size / 2 and potential[0] < highest
        ):
            break
        position, size = moved, left
    return position


def _potential(fit: Curvature, position: Any) -> float:
    return float(fit.system.potential_energy(position)[0])


def _rounding(potential: float) -> float:
    """The least change of a potential that can be real."""
    return 2e-15 * abs(potential) + 1e-24


def _noise(potential: float) -> float:
    """The most that may not be, after cancellation or in single precision."""
    return min(1e-6 * abs(potential), 1e-4) + 1e-13 * abs(potential) + 1e-12

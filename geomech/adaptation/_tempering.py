"""Choosing the next temperature, resampling, and adding up the evidence."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.optimize

from geomech._core.arrays import Array

_SPREAD = 1 / 9
"""The weights' variance over their squared mean, so an ESS of nine tenths."""

_LOG_RANGE = 300.0


@dataclass(frozen=True, slots=True)
class Tempering:
    """What a population keeps beside its particles and their tuning."""

    temperature: float = 0.0
    """The power of the target, which rises from zero to one."""
    log_evidence: float = 0.0
    variance: float = 0.0
    """That of the log evidence, as predicted from within the population."""
    memory: float = 0.0  # the deviation of its past errors that the moves have not lost
    last_step: float = 0.0
    undefined: int = 0  # draws from the base at which the log density was NaN
    gradients: float = 0.0  # for each particle
    unmoved: float = 0.0  # the share that the last temperature's moves left in place

    scales: tuple[float, ...] = (1.0,)
    """The factors on the tuned step and duration, each of which gets its own moves."""
    moves: int = 0
    curvature: float = 0.0  # when the tuning was chosen
    tuned_at: int = 0
    share: float = 1.0  # of the particles, that it was chosen for
    acceptance: float = 1.0  # theirs, at the last temperature


def reweighted(old: Tempering, log_ratios: Array) -> tuple[Tempering, Array]:
    """The next temperature with its evidence, and the particles' weights there.

    ``log_ratios`` are of the target over the base, and at least one is finite.
    """
    alive = log_ratios > -np.inf
    top, left = log_ratios[alive].max(), 1 - old.temperature
    below = log_ratios[alive] - top

    def excess(log_step: float) -> float:
        weights = np.exp(math.exp(log_step) * below)
        return float(
            weights @ weights * len(weights) / weights.sum() ** 2 - 1 - _SPREAD
        )

    step = left
    if excess(high := math.log(left)) > 0:
        low = max(-math.log1p(-below.min()) - 5, -_LOG_RANGE)
        if excess(low) < 0:
            low = scipy.optimize.brentq(excess, low, high, xtol=0.01)
        step = max(math.exp(low), 1e-14 * old.temperature)
    temperature = min(old.temperature + step, 1.0) if step < left else 1.0
    step = temperature - old.temperature
    weights = np.zeros(len(log_ratios))
    weights[alive] = np.exp(step * below)
    mean = weights.mean()
    error = float(weights.std() / mean) / math.sqrt(len(weights))
    new = replace(
        old,
        temperature=temperature,
        last_step=step,
        log_evidence=old.log_evidence + step * float(top) + math.log(mean),
        variance=old.variance + error * (error + 2 * old.memory),
        memory=old.memory + error,
    )
    return new, weights


def forgotten(old: Tempering, before: Array, after: Array) -> Tempering:
    """Take note of how well some moves decorrelated the log ratios."""
    kept = np.nan_to_num(np.corrcoef(before, after)[0, 1]) if len(before) > 2 else 0.0
    return replace(old, memory=old.memory * max(float(kept), 0.0))


def resampled(weights: Array, rng: np.random.Generator) -> Array:
    """Systematic resampling, which gives any run of neighbours its due within one."""
    sums, count = np.cumsum(weights), len(weights)
    marks = (np.arange(count) + rng.random()) * (sums[-1] / count)
    last = np.flatnonzero(weights)[-1]
    return np.asarray(np.searchsorted(sums, marks, "right").clip(max=last))

"""Hamiltonian Monte Carlo with one trajectory length for a whole batch."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from geomech._core.arrays import Array
from geomech._core.validation import as_count
from geomech._kernels import transitions as rows
from geomech.transitions._kernel import (
    Chains,
    Dynamics,
    Kernel,
    Tuning,
    check_fraction,
)
from geomech.transitions._refinement import Phase, follow
from geomech.transitions._tails import Stretching


@dataclass(frozen=True, kw_only=True, repr=False)
class HMC(Kernel):
    """Integrate for a set time, then accept or reject the end point.

    All chains of a batch take the same number of steps, so none waits for another.
    Warm-up tunes whatever is ``None``.

    Parameters
    ----------
    step_size : float, optional
        Giving one also turns off the learning of the metric, which would change its
        meaning. A bare group then takes its basis as orthonormal.
    steps : int, optional
        The number of steps in a trajectory.
    jitter : float, optional
        Each trajectory's duration is scaled by a uniform draw from
        ``1 - jitter`` to ``1 + jitter``, which breaks resonances. With ``steps``
        given, the step size carries it. By default it is tuned with the duration, is
        0.3 if only ``steps`` is given, and is zero if ``step_size`` is given too.
    target_acceptance : float
        The mean acceptance probability to tune for. Raise it to cure divergences.
    max_steps : int
        The most steps that a tuned trajectory may take.
    overrelax : bool
        From eight dimensions up, draw each kinetic energy so as to oppose the last.
        That is exact, and gives the log density more effective draws.
    """

    steps: int | None = None
    jitter: float | None = None
    max_steps: int = 512

    _rows: ClassVar[int] = 9

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.steps is not None:
            object.__setattr__(self, "steps", as_count(self.steps, "steps"))
        as_count(self.max_steps, "max_steps")
        if self.jitter is not None:
            check_fraction(self.jitter, "jitter", zero=True)

    @property
    def _tunes_duration(self) -> bool:
        return self.steps is None

    @property
    def _most_steps(self) -> int:
        return self.max_steps

    @property
    def _step_jitter(self) -> float:
        """The jitter of the step size, where the number of steps is given."""
        usual = 0.3 if self.step_size is None else 0.0
        return usual if self.jitter is None else self.jitter

    def _transition(
        self,
        dynamics: Dynamics,
        chains: Chains,
        tuning: Tuning,
        rng: np.random.Generator,
    ) -> tuple[Chains, Array]:
        step_size, steps = self._trajectory(tuning, 2 * rng.random() - 1)
        tails = (
            Stretching(tuning.tail_rate, tuning.tail_level)
            if tuning.tail_rate
            else None
        )
        return propose(
            dynamics, chains, step_size, steps, rng, tuning.refinements, tails
        )

    def _trajectory(self, tuning: Tuning, offset: float) -> tuple[float, int]:
        if self.steps is not None:
            return tuning.step_size * (1 + self._step_jitter * offset), self.steps
        jitter = tuning.jitter if self.jitter is None else self.jitter
        most = min(self.max_steps, tuning.max_steps)
        mean = min(tuning.duration / tuning.step_size, most / (1 + jitter))
        wanted = mean * (1 + jitter * offset)
        if self.step_size is not None:
            return self.step_size, max(round(wanted), 1)
        # Whole steps that just fit: this also varies the step size, downwards.
        steps = math.ceil(wanted)
        return tuning.step_size * wanted / steps, steps


def propose(
    dynamics: Dynamics,
    chains: Chains,
    step_size: float,
    steps: int,
    rng: np.random.Generator,
    refinements: int = 0,
    tails: Stretching | None = None,
) -> tuple[Chains, Array]:
    """One trajectory from fresh velocities, and Metropolis' test of its end."""
    count = len(chains)
    velocity, kinetic = dynamics.refresh(chains.position, chains.kinetic, rng)
    before = chains.potential + kinetic
    stretch = None if tails is None else tails.draw(before, rng)
    start = Phase(chains, velocity, before, stretch)
    leg = follow(dynamics, start, step_size, steps, refinements, mend=True)
    proposal, after, uniform = leg.end.chains, leg.end.energy, rng.random(count)
    if tails is not None and stretch is not None:
        uniform *= np.exp(
            tails.log_chance(stretch, before) - tails.log_chance(stretch, after)
        )
    accepted, stats = np.empty(count, dtype=bool), np.zeros((HMC._rows + 1, count))
    rows.metropolis(before, after, uniform, accepted, stats)
    stats[rows.STEPS], stats[rows.STEP_SIZE] = steps, step_size
    stats[rows.GRADIENTS] = leg.gradients
    stats[rows.UNREFINED] = stats[rows.ACCEPTANCE]
    if leg.refined is not None:
        stats[rows.UNREFINED] = leg.refined.first_acceptance
        refused = ~leg.refined.reversible
        accepted[refused], stats[rows.ACCEPTANCE, refused] = False, 0.0
        stats[rows.ENERGY, refused] = before[refused]
    del velocity, start, leg  # a lattice's velocities are worth freeing early
    return chains.updated(accepted, proposal), stats

"""The stages of warm-up that take no iterations. Each turns one state into another."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from geomech._core.arrays import Array
from geomech.adaptation._arrival import UNSETTLED, arrive, is_falling, stiffness
from geomech.adaptation._averaged import Averaged
from geomech.adaptation._centre import fallen
from geomech.adaptation._newton import Newton
from geomech.adaptation._state import POOL, Problem, Progress, Window
from geomech.adaptation._step_size import search
from geomech.adaptation._survey import TIMES, Length, Survey, best_lengths
from geomech.drifts._actions import has_action
from geomech.drifts._layout import FREE
from geomech.transitions._kernel import Chains

QUARTER_PERIOD = math.pi / 2
"""The best duration on a Gaussian whose precision is the mass."""

_PROBES = 64
_STALE = 3.0  # after a larger change of the mass, the step size is searched for anew
_MOST_ALONE = 4
_MOST_REFITS = 3
_HEAVY = 2.0  # the variance of the potential, over a Gaussian's, that marks heavy tails


class Stage(ABC):
    @abstractmethod
    def __call__(
        self, problem: Problem, state: Progress, rng: np.random.Generator
    ) -> Progress: ...


@dataclass(frozen=True)
class Arrive(Stage):
    """Bring the chains to where the mass is, and make a first metric."""

    keep_basin: bool

    def __call__(
        self, problem: Problem, state: Progress, rng: np.random.Generator
    ) -> Progress:
        chosen, blocks = state.preconditioner, problem.home.blocks
        first = Averaged.identity(problem.home) if chosen.mass is None else None
        chains, estimate, step_size = arrive(
            problem,
            problem.system(chosen),
            state.chains,
            first,
            rng,
            keep_basin=self.keep_basin,
        )
        scale = 1.0
        if estimate is not None and (blocks.max() > 0 or blocks.min() == FREE):
            chosen = chosen.refitted(estimate)
        elif estimate is not None:  # one scale is all there is, and the step carries it
            scale = float(estimate.mass.spreads[0])
        state = problem.under(replace(state, chains=chains), chosen)
        return restarted(problem, state, scale * step_size, rng)


@dataclass(frozen=True)
class Gather(Stage):
    """Let chains that are far above the rest arrive under masses of their own."""

    gradients: int
    """What Newton's method may spend."""

    def __call__(
        self, problem: Problem, state: Progress, rng: np.random.Generator
    ) -> Progress:
        chains, system = state.chains, problem.system(state.preconditioner)

        def behind() -> Array:
            return np.flatnonzero(
                chains.potential > chains.potential.min() + 2 * problem.far
            )

        def arrived(index: Array) -> Chains:
            own = Chains.on(system.under(None), chains.take(index).position)
            first = Averaged.identity(system.motion)
            own = arrive(problem, system.under(None), own, first, rng, keep_basin=True)[
                0
            ]
            return Chains.on(system, own.position)

        if not len(index := behind()):
            return state
        if not state.contested and is_falling(problem, system, chains).all():
            return state  # the search for a centre will bring them all
        if len(index) > _MOST_ALONE:
            chains = chains.overwritten(index, arrived(index))
        acting = [
            problem.home.is_free and has_action(f.given) for f in problem.home.factors
        ]
        newton = Newton(problem, acting, self.gradients, rng)
        tried: list[int] = []
        most = min(max(_MOST_ALONE, len(chains) // 4), POOL)
        while len(tried) < most and len(index := np.setdiff1d(behind(), tried)):
            one = rng.choice(index, 1)
            tried.append(int(one[0]))
            chain = arrived(one)
            if chain.potential[0] > chains.potential.min() + 2 * problem.far:
                chain = fallen(problem, system, chain, newton, rng)
            chains = chains.overwritten(one, chain)
        window = state.window
        if window.past is not None:  # a chain that was moved has no past
            own = np.arange(len(window.past)) % state.width
            moved = (chains.potential != state.chains.potential)[own]
            window = Window(past=window.past.updated(moved, chains.take(own)))
        return replace(state, chains=chains, window=window)


class FitMass(Stage):
    """Refit an averaged mass at the pool."""

    def __call__(
        self, problem: Problem, state: Progress, rng: np.random.Generator
    ) -> Progress:
        for _ in range(_MOST_REFITS):
            chosen, step_size = state.preconditioner, state.tuning.step_size
            if chosen.estimate is None:
                return state
            length = min(step_size / problem.integrator.cost, 1.0)
            estimate, change = chosen.estimate.refitted(
                problem.system(chosen), state.pool, _PROBES, length, rng
            )
            state = problem.under(state, chosen.refitted(estimate))
            if change <= UNSETTLED:
                break
            state = restarted(problem, state, 1.0, rng)
        if _STALE < change <= UNSETTLED:
            dynamics = problem.dynamics(state.preconditioner)
            return state.tuned(step_size=search(dynamics, state.pool, step_size, rng))
        return state


class FitTails(Stage):
    """Learn how the time scale grows with the energy, if the tails are heavy."""

    def __call__(
        self, problem: Problem, state: Progress, rng: np.random.Generator
    ) -> Progress:
        potentials, half = state.window.potentials, problem.dim / 2
        if potentials is None or not potentials.var() > _HEAVY * half + 0.5:
            return state.tuned(tail_rate=0.0)
        pool, system = state.pool, problem.system(state.preconditioner)
        heights = pool.potential - pool.potential.mean()
        rate = -heights @ np.log(stiffness(system, pool, rng)) / (2 * heights @ heights)
        # Were the scale to grow as fast as 1 / dim, the density would be improper.
        rate = float(np.clip(np.nan_to_num(rate), 0, 1 / (problem.dim + 0.5)))
        return state.tuned(
            tail_rate=rate, tail_level=float(np.median(potentials)) + half
        )


@dataclass(frozen=True)
class ChooseLength(Stage):
    """Survey for the duration and jitter, within a bound on the steps."""

    trajectories: int
    most_steps: int

    def __call__(
        self, problem: Problem, state: Progress, rng: np.random.Generator
    ) -> Progress:
        if not problem.kernel._tunes_duration:
            return state.tuned(max_steps=self.most_steps)
        return with_length(state, self.survey(problem, state, rng)[1])

    def survey(
        self, problem: Problem, state: Progress, rng: np.random.Generator
    ) -> tuple[Survey, Length | None]:
        """It goes on for as long as the best trajectories reach its end."""
        tuning, pool = state.tuning, state.pool
        table = np.arange(len(pool)).reshape(-1, state.width)[
            :, : self.trajectories // TIMES
        ]
        table = table[:: max(table.size // self.trajectories, 1)]
        pool = pool.take(table.ravel())
        horizon, finest = 2.5 * tuning.duration, tuning.step_size
        if problem.kernel.step_size is None:
            finest = min(finest, horizon / 6)
        dynamics = problem.dynamics(state.preconditioner)
        survey = Survey(dynamics, pool, table.shape[1], tuning.step_size, finest, rng)
        most = min(self.most_steps, max(problem.kernel._most_steps, 8))
        horizon = max(horizon, 4 * finest)
        while True:
            survey.extend(horizon, most)
            (best,) = best_lengths([survey], overrelaxed=problem.overrelaxes)
            if best is None or survey.steps >= most:
                break
            if best.duration * (1 + best.jitter) < 0.9 * survey.horizon:
                break
            horizon = 1.5 * survey.horizon
        return survey, best


def with_length(state: Progress, best: Length | None) -> Progress:
    if best is None:
        return bounded(state.tuned(duration=state.tuning.duration / 8))
    return bounded(state.tuned(duration=best.duration, jitter=best.jitter))


def bounded(state: Progress) -> Progress:
    """With a bounded count of steps, shrinking them always helps the acceptance."""
    wanted = min(state.tuning.duration / state.tuning.step_size, 1 << 20)
    return state.tuned(max_steps=max(math.ceil(4 * wanted), 8))


def restarted(
    problem: Problem,
    state: Progress,
    guess: float,
    rng: np.random.Generator,
    halvings: int = 0,
) -> Progress:
    """A step size and a first duration for new dynamics; the guess is leapfrog's."""
    chosen, cost = state.preconditioner, problem.integrator.cost
    step_size = problem.kernel.step_size
    if step_size is None:
        dynamics = problem.dynamics(chosen)
        step_size = search(dynamics, state.pool, guess * cost, rng, halvings)
    duration = 3 * step_size / cost
    if chosen.mass is not None:
        duration = min(QUARTER_PERIOD, 8 * step_size)
    return bounded(state.tuned(step_size=step_size, duration=duration, jitter=0.5))

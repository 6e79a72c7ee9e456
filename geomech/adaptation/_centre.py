"""Finding a centre for the action, and bringing chains that never got near it."""

from typing import Any

import numpy as np

from geomech.adaptation._arrival import arrive, gains_mass
from geomech.adaptation._newton import Fit, Newton
from geomech.adaptation._state import Problem, Progress
from geomech.transitions._kernel import Chains
from geomech.transitions._system import System


def find_centre(
    problem: Problem,
    state: Progress,
    newton: Newton,
    origin: Any,
    rng: np.random.Generator,
) -> tuple[Fit | None, bool]:
    """The fit at a mode, and whether the chains had arrived where its mass is.

    The user's own start comes first, since cruder descents may have tied a knot in a
    pose graph. A mode far above the chains that holds no more mass is a neck or a
    spike, and the fit at a typical state then stands in. The best chain would not do:
    it is the deepest in the neck, and no refinement makes up for too stiff a mass.
    """
    system = problem.system(state.preconditioner)
    best = state.chains.take(np.argsort(state.chains.potential)[:1])
    for start in [best.position] if origin is None else [origin, best.position]:
        fit, arrived, fall = None, True, -np.inf
        for fit in newton.path(start):
            lower = Chains.on(system, fit.chain.position)
            if (fall := best.potential[0] - lower.potential[0]) > problem.far:
                arrived = not gains_mass(problem, system, best, lower, rng)[0]
                if arrived:
                    return next(newton.path(_typical(state.pool)), None), True
        if fall >= 0:
            return fit, arrived
    return None, True


def _typical(pool: Chains) -> Any:
    """The position of median potential, as a batch of one."""
    return pool.take(np.argsort(pool.potential)[[(len(pool) - 1) // 2]]).position


def moved_in(
    problem: Problem,
    state: Progress,
    fit: Fit,
    newton: Newton,
    one_start: bool,
    rng: np.random.Generator,
) -> Chains:
    """The chains at a mode that they had failed to reach, under its mass.

    Chains from different starts each go their own way, as their modes may differ.
    """
    if one_start:
        return fit.chain.take(np.zeros(len(state.chains), dtype=int))
    system, best = fit.system, np.argsort(state.chains.potential)[:1]
    chains = Chains.on(system, state.chains.position).overwritten(best, fit.chain)
    chains = arrive(problem, system, chains, None, rng)[0]
    for one in np.argwhere(chains.potential > fit.chain.potential + 2 * problem.far):
        chains = chains.overwritten(
            one, fallen(problem, system, chains.take(one), newton, rng)
        )
    return chains


def fallen(
    problem: Problem,
    system: System,
    chain: Chains,
    newton: Newton,
    rng: np.random.Generator,
) -> Chains:
    """One chain as far along Newton's path as gains it mass."""
    end = chain
    for fit in newton.path(chain.position):
        lower = Chains.on(system, fit.chain.position)
        end = lower if gains_mass(problem, system, chain, lower, rng)[0] else end
    return end

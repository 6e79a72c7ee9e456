"""Choosing the drift and the kind of mass, by what each is worth on the target."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech.adaptation._arrival import is_falling
from geomech.adaptation._averaged import MOST_COUPLED, Averaged
from geomech.adaptation._centre import find_centre, moved_in
from geomech.adaptation._newton import Newton
from geomech.adaptation._stages import ChooseLength, Stage, restarted, with_length
from geomech.adaptation._state import Preconditioner, Problem, Progress
from geomech.adaptation._survey import Length, Survey, best_lengths
from geomech.drifts._actions import has_action
from geomech.drifts._factors import Factor
from geomech.groups import LieGroup
from geomech.transitions._kernel import Chains

_OVERLAP = 0.6  # between two draws, from which even a costly challenge is worth making
_EARLY = 0.6  # of a good cost: a first survey misses a hierarchy's slow scale
_HOPELESS = 8  # times a good cost
_LAPLACE = 1  # the place of the first challenger, after the incumbent
_UNEVEN = 5.0  # a challenger may not slow one chain, and serve another so much better


@dataclass(frozen=True)
class ChooseDrift(Stage):
    """Challenge the drift with no centre, unless it is about as good as any can be."""

    lengths: ChooseLength
    gradients: int
    """What Newton's method may spend."""
    spares_wide: bool = True
    """Whether to save the cost of a challenge on factors over which chains roam."""

    def __call__(
        self, problem: Problem, state: Progress, rng: np.random.Generator
    ) -> Progress:
        survey, length = self.lengths.survey(problem, state, rng)
        content = length is not None and _is_good_enough(problem, state, length)
        state = replace(with_length(state, length), contested=True)
        if content:
            return state
        if problem.given.mass is not None:
            challengers = _with_no_centre(problem, problem.given)
            return self._winner(problem, state, survey, challengers, rng)
        home = problem.home
        narrow = [
            home.is_free and not (self.spares_wide and _is_wide(f, state))
            for f in home.factors
        ]
        pairs = list(
            zip(narrow, (factor.given for factor in home.factors), strict=True)
        )
        if not any(n and (isinstance(f, LieGroup) or has_action(f)) for n, f in pairs):
            return state
        acting = [n and has_action(f) for n, f in pairs]
        newton = Newton(problem, acting, self.gradients, rng)
        origin, state = state.origin, replace(state, origin=None)
        fit, arrived = find_centre(problem, state, newton, origin, rng)
        if fit is None:
            return state
        if not arrived:  # so there is no pool to judge by, and the contest is put off
            chains = moved_in(problem, state, fit, newton, origin is not None, rng)
            state = Progress(chains, state.tuning, fit.preconditioner)
            return restarted(problem, state, 1.0, rng)
        challengers = _challengers(problem, state, fit.preconditioner, newton, rng)
        return self._winner(problem, state, survey, challengers, rng)

    def _winner(
        self,
        problem: Problem,
        state: Progress,
        survey: Survey,
        challengers: Iterator[Preconditioner],
        rng: np.random.Generator,
    ) -> Progress:
        """Survey each in turn, until one is about as good as any can be."""
        states, surveys, winner = [state], [survey], state
        best, costs = 0, [0.0]
        for chosen in challengers:
            states.append(restarted(problem, problem.under(state, chosen), 1.0, rng, 2))
            surveys.append(self.lengths.survey(problem, states[-1], rng)[0])
            lengths = best_lengths(surveys, overrelaxed=problem.overrelaxes)
            costs = [
                _cost(*each, lengths[0]) for each in zip(states, lengths, strict=True)
            ]
            best = int(np.argmin(costs))
            winner = with_length(states[best], lengths[best])
            if costs[-1] < good_cost(problem.dim):
                break
        # A pool that a hopeless drift has gathered is too narrow to show what a later
        # challenger loses far from the centre. So that one must win again.
        hopeless = costs[0] > _HOPELESS * good_cost(problem.dim)
        return replace(winner, contested=not hopeless or best <= _LAPLACE)


def _is_good_enough(problem: Problem, state: Progress, length: Length) -> bool:
    """Whether to leave the drift unchallenged."""
    if state.contested:
        return length.cost < _HOPELESS * good_cost(problem.dim)
    # Chains that are still tied in a knot can look well served, until they are not.
    system = problem.system(state.preconditioner)
    placed = not is_falling(problem, system, state.chains).all()
    return placed and length.cost < _EARLY * good_cost(problem.dim)


def _challengers(
    problem: Problem,
    state: Progress,
    laplace: Preconditioner,
    newton: Newton,
    rng: np.random.Generator,
) -> Iterator[Preconditioner]:
    """From the cheapest to find."""
    yield laplace  # best on pose graphs, where any mean stiffens the soft directions
    yield from _with_no_centre(problem, laplace)
    pool = state.pool
    spread = np.linspace(0, len(pool) - 1, min(newton.points, len(pool))).astype(int)
    assert laplace.centres is not None
    if mean := newton.fit(laplace.centres, tree.take(pool.position, spread)):
        yield mean  # best where the mode is not typical, as in the eigenmodel
    if state.preconditioner.centres is not None:
        system = problem.system(Preconditioner())
        estimate = Averaged.identity(problem.home)
        for step_size in (1e-4, 0.1, 0.5):
            pool = Chains.on(system.under(estimate.mass), pool.position)
            estimate = estimate.refitted(system, pool, 32, step_size, rng)[0]
        yield Preconditioner().refitted(estimate)


def _with_no_centre(
    problem: Problem, chosen: Preconditioner
) -> Iterator[Preconditioner]:
    """A group's two drifts have one Hessian at the centre, so one mass serves both."""
    assert chosen.centres is not None
    centres = tuple(
        None if isinstance(factor.given, LieGroup) else centre
        for factor, centre in zip(problem.home.factors, chosen.centres, strict=True)
    )
    if any(a is not b for a, b in zip(centres, chosen.centres, strict=True)):
        yield Preconditioner(centres, chosen.mass)


def good_cost(dim: int) -> float:
    """About twice the gradients that an effective draw takes on a standard normal."""
    return float(7 * max(dim / 30, 1) ** 0.25)


def _cost(state: Progress, length: Length | None, incumbent: Length | None) -> float:
    """Gradients for an effective draw, weighted by the work that the mass adds to one.

    Draws must not depend on a clock, so the density's own work is only assumed.
    """
    if length is None:
        return np.inf
    if incumbent is not None:
        gains = length.paces / incumbent.paces
        if gains.min() < min(1, gains.max() / _UNEVEN):
            return np.inf
    if (mass := state.preconditioner.mass) is None:
        return length.cost
    return length.cost * (1 + mass.cost / (2000 * mass.size + 4e6 / len(state.chains)))


def _is_wide(factor: Factor, state: Progress) -> bool:
    """Whether chains roam over a compact factor, as a lattice's links do.

    In many dimensions, draws that are far apart can still keep to one side of a centre.
    So where a challenge is cheap, any overlap beyond chance is enough for one.
    """
    if not factor.space.is_compact:
        return False
    now = state.chains.take(slice(state.width))
    then = state.window.past or now.take(np.roll(np.arange(len(now)), 1))
    first, second = (
        factor.of(c.take(slice(-len(now), None)).position) for c in (now, then)
    )

    def squares(x: Array) -> Array:
        return np.asarray(
            (np.abs(x.reshape(len(x) * factor.count, -1)) ** 2).sum(axis=1)
        )

    if not isinstance(first, np.ndarray):
        return True
    overlap = 1 - np.median(squares(first - second) / squares(first)) / 2
    is_cheap = factor.count * factor.space.dim <= MOST_COUPLED
    return bool(overlap < ((factor.space.dim + 2) ** -0.5 if is_cheap else _OVERLAP))

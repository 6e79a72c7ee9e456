"""A cheap look, after a run, for a mode that no chain is in.

Descents start from uniform points of the compact factors, and from the chains' own
draws. Where one ends far from every draw, Laplace's method weighs it against the mode
that the chains found.
"""

from collections.abc import Set as AbstractSet
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from geomech._core import tree
from geomech._core.arrays import Array
from geomech._kernels.threads import eigh
from geomech.adaptation._descent import descend
from geomech.adaptation._differences import batches
from geomech.adaptation._state import Preconditioner
from geomech.densities._target import is_isotropic
from geomech.drifts._motion import Motion
from geomech.results._result import Result
from geomech.sampling._execution import Run
from geomech.transitions._kernel import Chains
from geomech.transitions._system import System

_SHARE = 0.1  # of the gradients that the run took
_ROUNDS = 16  # gradients in one descent
_OWN = 4  # descents from the chains' draws
_MOST_STARTS = 256
_MOST_BYTES = 2**23  # of all the starts, or of all the draws that they are held to
_SCREENED = 16  # uniform points that are tried for each start
_COMPARABLE = 0.05  # of the mass of the chains' mode
_FAR = 2.5  # times a mode's root mean square radius
_STEP = 1e-5


def missed_mode(
    run: Run, result: Result[Any], unknown: AbstractSet[tuple[str, ...]], spent: int
) -> float | None:
    """The log of such a mode's mass over that of the best one found, if there is any.

    ``unknown`` are the factors that had no start, and ``spent`` the run's gradients.
    """
    problem, rng = run.plan.tuner.problem, np.random.default_rng(0)
    home, budget = problem.home, _SHARE * spent
    searched = [f for f in home.factors if f.space.is_compact and f.path in unknown]
    count = int(0.8 * budget / (_ROUNDS + _SCREENED + 1))
    count = min(count, _MOST_STARTS, _MOST_BYTES // (_SCREENED * home.space._nbytes))
    if not searched or count < 2 * _OWN or not problem.takes_mass:
        return None
    if is_isotropic(problem.target):  # a lattice's modes are whole gauge orbits
        return None
    size, system = _SCREENED * count, problem.system(Preconditioner())
    own = tree.take(result.last, np.arange(size) % len(result.stats["lp"]))
    parts = [
        f.space.random_uniform((size, *f.copies), rng=rng)
        if f in searched
        else f.of(own)
        for f in home.factors
    ]
    tried = _evaluated(system, home.lift(home.assemble(parts)))
    assert tried.force is not None
    # A heavy mode with a small basin is high, and its sides are steep.
    steepest = np.argsort(-system.kinetic_energy(tried.position, tried.force))
    turns = np.column_stack([steepest, np.argsort(tried.potential), np.arange(size)])
    chosen = np.array(list(dict.fromkeys(turns.ravel()))[: count - _OWN])
    first = Chains.on(system, home.lift(tree.take(own, slice(_OWN))))
    ends = descend(system, Chains.joined([first, tried.take(chosen)]), 0.02, _ROUNDS)
    return _Judge(run, result, searched, system, ends, 0.2 * budget).heaviest_missed(
        rng
    )


def times(log_ratio: float) -> str:
    """A ratio of masses in words."""
    if log_ratio > 14:
        return "over a million times"
    return f"roughly {float(f'{np.exp(log_ratio):.1g}'):g} times"


def _evaluated(system: System, q: Any) -> Chains:
    pieces = batches(system.motion.count(q), q)
    return Chains.joined([Chains.on(system, tree.take(q, index)) for index in pieces])


class _Judge:
    """Holds the descents' ends to the draws; the first few began at draws."""

    def __init__(
        self,
        run: Run,
        result: Result[Any],
        searched: list[Any],
        system: System,
        ends: Chains,
        gradients: float,
    ) -> None:
        self._system, self._ends, self._gradients = system, ends, gradients
        self._searched = searched
        self._identified = run.plan.observables.get("identified")
        chains, draws = result.stats["lp"].shape
        wanted = min(1000, _MOST_BYTES // system.motion.space._nbytes)
        some = np.s_[:, :: max(chains * draws // wanted, 1)]
        self._has_draws = bool(result.identified) or result.draws is not None
        if not self._has_draws:
            seen = self._features(result.last)
        else:
            kept = tree.take(result.identified or result.draws, some)
            kept = tree.map_leaves(lambda x: x.reshape(-1, *x.shape[2:]), kept)
            seen = tree.packed(kept) if result.identified else self._features(kept)
        self._places = self._features(system.motion.point(ends.position))
        self._seen = seen

    def heaviest_missed(self, rng: np.random.Generator) -> float | None:
        """The log of the mass of such a mode, over that of the chains' own."""
        potential, dim = self._ends.potential, self._system.motion.space.dim
        # With only their last points known, chains may have visited a mode and left.
        least = np.log(_COMPARABLE if self._has_draws else 1 / _COMPARABLE)
        gaps = cdist(self._places, self._seen).min(axis=1)
        near = 2 * np.median(np.sort(cdist(self._seen[::8], self._seen))[:, :2].max(1))
        # A descent from a draw can leap into another basin.
        home = min(range(_OWN), key=lambda i: (max(gaps[i], near), potential[i]))
        # A mode is taken to be at most ten times as wide as the chains' own.
        possible = potential < potential[home] - least + 2.3 * min(dim, 10)
        waiting = [i for i in np.argsort(potential) if possible[i] and gaps[i] > near]
        reference = self._weighed(home, rng) if waiting else None
        while waiting:
            found = self._weighed(i := waiting[0], rng) if reference else None
            if found is None or reference is None:  # so it is taken to be as wide
                radius = float(
                    np.quantile(cdist(self._seen, self._places[[home]]), 0.1)
                )
                ratio = potential[home] - potential[i]
            else:
                ratio, radius = found[0] - reference[0], found[1]
            if ratio > least and gaps[i] > _FAR * radius:
                return float(ratio)
            apart = cdist(self._places[waiting], self._places[[i]])[:, 0] > radius
            waiting = [
                j for j, far in zip(waiting, apart, strict=True) if far and j != i
            ]
        return None

    def _weighed(
        self, index: int, rng: np.random.Generator
    ) -> tuple[float, float] | None:
        """A mode's log mass and its radius, if its Hessian can be afforded."""
        system, end = self._system, self._ends.take(np.array([index]))
        motion = system.motion
        count = motion.space.dim
        if count > self._gradients or count * motion.space._nbytes > _MOST_BYTES:
            return None
        self._gradients -= count
        q = tree.take(end.position, np.zeros(count, int))
        basis = _orthonormal(motion, q, motion.random_velocity(q, rng))
        change = system.force(motion.drift(q, basis, _STEP)[0]) - end.force
        hessian = motion.momentum(q, basis) @ change.T / _STEP
        if not np.isfinite(hessian).all():
            return -np.inf, np.inf
        values, vectors = eigh((hessian + hessian.T) / 2)
        axes = vectors.T @ basis
        # No direction of a compact factor is wider than the factor.
        values = np.maximum(values, axes**2 @ motion.widest**-2.0 + 1e-100)
        moved = motion.drift(q, axes / np.sqrt(values)[:, None], 1.0)[0]
        offsets = self._features(motion.point(moved)) - self._places[index]
        log_mass = -end.potential[0] - np.log(values).sum() / 2
        return float(log_mass), float(np.sqrt((offsets**2).sum()))

    def _features(self, points: Any) -> Array:
        if self._identified is not None:
            return tree.packed(self._identified(points))
        each = (f.space.features(f.of(points)) for f in self._searched)
        return tree.packed(dict(enumerate(each)))


def _orthonormal(motion: Motion, q: Any, v: Array) -> Array:
    """Velocities at copies of one position, made orthonormal under the metric."""
    values, vectors = eigh(motion.momentum(q, v) @ v.T)
    return np.asarray((vectors / np.sqrt(values)).T @ v)

"""The multinomial no-U-turn sampler, on a batch of chains."""

from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from geomech._core.arrays import Array
from geomech._core.validation import as_count
from geomech._kernels import transitions as rows
from geomech._kernels.transitions import DIVERGENCE, choose, goes_on
from geomech.drifts._motion import Motion
from geomech.transitions._kernel import (
    Chains,
    Dynamics,
    Kernel,
    Tuning,
)
from geomech.transitions._refinement import Phase, acceptance, follow


@dataclass(frozen=True, kw_only=True, repr=False)
class NUTS(Kernel):
    """Double the trajectory until it turns back or closes, and draw from all of it.

    The path has turned when the velocity at either end opposes the sum of the momenta
    along it, which needs no difference of points. On a compact group that sum can grow
    for ever while a geodesic winds round, so the doubling also stops once the path
    is about as long as the space is wide. Both tests depend only
    on the stretch of path and not on its direction, so the draws are exact.

    Parameters
    ----------
    step_size : float, optional
        Tuned if ``None``. Giving one also turns off the learning of the metric.
    max_depth : int
        The most doublings.
    target_acceptance : float
        The mean acceptance probability to tune for. Raise it to cure divergences.
    overrelax : bool
        From eight dimensions up, draw each kinetic energy so as to oppose the last.
        That is exact, and gives the log density more effective draws.
    """

    max_depth: int = 10

    _rows: ClassVar[int] = 11

    def __post_init__(self) -> None:
        super().__post_init__()
        as_count(self.max_depth, "max_depth")

    @property
    def _most_steps(self) -> int:
        return 1 << self.max_depth

    def _transition(
        self,
        dynamics: Dynamics,
        chains: Chains,
        tuning: Tuning,
        rng: np.random.Generator,
    ) -> tuple[Chains, Array]:
        origin = chains
        velocity, kinetic = dynamics.refresh(chains.position, chains.kinetic, rng)
        start = chains.potential + kinetic
        stats = np.zeros((self._rows + 1, len(start)))
        stats[rows.ENERGY], stats[rows.STEP_SIZE] = start, tuning.step_size
        closing = _closing(dynamics.motion) * tuning.step_size**2

        # Chains leave the batch as they finish. Both tips hold outward velocities.
        active, log_weight = np.arange(len(start)), np.zeros(len(start))
        front = _Tip.at(dynamics, Phase(chains, velocity, start))
        back, total = _Tip(front.phase.reversed(), _FLIP * front.edge), front.edge
        deepest = min(self.max_depth, max(tuning.max_steps.bit_length() - 1, 1))
        for depth in range(deepest):
            # A fresh velocity is as likely as its opposite, so the first way is free.
            if depth and (turned := rng.random(len(active)) < 0.5).any():
                front, back = front.updated(turned, back), back.updated(turned, front)
                total = choose(turned, _FLIP * total, total)
            builder = _Builder(dynamics, tuning, start[active], closing, rng)
            new = builder.build(front, depth)
            stats[_TALLIED, active] += builder.tally
            stats[rows.DEPTH, active] += 1
            # Favouring the new half moves further, and is still exact.
            moved = new.valid & (builder.log_uniform() < new.log_weight - log_weight)
            if moved.any():
                index = np.flatnonzero(moved)
                chains = chains.overwritten(active[index], new.choice.take(index))
                stats[rows.ENERGY, active[index]] = new.energy[index]
            alive = new.valid & builder.goes_on(
                _FLIP * back.edge, front.edge, total, new
            )
            front, total = new.tip, total + new.total
            log_weight = np.logaddexp(log_weight, new.log_weight)
            if not alive.all():
                keep = np.flatnonzero(alive)
                active, log_weight, total = active[keep], log_weight[keep], total[keep]
                if not len(keep):
                    break
                front, back = front.take(keep), back.take(keep)
        if (mended := dynamics.mended(chains)) is not chains:
            # The transition is reversible, so refusing its end keeps it exact.
            ruined = mended.potential == np.inf
            chains, stats[rows.ENERGY, ruined] = (
                mended.updated(ruined, origin),
                start[ruined],
            )
            stats[rows.DIVERGING, ruined] = stats[rows.NON_FINITE, ruined] = 1
        stats[rows.TOO_DEEP, active] = 1
        stats[[rows.ACCEPTANCE, rows.UNREFINED]] /= stats[rows.ERROR]
        stats[rows.ERROR] = stats[rows.ENERGY] - start
        return chains, stats


# Until the end of a transition, the row for the error counts the usable states.
_TALLIED = np.array(
    [
        *(rows.ACCEPTANCE, rows.UNREFINED, rows.ERROR, rows.DIVERGING),
        *(rows.NON_FINITE, rows.STEPS, rows.GRADIENTS),
    ]
)[:, None]


_FLIP = np.array([[-1.0], [-1.0], [1.0]])  # reverses time in an edge


@lru_cache(maxsize=4)
def _closing(motion: Motion) -> Array:
    """Weights under which a path that has gone round the space has length one."""
    weights = (2.5 * motion.widest) ** -2.0
    return np.asarray(weights / max(int(np.count_nonzero(weights)), 1))


@dataclass(slots=True)
class _Tip:
    """An end of the trajectory; ``edge`` is its state as ``goes_on`` takes it."""

    phase: Phase
    edge: Array

    @staticmethod
    def at(dynamics: Dynamics, phase: Phase) -> "_Tip":
        velocity = phase.velocity
        momentum = dynamics.hamiltonian.momentum(phase.chains.position, velocity)
        edge = np.empty((len(velocity), 3, *velocity.shape[1:]))
        edge[:, 0], edge[:, 1], edge[:, 2] = velocity, momentum, abs(velocity)
        return _Tip(phase, edge.reshape(len(edge), 3, -1))

    def updated(self, mask: Array, new: "_Tip") -> "_Tip":
        if mask.all():
            return new
        return _Tip(
            self.phase.updated(mask, new.phase), choose(mask, new.edge, self.edge)
        )

    def take(self, index: Array) -> "_Tip":
        return _Tip(self.phase.take(index), self.edge[index])


@dataclass(slots=True)
class _Stretch:
    """A balanced subtree, with the state drawn from it."""

    first: Array
    tip: _Tip
    total: Array
    choice: Chains
    energy: Array
    log_weight: Array
    valid: Array


class _Builder:
    """Builds one subtree for the chains that are still going."""

    def __init__(
        self,
        dynamics: Dynamics,
        tuning: Tuning,
        start: Array,
        closing: Array,
        rng: np.random.Generator,
    ) -> None:
        self._dynamics, self._tuning, self._rng = dynamics, tuning, rng
        self._start, self._closing = start, closing
        self._valid = np.ones(len(start), dtype=bool)
        self._errors: list[Array] = []
        self._counted: list[Array] = []
        self._losses, self._gradients = np.zeros((2, len(start)))

    def build(self, tip: _Tip, depth: int) -> _Stretch:
        if not depth:
            return self._leaf(tip)
        left = self.build(tip, depth - 1)
        if not left.valid.any():
            return left
        right = self.build(left.tip, depth - 1)
        self._valid = right.valid & self.goes_on(
            left.first, left.tip.edge, left.total, right
        )
        log_weight = np.logaddexp(left.log_weight, right.log_weight)
        later = self.log_uniform() < right.log_weight - log_weight
        return _Stretch(
            left.first,
            right.tip,
            left.total + right.total,
            left.choice.updated(later, right.choice),
            np.where(later, right.energy, left.energy),
            log_weight,
            self._valid,
        )

    def goes_on(self, first: Array, last: Array, total: Array, new: _Stretch) -> Array:
        out = np.empty(len(first), dtype=bool)
        goes_on(
            first, last, total, new.first, new.tip.edge, new.total, self._closing, out
        )
        return out

    def log_uniform(self) -> Array:
        return -self._rng.standard_exponential(len(self._start))

    @property
    def tally(self) -> Array:
        """The rows ``_TALLIED``, leaving out steps that a chain took after it ended."""
        errors, counted = np.array(self._errors), np.array(self._counted)
        finite = np.isfinite(errors)
        accepted = acceptance(errors).sum(axis=0, where=counted)
        return np.array(
            [
                accepted,
                accepted - self._losses,
                counted.sum(axis=0),
                (counted & ~(finite & (errors < DIVERGENCE))).any(axis=0),
                (counted & ~finite).any(axis=0),
                np.full(errors.shape[1], len(errors)),
                self._gradients,
            ]
        )

    def _leaf(self, tip: _Tip) -> _Stretch:
        tuning, valid = self._tuning, self._valid
        leg = follow(
            self._dynamics, tip.phase, tuning.step_size, 1, tuning.refinements, valid
        )
        chains, energy = leg.end.chains, leg.end.energy
        error = energy - self._start
        self._errors.append(error)
        self._counted.append(valid)
        self._gradients += leg.gradients
        self._valid = valid & (error < DIVERGENCE) & (error > -np.inf)
        if leg.refined is not None:
            # A step that could not be retraced joins no trajectory, from either end.
            self._valid &= leg.refined.reversible
            self._losses += (
                valid * acceptance(error) * (1 - leg.refined.first_acceptance)
            )
        tip = _Tip.at(self._dynamics, leg.end)
        return _Stretch(tip.edge, tip, tip.edge, chains, energy, -error, self._valid)

"""Newton's method about a moving centre, which ends with a mode and its mass."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech.adaptation._averaged import Averaged
from geomech.adaptation._descent import descend
from geomech.adaptation._differences import Neighbourhood
from geomech.adaptation._laplace import WHOLE, laplace_mass
from geomech.adaptation._sparsity import SPARSE_FROM, Pattern, find_pattern
from geomech.adaptation._state import Centres, Preconditioner, Problem
from geomech.drifts._layout import FREE
from geomech.transitions._kernel import Chains
from geomech.transitions._mass import partitioned
from geomech.transitions._system import System

_AT_MODE = 1e-3  # what may be left to fall, for the Hessian to be the mode's
_NO_GAIN = 1.0  # after a smaller fall, the last Hessian was close enough
_MOST_POINTS = 32


@dataclass(frozen=True)
class Fit:
    """One position, and the action about it with the mass of its Hessian."""

    chain: Chains
    preconditioner: Preconditioner
    system: System


class Newton:
    """Takes the action on the factors marked in ``acting``, within a budget."""

    def __init__(
        self,
        problem: Problem,
        acting: list[bool],
        gradients: int,
        rng: np.random.Generator,
    ) -> None:
        self._problem, self._acting, self._rng = problem, acting, rng
        self.gradients = gradients
        self._pattern: Pattern | None = None
        self._searched = False
        self._scales: Array | None = None

    def centres(self, position: Any) -> Centres:
        """The centres at the first position of a batch."""
        pairs = zip(self._problem.home.factors, self._acting, strict=True)
        first = tree.take(position, 0)
        return tuple(np.array(f.of(first)) if acts else None for f, acts in pairs)

    def path(self, position: Any) -> Iterator[Fit]:
        """Fits from a batch of one position on, to a mode or the budget's end."""
        self._scales = None
        while self.gradients > 0:
            before = self.gradients
            if (chosen := self.fit(self.centres(position), position)) is None:
                return
            system = self._problem.system(chosen)
            yield Fit(chain := Chains.on(system, position), chosen, system)
            # Between two Hessians it is worth spending about a tenth as much again.
            rounds = min(12 + (before - self.gradients) // 10, 200)
            lower = descend(system, chain, _AT_MODE, rounds)
            self.gradients -= rounds
            if not chain.potential[0] - lower.potential[0] > _NO_GAIN:
                return
            position = lower.position

    def fit(self, centres: Centres, positions: Any) -> Preconditioner | None:
        """The mass of the mean Hessian at some positions, if there is one."""
        try:
            return self._fit(centres, positions)
        except np.linalg.LinAlgError:
            return None

    def _fit(self, centres: Centres, positions: Any) -> Preconditioner | None:
        system = self._problem.system(Preconditioner(centres))
        motion, rng = system.motion, self._rng
        free = np.flatnonzero(motion.blocks == FREE)
        if not len(free):
            return None
        if self._scales is None:
            self._scales = first_scales(system, positions, rng)
        near, scales = Neighbourhood(system, positions, free), self._scales[free]
        if not self._searched and len(free) > SPARSE_FROM:
            units = np.unique(motion.units[free], return_inverse=True)[1]
            self._searched, self._pattern = True, find_pattern(near, units, scales, rng)
        try:
            inner, scales = laplace_mass(
                near, scales, motion.widest[free], self._pattern, rng
            )
        finally:
            self.gradients -= near.evaluations
        self._scales[free] = scales
        return Preconditioner(centres, partitioned(self._scales**-2.0, free, inner))

    @property
    def points(self) -> int:
        """The positions that a mean Hessian can afford."""
        assert self._scales is not None
        each = (
            min(len(self._scales), WHOLE)
            if self._pattern is None
            else self._pattern.count
        )
        return min(max(self.gradients // (2 * each), 2), _MOST_POINTS)


def first_scales(system: System, position: Any, rng: np.random.Generator) -> Array:
    """First scales, from probes so short that they are good anywhere."""
    estimate = Averaged.identity(system.motion, 0)
    for step_size in (1e-5, 1e-2, 1e-2):
        chain = Chains.on(system.under(estimate.mass), position)
        estimate = estimate.refitted(system, chain, 8, step_size, rng)[0]
    return estimate.mass.spreads

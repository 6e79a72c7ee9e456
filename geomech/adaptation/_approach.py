"""Bringing chains in from far away, where Metropolis' test would hold them back.

Descent alone would seek the mode, which in a hierarchical model is a spike that holds
no mass and is slow to leave. So it is used only for falls that no typical point could
make, and alternates with ordinary trajectories.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geomech._core.arrays import Array
from geomech._kernels.transitions import ACCEPTANCE
from geomech.adaptation._descent import descend
from geomech.adaptation._mass import Mass
from geomech.adaptation._probing import Probing
from geomech.integrators import Leapfrog
from geomech.mechanics import Hamiltonian
from geomech.transitions._hmc import propose
from geomech.transitions._kernel import Chains, Dynamics

_LEAPFROG = Leapfrog()


@dataclass
class Approach:
    """Chains on their way in, with the mass and the leapfrog step that suit them."""

    probing: Probing
    chains: Chains
    mass: Mass | None
    rng: np.random.Generator
    step_size: float = 1.0

    def run(self, *, keep_basin: bool) -> None:
        """Refit the mass and descend in turn, which is a quasi-Newton method."""
        self._search(1.0)
        if keep_basin:
            for _ in range(4):
                if self._refit() < 30:
                    break
            # Fresh velocities could throw a chain that is still high up out of the
            # basin that the user chose, so it first goes all the way down.
            self._descend(0.1, stiffening=10)
        for _ in range(10):
            self.chains = self._propose(self.chains, self.step_size, 2)[0]
            change = self._refit()
            if not self._descend(self.probing.far / 2, stiffening=300) and change < 30:
                break

    def _descend(self, enough: float, *, stiffening: float) -> bool:
        """Descend, unless that is no great fall or needs steps so many times finer."""
        before, hamiltonian = self.chains, self.probing.hamiltonian(self.mass)
        after = descend(hamiltonian, before, self.step_size, enough)
        fell = before.potential - after.potential > self.probing.far
        if fell.any():
            stats = self._propose(after, self.step_size / stiffening, 1)[1]
            fell &= stats[ACCEPTANCE] > 0.1
            self.chains = before.updated(fell, after)
            self._search(self.step_size)
        return bool(fell.any())

    def _propose(self, chains: Chains, size: float, steps: int) -> tuple[Chains, Array]:
        dynamics = Dynamics(self.probing.hamiltonian(self.mass), _LEAPFROG)
        return propose(dynamics, chains, size, steps, self.rng)

    def _refit(self) -> float:
        if self.mass is None:
            self._search(self.step_size)
            return 1.0
        probing, sums = self.probing, dict[str, Array]()
        for _ in range(probing.rounds(self.mass, self.chains, 4)):
            probing.probe(sums, self.mass, self.chains, self.step_size, self.rng)
        self.chains, self.mass, change = probing.refit(self.chains, self.mass, sums)
        self._search(1.0)
        return change

    def _search(self, guess: float) -> None:
        self.step_size = self.probing.step_size(
            self.chains, self.mass, _LEAPFROG, guess, self.rng
        )


def rescue(
    hamiltonian: Hamiltonian[Any],
    chains: Chains,
    step_size: float,
    rng: np.random.Generator,
) -> Chains:
    """Give finer steps to chains that the pooled step size cannot move."""
    dynamics = Dynamics(hamiltonian, _LEAPFROG)
    for shrink in (1024, 64, 16, 4):
        chains = propose(dynamics, chains, step_size / shrink, 3, rng)[0]
    return chains

"""Bringing chains in from far away, where Metropolis' test would hold them back.

Descent alone would seek the mode, which in a hierarchical model is a spike that holds
no mass and is slow to leave. So it is used only for falls that no typical point could
make, and alternates with ordinary trajectories.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geomech._core.arrays import Array, expand
from geomech.integrators import Leapfrog
from geomech.mechanics import Hamiltonian
from geomech.sampling._hmc import propose
from geomech.sampling._kernel import Chains, Dynamics
from geomech.sampling._mass import Mass
from geomech.sampling._probing import Probing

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
            self._settle()
        for _ in range(8):
            dynamics = Dynamics(self.probing.hamiltonian(self.mass), _LEAPFROG)
            self.chains = propose(dynamics, self.chains, self.step_size, 2, self.rng)[0]
            change, before = self._refit(), self.chains
            self._descend(self.probing.far)
            if self.chains is before and change < 30:
                break

    def _settle(self) -> None:
        """Follow a start that the user chose to the bottom of its basin.

        Fresh velocities could throw a chain out while it is still high up. The move is
        undone if it was no great fall, or ended somewhere much stiffer.
        """
        before, step_size = self.chains, self.step_size
        self._descend(0.1)
        if self.step_size < step_size / 10:
            self.chains, self.step_size = before, step_size
        else:
            fell = before.potential - self.chains.potential > self.probing.far
            self.chains = before.updated(fell, self.chains)

    def _descend(self, enough: float) -> None:
        before, hamiltonian = self.chains, self.probing.hamiltonian(self.mass)
        longest = np.inf if self.mass is None else 2.0
        self.chains = descend(hamiltonian, before, self.step_size, enough, longest)
        if self.chains is not before:
            self._search(self.step_size)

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


def descend(
    hamiltonian: Hamiltonian[Any],
    chains: Chains,
    step_size: float,
    enough: float,
    longest: float,
) -> Chains:
    """Gradient descent with momentum, at a rate of each chain's own up to ``longest``.

    A chain stops once a step could gain less than ``enough``. If none moves, the very
    same object is returned.
    """
    start, q = chains, chains.position
    force = hamiltonian.force(q) if chains.force is None else chains.force
    chains = still = Chains(q, chains.potential, force)
    slope = 2 * hamiltonian.kinetic_energy(q, force)
    rate: Array = np.minimum(np.maximum(2 * enough / slope, step_size**2), longest)
    carried, gained = np.zeros_like(force), np.zeros_like(slope)
    for _ in range(100):
        active = np.flatnonzero((rate * slope + gained > enough) & (rate < np.inf))
        if not len(active):
            break
        old = chains.take(active)
        assert old.force is not None
        v = 0.9 * carried[active] - expand(rate[active], old.force) * old.force
        q, v = hamiltonian.drift(old.position, v, 1.0)
        potential, force = hamiltonian.potential_and_force(q)
        steepness = 2 * hamiltonian.kinetic_energy(q, force)
        gain = old.potential - potential
        better = (gain > rate[active] * slope[active] / 3) & (gain + steepness < np.inf)
        if len(moved := np.flatnonzero(better)):
            new = Chains(q, potential, force).take(moved)
            chains = chains.overwritten(active[moved], new)
            slope[active[moved]] = steepness[moved]
        # After a failure the momentum is dropped, and the rate cut if there was none.
        setback = np.where(gained[active] > 0, 0.7, 0.25)
        rate[active] = np.minimum(
            rate[active] * np.where(better, 1.3, setback), longest
        )
        carried[active] = np.where(expand(better, v), v, 0.0)
        gained[active] = np.where(better, gain, 0.0)
    return start if chains is still else chains


def rescue(
    hamiltonian: Hamiltonian[Any],
    chains: Chains,
    step_size: float,
    far: float,
    rng: np.random.Generator,
) -> Chains:
    """Move chains that the pooled step size cannot: by descent, then by finer steps."""
    chains = descend(hamiltonian, chains, step_size, far, np.inf)
    for shrink in (64, 16, 4):
        dynamics = Dynamics(hamiltonian, _LEAPFROG)
        chains = propose(dynamics, chains, step_size / shrink, 3, rng)[0]
    return chains

"""The measurements that warm-up takes outside the chains' own transitions."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from geomech._core.arrays import Array
from geomech._core.geometry import FREE, Layout
from geomech._kernels.transitions import ACCEPTANCE
from geomech.adaptation import _curvature
from geomech.adaptation._mass import Mass, Preconditioned
from geomech.integrators import SymplecticIntegrator
from geomech.mechanics import Hamiltonian
from geomech.transitions._hmc import propose
from geomech.transitions._kernel import Chains, Dynamics


class Probing:
    """Finds step sizes and masses for one Hamiltonian. A mass of ``None`` is one."""

    def __init__(self, hamiltonian: Hamiltonian[Any]) -> None:
        self._base = hamiltonian
        self.far = 10.0 + hamiltonian.geometry.space.dim
        """A fall in potential that no typical point can make."""

    def hamiltonian(self, mass: Mass | None) -> Hamiltonian[Any]:
        return self._base if mass is None else Preconditioned(self._base, mass)

    def first_mass(self) -> Mass | None:
        """The identity, unless all there is to learn is one scale: the step size."""
        block = self._layout.block
        several = block.max() > 0 or block.min() == FREE
        return Mass.identity(self._layout) if several else None

    def largest_step(self, mass: Mass | None) -> float:
        """A step need not be longer than the space is wide."""
        widest = (
            self._widest if mass is None else (self._layout.reach / mass.spreads).max()
        )
        return min(1.5 * float(widest), 1e10)

    def step_size(
        self,
        chains: Chains,
        mass: Mass | None,
        integrator: SymplecticIntegrator,
        guess: float,
        rng: np.random.Generator,
    ) -> float:
        """Double or halve until the typical acceptance of one step crosses a bar."""
        dynamics, few = (
            Dynamics(self.hamiltonian(mass), integrator),
            chains.take(slice(16)),
        )

        def passes(size: float) -> bool:
            stats = propose(dynamics, few, size, 1, rng)[1]
            return bool(stats[ACCEPTANCE].mean() > 0.7)

        largest = self.largest_step(mass)
        size = min(guess, largest)
        grow = passes(size)
        for _ in range(100):
            trial = size * (2.0 if grow else 0.5)
            if trial > largest:
                break
            if passes(trial) != grow:
                return min(trial, size)
            size = trial
        return size

    def rounds(self, mass: Mass, chains: Chains, usual: int) -> int:
        """How many times to probe from every chain; a dense mass may need extra."""
        count, dense = len(chains.potential), len(mass.index)
        usual = min(usual, math.ceil(_curvature.PROBES / count))
        return max(usual, math.ceil((3 * dense + 6) / count))

    def probe(
        self,
        sums: dict[str, Array],
        mass: Mass,
        chains: Chains,
        step_size: float,
        rng: np.random.Generator,
    ) -> None:
        """Add one round of probes to ``sums``."""
        found = _curvature.probe(
            self._base, mass, self._lightness, chains, step_size, rng
        )
        sums.update({key: sums.get(key, 0) + value for key, value in found.items()})

    def refit(
        self, chains: Chains, mass: Mass, sums: dict[str, Array]
    ) -> tuple[Chains, Mass, float]:
        """The chains under a new mass, that mass, and the factor of its change."""
        mass, change = _curvature.refit(mass, self._layout, sums)
        force = self.hamiltonian(mass).force(chains.position)
        return Chains(chains.position, chains.potential, force), mass, change

    @cached_property
    def _layout(self) -> Layout:
        return self._base.geometry._layout()

    @cached_property
    def _lightness(self) -> Array:
        return _curvature.lightness(self._layout)

    @cached_property
    def _widest(self) -> float:
        # A lattice's layout is too large to keep for this one number.
        return float(self._base.geometry._layout().reach.max())

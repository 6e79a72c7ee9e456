"""What a Markov kernel is to the rest of the sampler."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech._core.errors import GeomechValueError
from geomech._core.validation import as_positive, as_real
from geomech._kernels.transitions import choose
from geomech.integrators import SymplecticIntegrator
from geomech.mechanics import Hamiltonian, State

# In the order of the rows that ``_kernels.transitions`` names.
STATISTICS: dict[str, type] = {
    "lp": float,
    "energy": float,
    "energy_error": float,
    "acceptance_rate": float,
    "diverging": bool,
    "non_finite": bool,
    "n_steps": int,
    "step_size": float,
    "tree_depth": int,
    "reached_max_treedepth": bool,
}


@dataclass(frozen=True, slots=True)
class Chains:
    """Where a batch of chains stands, stacked along one axis."""

    position: Any
    potential: Array
    force: Array | None

    def moving(self, velocity: Array) -> State[Any]:
        return State(self.position, velocity, self.force, self.potential)

    def take(self, index: Array | slice) -> "Chains":
        force = None if self.force is None else self.force[index]
        return Chains(tree.take(self.position, index), self.potential[index], force)

    def updated(self, mask: Array, new: "Chains") -> "Chains":
        """``new`` where the mask holds."""
        position = tree.map_leaves(
            lambda a, b: choose(mask, a, b), new.position, self.position
        )
        force = None
        if self.force is not None and new.force is not None:
            force = choose(mask, new.force, self.force)
        return Chains(position, np.where(mask, new.potential, self.potential), force)

    def overwritten(self, index: Array, new: "Chains") -> "Chains":
        """A copy with the members at ``index`` replaced by those of ``new``."""
        mask = np.zeros(len(self.potential), dtype=bool)
        source = np.zeros(len(mask), dtype=int)
        mask[index], source[index] = True, np.arange(len(index))
        return self.updated(mask, new.take(source))

    @staticmethod
    def at(state: State[Any]) -> "Chains":
        assert state.potential is not None
        return Chains(state.position, state.potential, state.force)


@dataclass(frozen=True, slots=True)
class Tuning:
    """The numbers that warm-up chooses for a kernel."""

    step_size: float
    duration: float = 0.0  # the mean length of a trajectory, in time
    jitter: float = 0.5  # the half-width of its spread, relative to that
    max_steps: int = 1 << 30


@dataclass(frozen=True)
class Dynamics:
    """What a transition integrates, and with what."""

    hamiltonian: Hamiltonian[Any]
    integrator: SymplecticIntegrator


@dataclass(frozen=True)
class Kernel(ABC):
    """A transition that leaves ``exp(-H)`` invariant."""

    step_size: float | None = None

    _rows: ClassVar[int]

    def __post_init__(self) -> None:
        if self.step_size is not None:
            size = as_positive(self.step_size, "step_size")
            object.__setattr__(self, "step_size", size)

    @property
    def _tunes_duration(self) -> bool:
        return False

    @abstractmethod
    def _target(self, integrator: SymplecticIntegrator) -> float:
        """The mean acceptance probability that warm-up aims for."""

    @abstractmethod
    def _transition(
        self,
        dynamics: Dynamics,
        chains: Chains,
        tuning: Tuning,
        rng: np.random.Generator,
    ) -> tuple[Chains, Array]:
        """The next states, and a table of statistics with ``_rows`` rows."""


def check_fraction(value: float | None, name: str, *, zero: bool = False) -> None:
    """Require ``None`` or a number below one and above, or at, zero."""
    if value is not None and not (0 < as_real(value, name) < 1 or (zero and not value)):
        raise GeomechValueError(f"{name} must lie between 0 and 1, not {value}.")


def default_target(given: float | None, integrator: SymplecticIntegrator) -> float:
    """Schemes of several stages do best, and stay stable, at a higher acceptance."""
    return given or (0.8 if integrator.cost == 1 else 0.9)

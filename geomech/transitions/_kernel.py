"""What a Markov kernel is to the rest of the sampler."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech._core.errors import GeomechValueError
from geomech._core.validation import as_positive, as_real
from geomech._kernels.transitions import choose, overrelax
from geomech.drifts._motion import Motion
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
    "n_gradients": int,
    "tree_depth": int,
    "reached_max_treedepth": bool,
}


@dataclass(frozen=True, slots=True)
class Chains:
    """Where a batch of chains stands, stacked along one axis."""

    position: Any
    potential: Array
    force: Array | None
    kinetic: Array | None = None  # as the last transition ended, if it is to be opposed

    def __len__(self) -> int:
        return len(self.potential)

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
        mask, source = scattered(index, len(self))
        return self.updated(mask, new.take(source))

    @staticmethod
    def joined(parts: "Sequence[Chains]") -> "Chains":
        """Several batches as one."""
        if len(parts) == 1:
            return parts[0]
        positions = (part.position for part in parts)
        forces = [part.force for part in parts if part.force is not None]
        return Chains(
            tree.map_leaves(lambda *each: np.concatenate(each), *positions),
            np.concatenate([part.potential for part in parts]),
            np.concatenate(forces) if len(forces) == len(parts) else None,
        )

    @staticmethod
    def on(hamiltonian: Hamiltonian[Any], position: Any) -> "Chains":
        return Chains(position, *hamiltonian.potential_and_force(position))

    @staticmethod
    def at(state: State[Any]) -> "Chains":
        assert state.potential is not None
        return Chains(state.position, state.potential, state.force)


@dataclass(frozen=True, slots=True)
class Tuning:
    """The numbers that warm-up chooses for a kernel."""

    UNBOUNDED: ClassVar[int] = 1 << 30

    step_size: float
    duration: float = 0.0  # the mean length of a trajectory, in time
    jitter: float = 0.5  # the half-width of its spread, relative to that
    max_steps: int = UNBOUNDED
    refinements: int = 0  # how many times over a step may be cut in three
    tail_rate: float = 0.0  # these two are those of ``Stretching``
    tail_level: float = 0.0


@dataclass(frozen=True)
class Dynamics:
    """What a transition integrates, and with what."""

    hamiltonian: Hamiltonian[Any]
    integrator: SymplecticIntegrator
    motion: Motion
    largest_step: float = 1e10

    def refresh(
        self, q: Any, kinetic: Array | None, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """New velocities with their kinetic energies, overrelaxed if the old are given.

        A trajectory shares the energy out evenly, so a plain redraw forgets only half
        of any excess. In many dimensions that makes the log density, and all that goes
        with it, the slowest thing to mix. Opposing the old energy forgets the rest.
        """
        velocity = self.hamiltonian.random_velocity(q, rng)
        fresh = self.hamiltonian.kinetic_energy(q, velocity)
        if kinetic is not None:
            count, dim = len(fresh), self.hamiltonian.geometry.space.dim
            velocity = np.require(velocity, float, ["C", "W"])
            noise = rng.standard_normal(count), rng.random((2, count))
            overrelax(kinetic, fresh, dim / 2, *noise, velocity.reshape(count, -1))
        return velocity, fresh

    def mended(self, chains: Chains) -> Chains:
        """A proposal back on its space, with infinite energy where it cannot be."""
        if not self.motion.amplifies_rounding:
            return chains
        position, ruined = self.motion.mended(chains.position)
        potential = np.where(ruined, np.inf, chains.potential)
        return Chains(position, potential, chains.force)


@dataclass(frozen=True, kw_only=True, repr=False)
class Kernel(ABC):
    """A transition that leaves ``exp(-H)`` invariant."""

    step_size: float | None = None
    target_acceptance: float = 0.8
    overrelax: bool = True

    _rows: ClassVar[int]

    def __post_init__(self) -> None:
        check_fraction(self.target_acceptance, "target_acceptance")
        if self.step_size is not None:
            size = as_positive(self.step_size, "step_size")
            object.__setattr__(self, "step_size", size)

    def __repr__(self) -> str:
        # Checkpoints compare this text, so a field added later must not show in it.
        given = [
            f"{field.name}={value!r}"
            for field in fields(self)
            if (value := getattr(self, field.name)) != field.default
        ]
        return f"{type(self).__name__}({', '.join(given)})"

    @property
    def _tunes_duration(self) -> bool:
        return False

    @property
    @abstractmethod
    def _most_steps(self) -> int:
        """The most steps that a trajectory of tuned length may take."""

    @abstractmethod
    def _transition(
        self,
        dynamics: Dynamics,
        chains: Chains,
        tuning: Tuning,
        rng: np.random.Generator,
    ) -> tuple[Chains, Array]:
        """The next states, and ``_rows + 1`` rows of statistics, with ``LP`` left 0."""


def scattered(index: Array, count: int) -> tuple[Array, Array]:
    """A mask of the members at ``index``, and each one's place within it."""
    mask, source = np.zeros(count, dtype=bool), np.zeros(count, dtype=int)
    mask[index], source[index] = True, np.arange(len(index))
    return mask, source


def check_fraction(value: float, name: str, *, zero: bool = False) -> None:
    """Require a number below one and above, or at, zero."""
    if not (0 < as_real(value, name) < 1 or (zero and not value)):
        raise GeomechValueError(f"{name} must lie between 0 and 1, not {value}.")

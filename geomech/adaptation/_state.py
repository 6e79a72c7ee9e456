"""What warm-up works with, and what it changes."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

from geomech._core.arrays import Array
from geomech.adaptation._averaged import Averaged
from geomech.drifts._motion import Motion
from geomech.integrators import SymplecticIntegrator
from geomech.mechanics import Hamiltonian
from geomech.transitions._kernel import Chains, Dynamics, Kernel, Tuning
from geomech.transitions._mass import Mass
from geomech.transitions._system import System, first_motion, has_own_kinetics

Centres: TypeAlias = tuple[Array | None, ...]

POOL = 64
"""The states that measurements start from, and so the most chains that are pooled."""

_OVERRELAXED = 8  # in fewer dimensions the energy mixes as fast as anything else


@dataclass(frozen=True, eq=False)
class Preconditioner:
    """The drifts, named by their centres as in ``Motion``, and the mass."""

    centres: Centres | None = None
    mass: Mass | None = None
    estimate: Averaged | None = None
    """What the mass comes from, if later windows are to refit it."""

    def refitted(self, estimate: Averaged) -> "Preconditioner":
        return Preconditioner(self.centres, estimate.mass, estimate)


@dataclass(frozen=True, slots=True)
class Window:
    """What one stretch of warm-up's iterations has gathered."""

    turns: float = 0.0  # how often the error in the acceptance has changed sign
    error: float = 0.0  # its last value
    log_steps: float = 0.0  # the sum of the log step sizes that are to be averaged
    averaged: float = 0.0  # their number
    past: Chains | None = None  # earlier states of the pooled chains, latest first
    potentials: Array | None = None  # theirs at each of the last iterations


@dataclass(frozen=True, slots=True)
class Progress:
    """Everything about a batch that changes from one iteration to the next."""

    chains: Chains
    tuning: Tuning
    preconditioner: Preconditioner = field(default_factory=Preconditioner)
    window: Window = Window()
    origin: Any = None
    """The start that the user gave all chains, for as long as warm-up needs it."""
    contested: bool = False
    """Whether the drift has been chosen for good."""

    @property
    def width(self) -> int:
        """The number of chains that are pooled."""
        return min(len(self.chains), POOL)

    @property
    def pool(self) -> Chains:
        """Those chains and their recent past: member i is of chain ``i % width``."""
        now, past = self.chains.take(slice(POOL)), self.window.past
        return now if past is None else Chains.joined([now, past])

    def tuned(self, **changes: Any) -> "Progress":
        return replace(self, tuning=replace(self.tuning, **changes))


@dataclass(frozen=True)
class Problem:
    """What is fixed about a run's transitions."""

    target: Hamiltonian[Any]
    kernel: Kernel
    integrator: SymplecticIntegrator
    given: Preconditioner = field(default_factory=Preconditioner)
    """The user's own mass, if there is one."""

    @cached_property
    def home(self) -> Motion:
        """The motion that needs no centre."""
        return first_motion(self.target)

    @cached_property
    def takes_mass(self) -> bool:
        return not has_own_kinetics(self.target)

    @property
    def dim(self) -> int:
        return self.home.space.dim

    @property
    def far(self) -> float:
        """A fall in potential that no typical point can make."""
        return 10.0 + self.dim

    @cached_property
    def overrelaxes(self) -> bool:
        return self.kernel.overrelax and self.dim >= _OVERRELAXED and self.takes_mass

    def system(self, preconditioner: Preconditioner) -> System:
        centres = preconditioner.centres
        motion = self.home if centres is None else self.home.about(centres)
        return System(self.target, motion, preconditioner.mass)

    def dynamics(self, preconditioner: Preconditioner) -> Dynamics:
        if not self.takes_mass:
            largest = self.home.largest_step(None)
            return Dynamics(self.target, self.integrator, self.home, largest)
        return self.dynamics_of(self.system(preconditioner))

    def dynamics_of(self, system: System) -> Dynamics:
        motion, mass = system.motion, system.mass
        largest = motion.largest_step(None if mass is None else mass.spreads)
        return Dynamics(system, self.integrator, motion, largest)

    def under(self, progress: Progress, preconditioner: Preconditioner) -> Progress:
        """The same chains and pool, with the energies and forces of other dynamics."""
        system, window = self.system(preconditioner), progress.window
        chains = Chains.on(system, progress.chains.position)
        if window.past is not None:
            window = replace(window, past=Chains.on(system, window.past.position))
        return replace(
            progress, chains=chains, preconditioner=preconditioner, window=window
        )

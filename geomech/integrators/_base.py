"""The abstract integrator."""

from abc import ABC, abstractmethod

from geomech._core.space import P
from geomech.mechanics import Hamiltonian, State


class SymplecticIntegrator(ABC):
    """A reversible, volume-preserving approximation of a Hamiltonian's flow.

    A subclass gives :meth:`step`, using only the public methods of
    :class:`Hamiltonian`, and declares its :attr:`order` and :attr:`cost`.
    """

    order: int = 2
    """The order of accuracy."""

    cost: int = 1
    """The number of gradients that one step of a long trajectory evaluates."""

    is_symplectic: bool = True
    """Whether the symplectic form is preserved, and not only its volume."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    @abstractmethod
    def step(
        self, hamiltonian: Hamiltonian[P], state: State[P], step_size: float, /
    ) -> State[P]:
        """Advance a batch of states by one step.

        Use ``state.force`` if it is given, and return the force at the new position
        if the step computed it.
        """

    def integrate(
        self,
        hamiltonian: Hamiltonian[P],
        state: State[P],
        step_size: float,
        steps: int,
        /,
    ) -> State[P]:
        """Advance by several steps; the result carries its potential energy."""
        for _ in range(steps):
            state = self.step(hamiltonian, state, step_size)
        if state.potential is not None:
            return state
        potential = hamiltonian.potential_energy(state.position)
        return State(state.position, state.velocity, state.force, potential)

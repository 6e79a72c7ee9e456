"""Splitting schemes: coefficient tables, and the one loop that runs them."""

from collections.abc import Sequence

from geomech._core.space import P
from geomech.integrators._base import SymplecticIntegrator
from geomech.mechanics import Hamiltonian, State


class Splitting(SymplecticIntegrator):
    """Alternate kicks and drifts."""

    def __init__(
        self, *, kicks: Sequence[float], drifts: Sequence[float], order: int = 2
    ) -> None:
        self.kicks, self.drifts, self.order = tuple(kicks), tuple(drifts), order
        self.cost = len(self.drifts)

    def step(
        self, hamiltonian: Hamiltonian[P], state: State[P], step_size: float, /
    ) -> State[P]:
        return self.integrate(hamiltonian, state, step_size, 1)

    def integrate(
        self,
        hamiltonian: Hamiltonian[P],
        state: State[P],
        step_size: float,
        steps: int,
        /,
    ) -> State[P]:
        q, v, force = state.position, state.velocity, state.force
        kicks = self.kicks[1:-1]
        kicks = (self.kicks[0], *((*kicks, 2 * self.kicks[0]) * steps)[:-1])
        for kick, drift in zip(kicks, self.drifts * steps, strict=True):
            if force is None:
                force = hamiltonian.force(q)
            v, force = hamiltonian.kick(v, force, kick * step_size), None
            q, v = hamiltonian.drift(q, v, drift * step_size, order=self.order)
        potential, force = hamiltonian.potential_and_force(q)
        v = hamiltonian.kick(v, force, self.kicks[-1] * step_size)
        return State(q, v, force, potential)


class Leapfrog(Splitting):
    """Half a kick, a drift, half a kick."""

    def __init__(self) -> None:
        super().__init__(kicks=(0.5, 0.5), drifts=(1.0,))

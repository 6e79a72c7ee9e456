"""The fourth-order force-gradient scheme."""

from geomech._core.arrays import Array
from geomech._core.errors import GeomechTypeError
from geomech._core.space import P
from geomech.integrators._base import SymplecticIntegrator
from geomech.mechanics import Hamiltonian, State


class ForceGradient(SymplecticIntegrator):
    r"""Order four from three gradients a step, with every stage forward in time.

    .. math:: K(h/6)\, D(h/2)\, \tilde K(2h/3)\, D(h/2)\, K(h/6)

    The middle kick takes the force of :math:`V - \frac{h^2}{48} \{V, \{V, T\}\}`,
    which is :math:`F - \frac{h^2}{24} \nabla_F F`.

    Parameters
    ----------
    exact : bool
        By default that force is approximated by F at a point displaced by
        :math:`-\frac{h^2}{24} F`, carried back. The scheme is then reversible and
        preserves volume, which is all that HMC needs, but is not symplectic. With
        ``exact=True`` it is symplectic, and each step also calls the potential's
        ``hessian_vector`` once.
    """

    order = 4
    cost = 3

    exact: bool
    """Whether the middle kick uses second derivatives."""

    def __init__(self, *, exact: bool = False) -> None:
        if not isinstance(exact, bool):
            raise GeomechTypeError(f"exact must be True or False, not {exact!r}.")
        self.exact = self.is_symplectic = exact

    def __repr__(self) -> str:
        return f"{type(self).__name__}(exact={self.exact})"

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
        if steps < 1:
            return super().integrate(hamiltonian, state, step_size, steps)
        q, v, force, h = state.position, state.velocity, state.force, step_size
        del state
        for index in range(steps):
            if force is None:
                force = hamiltonian.force(q)
            v, force = hamiltonian.kick(v, force, h / 3 if index else h / 6), None
            q, v = hamiltonian.drift(q, v, h / 2, order=self.order)
            v = hamiltonian.kick(v, self._force(hamiltonian, q, h * h / 24), 2 * h / 3)
            q, v = hamiltonian.drift(q, v, h / 2, order=self.order)
        potential, force = hamiltonian.potential_and_force(q)
        return State(q, hamiltonian.kick(v, force, h / 6), force, potential)

    def _force(self, hamiltonian: Hamiltonian[P], q: P, c: float) -> Array:
        geometry, force = hamiltonian.geometry, hamiltonian.force(q)
        if self.exact:
            rate = hamiltonian.force_derivative(q, force)
            covariant = geometry.to_tangent(q, rate - geometry.acceleration(q, force))
            return force - c * covariant
        # The geodesic carries its own velocity in parallel, so the change in that
        # velocity's entries is the part of the change in the force to discount.
        displaced, carried = hamiltonian.drift(q, force, -c)
        force = force - carried
        del carried
        return geometry.to_tangent(q, hamiltonian.force(displaced) + force)

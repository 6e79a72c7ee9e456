"""The ways in which ``simulate`` takes the steps of a system with no forcing."""

from typing import Any

import numpy as np

from geomech._core.arrays import Array
from geomech._core.space import P
from geomech._kernels import rigid_body
from geomech.groups import SO
from geomech.integrators._base import SymplecticIntegrator
from geomech.integrators._splitting import Splitting
from geomech.mechanics import Hamiltonian, NaturalHamiltonian, State
from geomech.mechanics._states import as_rows
from geomech.mechanics._trajectory import Walk
from geomech.metrics import (
    BiInvariantMetric,
    Exponential,
    InertiaMetric,
    LeftInvariantMetric,
    ReductiveMetric,
)
from geomech.metrics._axes import is_symmetric


class Stepwise(Walk[P]):
    """One call of the integrator for each step."""

    def __init__(
        self,
        hamiltonian: Hamiltonian[P],
        integrator: SymplecticIntegrator,
        start: State[P],
        step_size: float,
    ) -> None:
        self.hamiltonian, self.geometry = hamiltonian, hamiltonian.geometry
        self.integrator, self.step_size = integrator, step_size
        self._take(start)

    def advance(self, done: int, kept: bool) -> State[P] | None:
        state = self._integrate(self.step_size)
        return state if kept else None

    def describe(self, q: P, v: Array, potential: Array) -> dict[str, Any]:
        points, q, v = as_rows(self.geometry, q, v)
        return {
            "positions": points,
            "velocities": v,
            "momenta": self.hamiltonian.momentum(q, v),
            "energies": self.hamiltonian.kinetic_energy(q, v) + potential,
        }

    def _integrate(self, t: float) -> State[P]:
        state = State(self.position, self.velocity, self.force, self.potential)
        self._take(state := self.integrator.integrate(self.hamiltonian, state, t, 1))
        return state

    def _take(self, state: State[P]) -> None:
        self.position, self.velocity = state.position, state.velocity
        self.force, self.potential = state.force, state.potential


class Staged(Stepwise[P]):
    """A table with its kicks outside, which needs energies only for the rows kept.

    The last kick of a step is left to join the first of the next. A row takes it on a
    copy, so the path is the same whichever rows are kept.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian[P],
        integrator: Splitting,
        start: State[P],
        step_size: float,
    ) -> None:
        super().__init__(hamiltonian, integrator, start, step_size)
        first, *inner, self._closing = (b * step_size for b in integrator.kicks)
        drifts = [a * step_size for a in integrator.drifts]
        self._first = list(zip([first, *inner], drifts, strict=True))
        self._later = list(zip([2 * first, *inner], drifts, strict=True))

    def advance(self, done: int, kept: bool) -> State[P] | None:
        system, order = self.hamiltonian, self.integrator.order
        q, v, force = self.position, self.velocity, self.force
        for kick, drift in self._later if done else self._first:
            v = system.kick(v, system.force(q) if force is None else force, kick)
            (q, v), force = system.drift(q, v, drift, order=order), None
        self.position, self.velocity = q, v
        if not kept:
            self.force = system.force(q)
            return None
        potential, self.force = system.potential_and_force(q)
        return State(q, system.kick(v, self.force, self._closing), None, potential)


class Top(Staged[Array]):
    """The same for a body on SO(3), with one compiled call between two gradients."""

    def __init__(
        self,
        hamiltonian: NaturalHamiltonian[Array],
        integrator: Splitting,
        start: State[Array],
        step_size: float,
    ) -> None:
        super().__init__(hamiltonian, integrator, start, step_size)
        metric: Any = hamiltonian.geometry
        self._body, self._potential = metric._axes.body, hamiltonian.potential
        self._exact = integrator.order > 2 and not is_symmetric(self._body)
        # The kernel works in place, on arrays that no one else is given.
        self.position, self.velocity = start.position.copy(), start.velocity.copy()
        self._gradient = np.zeros(self.position.shape)
        if self._potential is not None:
            self._gradient[...] = self._potential.gradient(start.position)
        self._stacks = (
            self.position.reshape(-1, 3, 3),
            self.velocity.reshape(-1, 3),
            self._gradient.reshape(-1, 3, 3),
        )

    def advance(self, done: int, kept: bool) -> State[Array] | None:
        (q, v, slopes), body, exact = self._stacks, self._body, self._exact
        potential, position, gradient = self._potential, self.position, self._gradient
        *stages, last = self._later if done else self._first
        for kick, drift in stages:
            rigid_body.advance(q, v, slopes, body, kick, drift, exact)
            if potential is not None:
                gradient[...] = potential.gradient(position.copy())
        rigid_body.advance(q, v, slopes, body, *last, exact)
        if not kept:
            if potential is not None:
                gradient[...] = potential.gradient(position.copy())
            return None
        point, u = position.copy(), v.copy()
        if potential is None:
            value = np.zeros(point.shape[:-2])
        else:
            value, gradient[...] = potential.value_and_gradient(point)
        rigid_body.advance(q, u, slopes, body, self._closing, 0.0, exact)
        return State(point, u.reshape(self.velocity.shape), None, value)

    def restore(self) -> None:
        self.position[...] = self.geometry.restore(self.position)


def unforced(
    hamiltonian: Hamiltonian[Any],
    integrator: SymplecticIntegrator,
    start: State[Any],
    step_size: float,
) -> Walk[Any]:
    """The quickest walk that skips no method which a subclass has overridden."""
    table = as_splitting(integrator)
    if table is None or len(table.kicks) < len(table.drifts):
        return Stepwise(hamiltonian, integrator, start, step_size)
    if type(hamiltonian) is NaturalHamiltonian and _is_top(hamiltonian):
        return Top(hamiltonian, table, start, step_size)
    return Staged(hamiltonian, table, start, step_size)


def as_splitting(integrator: SymplecticIntegrator) -> Splitting | None:
    """The integrator, if its coefficients say all that it does."""
    if isinstance(integrator, Splitting):
        return integrator if type(integrator).integrate is Splitting.integrate else None
    return None


def _is_top(hamiltonian: NaturalHamiltonian[Any]) -> bool:
    metric = hamiltonian.geometry
    plain = InertiaMetric, LeftInvariantMetric, ReductiveMetric, BiInvariantMetric
    return (
        isinstance(metric, LeftInvariantMetric)
        and type(metric) in plain
        and type(metric.exponential) is Exponential
        and type(metric.group) is SO
        and metric.group.dim == 3
        and not hamiltonian._lebesgue
    )

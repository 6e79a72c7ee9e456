"""Steps under a force that may depend on time and velocity."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array, largest
from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech._core.space import P
from geomech.integrators._base import SymplecticIntegrator
from geomech.integrators._tables import KICK, Stages, interleave
from geomech.integrators._walks import Stepwise, as_splitting
from geomech.mechanics import Hamiltonian, State
from geomech.mechanics._midpoint import suzuki_shares
from geomech.mechanics._states import carried, solve_for_velocity, under
from geomech.mechanics._trajectory import not_finite, which

Forcing: TypeAlias = Callable[[float, Any, Any], Any]

MAX_FORCED_ORDER = 8


class Forced(Stepwise[P]):
    """A splitting in which the clock runs during drifts, and kicks feel the forcing.

    A kick is then an equation for the velocity alone, solved to the scheme's order.
    An integrator whose order rests on kicks that ignore the velocity is kept whole
    instead, as the drift of Suzuki's composition; there the kicks are the forcing's.
    """

    advice = "the potential, its gradient and the forcing are"

    def __init__(
        self,
        hamiltonian: Hamiltonian[P],
        integrator: SymplecticIntegrator,
        start: State[P],
        step_size: float,
        forcing: Forcing,
    ) -> None:
        super().__init__(hamiltonian, integrator, start, step_size)
        if not callable(forcing):
            raise GeomechTypeError(
                f"forcing must be a function of (t, q, v), not {forcing!r}. For a "
                "constant force, pass lambda t, q, v: force."
            )
        if integrator.order > MAX_FORCED_ORDER:
            raise GeomechValueError(
                f"{integrator!r} cannot keep its order under forcing. Use a scheme of "
                f"order {MAX_FORCED_ORDER} or less."
            )
        self._forcing = forcing
        table = as_splitting(integrator)
        stages = None if table is None else table._forced_stages()
        self._whole, self._stages = stages is None, stages or _around(integrator.order)
        self._reweighs = type(hamiltonian).momentum is not Hamiltonian.momentum
        self._check(start.position, start.velocity)

    def advance(self, done: int, kept: bool) -> State[P] | None:
        system, h, clock = self.hamiltonian, self.step_size, float(done)
        for kind, size in self._stages:
            if kind == KICK:
                self._kick(clock * h, size * h)
                continue
            clock += size
            if self._whole:
                self._integrate(size * h)
            else:
                q, v, order = self.position, self.velocity, self.integrator.order
                self._take(State(*system.drift(q, v, size * h, order=order)))
        if not kept:
            return None
        if self.potential is None:
            self.potential = system.potential_energy(self.position)
        return State(self.position, self.velocity, None, self.potential)

    def _kick(self, time: float, t: float) -> None:
        pushed, v = self._acceleration(time, self.position), self.velocity
        if not self._whole and self.force is None:
            self.force = self.hamiltonian.force(self.position)
        force: Any = 0.0 if self._whole else self.force
        rate = _mean_rate(lambda u: pushed(u) - force, v, t, self.integrator.order)
        self.velocity = self.hamiltonian.kick(v, -rate, t)

    def _acceleration(self, time: float, q: P) -> Callable[[Array], Array]:
        """The forcing as a rate of change of the velocity, at one time and position.

        It sees each state as a row of the trajectory would show it.
        """
        geometry, (points, seen) = self.geometry, under(self.geometry, q)

        def acceleration(v: Array) -> Array:
            v = carried(geometry, q, seen, v)
            given = self._forcing(
                time, tree.map_leaves(np.array, points), geometry.unpack_velocity(v + 0)
            )
            push = geometry.as_velocity(given, name="The value of forcing")
            if push.shape != v.shape:
                push = _broadcast(push, v)
            if not self._reweighs:
                return carried(geometry, seen, q, geometry.velocity(seen, push))
            found = solve_for_velocity(
                geometry, seen, lambda u: self.hamiltonian.momentum(seen, u), push
            )
            return carried(geometry, seen, q, found)

        return acceleration

    def _check(self, q: P, v: Array) -> None:
        if self._reweighs:
            u = self.geometry.random_velocity(q, np.random.default_rng(0))
            one, three = (self.hamiltonian.momentum(q, k * u) for k in (1, 3))
            if largest(three - 3 * one, u.ndim) > 1e-9 * largest(one, u.ndim):
                raise GeomechValueError(
                    "forcing needs a momentum that is linear in the velocity, and that "
                    f"of {type(self.hamiltonian).__name__} is not. Use a quadratic "
                    "kinetic energy."
                )
        batch = v.shape[: v.ndim - len(self.geometry.velocity_shape)]
        if (lost := not_finite(self._acceleration(0.0, q)(v), batch)).any():
            raise GeomechValueError(
                f"The forcing is not finite at the start{which(lost)}. Start where it "
                "is, or smooth it there."
            )


def _around(order: int) -> Stages:
    shares = suzuki_shares(order)
    return interleave(tuple(np.convolve(shares, [0.5, 0.5]).tolist()), tuple(shares))


def _mean_rate(rate: Callable[[Array], Array], v: Array, t: float, order: int) -> Array:
    """``(v(t) - v) / t`` under ``v' = rate(v)``, by Gragg's extrapolated midpoint rule.

    It is explicit, so it also copes with forces that jump, such as dry friction.
    """
    first, counts = rate(v), range(2, order + 2, 2)
    means: list[Array] = []
    for level, count in enumerate(counts):
        before, now = 0 * first, first / count
        for _ in range(count - 1):
            before, now = now, before + 2 / count * rate(v + t * now)
        row = [now]
        for back, coarser in enumerate(means, 1):
            ratio = (count / counts[level - back]) ** 2
            row.append(row[-1] + (row[-1] - coarser) / (ratio - 1))
        means = row
    return means[-1]


def _broadcast(push: Array, v: Array) -> Array:
    try:
        return np.broadcast_to(push, v.shape)
    except ValueError as error:
        raise GeomechValueError(
            f"The value of forcing has shape {push.shape}, but the velocities have "
            f"{v.shape}. Give one force for each system, or one for all."
        ) from error

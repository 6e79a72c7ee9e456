"""Splitting schemes: coefficient tables, and the one loop that runs them."""

import itertools
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from geomech._core.arrays import Array
from geomech._core.errors import GeomechValueError
from geomech._core.space import P
from geomech._core.validation import as_count, as_real
from geomech.integrators._base import SymplecticIntegrator
from geomech.integrators._tables import (
    DRIFT,
    Stages,
    as_table,
    check_order,
    error_coefficients,
    interleave,
    order_reached,
)
from geomech.mechanics import Hamiltonian, State
from geomech.mechanics._brackets import brackets_at
from geomech.mechanics._states import as_state


class Splitting(SymplecticIntegrator):
    """Alternate kicks and drifts, each for a given fraction of the step.

    The longer table supplies the first and the last stage. Where two steps meet, their
    outer stages are done as one, so a step costs one gradient for each entry of the
    shorter table if kicks are outside, and for each kick otherwise.

    Parameters
    ----------
    kicks, drifts : array_like
        Each reads the same backwards and sums to one. Their lengths differ by one.
    order : int
        The order of accuracy, to which approximate drifts are raised. It is held to
        the order conditions: all of them up to order four, and a necessary subset up
        to order eight.

    Examples
    --------
    Yoshida's triple jump, with drifts outside:

    >>> import geomech as gm
    >>> a = 1 / (2 - 2 ** (1 / 3))
    >>> gm.Splitting(
    ...     kicks=[a, 1 - 2 * a, a],
    ...     drifts=[a / 2, (1 - a) / 2, (1 - a) / 2, a / 2],
    ...     order=4,
    ... ).cost
    3
    """

    kicks: tuple[float, ...]
    """The length of each kick, as a fraction of the step."""

    drifts: tuple[float, ...]
    """The length of each drift, as a fraction of the step."""

    def __init__(self, *, kicks: ArrayLike, drifts: ArrayLike, order: int = 2) -> None:
        self.kicks, self.drifts = as_table(kicks, "kicks"), as_table(drifts, "drifts")
        self.order = as_count(order, "order", 2)
        self.cost = min(len(self.kicks), len(self.drifts))
        self._stages = interleave(self.kicks, self.drifts)
        check_order(self._stages, self.order)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(kicks={self.kicks}, drifts={self.drifts}, "
            f"order={self.order})"
        )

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
        q, v, force = state.position, state.velocity, state.force
        del state
        for kind, size in self._all_but_last(hamiltonian, steps):
            if kind == DRIFT:
                force = None
                q, v = hamiltonian.drift(q, v, size * step_size, order=self.order)
            else:
                if force is None:
                    force = hamiltonian.force(q)
                v = hamiltonian.kick(v, force, size * step_size)
        (kind, size), force = self._stages[-1], None
        if kind == DRIFT:
            q, v = hamiltonian.drift(q, v, size * step_size, order=self.order)
            return State(q, v, None, hamiltonian.potential_energy(q))
        potential, force = hamiltonian.potential_and_force(q)
        return State(q, hamiltonian.kick(v, force, size * step_size), force, potential)

    def shadow_energy(
        self, hamiltonian: Hamiltonian[P], q: P, v: object, /, *, step_size: float
    ) -> Array:
        r"""The Hamiltonian that this scheme conserves, up to terms in :math:`h^4`.

        .. math:: H + h^2 (\alpha \{T, \{T, V\}\} + \beta \{V, \{V, T\}\})

        The factors follow from the tables: 1/12 and -1/24 for :class:`Leapfrog`, and
        zero from order four on. A kinetic flow of order two adds an :math:`h^2` term
        of its own. On a group that term is measured from the flow and included; on
        any other space such a flow is an error.

        Parameters
        ----------
        hamiltonian : Hamiltonian
            The system.
        q, v
            Points and velocities with any leading axes, as :func:`simulate` takes and
            returns them.
        step_size : float
            The step h.
        """
        h = as_real(step_size, "step_size")
        q, v = as_state(hamiltonian, q, v)
        energy = hamiltonian.energy(q, v)
        if self.order > 2 or h == 0:
            return energy
        alpha, beta = error_coefficients(self._stages)
        found = brackets_at(hamiltonian, q, v, abs(h) / 20)
        excess = alpha * found.TTV + beta * found.VVT
        if hamiltonian.geometry.drift_order == 2:
            measure = getattr(hamiltonian.geometry, "_drift_error", None)
            if measure is None:
                raise GeomechValueError(
                    f"The kinetic flow of {hamiltonian.geometry!r} has an error of "
                    "order two, which can be measured only on a single group. Give "
                    "every part a metric with an exact flow."
                )
            excess = excess + sum(a**3 for a in self.drifts) * measure(v, abs(h) / 4)
        return np.asarray(energy + h**2 * excess)

    def _forced_stages(self) -> Stages | None:
        """Stages that keep the order when kicks depend on the velocity, if any."""
        reached = order_reached(self._stages, self.order, quadratic=False)
        return self._stages if reached == self.order else None

    def _all_but_last(
        self, hamiltonian: Hamiltonian[P], steps: int
    ) -> Iterable[tuple[str, float]]:
        if steps == 1:
            return self._stages[:-1]
        outer, *inner, _ = self._stages
        # Two approximate drifts in a row are not the same map as one of twice the size.
        apart = outer[0] == DRIFT and hamiltonian.geometry.drift_order is not None
        joint = [outer, outer] if apart else [(outer[0], 2 * outer[1])]
        later = itertools.repeat(joint + inner, steps - 1)
        return itertools.chain([outer], inner, itertools.chain.from_iterable(later))

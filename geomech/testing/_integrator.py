"""The contract of an integrator."""

from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech._core.validation import Seed, as_generator, as_positive
from geomech.groups import SL, SO, Euclidean
from geomech.integrators import SymplecticIntegrator
from geomech.mechanics import Hamiltonian, NaturalHamiltonian, Potential, State
from geomech.metrics import CartanMetric, InertiaMetric
from geomech.spaces import Product, Sphere
from geomech.testing._flows import STEP, check_flow
from geomech.testing._points import entries
from geomech.testing._probe import Probe
from geomech.testing._report import (
    DIFFERENCES,
    Report,
    reporting,
    require,
    require_instance,
    residual,
    same,
)


def check_integrator(
    integrator: SymplecticIntegrator,
    /,
    *,
    hamiltonian: Hamiltonian[Any] | None = None,
    step_size: float = STEP,
    rng: Seed = 0,
) -> None:
    """Hold an integrator to Hamilton's equations and to what it declares.

    A step must be reversible, preserve volume, have the declared ``order`` and
    ``cost``, and be symplectic if ``is_symplectic`` says so. It also checks batching,
    the force and potential that a state carries, and ``integrate`` against ``step``.

    Parameters
    ----------
    integrator : SymplecticIntegrator
        The integrator.
    hamiltonian : Hamiltonian, optional
        The system, for a scheme that suits only some; ``cost`` is then not checked. By
        default there are three: one on SL(2), whose ad* does not vanish; a rigid body,
        whose drift is not exact; and one on a product, whose points are dicts.
    step_size : float
        The time of a test step, at unit speed. Lower it for a stiff system.
    rng : int or numpy.random.Generator
        The source of the test inputs.

    Raises
    ------
    AssertionError
        Naming every property that failed, with its residual and likely cause.

    Examples
    --------
    >>> import geomech as gm
    >>> from geomech.testing import check_integrator
    >>> check_integrator(gm.Omelyan())
    """
    require_instance(integrator, (SymplecticIntegrator,), "integrator")
    h, generator = as_positive(step_size, "step_size"), as_generator(rng)
    systems: dict[str, Hamiltonian[Any]]
    if hamiltonian is None:
        geometries: dict[str, Any] = {
            " on SL(2)": CartanMetric(SL(2)),
            " on a rigid body": InertiaMetric(SO(3), [1, 2, 3]),
            " on a product": Product(direction=Sphere(2), height=Euclidean(1)),
        }
        systems = {k: NaturalHamiltonian(g, _Ripples()) for k, g in geometries.items()}
    else:
        require_instance(hamiltonian, (Hamiltonian,), "hamiltonian")
        systems = {"": hamiltonian}
    with reporting(integrator) as report:
        for where, system in systems.items():
            probe = Probe(system.geometry, generator)
            _check_steps(report, where, probe, integrator, system, h)
        if hamiltonian is None:
            _check_cost(report, integrator)


class _Ripples(Potential[Any]):
    """A sum of sines with a phase for each entry, which counts its gradients."""

    gradients = 0

    def value(self, q: Any, /) -> Array:
        leading = tree.leaves(q)[0].ndim - (1 if isinstance(q, dict) else 2)
        return np.asarray(np.sin(entries(self._angles(q), leading)).sum(axis=-1))

    def gradient(self, q: Any, /) -> Any:
        self.gradients += 1
        return tree.map_leaves(np.cos, self._angles(q))

    def hessian_vector(self, q: Any, direction: Any, /) -> Any:
        return tree.map_leaves(lambda x, u: -np.sin(x) * u, self._angles(q), direction)

    def _angles(self, q: Any) -> Any:
        """Points are matrices, or dicts of vectors."""
        if isinstance(q, dict):
            return {key: x + np.arange(x.shape[-1]) for key, x in q.items()}
        return q + np.arange(q.shape[-1] ** 2).reshape(q.shape[-2:])


def _check_steps(
    report: Report,
    where: str,
    probe: Probe,
    integrator: SymplecticIntegrator,
    hamiltonian: Hamiltonian[Any],
    h: float,
) -> None:
    q, v = probe.q, probe.v

    def step(q: Any, v: Array, t: float) -> tuple[Any, Array]:
        end = integrator.step(hamiltonian, State(q, v), t)
        return end.position, end.velocity

    def phase(state: State[Any]) -> tuple[Array, Array]:
        return probe.state(state.position, state.velocity)

    # No scheme can be symplectic around a drift that is not.
    symplectic = integrator.is_symplectic and not (
        hamiltonian.geometry.drift_order
        and residual(*probe.forms(hamiltonian.drift, h), 0.0) > DIFFERENCES / 10
    )
    name, order = f"step{where}", integrator.order
    check_flow(report, name, probe, step, h, order=order, symplectic=symplectic)
    with report.holds(
        f"Hamilton's equations{where}",
        "The kicks must add up to one step, and so must the drifts; check their signs.",
    ):
        rate, acceleration = probe.field(hamiltonian.drift, h)
        expected = rate, acceleration - hamiltonian.force(q)
        same(probe.field(step, h), expected, DIFFERENCES)
    with report.holds(
        f"carried force and potential{where}",
        "A state must carry those of its own position, or None; integrate must give "
        "the potential; and neither may change the state that it was given.",
    ):
        potential, force = hamiltonian.potential_and_force(q)
        start = State(q, v.copy(), force.copy(), potential.copy())
        one = integrator.step(hamiltonian, start, h)
        three = integrator.integrate(hamiltonian, start, h, 3)
        same((start.velocity, start.force, start.potential), (v, force, potential), 0.0)
        same(phase(one), probe.state(*step(q, v.copy(), h)))
        require(three.potential is not None, "integrate gave no potential")
        for end in (one, three):
            if end.force is not None:
                same(end.force, hamiltonian.force(end.position))
            if end.potential is not None:
                same(end.potential, hamiltonian.potential_energy(end.position))
    with report.holds(
        f"integrate{where}", "It must give what the same number of steps gives."
    ):
        state = State(q, v.copy())
        for steps in range(4):
            found = integrator.integrate(hamiltonian, State(q, v.copy()), h, steps)
            same(phase(found), phase(state))
            state = integrator.step(hamiltonian, state, h)


def _check_cost(report: Report, integrator: SymplecticIntegrator) -> None:
    def gradients(steps: int) -> int:
        potential, start = _Ripples(), State(np.eye(3), np.ones(3))
        integrator.integrate(NaturalHamiltonian(SO(3), potential), start, 0.1, steps)
        return potential.gradients

    with report.holds(
        "cost",
        "Declare the gradients of one step. Reusing state.force and returning the last "
        "force saves one.",
    ):
        used = (gradients(6) - gradients(2)) / 4
        require(
            used == integrator.cost, f"measured {used:g}, declared {integrator.cost}"
        )

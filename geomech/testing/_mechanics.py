"""The contracts of potentials and of Hamiltonians."""

from collections.abc import Callable
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array, derivative
from geomech._core.errors import GeomechTypeError
from geomech._core.geometry import Geometry
from geomech._core.space import P, Space
from geomech._core.validation import Seed, as_generator, as_positive
from geomech.mechanics import Hamiltonian, Potential
from geomech.spaces._resolve import mechanical_geometry
from geomech.testing._calling import BATCH, check_calls
from geomech.testing._flows import STEP, check_flow, check_velocities
from geomech.testing._points import entries
from geomech.testing._probe import Probe, given_points
from geomech.testing._report import (
    DIFFERENCES,
    Report,
    reporting,
    require,
    require_instance,
    same,
)


def check_potential(
    potential: Potential[P],
    space: Space[P] | Geometry[P],
    /,
    *,
    points: object = None,
    rng: Seed = 0,
) -> None:
    """Hold a potential's derivatives to finite differences along a space.

    It also checks batching, that the value is real and the same for all
    representatives of a point, and that ``value_and_gradient`` gives both.

    Parameters
    ----------
    potential : Potential
        The potential.
    space
        A group, metric, space, product or power on which it is defined.
    points : array_like or dict, optional
        Where to test, for a potential that is not finite and smooth everywhere. The
        first six are used. By default they are drawn by ``random_start``.
    rng : int or numpy.random.Generator
        The source of the test inputs.

    Raises
    ------
    AssertionError
        Naming every property that failed, with its residual and likely cause.

    Examples
    --------
    >>> import geomech as gm
    >>> from geomech.testing import check_potential
    >>> check_potential(gm.VonMisesFisher([0, 0, 1], 5), gm.Sphere(2))
    """
    require_instance(potential, (Potential,), "potential")
    geometry, generator = mechanical_geometry(space), as_generator(rng)
    potential.check_space(geometry.space)
    points = given_points(geometry, points)
    with reporting(potential) as report:
        probe = Probe(geometry, generator, points)
        q, v, x = probe.q, probe.v, probe.points
        for name in ("value", "gradient", "value_and_gradient"):
            check_calls(report, name, getattr(potential, name), x)
        _check_energy(report, "value", potential.value, x)
        with report.holds(
            "gradient",
            "It is the derivative of V, not of the log density, in the point's shape. "
            "Check the sign, factors and transposes, and for complex entries the "
            "conjugation: d/dRe + i d/dIm.",
        ):
            gradient = potential.gradient(x)
            same(
                tree.map_leaves(np.isfinite, gradient), tree.map_leaves(np.isfinite, x)
            )
            momentum = geometry.pullback(q, gradient)
            _require_slope(
                probe, lambda q: potential.value(geometry.point(q)), momentum
            )
        with report.holds("value_and_gradient", "It must give value and gradient."):
            both = potential.value(x), potential.gradient(x)
            same(potential.value_and_gradient(x), both)
        direction = geometry.tangent(q, v)
        if _is_defined(potential.hessian_vector, x, direction):
            check_calls(
                report, "hessian_vector", potential.hessian_vector, x, direction
            )
            with report.holds("hessian_vector", "It is the slope of gradient."):
                slope = probe.slope(
                    lambda q: entries(potential.gradient(geometry.point(q)), 2), q, v
                )
                found = entries(potential.hessian_vector(x, direction), 2)
                same(found, slope, DIFFERENCES)
        if (others := probe.space.random_representative(x, generator)) is not None:
            with report.holds(
                "K-invariance of value",
                "Write V in terms of the point alone, such as X X^T on Grassmann.",
            ):
                same(potential.value(others), potential.value(x))


def check_hamiltonian(
    hamiltonian: Hamiltonian[Any],
    /,
    *,
    points: object = None,
    step_size: float = STEP,
    rng: Seed = 0,
) -> None:
    """Hold a Hamiltonian's force, kick, drift and random velocities to its energy.

    The drift must be reversible, preserve volume and reach each order that it is asked
    for. It also checks batching, and that the potential energy is K-invariant. The
    geometry is taken on trust: run :func:`check_metric` or :func:`check_space` first.

    Parameters
    ----------
    hamiltonian : Hamiltonian
        The system. The cost grows with the cube of its dimension.
    points : array_like or dict, optional
        Where to test, for a potential that is not finite and smooth everywhere. The
        first six are used. By default they are drawn by ``random_start``.
    step_size : float
        The time of a test drift, at unit speed. Lower it for a stiff drift.
    rng : int or numpy.random.Generator
        The source of the test inputs.

    Raises
    ------
    AssertionError
        Naming every property that failed, with its residual and likely cause.

    Examples
    --------
    >>> import geomech as gm, numpy as np
    >>> from geomech.testing import check_hamiltonian
    >>> check_hamiltonian(gm.NaturalHamiltonian(gm.SO(3), gm.MatrixFisher(np.eye(3))))
    """
    require_instance(hamiltonian, (Hamiltonian,), "hamiltonian")
    t, generator = as_positive(step_size, "step_size"), as_generator(rng)
    points = given_points(hamiltonian.geometry, points)
    with reporting(hamiltonian) as report:
        probe = Probe(hamiltonian.geometry, generator, points)
        _check_potential_part(report, probe, hamiltonian, t)
        _check_kinetic_part(report, probe, hamiltonian, t)


def _check_potential_part(
    report: Report, probe: Probe, hamiltonian: Hamiltonian[Any], t: float
) -> None:
    geometry, q, v = probe.geometry, probe.q, probe.v
    potential, force = hamiltonian.potential_energy, hamiltonian.force
    for name in ("potential_energy", "force", "potential_and_force"):
        check_calls(report, name, getattr(hamiltonian, name), q)
    check_calls(report, "kick", lambda v, f: hamiltonian.kick(v, f, t), v, probe.w)
    _check_energy(report, "potential_energy", potential, q)
    with report.holds(
        "force",
        "It is plus the gradient of V with its index raised by the metric, as "
        "geometry.force(q, gradient) gives it; the kick supplies the minus sign.",
    ):
        _require_slope(probe, potential, geometry.momentum(q, force(q)))
    with report.holds("horizontality of force", "It must be a velocity of the space."):
        same(geometry.to_tangent(q, force(q)), force(q))
    with report.holds(
        "potential_and_force", "It must give potential_energy and force."
    ):
        same(hamiltonian.potential_and_force(q), (potential(q), force(q)))
    with report.holds("kick", "It is v - t F."):
        same(hamiltonian.kick(v.copy(), probe.w, t), v - t * probe.w)
    if _is_defined(hamiltonian.force_derivative, q, v):
        with report.holds("force_derivative", "It is the slope of force along v."):
            slope = probe.slope(force, q, v)
            same(hamiltonian.force_derivative(q, v), slope, DIFFERENCES)
    with report.holds(
        "K-invariance of potential_energy",
        "It must depend on a position only through the point under it.",
    ):
        moved = geometry.drift(q, v, t)[0]
        moved = geometry.drift(moved, geometry.to_tangent(moved, probe.w), t)[0]
        points = geometry.point(moved)
        others = probe.space.random_representative(points, probe.rng)
        again = geometry.lift(points if others is None else others)
        same(potential(again), potential(moved), DIFFERENCES)


def _check_kinetic_part(
    report: Report, probe: Probe, hamiltonian: Hamiltonian[Any], t: float
) -> None:
    geometry, q, v, w = probe.geometry, probe.q, probe.v, probe.w
    kinetic = hamiltonian.kinetic_energy
    for name in ("kinetic_energy", "energy", "momentum"):
        check_calls(report, name, getattr(hamiltonian, name), q, v)
    with report.holds("energy", "It is T + V, and T must be even in the velocity."):
        same(hamiltonian.energy(q, v), kinetic(q, -v) + hamiltonian.potential_energy(q))
    with report.holds("momentum", "It is the derivative of T by the velocity."):
        slope = derivative(lambda s: kinetic(q, v + s * w))
        same(probe.pair(hamiltonian.momentum(q, v), w), slope, DIFFERENCES)
    with report.holds(
        "equations of drift",
        "It must conserve kinetic_energy, and move q at the rate that T's derivative "
        "gives.",
    ):
        rate = geometry.velocity(q, hamiltonian.momentum(q, v))
        found = probe.field(hamiltonian.drift, t)[0]
        same(found, probe.slope(probe.place, q, rate), DIFFERENCES)
        slope = derivative(
            lambda s: kinetic(*hamiltonian.drift(q, v.copy(), s)), t / 150
        )
        size = float(np.abs(kinetic(q, v)).max())
        same(slope, np.zeros(BATCH), DIFFERENCES, scale=size)
    check_flow(report, "drift", probe, hamiltonian.drift, t, order=2, symplectic=False)
    check_flow(
        report,
        "drift(order=4)",
        probe,
        lambda q, v, s: hamiltonian.drift(q, v, s, order=4),
        t,
        order=4,
        symplectic=False,
    )
    check_velocities(report, probe, hamiltonian.random_velocity, hamiltonian.momentum)


def _check_energy(
    report: Report, name: str, energy: Callable[[Any], Array], q: Any
) -> None:
    with report.holds(
        name,
        "It must give one finite real number for each point. If it is finite only on "
        "part of the space, pass points from there.",
    ):
        values = np.asarray(energy(q))
        found = f"{values.dtype} of shape {values.shape} for a batch of {BATCH}"
        require(values.shape == BATCH and values.dtype.kind != "c", found)
        require(np.isfinite(values), "some values are not finite")


def _require_slope(
    probe: Probe, energy: Callable[[Any], Array], momentum: Array
) -> None:
    """Hold a derivative to differences, above the rounding error of the energy."""
    floor = 1e-4 * float(np.abs(energy(probe.q)).max()) + 1e-300
    for v in (probe.v, probe.w):
        slope = probe.slope(energy, probe.q, v)
        same(probe.pair(momentum, v), slope, DIFFERENCES, scale=floor)


def _is_defined(method: Callable[..., object], *arguments: object) -> bool:
    """Whether an optional method does anything but say that it is missing."""
    try:
        method(*arguments)
    except Exception as error:
        return not isinstance(error, GeomechTypeError)
    return True

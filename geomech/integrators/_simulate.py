"""Following a Hamiltonian system and recording its path."""

from contextlib import suppress

import numpy as np

from geomech._core.doubts import doubt
from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech._core.space import P
from geomech.integrators._base import SymplecticIntegrator
from geomech.integrators._forcing import Forced, Forcing
from geomech.integrators._schemes import Leapfrog
from geomech.integrators._walks import unforced
from geomech.mechanics import Hamiltonian, NaturalHamiltonian, State, Trajectory
from geomech.mechanics._gradient_check import gradient_fault
from geomech.mechanics._states import as_state
from geomech.mechanics._trajectory import as_schedule, not_finite, record, which


def simulate(
    hamiltonian: Hamiltonian[P],
    q: object,
    v: object,
    *,
    step_size: float,
    steps: int,
    integrator: SymplecticIntegrator | None = None,
    forcing: Forcing | None = None,
    thin: int = 1,
    check_gradient: bool = True,
) -> Trajectory[P]:
    """Integrate Hamilton's equations, with any further forces, and record the path.

    Parameters
    ----------
    hamiltonian : Hamiltonian
        The system, on any space.
    q : array_like or dict
        The starting points, with any leading axes. They are moved to the nearest points
        of the space.
    v : array_like or dict
        The starting velocities, whose leading axes broadcast against those of ``q``.
        On a group they are coordinates in ``group.basis``. A part that is not tangent
        to the space is dropped.
    step_size : float
        The time of one step; a negative one runs backwards.
    steps : int
        The number of steps.
    integrator : SymplecticIntegrator, optional
        By default ``Leapfrog()``.
    forcing : callable, optional
        ``forcing(t, q, v)`` is added to the rate of change of the momentum: on a group,
        it is the torque and force in the body's frame. It takes the time and one row of
        the path, and returns what is shaped like ``v``, for each system or for all.
        Every integrator keeps its order.
    thin : int
        Record the start and every ``thin``-th step after it. The path is unchanged.
    check_gradient : bool
        Whether to compare the potential's gradient with finite differences first.

    Returns
    -------
    Trajectory
        Positions, velocities, momenta and energies, with ``steps // thin + 1`` rows.

    Raises
    ------
    GeomechError
        If a start cannot be used, the path would not fit in memory, or it stops being
        finite.

    Warns
    -----
    SamplingWarning
        If the gradient is wrong, or ``v`` looks like a matrix in the algebra.

    Examples
    --------
    >>> import geomech as gm, numpy as np
    >>> body = gm.NaturalHamiltonian(gm.InertiaMetric(gm.SO(3), [1, 2, 3]))
    >>> path = gm.simulate(body, np.eye(3), [1, 1, 1], step_size=0.01, steps=100)
    >>> path.positions.shape, round(float(path.energies[-1]), 3)
    ((101, 3, 3), 3.0)

    A torque against the momentum makes the energy fall as ``exp(-2 t)``:

    >>> path = gm.simulate(
    ...     body, np.eye(3), [1, 1, 1], step_size=0.01, steps=100, thin=50,
    ...     forcing=lambda t, q, v: -v * [1, 2, 3],
    ... )
    >>> path.times, path.energies.round(3)
    (array([0. , 0.5, 1. ]), array([3.   , 1.104, 0.406]))
    """
    step_size, steps, thin = as_schedule(step_size, steps, thin)
    if not isinstance(check_gradient, bool):
        raise GeomechTypeError(
            f"check_gradient must be True or False, not {check_gradient!r}."
        )
    integrator = Leapfrog() if integrator is None else integrator
    if not isinstance(integrator, SymplecticIntegrator):
        raise GeomechTypeError(
            "integrator must be an instance of a geomech.SymplecticIntegrator, such as "
            f"geomech.Leapfrog(), not {integrator!r}."
        )
    with np.errstate(all="ignore"):
        start = _start(hamiltonian, q, v)
        if check_gradient and (fault := _gradient_fault(hamiltonian, start.position)):
            doubt(fault)
        if forcing is None:
            walk = unforced(hamiltonian, integrator, start, step_size)
        else:
            walk = Forced(hamiltonian, integrator, start, step_size, forcing)
        return record(walk, start, step_size, steps, thin)


def _start(hamiltonian: Hamiltonian[P], q: object, v: object) -> State[P]:
    position, velocity = as_state(hamiltonian, q, v)
    batch = velocity.shape[: velocity.ndim - len(hamiltonian.geometry.velocity_shape)]
    potential, force = hamiltonian.potential_and_force(position)
    if np.shape(potential) != batch or np.shape(force) != velocity.shape:
        raise GeomechValueError(
            f"For starts with the leading axes {batch}, the potential energy has shape "
            f"{np.shape(potential)} and the force {np.shape(force)}, not {batch} and "
            f"{velocity.shape}. A potential must keep the leading axes of its points."
        )
    potential = np.asarray(potential)
    if (lost := not_finite({"V": potential, "F": force}, batch)).any():
        raise GeomechValueError(
            f"The potential or its gradient is not finite at the start{which(lost)}. "
            "Start where both are."
        )
    return State(position, velocity, force, potential)


def _gradient_fault(hamiltonian: Hamiltonian[P], q: P) -> str | None:
    if (
        isinstance(hamiltonian, NaturalHamiltonian)
        and hamiltonian.potential is not None
    ):
        potential, rng = hamiltonian.potential, np.random.default_rng(0)
        with suppress(Exception):  # a potential need not be defined off the path
            return gradient_fault(
                potential, hamiltonian.geometry, q, rng, log_density=False
            )
    return None

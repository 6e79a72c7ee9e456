"""Following a Hamiltonian system and recording its path."""

import math
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array, Shape
from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech._core.space import P
from geomech._core.validation import as_count, as_real, require_memory
from geomech.integrators._base import SymplecticIntegrator
from geomech.integrators._schemes import Leapfrog
from geomech.mechanics import Hamiltonian, State
from geomech.mechanics._states import as_rows, as_state

STEPS_PER_BLOCK = 16
"""Steps between two removals of rounding error; their rows are recorded together."""


@dataclass(frozen=True, repr=False, eq=False)
class Trajectory(Generic[P]):
    """A simulated path. Every array has ``steps + 1`` rows, then the batch's axes.

    On a :class:`Product`, positions, velocities and momenta are dicts by factor. Any
    row of positions and velocities can start another simulation.
    """

    times: Array
    """The time of each row, from zero; it has no batch axes."""

    positions: P
    """The points."""

    velocities: P
    """The velocities; on a group, coordinates in ``group.basis``."""

    momenta: P
    """The Legendre transforms of the velocities; on a group, the body momenta M v."""

    energies: Array
    """The values of the Hamiltonian."""

    def __repr__(self) -> str:
        return (
            f"Trajectory(steps={len(self.times) - 1}, duration={self.times[-1]:g}, "
            f"batch={self.energies.shape[1:]})"
        )


def simulate(
    hamiltonian: Hamiltonian[P],
    q: object,
    v: object,
    *,
    step_size: float,
    steps: int,
    integrator: SymplecticIntegrator | None = None,
) -> Trajectory[P]:
    """Integrate Hamilton's equations and record every step.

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

    Returns
    -------
    Trajectory
        Positions, velocities, momenta and energies, with ``steps + 1`` rows.

    Raises
    ------
    GeomechError
        If a start cannot be used, the path would not fit in memory, or it stops being
        finite.

    Examples
    --------
    >>> import geomech as gm, numpy as np
    >>> body = gm.NaturalHamiltonian(gm.InertiaMetric(gm.SO(3), [1, 2, 3]))
    >>> path = gm.simulate(body, np.eye(3), [1, 1, 1], step_size=0.01, steps=100)
    >>> path.positions.shape, round(float(path.energies[-1]), 3)
    ((101, 3, 3), 3.0)
    """
    step_size, steps = as_real(step_size, "step_size"), as_count(steps, "steps", 0)
    if step_size == 0:
        raise GeomechValueError("step_size is zero; give a positive or negative time.")
    integrator = Leapfrog() if integrator is None else integrator
    if not isinstance(integrator, SymplecticIntegrator):
        raise GeomechTypeError(
            "integrator must be an instance of a geomech.SymplecticIntegrator, such as "
            f"geomech.Leapfrog(), not {integrator!r}."
        )
    with np.errstate(all="ignore"):
        state = _start(hamiltonian, q, v)
        geometry = hamiltonian.geometry
        rows = _allocate(_describe(hamiltonian, [state]), steps + 1)
        for first in range(1, steps + 1, STEPS_PER_BLOCK):
            block: list[State[P]] = []
            for _ in range(min(STEPS_PER_BLOCK, steps + 1 - first)):
                state = integrator.integrate(hamiltonian, state, step_size, 1)
                if not np.isfinite(state.velocity).all():
                    raise _failure(first + len(block), _lost(state), step_size)
                block.append(state)
            found = _describe(hamiltonian, block)
            if (lost := _not_finite(found, found["energies"].shape)).any():
                row = int(np.argwhere(lost)[0, 0])
                raise _failure(first + row, lost[row], step_size)
            _store(rows, first, found)
            position = geometry.restore(state.position)
            velocity = geometry.to_tangent(position, state.velocity)
            state = State(position, velocity, state.force, state.potential)
    return Trajectory(
        times=step_size * np.arange(steps + 1) + 0.0,
        positions=rows["positions"],
        velocities=geometry.unpack_velocity(rows["velocities"]),
        momenta=geometry.unpack_velocity(rows["momenta"]),
        energies=rows["energies"],
    )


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
    if (lost := _not_finite({"V": potential, "F": force}, batch)).any():
        raise GeomechValueError(
            f"The potential or its gradient is not finite at the start{_which(lost)}. "
            "Start where both are."
        )
    return State(position, velocity, force, potential)


def _describe(hamiltonian: Hamiltonian[P], block: list[State[P]]) -> dict[str, Any]:
    q = tree.map_leaves(lambda *rows: np.array(rows), *(s.position for s in block))
    v = np.array([state.velocity for state in block])
    potential = np.array([state.potential for state in block])
    points, q, v = as_rows(hamiltonian.geometry, q, v)
    return {
        "positions": points,
        "velocities": v,
        "momenta": hamiltonian.momentum(q, v),
        "energies": hamiltonian.kinetic_energy(q, v) + potential,
    }


def _allocate(start: dict[str, Any], count: int) -> dict[str, Any]:
    size = count * (8 + sum(leaf.nbytes for leaf in tree.leaves(start)))
    remedy = "Take fewer steps or systems at a time, and go on from the last row."
    require_memory(size, f"A path of {count - 1} steps", remedy)
    rows: dict[str, Any] = tree.map_leaves(
        lambda leaf: np.empty((count, *leaf.shape[1:]), leaf.dtype), start
    )
    _store(rows, 0, start)
    return rows


def _store(rows: dict[str, Any], first: int, block: dict[str, Any]) -> None:
    for whole, part in zip(tree.leaves(rows), tree.leaves(block), strict=True):
        whole[first : first + len(part)] = part


def _not_finite(arrays: dict[str, Any], batch: Shape) -> Array:
    lost = np.zeros(batch, dtype=bool)
    for leaf in tree.leaves(arrays):
        size = math.prod(leaf.shape[len(batch) :])
        lost |= ~np.isfinite(leaf).reshape(*batch, size).all(axis=-1)
    return lost


def _lost(state: State[P]) -> Array:
    return _not_finite({"v": state.velocity}, np.asarray(state.potential).shape)


def _which(lost: Array) -> str:
    return f" of system {np.argwhere(lost)[0].tolist()}" * bool(lost.ndim)


def _failure(step: int, lost: Array, step_size: float) -> GeomechValueError:
    return GeomechValueError(
        f"The path{_which(lost)} is not finite at step {step}, time "
        f"{step * step_size:g}. Use a smaller step_size, and check that the potential "
        "and its gradient are finite wherever the system can go."
    )

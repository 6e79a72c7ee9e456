"""A path, and the loop that records one."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Generic

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array, Shape
from geomech._core.errors import GeomechValueError
from geomech._core.geometry import Geometry
from geomech._core.space import P
from geomech._core.validation import as_count, as_real, require_memory
from geomech.mechanics._hamiltonian import State

STEPS_PER_RESTORE = 16
"""Steps between two removals of rounding error."""

ROWS_PER_BLOCK = 16
"""Rows whose energies and momenta are computed together."""


@dataclass(frozen=True, repr=False, eq=False)
class Trajectory(Generic[P]):
    """A simulated path. Arrays have ``steps // thin + 1`` rows, then the batch's axes.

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
            f"Trajectory(rows={len(self.times)}, duration={self.times[-1]:g}, "
            f"batch={self.energies.shape[1:]})"
        )


class Walk(ABC, Generic[P]):
    """A batch of systems on the move. Its path must not depend on what is kept."""

    geometry: Geometry[P]
    position: P
    velocity: Array

    advice = "the potential and its gradient are"
    """What to suspect when the path stops being finite."""

    @abstractmethod
    def advance(self, done: int, kept: bool) -> State[P] | None:
        """Take the next step after ``done`` others, and give its end if it is kept."""

    @abstractmethod
    def describe(self, q: P, v: Array, potential: Array) -> dict[str, Any]:
        """The fields of a :class:`Trajectory`, but its times, for stacked states."""

    def restore(self) -> None:
        """Remove rounding error."""
        self.position = self.geometry.restore(self.position)
        self.velocity = self.geometry.to_tangent(self.position, self.velocity)


def as_schedule(
    step_size: object, steps: object, thin: object
) -> tuple[float, int, int]:
    """A user's step, number of steps, and steps between rows."""
    size = as_real(step_size, "step_size")
    if size == 0:
        raise GeomechValueError("step_size is zero; give a positive or negative time.")
    return size, as_count(steps, "steps", 0), as_count(thin, "thin")


def record(
    walk: Walk[P], start: State[P], step_size: float, steps: int, thin: int
) -> Trajectory[P]:
    """Keep the start and every ``thin``-th state; an error if one is not finite."""
    count, stored, geometry = steps // thin + 1, 1, walk.geometry
    rows = _allocate(_describe(walk, [start]), count)
    block: list[State[P]] = []

    def failure(step: int, lost: Array) -> GeomechValueError:
        return GeomechValueError(
            f"The path{which(lost)} is not finite at step {step}, time "
            f"{step * step_size:g}. Use a smaller step_size, and check that "
            f"{walk.advice} finite wherever the system can go."
        )

    def flush() -> None:
        nonlocal stored
        if block:
            found = _describe(walk, block)
            if (lost := not_finite(found, found["energies"].shape)).any():
                row = int(np.argwhere(lost)[0, 0])
                raise failure((stored + row) * thin, lost[row])
            _store(rows, stored, found)
            stored += len(block)
            block.clear()

    for step in range(1, (count - 1) * thin + 1):
        state = walk.advance(step - 1, step % thin == 0)
        if not np.isfinite(walk.velocity).all():
            flush()
            raise failure(step, not_finite(walk.velocity, rows["energies"].shape[1:]))
        if state is not None:
            block.append(state)
            if len(block) == ROWS_PER_BLOCK:
                flush()
        if step % STEPS_PER_RESTORE == 0:
            walk.restore()
    flush()
    return Trajectory(
        times=step_size * (np.arange(count) * float(min(thin, steps))) + 0.0,
        positions=rows["positions"],
        velocities=geometry.unpack_velocity(rows["velocities"]),
        momenta=geometry.unpack_velocity(rows["momenta"]),
        energies=rows["energies"],
    )


def not_finite(arrays: Any, batch: Shape) -> Array:
    """Which members of a batch hold NaN or infinity in any of some arrays."""
    lost = np.zeros(batch, dtype=bool)
    for leaf in tree.leaves(arrays):
        size = math.prod(leaf.shape[len(batch) :])
        lost |= ~np.isfinite(leaf).reshape(*batch, size).all(axis=-1)
    return lost


def which(lost: Array) -> str:
    """Words for the first member of a mask, if there is a batch."""
    return f" of system {np.argwhere(lost)[0].tolist()}" * bool(lost.ndim)


def _describe(walk: Walk[P], block: list[State[P]]) -> dict[str, Any]:
    q = tree.map_leaves(lambda *rows: np.array(rows), *(s.position for s in block))
    v = np.array([state.velocity for state in block])
    return walk.describe(q, v, np.array([state.potential for state in block]))


def _allocate(start: dict[str, Any], count: int) -> dict[str, Any]:
    size = count * (8 + sum(leaf.nbytes for leaf in tree.leaves(start)))
    remedy = "Raise thin, or take fewer steps or systems at a time."
    require_memory(size, f"A path of {count} rows", remedy)
    rows: dict[str, Any] = tree.map_leaves(
        lambda leaf: np.empty((count, *leaf.shape[1:]), leaf.dtype), start
    )
    _store(rows, 0, start)
    return rows


def _store(rows: dict[str, Any], first: int, block: dict[str, Any]) -> None:
    for whole, part in zip(tree.leaves(rows), tree.leaves(block), strict=True):
        whole[first : first + len(part)] = part

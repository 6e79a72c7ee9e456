"""Forces near one point, many at a time."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech.transitions._system import System

_STEP, _LONG_STEP = 0.02, 0.1
_BATCH_BYTES = 2**22
_BATCH = 64  # a user's function may hold large temporaries for each point


def batches(count: int, like: Any) -> Iterator[Array]:
    """``range(count)`` in pieces, for batches of positions like those of ``like``."""
    size = sum(leaf[:1].nbytes for leaf in tree.leaves(like))
    at_once = min(max(_BATCH_BYTES // size, 1), _BATCH)
    for first in range(0, count, at_once):
        yield np.arange(first, min(first + at_once, count))


class Neighbourhood:
    """The mean force about some positions, as a function of the free entries."""

    def __init__(self, system: System, positions: Any, free: Array) -> None:
        self._system, self._positions, self._free = system.under(None), positions, free
        self.size, self.count = len(free), system.motion.count(positions)
        self.evaluations = 0

    def forces(self, displacements: Array) -> Array:
        """The force after each row's displacement."""
        out, system = np.zeros(displacements.shape), self._system
        self.evaluations += len(out) * self.count
        for member in range(self.count):
            for index in batches(len(out), self._positions):
                v = np.zeros((len(index), system.motion.size))
                v[:, self._free] = displacements[index]
                q = tree.take(self._positions, np.full(len(index), member))
                out[index] += system.force(system.drift(q, v, 1.0)[0])[:, self._free]
        return out / self.count

    def hessian_times(self, directions: Array, *, exactly: bool = False) -> Array:
        """The rate of change of the force along each row.

        A row should be about one conditional deviation long.
        ``exactly`` asks for the fourth order that a long chain's soft directions need.
        A mean over positions is rough anyway, and takes differences of order one.
        """

        def central(h: float) -> Array:
            ahead, behind = self.forces(h * directions), self.forces(-h * directions)
            return np.asarray((ahead - behind) / (2 * h))

        if self.count > 1:
            return np.asarray((self.forces(_STEP * directions) - self._force) / _STEP)
        if exactly:
            return np.asarray((4 * central(_LONG_STEP) - central(2 * _LONG_STEP)) / 3)
        return central(_STEP)

    @cached_property
    def _force(self) -> Array:
        return self.forces(np.zeros((1, self.size)))

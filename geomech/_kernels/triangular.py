"""Solves with a sparse Cholesky factor, for a batch of flat vectors."""

import numpy as np

from geomech._kernels.jit import Array, kernel

LANES = 4
"""The vectors that one pass over the factor serves; ``work`` is (size, LANES)."""


@kernel
def substitute(
    starts: Array,
    rows: Array,
    values: Array,
    scales: Array,
    place: Array,
    given: Array,
    forward: bool,
    out: Array,
    work: Array,
) -> None:
    """``L^-T S y``, where y is the given vector or, with ``forward``, ``L^-1`` of it.

    L has a unit diagonal, and its other entries are in compressed columns. S is the
    diagonal matrix of ``scales``. Entry i of a vector belongs to row ``place[i]``.
    """
    size = np.uint64(len(place))
    for first in range(0, len(given), LANES):
        for lane in range(LANES):
            source = given[min(first + lane, len(given) - 1)]
            for i in range(size):
                work[place[i], lane] = source[i]
        for j in range(size if forward else 0):
            a, b, c, d = work[j, 0], work[j, 1], work[j, 2], work[j, 3]
            for at in range(starts[j], starts[j + 1]):
                row, value = rows[at], values[at]
                work[row, 0] -= value * a
                work[row, 1] -= value * b
                work[row, 2] -= value * c
                work[row, 3] -= value * d
        for j in range(len(place) - 1, -1, -1):
            s = scales[j]
            a, b, c, d = s * work[j, 0], s * work[j, 1], s * work[j, 2], s * work[j, 3]
            for at in range(starts[j], starts[j + 1]):
                row, value = rows[at], values[at]
                a -= value * work[row, 0]
                b -= value * work[row, 1]
                c -= value * work[row, 2]
                d -= value * work[row, 3]
            work[j, 0], work[j, 1], work[j, 2], work[j, 3] = a, b, c, d
        for lane in range(min(LANES, len(given) - first)):
            for i in range(size):
                out[first + lane, i] = work[place[i], lane]

"""Blocks of the inverse of a sparse matrix, for about the cost of its factorisation.

With M = L D L^T and S the rows below the diagonal in column j of L, the inverse Z has
``Z[S, j] = -Z[S, S] L[S, j]`` and ``Z[j, j] = 1 / D[j] - L[S, j] . Z[S, j]``. These are
Takahashi's equations. All of S lies in the first of its rows, which is the parent of j,
and the rows below that. So each column takes what it needs from its parent.
"""

import numpy as np

from geomech._core.arrays import Array


def selected_inverse(
    starts: Array, rows: Array, values: Array, inverse_pivots: Array, blocks: Array
) -> Array:
    """The inverse on the entries in each row of ``blocks``, which share none.

    The first three arguments are the compressed columns of L, without its diagonal.
    """
    size, out = len(inverse_pivots), np.empty((*blocks.shape, blocks.shape[1]))
    beginning = {int(block.min()): number for number, block in enumerate(blocks)}
    # The factor omits entries that are zero, so its pattern has to be completed.
    fronts: list[Array] = []
    children: list[list[int]] = [[] for _ in range(size)]
    for j in range(size):
        parts = [np.array([j]), rows[starts[j] : starts[j + 1]]]
        parts += [fronts[child][1:] for child in children[j]]
        parts += [blocks[beginning[j]]] if j in beginning else []
        fronts.append(np.unique(np.concatenate(parts)))
        if len(fronts[j]) > 1:
            children[fronts[j][1]].append(j)

    waiting = [(j, np.empty((0, 0))) for j in range(size) if len(fronts[j]) == 1]
    while waiting:
        j, below = waiting.pop()
        front, own = fronts[j], slice(starts[j], starts[j + 1])
        column, inverse = np.zeros(len(below)), np.empty((len(front), len(front)))
        column[front.searchsorted(rows[own]) - 1] = values[own]
        inverse[1:, 1:] = below
        inverse[0, 1:] = inverse[1:, 0] = -(below @ column)
        inverse[0, 0] = inverse_pivots[j] - column @ inverse[0, 1:]
        if j in beginning:
            at = front.searchsorted(blocks[beginning[j]])
            out[beginning[j]] = inverse[at[:, None], at]
        for child in children[j]:
            at = front.searchsorted(fronts[child][1:])
            waiting.append((child, inverse[at[:, None], at]))
    return out

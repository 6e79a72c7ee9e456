"""Bringing matrices that rounding has carried off a group back onto it."""

from typing import TYPE_CHECKING

import numpy as np

from geomech._core.arrays import Array, largest
from geomech.groups._equations import MAX_CONDITION, NOISE, condition

if TYPE_CHECKING:
    from geomech.groups._matrix import MatrixLieGroup

# After a larger repair, a proposal's energy was that of another point. This must stay
# well above the error that hides at MAX_CONDITION, or a chain there could not return.
_MAX_REPAIR = 0.3


def mended(group: "MatrixLieGroup", q: Array) -> tuple[Array, Array]:
    """Matrices without their measurable error, and a mask of the ruined ones.

    A matrix is ruined if it is singular to working precision, or its error is large.
    Rejecting the first kind restricts a density to what float64 can represent.
    """
    stack = q.reshape(-1, *group.shape)
    with np.errstate(all="ignore"):
        inverse = group.inverse(stack)
        ruined = ~(condition(stack, inverse) < MAX_CONDITION)
        error = group._defect(stack, inverse)
        off = error.any(axis=(1, 2)) | group._strays(stack, inverse)
        if len(rows := np.flatnonzero(off & ~ruined)):
            given, stack = stack[rows], stack.copy()
            found, failed = _repaired(group, given, error[rows])
            stack[rows[~failed]] = found[~failed]
            moved = largest((found - given) / group._pattern.scales(given), 2)
            ruined[rows] = failed | (moved > _MAX_REPAIR)
    return stack.reshape(q.shape), ruined.reshape(q.shape[:-2])


def _repaired(group: "MatrixLieGroup", q: Array, error: Array) -> tuple[Array, Array]:
    """Newton's method on the group's equations; what they miss, a search mends."""
    for _ in range(60):
        size = np.abs(error).sum(axis=-1).max(axis=-1)
        if not (size > 0).any():
            break
        q = q - q @ (error / np.maximum(2 * size, 1)[:, None, None])
        error = group._defect(q, group.inverse(q))
    failed = ~(size == 0) & ~(size < 1e-10) | ~group._is_finite(q)
    q = np.where(failed[:, None, None], group.identity, q)
    if (stray := group._strays(q, group.inverse(q))).any():
        q[stray] = group._project(q[stray])
    for mask in group._faults(q).values():
        failed |= mask
    return q, failed


def leaves_algebra(group: "MatrixLieGroup", q: Array, inverse: Array) -> Array:
    """Whether conjugation by each matrix measurably fails to preserve the algebra."""
    x = group.hat(
        np.cos(np.arange(1, group.dim + 1)) / np.sqrt(group._frobenius_diagonal)
    )
    turned = q @ x @ inverse
    terms = np.maximum(group._pattern.sizes(abs(q) @ abs(x) @ abs(inverse)), 1)
    outside = largest((turned - group.hat(group.vee(turned))) / terms, 2)
    return np.asarray(outside > 1e-12 + NOISE * condition(q, inverse))

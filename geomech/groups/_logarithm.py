"""The logarithm on any matrix group, for a whole stack at once."""

from typing import TYPE_CHECKING

import numpy as np

from geomech._core.arrays import Array, adjoint, largest, real_view
from geomech.groups._blocks import Blocks
from geomech.groups._search import descend

if TYPE_CHECKING:
    from geomech.groups._matrix import MatrixLieGroup

EXACT = 1e-12
ACCEPTABLE = 1e-6  # a point may be this far off the group, as one in float32 is
_NEAR = 0.7  # the distance from the identity within which the series takes over
_NUDGES = (0.05, 0.05, 0.2, 0.2, 0.5, 0.5)
_RESTARTS = 12


def logarithm(group: "MatrixLieGroup", stack: Array) -> Array:
    """Coordinates of the logarithms, principal where they can be; NaN where none is.

    The principal matrix logarithm is ill-conditioned near a half turn, does not exist
    at one, and on some groups leaves the algebra. There the answer is found by descent:
    from the logarithm of a neighbour, and failing that from further away.
    """
    with np.errstate(all="ignore"):
        best = rough_logarithm(group, stack)
        gap = _gap(group, best, stack)
        todo = np.flatnonzero(~(gap < EXACT))
        angle = np.full(len(stack), np.inf)
        for attempt in range(1 + 2 * len(_NUDGES) + _RESTARTS):
            if not len(todo):
                break
            v = _polish(group, _start(group, stack[todo], attempt), stack[todo])
            found, turn = _gap(group, v, stack[todo]), _angle(group, v)
            # Of those that are about as accurate, prefer the one that turns least.
            level = np.maximum(gap[todo], EXACT)
            better = (found < level / 100) & (turn < angle[todo] + 1e-3)
            better |= ~(gap[todo] < ACCEPTABLE)
            better |= (found < ACCEPTABLE) & (turn < angle[todo] - 1)
            better |= (found < np.minimum(100 * level, ACCEPTABLE)) & (
                turn < angle[todo]
            )
            rows = todo[better]
            best[rows], gap[rows], angle[rows] = v[better], found[better], turn[better]
            principal = angle[todo] <= np.pi + 1e-13 + 10 * gap[todo]
            exhausted = attempt >= 2 * len(_NUDGES)
            todo = todo[~((gap[todo] < ACCEPTABLE) & (principal | exhausted))]
    best[~(gap < ACCEPTABLE)] = np.nan
    return best


def rough_logarithm(group: "MatrixLieGroup", stack: Array) -> Array:
    """The principal matrix logarithm, projected onto the algebra and not checked."""
    return group.vee(_principal(group._pattern, stack))


def _principal(blocks: Blocks, stack: Array) -> Array:
    """Inverse scaling and squaring: take roots, then sum the series of 2 artanh."""
    one, a, factor = np.eye(stack.shape[-1]), stack.copy(), np.full(len(stack), 2.0)

    def size(x: Array) -> Array:  # what lies above the diagonal does not slow a series
        return np.asarray(np.linalg.norm(x * blocks.diagonal, axis=(1, 2)))

    todo = np.arange(len(a))
    for _ in range(60):
        if not len(todo := todo[size(a[todo] - one) > _NEAR]):
            break
        a[todo], factor[todo] = _root(blocks, a[todo]), 2 * factor[todo]
    a[todo] = np.nan
    z = (a - one) @ blocks.inverse(a + one)
    radius = np.nanmax(size(z), initial=1e-9)
    terms = int(np.log(1e-17) / np.log(radius) + blocks.count) // 2 + 1
    square, total = z @ z, one / (2 * terms + 1)
    for k in range(terms - 1, -1, -1):
        total = square @ total + one / (2 * k + 1)
    return np.asarray(factor[:, None, None] * (z @ total))


def _root(blocks: Blocks, stack: Array) -> Array:
    """Denman and Beavers' iteration in product form; NaN unless it converges."""
    one, out = np.eye(stack.shape[-1]), np.full_like(stack, np.nan)
    todo, root, rest = np.arange(len(stack)), stack, stack
    allowed = 1e-9 * np.where(blocks.diagonal, 1, blocks.scales(stack))
    for _ in range(60):
        error = largest((rest - one) / allowed, 2)
        inverse = blocks.inverse(rest)
        root, rest = root @ (one + inverse) / 2, one / 2 + (rest + inverse) / 4
        if not (going := error > 1).all():
            out[todo[error <= 1]] = root[error <= 1]
            todo, allowed = todo[going], allowed[going]
            root, rest = root[going], rest[going]
            if not len(todo):
                break
    return out


def _start(group: "MatrixLieGroup", stack: Array, attempt: int) -> Array:
    """No nudge, then nudges in opposite pairs, then random points of the algebra."""
    pair, side = divmod(attempt - 1, 2)
    if not attempt:
        return rough_logarithm(group, stack)
    nudged = pair < len(_NUDGES)
    noise = np.random.default_rng(pair if nudged else attempt).normal(size=group.dim)
    noise /= np.sqrt(group._frobenius_diagonal)
    if nudged:
        # Mostly a rotation, since a stretch would leave two eigenvalues negative.
        x = group.hat(noise)
        step = (-1) ** side * _NUDGES[pair] * group.vee(x - 0.9 * adjoint(x)) / 2
        return rough_logarithm(group, group.translate(stack, step))
    return np.asarray(np.nan_to_num(rough_logarithm(group, stack)) + 2 * noise)


def _polish(group: "MatrixLieGroup", v: Array, stack: Array) -> Array:
    """Solve ``exp(v) = q`` from ``v``, with each part of q in its own units."""
    scales = group._pattern.scales(stack)
    sizes = np.where(group._pattern.diagonal, 1, scales)
    weighted = real_view(group.basis / sizes[:, None], 2).swapaxes(1, 2)
    frames = np.linalg.inv(np.linalg.qr(weighted, mode="r")).swapaxes(1, 2)

    def misfit(x: Array, rows: Array) -> Array:
        return real_view((group.exp(x) - stack[rows, None]) / scales[rows, None], 2)

    def move(x: Array, steps: Array, rows: Array) -> Array:
        return np.asarray(x[:, None] + steps @ frames[rows])

    return descend(v, misfit, move, group.dim, rough=True)[0]


def _gap(group: "MatrixLieGroup", v: Array, stack: Array) -> Array:
    """How far ``exp(v)`` is from q, beyond what rounding the coordinates explains."""
    miss = np.abs(group.exp(v) - stack)
    rounding = 1e-15 * np.tensordot(np.abs(v), np.abs(group.basis), 1)
    blocks = group._pattern
    allowed = np.minimum(blocks.sizes(rounding * blocks.diagonal), 1e-3)
    return largest(np.maximum(miss / blocks.scales(stack) - allowed, 0), 2)


def _angle(group: "MatrixLieGroup", v: Array) -> Array:
    x = group.hat(v) * group._pattern.diagonal
    x = np.nan_to_num(x, posinf=0, neginf=0)
    return largest(np.linalg.eigvals(x).imag, 1)

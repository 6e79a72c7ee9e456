r"""The logarithm on a Stiefel manifold: shoot, then prove the geodesic shortest.

In a basis [X Q] of the span of both frames, a velocity is ``U = [A; R]`` with A skew,
and its geodesic ends at ``exp(L)[:, :k] exp((1 - w) A)`` with
``L = [[w A, -R^T], [R, 0]]``. The weight w is 2 for the Euclidean metric and 1 for the
canonical one.
"""

import numpy as np

from geomech._core.arrays import Array, adjoint, flatten, largest
from geomech._kernels import matrices
from geomech.groups._search import descend

_HIT = 1e-11
_SLACK = 1e-9
_ATTEMPTS = 8
_MAX_NEWTON = 200  # the most unknowns for which Newton's method is affordable
# The canonical curvature is at most 5 / 4, and no closed geodesic is below 2 pi long.
_CANONICAL_RADIUS = np.pi * np.sqrt(4 / 5)


def stiefel_log(x: Array, y: Array, weight: int) -> Array | None:
    """The shortest velocities between stacked frames; ``None`` if one is unproved."""
    n, k = x.shape[1:]
    basis = np.linalg.qr(np.concatenate([x, y - x], axis=-1))[0]
    basis[..., :k] = x
    target = np.eye(basis.shape[-1], k) + adjoint(basis) @ (y - x)
    u = _relax(target, weight)
    todo = np.flatnonzero(~_is_answer(u, target, weight, n))
    if len(todo) and u[0].size > _MAX_NEWTON:
        return None
    share = max(2 * _MAX_NEWTON // u[0].size, 1)  # a few at a time, so as to fail early
    for first in range(0, len(todo), share):
        rows, rng = todo[first : first + share], np.random.default_rng(0)
        for attempt in range(_ATTEMPTS):
            if attempt:
                start = _tangent(rng.standard_normal(u.shape[1:]))
                u[rows] = 2 * start / np.linalg.norm(start, 2)
            u[rows] = _newton(u[rows], target[rows], weight)
            if not len(rows := rows[~_is_answer(u[rows], target[rows], weight, n)]):
                break
        else:
            return None
    return np.asarray(basis @ u)


def _relax(target: Array, weight: int) -> Array:
    """Correct by the miss as seen from the midpoint, where the Jacobian is nearly I."""
    u, todo = np.zeros_like(target), np.arange(len(target))
    for _ in range(300):
        step = _tangent(_miss(u[todo], target[todo], weight))
        u[todo] += step
        if not len(todo := todo[largest(step, 2) > 1e-14]):
            break
    return u


def _newton(u: Array, target: Array, weight: int) -> Array:
    def misfit(moved: Array, rows: Array) -> Array:
        return flatten(_miss(moved, target[rows, None], weight), 2)

    def move(start: Array, steps: Array, rows: Array) -> Array:
        shaped = steps.reshape(steps.shape[:2] + u.shape[1:])
        return np.asarray(start[:, None] + _tangent(shaped))

    return descend(u, misfit, move, u[0].size, rough=True, radius=1.0)[0]


def _miss(u: Array, target: Array, weight: int) -> Array:
    k = u.shape[-1]
    half = matrices.exp(_generator(u, weight) / 2)
    spin = matrices.exp(-u[..., :k, :] / 2) if weight == 2 else np.eye(k)
    return np.asarray(adjoint(half) @ target @ adjoint(spin) - half[..., :k] @ spin)


def _is_answer(u: Array, target: Array, weight: int, n: int) -> Array:
    hit = largest(_miss(u, target, weight), 2) < _HIT
    return np.asarray(hit & (_euclidean(u) if weight == 2 else _canonical(u, n)))


def _euclidean(u: Array) -> Array:
    """With ``U^T U`` as multiplier, the constrained energy of a path is convex.

    By Wirtinger's inequality that holds while no singular value of U exceeds pi.
    """
    return np.asarray(np.linalg.matrix_norm(u, ord=2) <= np.pi + _SLACK)


def _canonical(u: Array, n: int) -> Array:
    """The squared length of ``log V`` is convex in the entries of a rotation V.

    So ``exp(L)`` is the shortest of the rotations over the same frame if none of them
    does better to first order. With ``a`` the angles of L, that asks of the lower block
    of ``a cot a`` that its two least eigenvalues have a positive sum.
    """
    generator, k = _generator(u, 1), u.shape[-1]
    squares, planes = np.linalg.eigh(adjoint(generator) @ generator)
    angles, lower = np.sqrt(np.abs(squares))[:, None], planes[:, k:]
    block = lower * (np.cos(angles) / np.sinc(angles / np.pi)) @ adjoint(lower)
    # Directions outside the span have no angle; a single one cannot turn at all.
    outside = np.full((len(u), 2), 1.0)[:, : n - u.shape[-2]]
    least = np.sort(np.concatenate([np.linalg.eigvalsh(block), outside], axis=1))
    convex = (least[:, :2].sum(axis=1) >= 0) | (n - k < 2)
    short = squares.sum(axis=1) / 2 <= _CANONICAL_RADIUS**2
    return np.asarray(short | (convex & (angles[:, 0, -1] <= np.pi + _SLACK)))


def _generator(u: Array, weight: int) -> Array:
    size, k = u.shape[-2:]
    generator = np.zeros((*u.shape[:-1], size))
    generator[..., :k, :] = -adjoint(u)
    generator[..., :k] = u
    generator[..., :k, :k] *= weight
    return generator


def _tangent(u: Array) -> Array:
    top, rest = np.split(u, [u.shape[-1]], axis=-2)
    return np.concatenate([(top - adjoint(top)) / 2, rest], axis=-2)

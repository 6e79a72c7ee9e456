"""Numerical search for the group element whose image is nearest a target."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from geomech._core.arrays import Array, Shape, derivative, expand, matvec, real_view


class _Group(Protocol):
    dim: int
    shape: Shape

    def translate(self, q: Array, v: Array, t: float = ..., /) -> Array: ...

    def exp(self, v: Array, /) -> Array: ...


def nearest_element(
    group: _Group, targets: Array, image: Callable[[Array], Array] = np.asarray
) -> Array:
    """Minimise ``|image(q) - target|`` over the group, for a stack of targets.

    Levenberg-Marquardt runs from the identity, and then from a fixed series of other
    starts for the targets that it has not yet hit.
    """
    goal = real_view(targets, targets.ndim - 1)
    enough = 1e-12 * np.maximum(np.linalg.norm(goal, axis=-1), 1)

    def flat_image(q: Array) -> Array:
        return real_view(image(q), targets.ndim - 1)

    starts = np.random.default_rng(0).standard_normal((8, group.dim))
    starts *= np.linspace(0, 3, len(starts))[:, None]
    best = group.exp(np.zeros((len(goal), group.dim)))
    distance = np.full(len(goal), np.inf)
    for start in starts:
        todo = np.flatnonzero(distance > enough)
        if not len(todo):
            break
        with np.errstate(all="ignore"):
            q = group.exp(np.tile(start, (len(todo), 1)))
            q, gap = _descend(group, flat_image, q, goal[todo])
        better = gap < distance[todo] * (1 - 1e-9)
        best[todo[better]], distance[todo[better]] = q[better], gap[better]
    return best


def _descend(
    group: _Group, image: Callable[[Array], Array], q: Array, goal: Array
) -> tuple[Array, Array]:
    axes = np.eye(group.dim)

    def moved(start: Array, t: float) -> Array:
        return image(group.translate(start[:, None], axes, t))

    residual = goal - image(q)
    gap = np.linalg.norm(residual, axis=-1)
    damping = np.full(len(q), 1e-2)
    for _ in range(200):
        jacobian = derivative(partial(moved, q))
        normal = np.nan_to_num(jacobian @ jacobian.swapaxes(-1, -2))
        weights = np.diagonal(normal, axis1=-2, axis2=-1)
        weights = weights + 1e-6 * weights.max(axis=-1, keepdims=True) + 1e-300
        normal = normal + (damping[:, None] * weights)[:, None] * axes
        step = np.linalg.solve(normal, matvec(jacobian, residual)[..., None])[..., 0]
        trial = group.translate(q, step)
        trial_residual = goal - image(trial)
        trial_gap = np.linalg.norm(trial_residual, axis=-1)
        better = trial_gap < gap
        q = np.where(expand(better, q), trial, q)
        residual = np.where(better[:, None], trial_residual, residual)
        gap = np.where(better, trial_gap, gap)
        damping = np.clip(np.where(better, damping / 10, damping * 10), 1e-9, 1e20)
        if not (np.abs(step).max(axis=-1) > 1e-14).any():
            break
    return q, gap

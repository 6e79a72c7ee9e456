"""Numerical search for the group element whose image is nearest a target."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias

import numpy as np

from geomech._core.arrays import Array, Shape, derivative, flatten, matvec, real_view

Image: TypeAlias = Callable[[Array], Array]

_HIT = 1e-12
_CLOSE = 0.05  # so near a matrix group, a local minimum of distance is the global one


class _Group(Protocol):
    dim: int
    shape: Shape

    def translate(self, q: Array, v: Array, t: float = ..., /) -> Array: ...

    def exp(self, v: Array, /) -> Array: ...


def descend(
    start: Array,
    misfit: Callable[[Array, Array], Array],
    move: Callable[[Array, Array, Array], Array],
    dim: int,
    *,
    rough: bool = False,
    radius: float = np.inf,
) -> tuple[Array, Array]:
    """Levenberg-Marquardt on a stack of problems; gives the states and their misfits.

    ``move(states, steps, rows)`` takes k steps from each state, shape ``(rows, k,
    dim)``, and ``misfit(moved, rows)`` gives the residuals there. ``rough`` takes
    one-sided differences, which is enough where the misfit can vanish. No step is
    longer than ``radius``.
    """
    axes, state, rows = np.eye(dim)[None], start.copy(), np.arange(len(start))
    residual = misfit(state[:, None], rows)[:, 0]
    gap = np.linalg.norm(residual, axis=-1)
    damping, rows = np.full(len(state), 1e-2), rows[np.isfinite(gap)]

    def nearby(t: float) -> Array:
        return misfit(move(state[rows], t * axes, rows), rows)

    for _ in range(200):
        if not len(rows):
            break
        if rough:
            jacobian = (nearby(1e-7) - residual[rows, None]) / 1e-7
        else:
            jacobian = derivative(nearby)
        jacobian = np.where(np.abs(jacobian) < 1e150, jacobian, 0.0)
        normal = jacobian @ jacobian.swapaxes(-1, -2)
        weights = np.diagonal(normal, axis1=-2, axis2=-1)
        weights = weights + 1e-6 * weights.max(axis=-1, keepdims=True) + 1e-300
        normal = normal + (damping[rows, None] * weights)[:, None] * axes
        step = -np.linalg.solve(normal, matvec(jacobian, residual[rows])[..., None])
        step /= np.maximum(np.linalg.norm(step, axis=1, keepdims=True) / radius, 1)
        trial = move(state[rows], step.swapaxes(1, 2), rows)
        found = misfit(trial, rows)[:, 0]
        length = np.linalg.norm(found, axis=-1)
        better = length < gap[rows]
        stalled = ~better & (gap[rows] < _HIT / 100)
        if rough:
            stalled |= (np.abs(step).max(axis=(1, 2)) < 1e-13) | (length < 1e-15)
        won = rows[better]
        state[won], residual[won] = trial[better, 0], found[better]
        gap[won] = length[better]
        damping[rows] = np.clip(damping[rows] * np.where(better, 0.1, 10), 1e-9, 1e20)
        rows = rows[(np.abs(step).max(axis=(1, 2)) > 1e-14) & ~stalled]
    return state, gap


def nearest_element(
    group: _Group,
    targets: Array,
    image: Image = np.asarray,
    scales: Array | None = None,
    guesses: Sequence[Image] = (),
) -> Array:
    """Minimise ``|image(q) - target| / scales`` over the group, for a stack of targets.

    Each of ``guesses`` maps targets to starts. After them come the identity and a fixed
    series of other starts, for as long as a target has not been reached.
    """
    scales = np.ones(targets.shape) if scales is None else scales
    best = group.exp(np.zeros((len(targets), group.dim)))
    distance, todo = np.full(len(targets), np.inf), np.arange(len(targets))

    def keep(q: Array, gap: Array, rows: Array, share: float = 1 - 1e-9) -> None:
        better = gap < distance[rows] * share
        best[rows[better]], distance[rows[better]] = q[better], gap[better]

    with np.errstate(all="ignore"):
        for guess in guesses:
            if not len(todo := todo[~(distance[todo] < _CLOSE)]):
                break
            q = guess(targets[todo])
            miss = (image(q) - targets[todo]) / scales[todo]
            # A later guess carries more rounding, so it must be clearly better.
            keep(q, np.linalg.norm(flatten(miss, miss.ndim - 1), axis=-1), todo, 0.5)
        todo = np.flatnonzero(np.isfinite(distance) & (distance > _HIT))
        if len(todo):
            keep(*_fit(group, image, best[todo], targets[todo], scales[todo]), todo)
        starts = np.random.default_rng(0).standard_normal((8, group.dim))
        for start in starts * np.linspace(0, 3, len(starts))[:, None]:
            if not len(
                todo := np.flatnonzero(distance > (_CLOSE if guesses else _HIT))
            ):
                break
            q = group.exp(np.tile(start, (len(todo), 1)))
            # Unweighted first, which brings the large entries to the right size.
            q, gap = _fit(group, image, q, targets[todo], None)
            if (scales[todo] != 1).any():
                q, gap = _fit(group, image, q, targets[todo], scales[todo])
            keep(q, gap, todo)
    return best


def _fit(
    group: _Group, image: Image, q: Array, targets: Array, scales: Array | None
) -> tuple[Array, Array]:
    axes, units = targets.ndim - 1, np.ones((len(q), 1, group.dim))
    weights = np.ones(targets.shape) if scales is None else 1 / scales
    if scales is not None:
        # A direction that moves only large entries is measured in their units.
        most = flatten(scales, axes).max(axis=-1)[:, None]
        step = np.maximum(1e-13 * most, 1e-3)[..., None] * np.eye(group.dim)
        rates = image(group.translate(q[:, None], step)) - image(q)[:, None]
        plain, weighted = (
            np.linalg.norm(real_view(x, axes), axis=-1) / step[..., 0, :1]
            for x in (rates, rates * weights[:, None])
        )
        slow = (plain > 1e-8) & (weighted < 1e-2)
        units[:, 0] = np.where(slow, np.minimum(1 / weighted, most), 1.0)

    def misfit(moved: Array, rows: Array) -> Array:
        miss = image(moved) - targets[rows, None]
        return real_view(miss * weights[rows, None], axes)

    def move(start: Array, steps: Array, rows: Array) -> Array:
        return group.translate(start[:, None], steps * units[rows])

    return descend(q, misfit, move, group.dim)


def bounded_entries(group: _Group, image: Image = np.asarray) -> Array:
    """A mask of the entries of the image that stay small far from the identity."""
    noise = np.random.default_rng(0).standard_normal((64, group.dim))
    with np.errstate(all="ignore"):
        try:
            near, far = (abs(image(group.exp(t * noise))).max(axis=0) for t in (2, 50))
        except (ArithmeticError, ValueError):  # a user's map need not reach so far
            return np.zeros(image(group.exp(0 * noise[0])).shape, dtype=bool)
    return np.asarray(far <= 4 * near + 1e-9)


def scales_by_kind(points: Array, bounded: Array) -> Array:
    """At each entry, the largest among the bounded ones, or among the others."""
    axes = tuple(range(-bounded.ndim, 0))
    small, large = (
        np.abs(points).max(axes, keepdims=True, where=mask, initial=1.0)
        for mask in (bounded, ~bounded)
    )
    return np.asarray(np.where(bounded, small, large))

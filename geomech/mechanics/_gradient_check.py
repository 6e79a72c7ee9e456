"""A potential's gradient, held to finite differences of its value."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array, expand
from geomech._core.geometry import Geometry
from geomech._kernels.vectors import dot
from geomech.mechanics._potential import Potential


def gradient_fault(
    potential: Potential[Any],
    geometry: Geometry[Any],
    q: Any,
    rng: np.random.Generator,
    *,
    log_density: bool,
) -> str | None:
    """What is wrong with the gradient, if anything; it is tested factor by factor.

    The test is made a little away from the positions, which may be modes or kinks, and
    in their own batch shape. The words speak of V, or of the log density -V.
    """
    alone = math.prod(geometry.space.batch_shape(geometry.point(q))) == 1
    for path, spec in tree.named_leaves(geometry.space._spec):
        wrong: list[tuple[float, float]] = []
        for distances in ((0.3, 0.01), (0.1, 1e-4)):
            for distance in distances:
                moved = _wander(potential, geometry, q, distance, rng)
                wrong += _mismatches(potential, geometry, moved, path, rng)
            if len(wrong) >= 2:
                return _message(wrong, path, spec.dtype, log_density)
            if not (wrong and alone):
                break
    return None


def _wander(
    potential: Potential[Any],
    geometry: Geometry[Any],
    q: Any,
    distance: float,
    rng: np.random.Generator,
) -> Any:
    v = _unit(geometry, q, geometry.random_velocity(q, rng))
    for _ in range(8):
        moved = geometry.drift(q, v, distance)[0]
        if np.isfinite(potential.value(geometry.point(moved))).all():
            return moved
        distance /= 8
    return q


def _unit(geometry: Geometry[Any], q: Any, v: Array) -> Array:
    length = np.sqrt(2 * geometry.kinetic_energy(q, v))
    return np.asarray(v / expand(np.where(length > 0, length, 1), v))


def _mismatches(
    potential: Potential[Any],
    geometry: Geometry[Any],
    q: Any,
    path: str,
    rng: np.random.Generator,
) -> list[tuple[float, float]]:
    """The pairs (claimed, measured) of slopes that certainly differ."""
    points = geometry.point(q)

    def noise(name: str, leaf: Array) -> Array:
        out = np.zeros(leaf.shape, leaf.dtype)
        if name == path:
            rng.standard_normal(out=out.view(float))
        return out

    push = {name: noise(name, leaf) for name, leaf in tree.named_leaves(points)}
    v = _unit(geometry, q, geometry.force(q, tree.from_named_leaves(points, push)))
    del push
    value, gradient = potential.value_and_gradient(points)
    axes = len(geometry.velocity_shape)
    claimed = np.ravel(dot(geometry.pullback(q, gradient), v, axes))
    steepness = np.abs(dict(tree.named_leaves(gradient))[path]).max()
    del gradient

    def slope(step: float) -> Array:
        ahead, behind = (
            potential.value(geometry.point(geometry.drift(q, v, t)[0]))
            for t in (step, -step)
        )
        return np.ravel((ahead - behind) / (2 * step))

    return _convict(claimed, slope, np.abs(np.ravel(value)), 1e-6 * steepness)


def _convict(
    claimed: Array, slope: Callable[[float], Array], size: Array, slack: float
) -> list[tuple[float, float]]:
    """A slope is wrong if no step size confirms it and two agree on another value."""
    tolerance = 0.01 * np.sqrt(np.mean(claimed**2))
    slopes: dict[int, Array] = {}
    confirmed = np.zeros(len(claimed), dtype=bool)
    for power in (5, 3, 7, 4, 6, 2, 8, 1):
        slopes[power] = slope(10.0**-power)
        confirmed |= np.abs(slopes[power] - claimed) <= tolerance
        if confirmed.all():
            return []
    measured = np.full(len(claimed), np.nan)
    flat = np.all([found == 0 for found in slopes.values()], axis=0)
    for power in range(2, 9):
        fine, coarse = slopes[power], slopes[power - 1]
        doubt = 20 * np.abs(fine - coarse) + 1e-14 * size * 10.0**power + slack
        certain = (np.abs(fine - claimed) > doubt + tolerance) & (flat | (fine != 0))
        measured = np.where(certain & np.isnan(measured), fine, measured)
    wrong = np.flatnonzero(~confirmed & np.isfinite(measured))
    return [(float(claimed[i]), float(measured[i])) for i in wrong]


def _message(
    wrong: list[tuple[float, float]], path: str, dtype: Any, log_density: bool
) -> str:
    claimed, measured = np.array(wrong).T * (-1 if log_density else 1)
    ratios = claimed / measured
    if not np.allclose(ratios, ratios[0], rtol=0.02, atol=0):
        hint = "Look for a missing term or a transpose."
        if dtype.kind == "c":
            hint += " Check the conjugation too: it must be d/dRe + i d/dIm."
    elif abs(ratios[0] + 1) < 0.02:
        hint = "Its sign is wrong."
        if not log_density:
            hint += " Give the derivative of V, which is minus the force."
    else:
        hint = f"Its scale is wrong: it is {ratios[0]:.3g} times the true one."
    return (
        f"The gradient{f' of factor {path!r}' if path else ''} disagrees with finite "
        "differences: along one direction it gives the "
        f"{'log density' if log_density else 'potential'} the slope {claimed[0]:.6g}, "
        f"but that is {measured[0]:.6g}. {hint} To skip this test, pass "
        "check_gradient=False."
    )

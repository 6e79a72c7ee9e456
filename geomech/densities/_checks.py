"""Tests of a target before any time is spent on it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech._core.errors import GeomechError, GeomechValueError
from geomech._core.geometry import Geometry
from geomech._kernels.vectors import dot
from geomech.densities._functions import (
    Function,
    batch_size,
    check_keys,
    checked_gradient,
    checked_values,
)
from geomech.mechanics import Potential


def check_batching(
    function: Function, name: str, geometry: Geometry[Any], q: Any, rng: Any
) -> None:
    """Require a function to treat the members of a batch separately.

    The batch holds distinct points, and its length is unlike any axis of a point, so
    that a sum over the wrong axis cannot pass by a coincidence of shapes.
    """
    taken = {n for spec in tree.leaves(geometry.space._spec) for n in spec.shape}
    size = 2 if _is_large(geometry) else min(set(range(2, len(taken) + 3)) - taken)
    q = tree.take(q, np.arange(size) % batch_size(q))
    points = geometry.point(
        geometry.drift(q, geometry.random_velocity(q, rng), 0.01)[0]
    )
    del q
    last = tree.take(points, slice(-1, None))
    original = _excerpt(last)
    try:
        together = _excerpt(function(points))
    except (ValueError, TypeError, IndexError) as error:
        if not isinstance(error, GeomechError):
            error.add_note(
                f"geomech was testing the {name}. With vectorized=True, or in a "
                "Potential, it gets points with a leading batch axis of any length."
            )
        raise
    if not _agree(_excerpt(last), original, 0.0):
        raise GeomechValueError(
            f"The {name} changes its argument in place. Work on a copy."
        )
    if not _agree(together, _excerpt(function(last)), 1e-4):
        raise GeomechValueError(
            f"The {name} of a point depends on what else is in its batch, or is "
            "random. A vectorized function must not sum over the batch: reduce over "
            "the point's own axes only, as in sum(axis=(-2, -1))."
        )


def check_shapes(potential: Potential[Any], geometry: Geometry[Any], q: Any) -> None:
    """Require a ``Potential`` to return arrays of exactly the right shapes."""
    points = geometry.point(tree.take(q, slice(1)))
    values = np.asarray(potential.value(points))
    if values.shape != (1,) or values.dtype.kind == "c":
        checked_values(values, 1, vectorized=True)
        raise GeomechValueError(
            f"Potential.value returned {values.dtype} of shape {values.shape} for a "
            "batch of one point, but must return real numbers in the batch's shape."
        )

    def compare(spec: Any, found: Any, path: str) -> None:
        if isinstance(spec, dict):
            check_keys(found, spec, path)
            for key, branch in spec.items():
                compare(branch, found[key], tree.join_names(path, key))
        else:
            checked_gradient(np.asarray(found), spec, 1, path, True)

    compare(geometry.space._spec, potential.gradient(points), "")


def check_invariance(
    value: Function, geometry: Geometry[Any], q: Any, rng: np.random.Generator
) -> None:
    """Require a density on a quotient to be the same for every representative."""
    space, q = geometry.space, tree.take(q, np.arange(4) % batch_size(q))
    for distance in (0.0, 0.01, 0.5):
        moved = geometry.drift(q, geometry.random_velocity(q, rng), distance)[0]
        points = geometry.point(moved)
        first = value(points)
        second = value(space.random_representative(points, rng))
        size = np.maximum(np.abs(first), np.abs(second))
        single = (first.astype(np.float32) == first) & (first != np.round(first))
        gap = np.abs(first - second) - np.where(single, 1e-5, 1e-9) * size
        if (gap > 1e-5).any() or (np.isfinite(first) != np.isfinite(second)).any():
            raise GeomechValueError(
                f"The log density is not K-invariant, so it is no function on "
                f"{space!r}: two representatives of one point gave {-first[0]:.8g} "
                f"and {-second[0]:.8g}. Write it in terms of the point alone, such as "
                "X @ X.T on Grassmann, or sample on the group or on Stiefel."
            )


def check_gradient(
    potential: Potential[Any],
    geometry: Geometry[Any],
    q: Any,
    rng: np.random.Generator,
) -> None:
    """Hold the gradient to finite differences along the space, factor by factor.

    The test is made a little away from the start, which may be a mode or a kink.
    """
    specs = dict(tree.named_leaves(geometry.space._spec))
    size = 1 if _is_large(geometry) else 4
    q = tree.take(q, np.arange(size) % batch_size(q))
    for path in specs:
        wrong: list[tuple[float, float]] = []
        for distance in (0.3, 0.01, 0.1, 1e-4)[: 4 if size == 1 else 2]:
            moved = _wander(potential, geometry, q, distance, rng)
            wrong += _mismatches(potential, geometry, moved, path, rng)
        if len(wrong) >= 2:
            raise GeomechValueError(_gradient_message(wrong, path, specs[path].dtype))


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
    return np.asarray((v.T / np.where(length > 0, length, 1)).T)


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
    claimed = dot(geometry.pullback(q, gradient), v, v.ndim - 1)
    steepness = np.abs(dict(tree.named_leaves(gradient))[path]).max()
    del gradient

    def slope(step: float) -> Array:
        ahead, behind = (
            potential.value(geometry.point(geometry.drift(q, v, t)[0]))
            for t in (step, -step)
        )
        return np.asarray((ahead - behind) / (2 * step))

    return _convict(claimed, slope, np.abs(value), 1e-6 * steepness)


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
    return [(-float(claimed[i]), -float(measured[i])) for i in wrong]


def _gradient_message(wrong: list[tuple[float, float]], path: str, dtype: Any) -> str:
    claimed, measured = np.array(wrong).T
    ratios = claimed / measured
    if not np.allclose(ratios, ratios[0], rtol=0.02, atol=0):
        hint = "Look for a missing term or a transpose."
        if dtype.kind == "c":
            hint += " Check the conjugation too: it must be d/dRe + i d/dIm."
    elif abs(ratios[0] + 1) < 0.02:
        hint = "Its sign is wrong."
    else:
        hint = f"Its scale is wrong: it is {ratios[0]:.3g} times the true one."
    return (
        f"The gradient{f' of factor {path!r}' if path else ''} disagrees with finite "
        f"differences: along one direction it gives the log density the slope "
        f"{claimed[0]:.6g}, but that is {measured[0]:.6g}. {hint} To skip this test, "
        "pass check_gradient=False."
    )


def _is_large(geometry: Geometry[Any]) -> bool:
    """Whether a point is so large that the checks should spare memory."""
    return geometry.space._nbytes > 2**21


def _excerpt(batch: Any) -> Any:
    """A copy of the last member's entries, thinned if there are very many."""

    def entries(leaf: Array) -> Array:
        flat = np.ravel(leaf[-1])
        return np.array(flat[:: len(flat) // 2**15 | 1])

    return tree.map_leaves(entries, batch)


def _agree(a: Any, b: Any, tolerance: float) -> bool:
    def close(x: Array, y: Array) -> bool:
        atol = tolerance * (np.abs(x[np.isfinite(x)]).max(initial=0) + 1e-6)
        return x.shape == y.shape and np.allclose(x, y, 0, atol, equal_nan=True)

    return all(tree.leaves(tree.map_leaves(close, a, b)))

"""Tests of a target before any time is spent on it."""

from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech._core.errors import GeomechError, GeomechValueError
from geomech._core.geometry import Geometry
from geomech.densities._functions import (
    Function,
    batch_size,
    check_keys,
    checked_gradient,
    checked_values,
)
from geomech.mechanics import Potential
from geomech.mechanics._gradient_check import gradient_fault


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
    """Require the gradient to agree with finite differences, near a few starts."""
    size = 1 if _is_large(geometry) else 4
    q = tree.take(q, np.arange(size) % batch_size(q))
    if fault := gradient_fault(potential, geometry, q, rng, log_density=True):
        raise GeomechValueError(fault)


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

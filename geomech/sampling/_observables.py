"""The user's functions that are recorded at each draw."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech._core.geometry import Geometry
from geomech._core.space import ArraySpec
from geomech._core.validation import as_array
from geomech.densities import _checks
from geomech.densities._functions import Function, batch_size, members
from geomech.sampling._options import Options


class Observable:
    """A function of the point, as a function of a batch."""

    def __init__(
        self, name: str, function: Function, vectorized: bool, takes_dicts: bool = False
    ) -> None:
        self.name, self._function = name, function
        self._vectorized, self._takes_dicts = vectorized, takes_dicts

    def __call__(self, points: Any) -> Any:
        if self._vectorized:
            found = self._function(points)
        else:
            found = [self._function(point) for point in members(points)]
            if self._takes_dicts:
                found = tree.map_leaves(lambda *parts: list(parts), *found)
        if self._takes_dicts:
            return tree.map_leaves(lambda part: self._array(part, points), found)
        return self._array(found, points)

    def _array(self, found: object, points: Any) -> Any:
        values = as_array(found, f"The {self.name}", None)
        if values.shape[:1] != (count := batch_size(points),):
            raise GeomechValueError(
                f"The {self.name} returned shape {values.shape} for a batch of {count} "
                "points. With vectorized=True it must keep the batch axis, and not sum "
                "over it."
            )
        return values


def checked_observables(
    options: Options, geometry: Geometry[Any], q: Any
) -> tuple[dict[str, Function], dict[str, ArraySpec]]:
    """The functions to record, and what goes under each key of the records."""
    given = {} if options.observables is None else options.observables
    if not isinstance(given, Mapping) or not all(
        isinstance(name, str) and name and callable(function)
        for name, function in given.items()
    ):
        raise GeomechTypeError(
            "observables must be a dict from names to functions of the point, such as "
            '{"trace": np.trace}.'
        )
    vectorized = options.vectorized
    functions = {
        f"observables.{name}": Observable(f"observable {name!r}", function, vectorized)
        for name, function in given.items()
    }
    if callable(identified := options.identified):
        functions["identified"] = Observable(
            "identified function", identified, vectorized, takes_dicts=True
        )
    elif identified is not None:
        raise GeomechTypeError(
            "identified must be a function of the point that returns an array or a "
            f"dict of them, such as lambda U: U @ U.T, not {identified!r}."
        )
    specs, first = {}, geometry.point(tree.take(q, slice(1)))
    for name, function in functions.items():
        if not _is_named(found := function(first)):
            raise GeomechValueError(
                "The identified function must return an array, or a dict that has "
                "names for keys and is not empty."
            )
        for key, values in tree.named_leaves(found, name):
            specs[key] = ArraySpec(values.shape[1:], values.dtype)
        if vectorized:
            rng = np.random.default_rng(0)
            _checks.check_batching(function, function.name, geometry, q, rng)
    return dict(functions), specs


def _is_named(found: object) -> bool:
    if not isinstance(found, dict):
        return True
    return bool(found) and all(
        isinstance(key, str) and key and _is_named(part) for key, part in found.items()
    )

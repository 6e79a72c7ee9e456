"""A space taken apart into its factors, each a single array of copies."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from geomech._core.arrays import Array, Shape
from geomech._core.geometry import Geometry
from geomech._core.space import Space
from geomech.groups import LieGroup
from geomech.spaces import Power, Product


@dataclass(frozen=True)
class Factor:
    """A group, space or metric within nested products and powers."""

    given: LieGroup | Geometry[Any]
    path: tuple[str, ...] = ()
    """The keys that lead to its array in a point."""
    copies: Shape = ()

    @property
    def count(self) -> int:
        return math.prod(self.copies)

    @property
    def space(self) -> Space[Any]:
        return self.given if isinstance(self.given, LieGroup) else self.given.space

    def of(self, points: Any) -> Any:
        """Its part of a point."""
        for key in self.path:
            points = points[key]
        return points


def factors(whole: Factor) -> Iterator[Factor]:
    """The factors in the order of the arrays in a point."""
    given, path, copies = whole.given, whole.path, whole.copies
    if isinstance(given, Product):
        for name, part in given._named.items():
            yield from factors(Factor(part.given, (*path, name), copies))
    elif isinstance(given, Power):
        yield from factors(Factor(given._part.given, path, copies + given.copies))
    else:
        yield whole


def nested_places(given: object, sizes: Iterator[int]) -> list[Array]:
    """Where each factor's entries lie in a vector that is nested as the space is.

    ``sizes`` gives the length of one copy's vector, for each factor in turn.
    """
    if isinstance(given, Power):
        inner = nested_places(given._part.given, sizes)
        starts = sum(map(np.size, inner)) * np.arange(math.prod(given.copies))
        return [np.add.outer(starts, places) for places in inner]
    if not isinstance(given, Product):
        return [np.arange(next(sizes))]
    found: list[Array] = []
    for part in given._named.values():
        start = sum(map(np.size, found))
        found += [start + places for places in nested_places(part.given, sizes)]
    return found

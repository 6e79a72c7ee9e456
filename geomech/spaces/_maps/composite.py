"""The Riemannian maps of products and powers, from their parts' public ones."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array, Shape, flatten
from geomech._core.doubts import within
from geomech._core.geometry import Geometry
from geomech._core.maps import Maps
from geomech._core.space import P
from geomech._core.spec import ArraySpec


class ProductMaps(Maps[dict[str, Any]]):
    """Tangent vectors are dicts, as points are."""

    def __init__(self, factors: list[tuple[str, Geometry[Any]]]) -> None:
        self._factors = factors
        self.tangent_spec = {k: g._geodesic_maps.tangent_spec for k, g in factors}

    def distance(self, a: dict[str, Any], b: dict[str, Any]) -> Array:
        parts = self._each(lambda g: g.distance, a, b).values()
        return np.asarray(reduce(np.hypot, parts))

    def log_map(self, base: dict[str, Any], point: dict[str, Any]) -> dict[str, Any]:
        return self._each(lambda g: g.log_map, base, point)

    def exp_map(self, base: dict[str, Any], v: dict[str, Any]) -> dict[str, Any]:
        return self._each(lambda g: g.exp_map, base, v)

    def transport(
        self, base: dict[str, Any], v: dict[str, Any], w: dict[str, Any]
    ) -> dict[str, Any]:
        return self._each(lambda g: g.transport, base, v, w)

    def _each(
        self,
        method: Callable[[Geometry[Any]], Callable[..., Any]],
        *arguments: dict[str, Any],
    ) -> dict[str, Any]:
        found = {}
        for name, geometry in self._factors:
            with within(f"factor {name!r}"):
                found[name] = method(geometry)(*(x[name] for x in arguments))
        return found


class PowerMaps(Maps[P]):
    """The copies are more leading axes."""

    def __init__(self, one: Geometry[P], copies: Shape) -> None:
        self._one, self._axes = one, len(copies)
        self.tangent_spec = tree.map_leaves(
            lambda spec: spec and ArraySpec(copies + spec.shape, spec.dtype),
            one._geodesic_maps.tangent_spec,
        )

    def distance(self, a: P, b: P) -> Array:
        parts = flatten(self._one.distance(a, b), self._axes)
        return np.asarray(np.hypot.reduce(parts, axis=-1))

    def log_map(self, base: P, point: P) -> P:
        return self._one.log_map(base, point)

    def exp_map(self, base: P, v: P) -> P:
        return self._one.exp_map(base, v)

    def transport(self, base: P, v: P, w: P) -> P:
        return self._one.transport(base, v, w)

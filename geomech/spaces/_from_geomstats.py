"""Counterparts of geomstats' manifolds."""

from typing import Any


def from_geomstats(manifold: Any) -> Any:
    raise NotImplementedError

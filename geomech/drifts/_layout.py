"""What a mass may assume about each entry of a flat velocity."""

import math
from collections.abc import Sequence

import numpy as np

from geomech._core.arrays import Array
from geomech.drifts._base import Drift, Geodesic
from geomech.drifts._factors import Factor
from geomech.groups import LieGroup
from geomech.groups._abelian import _VectorGroup
from geomech.spaces import HomogeneousSpace, Power, Product
from geomech.spaces._embedded import EmbeddedSpace

FREE = -1
"""The block of an entry that its drift leaves constant, and any mass may couple."""


def blocks(factors: Sequence[Factor], drifts: Sequence[Drift]) -> Array:
    """``FREE``, or for each entry a label of those that must share one scale."""
    found, used = [], 0
    for factor, drift in zip(factors, drifts, strict=True):
        if isinstance(drift, Geodesic):
            found.append(used + _tiled(_parts(factor.given, drift.size), factor.count))
            used = found[-1].max() + 1
        else:
            found.append(np.full(factor.count * drift.size, FREE))
    return np.concatenate(found)


def units(factors: Sequence[Factor], drifts: Sequence[Drift]) -> Array:
    """A label for each entry: its copy, or on a lone vector, the entry itself."""
    lengths = np.concatenate(
        [
            np.ones(drift.size, dtype=int)
            if isinstance(factor.given, _VectorGroup) and factor.count == 1
            else np.full(factor.count, drift.size)
            for factor, drift in zip(factors, drifts, strict=True)
        ]
    )
    return np.repeat(np.arange(len(lengths)), lengths)


def widest_spreads(factor: object, size: int) -> Array:
    """The largest spread that each entry of one copy's vector can usefully have.

    It is about that between two uniform draws on a compact space, and infinite along a
    straight line.
    """
    if isinstance(factor, Power | Product):
        each = [
            widest_spreads(p.given, math.prod(p.velocity_shape)) for p in factor._parts
        ]
        return np.resize(np.concatenate(each), size)
    if isinstance(factor, EmbeddedSpace):
        widest = 1.5 / math.sqrt(factor.shape[0]) if factor.is_compact else math.inf
        return np.full(size, widest)
    group = factor if isinstance(factor, LieGroup) else getattr(factor, "group", None)
    if not isinstance(group, LieGroup):
        return np.full(size, math.inf)
    if isinstance(factor, HomogeneousSpace) and size == factor.dim != group.dim:
        with np.errstate(divide="ignore"):
            return np.asarray((factor.complement**2 @ group._reach**-2.0) ** -0.5)
    return group._reach if size == group.dim else np.full(size, math.inf)


def _parts(given: object, size: int) -> Array:
    """One label for each independent part of a geometry."""
    if not isinstance(given, Power | Product):
        return np.zeros(size, dtype=int)
    labels, used = [], 0
    for part in given._parts:
        labels.append(used + _parts(part.given, math.prod(part.velocity_shape)))
        used = labels[-1].max() + 1
    return _tiled(np.concatenate(labels), size // sum(map(len, labels)))


def _tiled(labels: Array, count: int) -> Array:
    return np.asarray(labels + (labels.max() + 1) * np.arange(count)[:, None]).ravel()

"""Points of products are nested dicts of arrays; these helpers walk them."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from geomech._core.arrays import Array, expand, real_view


def map_leaves(function: Callable[..., Any], first: Any, *others: Any) -> Any:
    """Apply ``function`` to corresponding leaves of trees shaped like ``first``."""
    if isinstance(first, dict):
        return {
            key: map_leaves(function, branch, *(other[key] for other in others))
            for key, branch in first.items()
        }
    return function(first, *others)


def named_leaves(tree: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The leaves with their dotted paths; a bare array has the path ``prefix``."""
    if isinstance(tree, dict):
        for key, branch in tree.items():
            yield from named_leaves(branch, join_names(prefix, key))
    else:
        yield prefix, tree


def from_named_leaves(like: Any, named: Mapping[str, Any], prefix: str = "") -> Any:
    """The inverse of :func:`named_leaves`, for a tree shaped like ``like``."""
    if isinstance(like, dict):
        return {
            key: from_named_leaves(branch, named, join_names(prefix, key))
            for key, branch in like.items()
        }
    return named[prefix]


def join_names(*names: str) -> str:
    """Join the non-empty names with dots."""
    return ".".join(name for name in names if name)


def leaves(tree: Any) -> list[Any]:
    """The leaves, in order."""
    if not isinstance(tree, dict):
        return [tree]
    return [leaf for branch in tree.values() for leaf in leaves(branch)]


def take(tree: Any, index: Any) -> Any:
    """Index every leaf along its leading axes."""
    return map_leaves(lambda leaf: leaf[index], tree)


def where(mask: Array, chosen: Any, otherwise: Any) -> Any:
    """Choose between two batches, member by member."""
    return map_leaves(lambda a, b: np.where(expand(mask, a), a, b), chosen, otherwise)


def packed(tree: Any) -> Array:
    """A batch along one axis as real rows, with two reals for each complex entry."""
    return np.concatenate([real_view(x, x.ndim - 1) for x in leaves(tree)], axis=1)


def unpacked(rows: Array, spec: Any) -> Any:
    """The inverse of :func:`packed`, in new arrays; it takes any leading axes."""
    first = 0

    def part(one: Any) -> Any:
        nonlocal first
        own = rows[..., first : (first := first + one.nbytes // 8)].copy()
        return own.view(one.dtype).reshape(rows.shape[:-1] + one.shape)

    return map_leaves(part, spec)

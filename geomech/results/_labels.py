"""A user's names and labels for the axes of ArviZ's variables."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from geomech._core.arrays import Array
from geomech._core.errors import GeomechTypeError, GeomechValueError

Variables: TypeAlias = dict[str, tuple[tuple[str, ...], Array]]


def name_axes(groups: list[Variables], dims: object, part: str) -> None:
    """Rename axes in place, but for the first two and a complex array's ``part``."""
    known = [name for group in groups for name in group]
    for name, given in _as_dict(dims, "dims", '{"q": ["row", "column"]}').items():
        if name not in known:
            raise GeomechValueError(
                f"dims has the key {name!r}, but the variables are {known}; use one "
                "of those."
            )
        axes = [given] if isinstance(given, str) else given
        if not isinstance(axes, list | tuple) or not all(
            axis is None or (isinstance(axis, str) and axis) for axis in axes
        ):
            raise GeomechTypeError(
                f"dims[{name!r}] must be a list of names, not {given!r}. The labels "
                "along an axis go in coords."
            )
        for group in (group for group in groups if name in group):
            old, values = group[name]
            if len(axes) > (count := len(old) - 2 - (part in old)):
                raise GeomechValueError(
                    f"dims[{name!r}] has {len(axes)} names, but one draw of {name!r} "
                    f"has the shape {values.shape[2 : 2 + count]}. Name only those "
                    "axes, and not chain or draw."
                )
            new = [axis or old[2 + i] for i, axis in enumerate(axes)]
            if taken := set(new) & {*group, part}:
                raise GeomechValueError(
                    f"dims[{name!r}] has {taken.pop()!r}, which names a variable or "
                    "the parts of a complex one; give the axis another name."
                )
            group[name] = (*old[:2], *new, *old[2 + len(new) :]), values
    for group in groups:
        _check_axes(group)


def labels(
    defaults: dict[str, dict[str, Array]], coords: object
) -> dict[str, dict[str, Any]]:
    """For each group, the user's labels along each dimension or else the defaults."""
    found: dict[str, dict[str, Any]] = {k: dict(own) for k, own in defaults.items()}
    for dim, given in _as_dict(coords, "coords", '{"row": ["x", "y", "z"]}').items():
        if not (holders := [own for own in found.values() if dim in own]):
            known = list(dict.fromkeys(d for own in found.values() for d in own))
            raise GeomechValueError(
                f"coords has the key {dim!r}, but the dimensions are {known}. Give "
                "that name to an axis in dims."
            )
        shape = np.asarray(given, dtype=object).shape
        for own in holders:
            if shape != (len(own[dim]),):
                raise GeomechValueError(
                    f"coords[{dim!r}] has the shape {shape}, but that dimension has "
                    f"{len(own[dim])} entries; give a list with one label for each."
                )
            own[dim] = np.asarray(given)
    return found


def _as_dict(value: object, name: str, example: str) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping | None):
        raise GeomechTypeError(
            f"{name} must be a dict such as {example}, not a {type(value).__name__}."
        )
    return value or {}


def _check_axes(group: Variables) -> None:
    first: dict[str, tuple[str, int]] = {}
    for name, (dims, values) in group.items():
        if len(set(dims)) < len(dims):
            raise GeomechValueError(
                f"dims gives {name!r} the axes {dims}; each needs a name of its own, "
                "even in a square matrix."
            )
        for dim, size in zip(dims, values.shape, strict=True):
            other, length = first.setdefault(dim, (name, size))
            if length != size:
                raise GeomechValueError(
                    f"The dimension {dim!r} has {length} entries in {other!r}, and "
                    f"{size} in {name!r}; give the two axes different names in dims."
                )

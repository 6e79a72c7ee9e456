"""A result as ArviZ's groups of named variables.

xarray is imported only when it is needed, as it is slow to load.
"""

import importlib.util
import re
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech.results._series import POINT_NAME

ATTRIBUTES = {"inference_library": "geomech"}
PART = "part"  # the last axis of what was a complex array
# Slashes, control characters, lone surrogates, and what HDF5 or netCDF take as theirs.
_ILLEGAL = re.compile(
    r"[/\x00-\x1f\x7f\ud800-\udfff]|^\.+$| $|(?<=^_)n(?=c4_non_coord_)"
)


class Group:
    """Collects the variables of one group, under names that clash with nothing."""

    def __init__(self, *leading: str) -> None:
        self.variables: dict[str, tuple[tuple[str, ...], Array]] = {}
        self._leading, self._taken = leading, {"chain", "draw", PART}

    def add(self, name: str, values: Any) -> Any:
        """Add an array or a dict of them; returns the variables' names, as a tree."""
        if isinstance(values, dict):
            return {k: self.add(tree.join_names(name, k), v) for k, v in values.items()}
        name = _ILLEGAL.sub("_", name or POINT_NAME)
        axes = range(values.ndim - len(self._leading))
        while self._taken & {name, *(own := [f"{name}_dim_{axis}" for axis in axes])}:
            name += "_"
        self._taken |= {name, *own}
        dims = (*self._leading, *own)
        if np.iscomplexobj(values):
            dims, values = (*dims, PART), values[..., None].view(values.real.dtype)
        self.variables[name] = (dims, values)
        return name

    def coordinates(self) -> dict[str, Array]:
        """The labels along each dimension."""
        return {
            dim: np.array(["real", "imag"]) if dim == PART else np.arange(size)
            for dims, values in self.variables.values()
            for dim, size in zip(dims, values.shape, strict=True)
        }


def grouped(fields: dict[str, Any]) -> tuple[dict[str, Group], dict[str, Any]]:
    """The groups, and for each field of the result its variables' names."""
    posterior, sample_stats = Group("chain", "draw"), Group("chain", "draw")
    names = {
        "draws": None
        if fields["draws"] is None
        else posterior.add("", fields["draws"]),
        "observables": posterior.add("", fields["observables"]),
        "identified": posterior.add("", fields["identified"]),
        "stats": sample_stats.add("", fields["stats"]),
    }
    return {"posterior": posterior, "sample_stats": sample_stats}, names


def to_arviz(fields: dict[str, Any]) -> Any:
    import xarray

    data = xarray.DataTree.from_dict(
        {
            name: xarray.Dataset(group.variables, group.coordinates(), ATTRIBUTES)
            for name, group in grouped(fields)[0].items()
        }
    )
    if importlib.util.find_spec("arviz") is None:
        return data
    arviz = importlib.import_module("arviz")
    return arviz.from_datatree(data) if arviz.__version__.startswith("0.") else data

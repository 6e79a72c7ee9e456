"""A result as ArviZ's groups of named variables.

xarray is imported only when it is needed, as it is slow to load.
"""

import importlib.util
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech.results._labels import labels, name_axes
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


def to_arviz(
    fields: dict[str, Any], dims: object, coords: object, log_likelihood: object
) -> Any:
    import xarray

    observables = dict(fields["observables"])
    pointwise = {
        name: observables.pop(name) for name in _pointwise(log_likelihood, observables)
    }
    groups = grouped(fields | {"observables": observables})[0]
    if pointwise:
        groups["log_likelihood"] = Group("chain", "draw")
        groups["log_likelihood"].add("", pointwise)
        if not groups["posterior"].variables:  # loo takes the efficiency from there
            groups["posterior"].add("lp", fields["stats"]["lp"])
    name_axes([group.variables for group in groups.values()], dims, PART)
    defaults = {name: group.coordinates() for name, group in groups.items()}
    labelled = labels(defaults, coords)
    data = xarray.DataTree.from_dict(
        {
            name: xarray.Dataset(group.variables, labelled[name], ATTRIBUTES)
            for name, group in groups.items()
        }
    )
    if importlib.util.find_spec("arviz") is None:
        return data
    arviz = importlib.import_module("arviz")
    return arviz.from_datatree(data) if arviz.__version__.startswith("0.") else data


def _pointwise(given: object, observables: dict[str, Array]) -> list[str]:
    """The observables that ``log_likelihood`` names."""
    names = [] if given is None else [given] if isinstance(given, str) else given
    if (
        not isinstance(names, Collection)
        or isinstance(names, Mapping)
        or not all(isinstance(name, str) for name in names)
    ):
        raise GeomechTypeError(
            "log_likelihood must be the name of an observable, or a list of them, not "
            f"a {type(given).__name__}. Record the log likelihood of each observation "
            'with sample(..., observables={"y": function}), and pass "y".'
        )
    for name in names:
        if name not in observables:
            raise GeomechValueError(
                f"log_likelihood names {name!r}, but the observables are "
                f"{list(observables)}. Record the log likelihood of each observation "
                f"with sample(..., observables={{{name!r}: function}})."
            )
        if np.iscomplexobj(observables[name]):
            raise GeomechValueError(
                f"The observable {name!r} is complex, so it is no log likelihood; "
                "record its real part."
            )
    return list(dict.fromkeys(names))

"""Results as ArviZ's groups, in memory and in netCDF files.

The root's attribute ``geomech_manifest`` is JSON that maps the variables back to the
fields of a result. xarray is imported only when it is needed, as it is slow to load.
"""

import ast
import importlib.util
import io
import json
from typing import Any

import numpy as np

from geomech import groups, spaces
from geomech._core import tree
from geomech._core.arrays import Array
from geomech._core.errors import GeomechError, GeomechValueError
from geomech._core.files import as_path, atomically, writable_path
from geomech._core.space import Space
from geomech.results._series import POINT_NAME

VERSION = 1
_RESERVED = ("chain", "draw", "part")
_BUILT_IN = {
    name: getattr(package, name)
    for package in (groups, spaces)
    for name in package.__all__
}


class _Group:
    """Collects the variables of one group."""

    def __init__(self, *leading: str) -> None:
        self._leading = leading
        self._variables: dict[str, Any] = {}

    def add(self, name: str, values: Any) -> Any:
        """Add an array or a dict of them; returns the variables' names, as a tree."""
        if isinstance(values, dict):
            return {k: self.add(tree.join_names(name, k), v) for k, v in values.items()}
        name = (name or POINT_NAME).replace("/", "_")
        while name in self._variables or name in _RESERVED:
            name += "_"
        own = range(values.ndim - len(self._leading))
        dims = (*self._leading, *(f"{name}_dim_{axis}" for axis in own))
        if np.iscomplexobj(values):
            dims, values = (*dims, "part"), values[..., None].view(float)
        self._variables[name] = (dims, values)
        return name

    def dataset(self) -> Any:
        import xarray

        data = xarray.Dataset(self._variables, attrs={"inference_library": "geomech"})
        labels = {str(dim): np.arange(size) for dim, size in data.sizes.items()}
        if "part" in labels:
            labels["part"] = np.array(["real", "imag"])
        return data.assign_coords(labels)


def _groups(
    draws: Any, stats: dict[str, Array], observables: dict[str, Array]
) -> tuple[dict[str, Any], dict[str, Any]]:
    posterior, sample_stats = _Group("chain", "draw"), _Group("chain", "draw")
    manifest = {
        "draws": None if draws is None else posterior.add("", draws),
        "observables": posterior.add("", observables),
        "stats": sample_stats.add("", stats),
    }
    found = {"posterior": posterior.dataset(), "sample_stats": sample_stats.dataset()}
    return found, manifest


def to_arviz(draws: Any, stats: dict[str, Array], observables: dict[str, Array]) -> Any:
    import xarray

    data = xarray.DataTree.from_dict(_groups(draws, stats, observables)[0])
    if importlib.util.find_spec("arviz") is None:
        return data
    arviz = importlib.import_module("arviz")
    return arviz.from_datatree(data) if arviz.__version__.startswith("0.") else data


def write(path: object, fields: dict[str, Any]) -> None:
    import xarray

    destination, last = writable_path(path, "the path"), _Group("chain")
    found, manifest = _groups(fields["draws"], fields["stats"], fields["observables"])
    manifest |= {
        "last": last.add("", fields["last"]),
        "space": _describe(fields["space"]),
    }
    manifest |= {"warnings": fields["warnings"], "notes": fields["notes"]}
    data = xarray.DataTree.from_dict(found | {"last": last.dataset()})
    data.attrs = {"geomech_format": VERSION, "geomech_manifest": json.dumps(manifest)}
    checksums = {
        f"/{group}": {name: {"fletcher32": True} for name in data[group].data_vars}
        for group in data.children
    }
    # HDF5 can crash the process on a full disk, so it writes to memory.
    buffer: Any = io.BytesIO()
    data.to_netcdf(buffer, engine="h5netcdf", encoding=checksums)
    with atomically(destination) as temporary:
        temporary.write_bytes(buffer.getbuffer())


def read(path: object) -> dict[str, Any]:
    import xarray

    source = as_path(path, "The path")
    if not source.exists():
        raise GeomechValueError(f"{source} does not exist; check the path.")
    with source.open("rb") as file:
        magic = file.read(8)
    foreign = GeomechValueError(
        f"{source} is not a geomech result; give a file that Result.save wrote."
        + " To continue a checkpoint, repeat its sample call." * (magic == b"SQLite f")
    )
    if not b"\x89HDF\r\n\x1a\n".startswith(magic):
        raise foreign
    try:
        with xarray.open_datatree(source, engine="h5netcdf", phony_dims="sort") as data:
            if "geomech_format" not in data.attrs:
                raise foreign
            if (version := data.attrs["geomech_format"]) > VERSION:
                raise GeomechValueError(
                    f"{source} is a result of format version {version}, newer than the "
                    f"version {VERSION} that this geomech reads. Upgrade geomech."
                )
            return _fields(data, json.loads(data.attrs["geomech_manifest"]))
    except GeomechError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise GeomechValueError(
            f"{source} is truncated or damaged ({error}). Restore it from a copy."
        ) from error


def _fields(data: Any, manifest: dict[str, Any]) -> dict[str, Any]:
    def arrays(field: str, group: str) -> Any:
        def array(name: str) -> Array:
            values: Array = np.ascontiguousarray(data[group][name].values)
            is_complex = "part" in data[group][name].dims
            return values.view(complex)[..., 0] if is_complex else values

        names = manifest[field]
        return None if names is None else tree.map_leaves(array, names)

    return {
        "draws": arrays("draws", "posterior"),
        "observables": arrays("observables", "posterior"),
        "stats": arrays("stats", "sample_stats"),
        "last": arrays("last", "last"),
        "space": _rebuild(manifest["space"]),
        "warnings": tuple(manifest["warnings"]),
        "notes": tuple(manifest["notes"]),
    }


def _describe(space: Space[Any] | None) -> Any:
    """A built-in space as JSON; ``None`` if any part of it is a user's own."""
    if _BUILT_IN.get(type(space).__name__) is not type(space):
        return None
    if isinstance(space, spaces.Product):
        factors = {name: _describe(factor) for name, factor in space.factors.items()}
        return {"factors": factors} if all(factors.values()) else None
    if isinstance(space, spaces.Power):
        base = _describe(space.base)
        return base and {"base": base, "copies": space.copies}
    try:
        call: Any = ast.parse(repr(space), mode="eval").body
        arguments = [ast.literal_eval(argument) for argument in call.args]
        options = {each.arg: ast.literal_eval(each.value) for each in call.keywords}
    except (SyntaxError, ValueError):  # it is defined by arrays
        return None
    return {"class": type(space).__name__, "arguments": arguments, "options": options}


def _rebuild(description: Any) -> Any:
    if description is None:
        return None
    if "factors" in description:
        factors = description["factors"]
        return spaces.Product(**{name: _rebuild(factors[name]) for name in factors})
    if "base" in description:
        return spaces.Power(_rebuild(description["base"]), description["copies"])
    kind = _BUILT_IN[description["class"]]
    return kind(*description["arguments"], **description["options"])

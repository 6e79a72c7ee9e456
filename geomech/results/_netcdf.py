"""Results in netCDF files, written and read a block at a time.

The root's attribute ``geomech_manifest`` is JSON that maps the variables back to the
fields of a result. From version 2 it holds a CRC-32 of each, and has one of its own.
"""

import json
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech._core.errors import GeomechValueError
from geomech._core.files import as_path, atomically, file_error, writable_path
from geomech.results import _hdf5
from geomech.results._arviz import ATTRIBUTES, PART, Group, grouped
from geomech.results._series import POINT_NAME
from geomech.results._space_names import describe, rebuild

VERSION = 2
_GROUPS = {
    "draws": "posterior",
    "observables": "posterior",
    "identified": "posterior",
    "stats": "sample_stats",
    "last": "last",
}
_EVIDENCE = ("log_evidence", "log_evidence_error")


def write(path: object, fields: dict[str, Any]) -> None:
    destination = writable_path(path, "the path")
    groups, manifest = grouped(fields)
    groups["last"] = Group("chain")
    manifest |= {
        "last": groups["last"].add("", fields["last"]),
        "space": describe(fields["space"]),
        **{key: fields[key] for key in ("warnings", "notes", *_EVIDENCE)},
    }
    try:
        with atomically(destination) as temporary, _hdf5.Sink(temporary) as sink:
            try:
                _write_file(sink, groups, manifest)
            finally:
                sink.check()
    except OSError as error:
        raise file_error(
            f"{destination} could not be written ({error}), and is as it was. Free "
            "some space or mend the permissions, or save elsewhere.",
            error,
        ) from error


def _write_file(
    sink: _hdf5.Sink, groups: dict[str, Group], manifest: dict[str, Any]
) -> None:
    import h5netcdf
    import h5py

    with h5netcdf.File(sink, "w") as file:
        checksums = {}
        for title, group in groups.items():
            folder, labels = file.create_group(title), group.coordinates()
            folder.attrs.update(ATTRIBUTES)
            folder.dimensions = {dim: len(values) for dim, values in labels.items()}
            for dim, values in labels.items():
                kind = h5py.string_dtype() if dim == PART else values.dtype
                folder.create_variable(dim, (dim,), kind, data=values.astype(kind))
            for name, (dims, values) in group.variables.items():
                crc = _write_variable(sink, folder, name, dims, values)
                checksums[f"{title}/{name}"] = crc
        text = json.dumps(manifest | {"checksums": checksums})
        file.attrs["geomech_format"] = VERSION
        file.attrs["geomech_manifest"] = text
        file.attrs["geomech_checksum"] = zlib.crc32(text.encode())


def _write_variable(
    sink: _hdf5.Sink, folder: Any, name: str, dims: tuple[str, ...], values: Array
) -> int:
    stored = values.view(np.int8) if values.dtype == bool else values
    block = _hdf5.block_shape(stored.shape, stored.itemsize)
    variable = folder.create_variable(
        name, dims, stored.dtype, chunks=block, fletcher32=True
    )
    if stored is not values:
        variable.attrs["dtype"] = "bool"  # as xarray marks them
    crc = 0
    for at in _hdf5.blocks(stored.shape, block):
        variable[at] = part = np.ascontiguousarray(stored[at])
        crc = zlib.crc32(part.data, crc)
        sink.check()
    return crc


class _Refusal(Exception):
    """What is wrong with a sound file, worded to follow its path."""


def read(path: object) -> dict[str, Any]:
    source = as_path(path, "The path")
    if not source.exists():
        raise GeomechValueError(f"{source} does not exist; check the path.")
    try:
        with source.open("rb") as file:
            return _read_file(source, file)
    except _Refusal as error:
        raise GeomechValueError(f"{source} {error}") from None
    except PermissionError as error:
        message = f"{source} could not be read ({error}). Mend its permissions."
        raise file_error(message, error) from error
    except MemoryError as error:
        raise GeomechValueError(
            f"{source} does not fit in memory ({error}). Read part of it with "
            "xarray.open_datatree."
        ) from error
    except Exception as error:  # damage can surface as any kind
        raise GeomechValueError(
            f"{source} is truncated or damaged ({error}). Restore it from a copy."
        ) from error


def _read_file(source: Path, file: BinaryIO) -> dict[str, Any]:
    import h5py

    magic = file.read(8)
    foreign = _Refusal(
        "is not a geomech result; give a file that Result.save wrote."
        + " To continue a checkpoint, repeat its sample call." * (magic == b"SQLite f")
    )
    if not b"\x89HDF\r\n\x1a\n".startswith(magic):
        raise foreign
    _hdf5.check_heaps(file)
    with h5py.File(source, "r") as root:
        if "geomech_format" not in root.attrs:
            raise foreign
        if (version := _attribute(root, "geomech_format")) > VERSION:
            raise _Refusal(
                f"is a result of format version {version}, newer than the version "
                f"{VERSION} that this geomech reads. Upgrade geomech."
            )
        text = _attribute(root, "geomech_manifest")
        crc = zlib.crc32(text.encode())
        if version > 1 and crc != _attribute(root, "geomech_checksum"):
            raise ValueError("the manifest's checksum does not match")
        manifest = {"identified": {}} | json.loads(text)
        checksums = manifest["checksums"] if version > 1 else None
        _hdf5.check_chunks(root, file, has_crcs=version > 1)

        def arrays(names: Any, group: str) -> Any:
            return names and tree.map_leaves(
                lambda name: _read_variable(root[group], name, checksums), names
            )

        fields = {key: arrays(manifest[key], group) for key, group in _GROUPS.items()}
    fields["space"] = rebuild(manifest["space"])
    if version == 1 and (fault := next(_faults_1(manifest, fields), None)):
        raise ValueError(fault)
    fields |= {key: manifest.get(key) for key in _EVIDENCE}
    return fields | {key: tuple(manifest[key]) for key in ("warnings", "notes")}


def _attribute(item: Any, name: str) -> Any:
    value = item.attrs[name]
    value = value.item() if isinstance(value, np.ndarray | np.generic) else value
    return value.decode() if isinstance(value, bytes) else value


def _read_variable(group: Any, name: str, checksums: dict[str, int] | None) -> Array:
    dataset = group[name]
    shape, dtype = dataset.shape, dataset.dtype
    if group.name == "/last":
        values = np.empty(shape, dtype)
    else:  # laid out as a run lays it out, so that sums over it agree to the bit
        values = np.empty((shape[1], shape[0], *shape[2:]), dtype).swapaxes(0, 1)
    crc, block = 0, _hdf5.block_shape(shape, dtype.itemsize)
    for at in _hdf5.blocks(shape, block if checksums else dataset.chunks or block):
        values[at] = part = dataset[at]
        crc = zlib.crc32(part.data, crc)
    if checksums is not None and crc != checksums[dataset.name[1:]]:
        raise ValueError(f"the checksum of {dataset.name} does not match")
    if "dtype" in dataset.attrs:
        return values.view(bool)
    last_dim = dataset.attrs.get("_Netcdf4Coordinates", [-1])[-1]
    if PART in group and last_dim == _attribute(group[PART], "_Netcdf4Dimid"):
        return values.view(np.result_type(dtype, np.complex64))[..., 0]
    return values


def _faults_1(manifest: dict[str, Any], fields: dict[str, Any]) -> Iterator[str]:
    """Version 1 has no checksum of its manifest, so that is held to the variables."""
    leading = fields["stats"]["lp"].shape
    for field in _GROUPS:
        if manifest[field] is None:
            continue
        arrays = dict(tree.named_leaves(fields[field]))
        wanted = leading[:1] if field == "last" else leading
        for path, name in tree.named_leaves(manifest[field]):
            if name.rstrip("_") != (path or POINT_NAME).replace("/", "_").rstrip("_"):
                yield f"{name} is listed as {path}"
            if arrays[path].shape[: len(wanted)] != wanted:
                yield f"{name} has the wrong shape"
    if (space := fields["space"]) is not None:
        points = tree.named_leaves(fields["last"])
        specs = tree.named_leaves(space._spec)
        found = {path: (leaf.shape[1:], leaf.dtype) for path, leaf in points}
        if found != {path: (spec.shape, spec.dtype) for path, spec in specs}:
            yield f"its points are not those of {space!r}"

"""What a checkpoint's tables hold, in every version of the format.

Arrays are raw bytes in rows that also name their place, type and shape. In version 2
a row's CRC-32 covers all of that, and a salt that ties it to the JSON that lists it. In
version 1 it covers the bytes alone, so the rest is held to what that version wrote.
"""

import json
import math
import sqlite3
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from geomech._core.arrays import Array, Shape

VERSION = 2
SCHEMA = """
CREATE TABLE settings (json TEXT NOT NULL, crc INTEGER);
CREATE TABLE snapshots (batch INTEGER PRIMARY KEY, json TEXT NOT NULL, crc INTEGER);
CREATE TABLE arrays (
    batch INTEGER, first INTEGER, name TEXT, piece INTEGER,
    dtype TEXT, shape TEXT, crc INTEGER, data BLOB
);
CREATE UNIQUE INDEX places ON arrays (batch, first, name, piece);
"""
_PIECE = 2**20  # bytes that are in memory at a time, beside the arrays themselves
_STATE = -1  # the value of ``first`` for arrays that are not records
_RUN = -1  # the value of ``batch`` for the arrays that go with the settings
_TYPES_1 = ("<f8", "<c16", "<i8", "<i4", "|b1")
_NAMES_1 = ("position", "potential", "force", "kinetic", "skipped", "notes")
_MASS_1 = ("diagonal", "index", "dense")


def write_settings(
    database: sqlite3.Connection, settings: dict[str, Any], arrays: dict[str, Array]
) -> None:
    text, crc = _listed(settings, arrays)
    database.execute("INSERT INTO settings VALUES (?, ?)", (text, crc))
    _write_arrays(database, _RUN, _STATE, arrays, crc)


def write_batch(
    database: sqlite3.Connection,
    index: int,
    state: tuple[dict[str, Any], dict[str, Array]],
    records: dict[str, Array],
) -> None:
    """Replace a batch's state, and add those of its finished records that are new."""
    # The file says how far it has got, in case an interrupt hid the last commit.
    query = "SELECT json FROM snapshots WHERE batch = ?"
    row = database.execute(query, (index,)).fetchone()
    saved, count = json.loads(row[0])["draws"] if row else 0, len(records["stats"])
    if count < saved:
        saved = 0
        database.execute("DELETE FROM arrays WHERE batch = ?", (index,))
    database.execute(
        "DELETE FROM arrays WHERE batch = ? AND first = ?", (index, _STATE)
    )
    text, crc = _listed(*state, draws=count)
    database.execute("REPLACE INTO snapshots VALUES (?, ?, ?)", (index, text, crc))
    _write_arrays(database, index, _STATE, state[1], crc)
    step = max(_PIECE // max(sum(a[:1].nbytes for a in records.values()), 1), 1)
    for first in range(saved, count, step):
        block = {key: array[first : first + step] for key, array in records.items()}
        _write_arrays(database, index, first, block, 0)


def _listed(values: object, arrays: dict[str, Array], **more: int) -> tuple[str, int]:
    text = json.dumps({"values": values, "arrays": sorted(arrays), **more})
    return text, zlib.crc32(text.encode())


def _label_crc(label: tuple[Any, ...], salt: int) -> int:
    return zlib.crc32(json.dumps(label).encode(), salt)


def _write_arrays(
    database: sqlite3.Connection,
    index: int,
    first: int,
    arrays: dict[str, Array],
    salt: int,
) -> None:
    for name, array in arrays.items():
        array = np.asarray(array, order="C")
        raw = array.reshape(-1).view(np.uint8).data
        for piece, start in enumerate(range(0, max(len(raw), 1), _PIECE)):
            data = raw[start : start + _PIECE]
            label = index, first, name, piece, array.dtype.str, json.dumps(array.shape)
            database.execute(
                "INSERT INTO arrays VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                (*label, zlib.crc32(data, _label_crc(label, salt)), data),
            )


@dataclass(frozen=True)
class _Stored:
    """An array in the file, whose bytes are checked as they are read."""

    dtype: np.dtype[Any]
    shape: Shape
    content: Iterator[bytes]

    def whole(self) -> Array:
        data = bytearray()
        for part in self.content:
            data += part
        return np.frombuffer(data, self.dtype).reshape(self.shape)

    def stretches(self) -> Iterator[Array]:
        """The array in short stretches of its first axis."""
        each = math.prod(self.shape[1:]) * self.dtype.itemsize
        if not each:
            yield self.whole()
            return
        data, left = bytearray(), self.shape[0]
        for part in self.content:
            data += part
            if count := len(data) // each:
                ready, data = data, data[count * each :]
                array = np.frombuffer(ready, np.uint8, count * each).view(self.dtype)
                yield array.reshape(count, *self.shape[1:])
                left -= count
        _require(not (left or data), "an array does not have its stated shape")


class Reader:
    """Gives what was written, or raises."""

    def __init__(self, database: sqlite3.Connection, version: int) -> None:
        self._database, self._is_first = database, version == 1
        (verdict,) = database.execute("PRAGMA integrity_check(1)").fetchone()
        _require(verdict == "ok", " ".join(verdict.split()))

    def settings(self) -> tuple[dict[str, Any], dict[str, Array]]:
        (row,) = self._database.execute("SELECT * FROM settings").fetchall()
        return (json.loads(row[0]), {}) if self._is_first else self._state(_RUN, *row)

    def states(self) -> Iterator[tuple[dict[str, Any], dict[str, Array]]]:
        """The values and arrays of each batch's snapshot."""
        query = "SELECT batch, json, crc FROM snapshots ORDER BY batch"
        for index, row in enumerate(self._database.execute(query).fetchall()):
            _require(row[0] == index, "a batch is missing")
            yield self._state(*row)

    def fill(
        self, index: int, out: dict[str, Array], migrate: Callable[[str, Array], Array]
    ) -> None:
        """Read a batch's records from its first draw on, until ``out`` is full.

        ``migrate`` brings a named record of version 1 up to date.
        """
        first = 0
        while first < len(out["stats"]):
            block = dict(self._arrays(index, first, 0))
            lengths = {stored.shape[0] for stored in block.values()}
            whole = block.keys() == out.keys() and len(lengths) == 1
            _require(whole and min(lengths) > 0, f"draw {first} is missing")
            for key, stored in block.items():
                at = first
                for stretch in stored.stretches():
                    stretch = migrate(key, stretch) if self._is_first else stretch
                    target = out[key]
                    fits = stretch.shape[1:] == target.shape[1:]
                    _require(
                        fits and stretch.dtype == target.dtype,
                        f"{key} has the wrong type or shape",
                    )
                    room = target[at : at + len(stretch)]
                    room[...] = stretch[: len(room)]
                    at += len(stretch)
            first += lengths.pop()

    def _state(
        self, index: int, text: str, crc: int
    ) -> tuple[dict[str, Any], dict[str, Array]]:
        _require(zlib.crc32(text.encode()) == crc, "a checksum does not match")
        arrays = {k: stored.whole() for k, stored in self._arrays(index, _STATE, crc)}
        found = json.loads(text)
        if self._is_first:
            _check_state_1(arrays)
            return found, arrays
        _require(sorted(arrays) == found["arrays"], "an array is missing")
        return found["values"], arrays

    def _arrays(
        self, index: int, first: int, salt: int
    ) -> Iterator[tuple[str, _Stored]]:
        query = (
            "SELECT name, piece, dtype, shape, crc, rowid FROM arrays "
            "WHERE batch = ? AND first = ? ORDER BY name, piece"
        )
        found = self._database.execute(query, (index, first)).fetchall()
        for name, group in groupby(found, lambda row: row[0]):
            pieces: list[Any] = [(index, first, *row) for row in group]
            dtype, shape = pieces[0][4:6]
            _require(not self._is_first or dtype in _TYPES_1, f"{name} has no type")
            content = self._content(pieces, salt)
            yield name, _Stored(np.dtype(dtype), tuple(json.loads(shape)), content)

    def _content(self, pieces: list[tuple[Any, ...]], salt: int) -> Iterator[bytes]:
        for *label, expected, row in pieces:
            crc = 0 if self._is_first else _label_crc(tuple(label), salt)
            blob = self._database.blobopen("arrays", "data", row, readonly=True)
            while data := blob.read(_PIECE):
                crc = zlib.crc32(data, crc)
                yield data
            blob.close()  # as the connection does, if the reading stops early
            _require(crc == expected, "a checksum does not match")


def _check_state_1(arrays: dict[str, Array]) -> None:
    for name in arrays:
        known = name.partition(".")[0] in _NAMES_1 or name in _MASS_1
        _require(known, f"{name} is no part of a snapshot")
    if arrays.keys() & _MASS_1:
        _, index, dense = (arrays[name] for name in _MASS_1)
        _require(dense.shape == index.shape * 2, "the mass has the wrong shape")


def _require(holds: bool, fault: str) -> None:
    if not holds:
        raise ValueError(fault)

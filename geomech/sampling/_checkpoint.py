"""Checkpoints: one SQLite file, whose transactions make every write atomic.

A write replaces the snapshots and appends the new draws, so its cost does not grow
with the draws already saved. Arrays are raw bytes with their type, shape and CRC-32.
"""

import json
import os
import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from geomech._core.arrays import Array
from geomech._core.errors import GeomechError, GeomechValueError
from geomech._core.files import atomically, writable_path
from geomech.sampling._batch import Snapshot
from geomech.sampling._execution import Run

VERSION = 1
_APPLICATION = int.from_bytes(b"geom")
_PIECE = 2**26  # bytes in one row; SQLite refuses a gigabyte
_SCHEMA = """
CREATE TABLE settings (json TEXT NOT NULL);
CREATE TABLE snapshots (batch INTEGER PRIMARY KEY, json TEXT NOT NULL, crc INTEGER);
CREATE TABLE arrays (
    batch INTEGER, first INTEGER, name TEXT, piece INTEGER,
    dtype TEXT, shape TEXT, crc INTEGER, data BLOB
);
CREATE UNIQUE INDEX places ON arrays (batch, first, name, piece);
"""
_STATE = -1  # the value of ``first`` for the arrays of a snapshot


class CheckpointError(GeomechError, OSError):
    """A checkpoint could not be written."""


class Checkpoint:
    """The file of one run."""

    def __init__(self, path: object, settings: dict[str, Any], interval: float) -> None:
        self.path = writable_path(path, "checkpoint")
        self._settings, self._interval = json.loads(json.dumps(settings)), interval
        self._saved: dict[int, int] = {}  # the iteration on disk, by batch
        self._due = 0.0

    def read_snapshots(self, spec: Any) -> list[Snapshot] | None:
        """The saved batches, or ``None`` if the run has yet to begin."""
        if not self.path.exists():
            return None
        self._check_header()
        with self._reading() as database:
            (text,) = database.execute("SELECT json FROM settings").fetchone()
            self._check_settings(json.loads(text))
            snapshots = []
            query = "SELECT batch, json, crc FROM snapshots ORDER BY batch"
            for index, text, crc in database.execute(query).fetchall():
                _verify(text.encode(), crc)
                arrays = _read_arrays(database, index, _STATE)
                snapshots.append(Snapshot.from_arrays(json.loads(text), arrays, spec))
                self._saved[index] = snapshots[-1].iteration
        return snapshots

    def read_records(self, run: Run) -> None:
        """Fill in the draws that were saved."""
        with self._reading() as database:
            for index, iteration in self._saved.items():
                first = 0
                while first < min(run.plan.draws_by(iteration), run.draws):
                    block = _read_arrays(database, index, first)
                    run.store(index, first, block)
                    first += len(block["stats"])

    def write_if_due(self, run: Run) -> None:
        if time.monotonic() >= self._due:
            self.write(run)

    def write(self, run: Run) -> None:
        """Save whatever is new, in one transaction."""
        snapshots = {
            index: batch.snapshot
            for index, batch in enumerate(run.batches)
            if batch.snapshot.iteration > self._saved.get(index, -1)
        }
        try:
            if not self._saved:
                with atomically(self.path) as temporary:
                    self._commit(temporary, run, snapshots)
            elif snapshots:
                self._commit(self.path, run, snapshots)
        except (sqlite3.Error, OSError) as error:
            raise CheckpointError(
                f"The checkpoint {self.path} could not be written: {error}. What it "
                "held is intact. Free some space or mend the permissions, and repeat "
                "the call to continue from there."
            ) from error
        self._saved |= {index: each.iteration for index, each in snapshots.items()}
        self._due = time.monotonic() + self._interval

    def _commit(self, path: Path, run: Run, snapshots: dict[int, Snapshot]) -> None:
        with closing(sqlite3.connect(path, timeout=60)) as database, database:
            if not self._saved:
                database.executescript(
                    f"PRAGMA application_id = {_APPLICATION};"
                    f"PRAGMA user_version = {VERSION}; BEGIN; {_SCHEMA}"
                )
                text = json.dumps(self._settings)
                database.execute("INSERT INTO settings VALUES (?)", (text,))
            else:
                database.execute("BEGIN IMMEDIATE")
            for index, snapshot in snapshots.items():
                _write_batch(database, run, index, snapshot)

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self.path, timeout=60)) as database:
                yield database
        except GeomechError:
            raise
        except (sqlite3.Error, ValueError, KeyError, TypeError) as error:
            raise self._refusal(f"is truncated or damaged ({error})") from error

    def _check_header(self) -> None:
        """Read the header directly, so that SQLite never touches a foreign file."""
        with self.path.open("rb") as file:
            header = file.read(100)
        if len(header) < 100 and b"SQLite format 3\0".startswith(header[:16]):
            raise self._refusal("is truncated or empty")
        if int.from_bytes(header[68:72]) != _APPLICATION:
            raise self._refusal("is not a geomech checkpoint")
        if (version := int.from_bytes(header[60:64])) > VERSION:
            raise GeomechValueError(
                f"{self.path} is a checkpoint of format version {version}, newer than "
                f"the version {VERSION} that this geomech reads. Upgrade geomech."
            )
        size = int.from_bytes(header[16:18]) * int.from_bytes(header[28:32])
        unfinished = os.path.exists(f"{self.path}-journal")
        if self.path.stat().st_size < size and not unfinished:
            raise self._refusal("is truncated")

    def _check_settings(self, stored: dict[str, Any]) -> None:
        for name, value in self._settings.items():
            if stored[name] != value and not (name == "rng" and value is None):
                raise self._refusal(
                    f"is from a run with another {name}: {stored[name]}, where this "
                    f"call has {value}",
                    "Repeat the original call",
                )

    def _refusal(
        self, fault: str, remedy: str = "Restore it from a copy"
    ) -> GeomechValueError:
        return GeomechValueError(
            f"{self.path} {fault}. It was left untouched. {remedy}, or give another "
            "path to start afresh."
        )


def _write_batch(
    database: sqlite3.Connection, run: Run, index: int, snapshot: Snapshot
) -> None:
    # The file says how far it has got, in case an interrupt hid the last commit.
    row = database.execute("SELECT json FROM snapshots WHERE batch = ?", (index,))
    saved = json.loads(found[0])["iteration"] if (found := row.fetchone()) else -1
    if saved >= snapshot.iteration:
        return
    values, arrays = snapshot.to_arrays()
    text = json.dumps(values)
    database.execute(
        "REPLACE INTO snapshots VALUES (?, ?, ?)",
        (index, text, zlib.crc32(text.encode())),
    )
    database.execute(
        "DELETE FROM arrays WHERE batch = ? AND first = ?", (index, _STATE)
    )
    _write_arrays(database, index, _STATE, arrays)
    first, last = run.plan.draws_by(saved), run.plan.draws_by(snapshot.iteration)
    if last > first:
        block = {key: array[first:last] for key, array in run.records_of(index).items()}
        _write_arrays(database, index, first, block)


def _write_arrays(
    database: sqlite3.Connection, index: int, first: int, arrays: dict[str, Array]
) -> None:
    for name, array in arrays.items():
        array = np.asarray(array, order="C")
        raw = array.reshape(-1).view(np.uint8).data
        for piece, start in enumerate(range(0, max(len(raw), 1), _PIECE)):
            data = raw[start : start + _PIECE]
            form = array.dtype.str, json.dumps(array.shape)
            database.execute(
                "INSERT INTO arrays VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                (index, first, name, piece, *form, zlib.crc32(data), data),
            )


def _read_arrays(
    database: sqlite3.Connection, index: int, first: int
) -> dict[str, Array]:
    found: dict[str, tuple[str, str, bytearray]] = {}
    query = (
        "SELECT name, dtype, shape, crc, data FROM arrays "
        "WHERE batch = ? AND first = ? ORDER BY name, piece"
    )
    for name, dtype, shape, crc, data in database.execute(query, (index, first)):
        _verify(data, crc)
        found.setdefault(name, (dtype, shape, bytearray()))[2].extend(data)
    return {
        name: np.frombuffer(data, dtype).reshape(json.loads(shape))
        for name, (dtype, shape, data) in found.items()
    }


def _verify(data: bytes, crc: int) -> None:
    if zlib.crc32(data) != crc:
        raise ValueError("a checksum does not match")

"""Checkpoints: one SQLite file, whose transactions make every write atomic.

A write replaces the snapshots and appends the new draws, so its cost does not grow
with the draws already saved.
"""

import json
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from geomech._core.arrays import Array
from geomech._core.errors import GeomechError
from geomech._core.files import file_error
from geomech.sampling import _identity, _tables
from geomech.sampling._batch import Plan, Snapshot
from geomech.sampling._database import Database, Replaced
from geomech.sampling._execution import Run
from geomech.sampling._stored import from_stored, records_of_format_1, to_stored

_DEFAULTS: dict[str, Any] = {"method": "sample", "mass": None, "identified": {}}
_REPEAT = "Repeat the original call"


class Checkpoint:
    """The file of one run, whose lock the caller holds."""

    def __init__(self, path: Path, settings: dict[str, Any], interval: float) -> None:
        self.path, self._file = path, Database(path)
        self._settings, self._interval = json.loads(json.dumps(settings)), interval
        self._landmarks: dict[str, Array] = {}
        self._saved: dict[int, Snapshot] = {}  # what is on disk, by batch
        self._is_finished = False
        self._due = 0.0

    def resume(self, plan: Plan, draws: int, starts: Any) -> Run | None:
        """The run as it was saved, or ``None`` if it has yet to begin at ``starts``."""
        run = self._read(plan, draws) if self.path.exists() else None
        if run is not None:
            if not _identity.is_same_target(run, self._landmarks):
                raise self._file.refusal(
                    "is from a run with another target or reference: the log density "
                    "has changed at the points that it holds",
                    _REPEAT,
                )
            self._saved = dict(enumerate(batch.snapshot for batch in run.batches))
            self._is_finished = min(run.iterations) == run.end
        if not (self._landmarks or self._is_finished):
            self._landmarks = _identity.landmarks(plan.hamiltonian, starts)
        return run

    def write_if_due(self, run: Run) -> None:
        if time.monotonic() >= self._due:
            self.write(run)

    def write(self, run: Run) -> None:
        """Save whatever is new, in one transaction.

        A file that has gone, or is of an older version, is written anew as a whole.
        """
        if self._is_finished:
            return
        snapshots = dict(enumerate(batch.snapshot for batch in run.batches))
        try:
            self._commit(run, snapshots)
        except Replaced as error:
            raise file_error(
                f"The checkpoint {self.path} was replaced or changed by something else "
                "during this run, and was left untouched. Give each run a path of its "
                "own.",
                error,
            ) from None
        except (sqlite3.Error, OSError) as error:
            raise file_error(
                f"The checkpoint {self.path} could not be written: {error}. "
                + "What it held is intact. " * self.path.exists()
                + "See that its folder exists, has free space and may be written to, "
                "and repeat the call.",
                error,
            ) from error
        self._saved, self._due = snapshots, time.monotonic() + self._interval

    def _commit(self, run: Run, snapshots: dict[int, Snapshot]) -> None:
        new = {i: s for i, s in snapshots.items() if s is not self._saved.get(i)}
        try:
            if self._file.can_append() and new:
                with self._file.appending() as database:
                    _write_batches(database, run, new)
        except (sqlite3.Error, OSError):
            if self.path.exists():
                raise
        if not self._file.can_append():
            with self._file.creating() as database:
                _tables.write_settings(database, self._settings, self._landmarks)
                _write_batches(database, run, snapshots)

    def _read(self, plan: Plan, draws: int) -> Run:
        with self._reading() as reader:
            stored, self._landmarks = reader.settings()
            self._check_settings(stored := _DEFAULTS | stored)
            saved = [from_stored(*state, plan) for state in reader.states()]
            counts = [len(each.progress.chains.potential) for each in saved]
            if sum(counts) != stored["chains"]:
                raise ValueError("a batch is missing")
            self._settings = stored
            run = Run(plan, saved, draws)
            furthest = max(snapshot.iteration for snapshot in saved)
            if furthest > run.end and not run.keeps_draws:
                raise self._file.refusal(
                    f"has gone beyond draws={draws}, and with keep_draws=False it does "
                    "not hold the points where the chains then were",
                    f"Ask for at least {plan.draws_by(furthest + plan.thin - 1)} draws",
                )
            for index, snapshot in enumerate(saved):
                out = run.finished_records(index, snapshot)
                reader.fill(index, out, partial(records_of_format_1, plan=plan))
        return run

    @contextmanager
    def _reading(self) -> Iterator[_tables.Reader]:
        try:
            with self._file.reading() as (database, version):
                yield _tables.Reader(database, version)
        except OSError as error:
            raise self._file.refusal(
                f"could not be read ({error})", "Mend its permissions"
            ) from error
        except GeomechError:
            raise
        except Exception as error:  # damage can surface as any kind
            raise self._file.refusal(f"is truncated or damaged ({error})") from error

    def _check_settings(self, stored: dict[str, Any]) -> None:
        for name, value in self._settings.items():
            if stored[name] != value and not (name == "rng" and value is None):
                raise self._file.refusal(
                    f"is from a run with another {name}: {stored[name]}, where this "
                    f"call has {value}",
                    _REPEAT,
                )


def _write_batches(
    database: sqlite3.Connection, run: Run, snapshots: dict[int, Snapshot]
) -> None:
    for index, snapshot in snapshots.items():
        records = run.finished_records(index, snapshot)
        _tables.write_batch(database, index, to_stored(snapshot, run.plan), records)

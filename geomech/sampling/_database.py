"""A checkpoint's SQLite file: whose it is, and whose the journal beside it is.

SQLite finds a journal by its name alone, and would roll one left by a killed run into
any file that later takes that run's place. So each transaction begins by writing a new
random stamp, beside the one before it, on the file's second page. A journal then begins
with that page as it was, and belongs only to a file that bears its stamp. The stamp
also tells a run that the file is still the one that it last wrote.
"""

import re
import sqlite3
import uuid
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from geomech._core.errors import GeomechValueError
from geomech._core.files import atomically
from geomech.sampling._tables import SCHEMA, VERSION

_APPLICATION = int.from_bytes(b"geom")
_PAGE = 4096
_HOT = bytes.fromhex("d9d505f920a163d7")  # begins a journal that must be rolled back
_STAMP = re.compile(rb"<stamp [0-9a-f]{32}>")


class Replaced(Exception):
    """The file is no longer the one that this run read or wrote."""


class Database:
    """The file at a path, for a run that holds its lock."""

    def __init__(self, path: Path) -> None:
        self.path, self._journal = path, Path(f"{path}-journal")
        self._version: int | None = None
        # The file's stamp, and any that an interrupted write may have put there.
        self._stamps: list[bytes] = []

    def refusal(
        self, fault: str, remedy: str = "Restore it from a copy"
    ) -> GeomechValueError:
        return GeomechValueError(
            f"{self.path} {fault}. It was left untouched. {remedy}, or give another "
            "path to start afresh."
        )

    @contextmanager
    def reading(self) -> Iterator[tuple[sqlite3.Connection, int]]:
        """A connection, and the version of the format."""
        version = self._checked_version()
        with closing(self._connect()) as connection:
            connection.execute("PRAGMA schema_version")  # which undoes half a write
            self._version, self._stamps = version, [self._stamp()]
            yield connection, version

    def can_append(self) -> bool:
        """Whether the file is there and of today's format, given that it is ours."""
        if not self.path.exists():
            return False
        if self._stamp() not in self._stamps:
            raise Replaced
        return self._version == VERSION

    @contextmanager
    def appending(self) -> Iterator[sqlite3.Connection]:
        """One transaction on the file."""
        stamp = self._new_stamp()
        with closing(self._connect()) as connection, connection:
            connection.execute("BEGIN IMMEDIATE")
            (found,) = connection.execute("SELECT latest FROM stamp").fetchone()
            if found not in self._stamps:
                raise Replaced
            query = "UPDATE stamp SET latest = ?, previous = latest"
            connection.execute(query, (stamp,))
            yield connection
        self._stamps = [stamp]

    @contextmanager
    def creating(self) -> Iterator[sqlite3.Connection]:
        """A new file, which takes the path once it is whole."""
        stamp = self._new_stamp()
        with atomically(self.path) as temporary:
            with closing(sqlite3.connect(temporary)) as connection, connection:
                connection.executescript(
                    f"PRAGMA page_size = {_PAGE}; PRAGMA auto_vacuum = NONE;"
                    "PRAGMA journal_mode = MEMORY;"
                    f"PRAGMA application_id = {_APPLICATION};"
                    f"PRAGMA user_version = {VERSION}; BEGIN;"
                    f"CREATE TABLE stamp (latest BLOB, previous BLOB); {SCHEMA}"
                )
                connection.execute("INSERT INTO stamp VALUES (?, ?)", (stamp, stamp))
                yield connection
            self.can_append()  # or something else has taken the path meanwhile
            for suffix in ("journal", "wal", "shm"):
                Path(f"{self.path}-{suffix}").unlink(missing_ok=True)
        self._version, self._stamps = VERSION, [stamp]

    def _connect(self) -> sqlite3.Connection:
        """Never creating the file."""
        uri = self.path.as_uri().replace("file://", "file:////", self._is_shared())
        return sqlite3.connect(f"{uri}?mode=rw", timeout=60, uri=True)

    def _is_shared(self) -> bool:
        """Whether the path names a Windows server, which SQLite wants in the path."""
        return self.path.drive.startswith("\\\\")

    def _new_stamp(self) -> bytes:
        self._stamps.append(f"<stamp {uuid.uuid4().hex}>".encode())
        return self._stamps[-1]

    def _head(self) -> bytes:
        with self.path.open("rb") as file:
            return file.read(2 * _PAGE)

    def _stamp(self) -> bytes:
        """The latest stamp; a file with none is known by its first pages."""
        found = _STAMP.search(head := self._head(), _PAGE)
        return found[0] if found else head

    def _checked_version(self) -> int:
        """Read the header directly, so that SQLite never touches a foreign file."""
        head = self._head()
        if len(head) < 100 and b"SQLite format 3\0".startswith(head[:16]):
            raise self.refusal("is truncated or empty")
        if int.from_bytes(head[68:72]) != _APPLICATION:
            raise self.refusal("is not a geomech checkpoint")
        if (version := int.from_bytes(head[60:64])) > VERSION:
            raise GeomechValueError(
                f"{self.path} is a checkpoint of format version {version}, newer than "
                f"the version {VERSION} that this geomech reads. Upgrade geomech."
            )
        if not version or head[18:20] != b"\1\1":
            raise self.refusal("is damaged (its header is not valid)")
        size = int.from_bytes(head[16:18]) * int.from_bytes(head[28:32])
        if not self._keep_own_journal(head) and self.path.stat().st_size < size:
            raise self.refusal("is truncated")
        return version

    def _keep_own_journal(self, head: bytes) -> bool:
        """Remove a journal that is another file's, and say if one remains."""
        if not self._journal.is_file():
            return False
        with self._journal.open("rb") as file:
            header = file.read(28)
            file.seek(int.from_bytes(header[20:24]))
            page = file.read(4 + _PAGE)
        if not header.startswith(_HOT):
            return False
        theirs, ours = _STAMP.findall(page), _STAMP.findall(head[_PAGE:])
        if theirs[0] in ours if theirs else not ours:  # version 1 has no stamps
            return True
        self._journal.unlink()
        return False

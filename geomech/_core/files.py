"""Paths, and writing a file so that it is whole or absent."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from geomech._core.errors import GeomechTypeError, GeomechValueError


def as_path(value: object, name: str) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise GeomechTypeError(f"{name} must be a path, not {value!r}.")
    path = Path(value).expanduser()
    if path.is_dir():
        raise GeomechValueError(f"{name} {path} is a folder; name a file.")
    return path


def writable_path(value: object, name: str) -> Path:
    path = as_path(value, name)
    if not path.parent.is_dir():
        raise GeomechValueError(
            f"The folder of {name} {path} does not exist; create it first."
        )
    return path.resolve()


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces ``path`` if the block succeeds."""
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)

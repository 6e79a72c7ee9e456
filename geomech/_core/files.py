"""Paths, locks, and writing a file so that it is whole or absent."""

import errno
import os
import shutil
import stat
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from geomech._core.errors import GeomechError, GeomechTypeError, GeomechValueError


class FileError(GeomechError, OSError):
    """A file could not be read or written."""


def file_error(message: str, cause: BaseException) -> FileError:
    """An error in geomech's words that keeps the system's ``errno``."""
    error = FileError(message)
    error.errno = getattr(cause, "errno", None)
    return error


def as_path(value: object, name: str) -> Path:
    """The path of a regular file, or of nothing."""
    if not isinstance(value, str | os.PathLike):
        raise GeomechTypeError(f"{name} must be a path, not {value!r}.")
    try:
        # Unlike pathlib, this leaves alone a tilde that names no user.
        path = Path(os.path.expanduser(os.fsdecode(value)))
        mode = path.stat().st_mode
    except (FileNotFoundError, NotADirectoryError):
        return path
    except (OSError, ValueError) as error:
        raise GeomechValueError(
            f"{name} {value!r} cannot be used ({error}); give another path."
        ) from error
    if not stat.S_ISREG(mode):
        kind = "a folder" if stat.S_ISDIR(mode) else "a pipe, socket or device"
        raise GeomechValueError(f"{name} {path} is {kind}; name a regular file.")
    return path


def writable_path(value: object, name: str) -> Path:
    """As :func:`as_path`, in a folder that exists and with all links followed."""
    path = as_path(value, name).resolve()
    if not path.parent.is_dir():
        raise GeomechValueError(
            f"The folder of {name} {path} does not exist; create it first."
        )
    return path


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yield an empty file that replaces ``path`` if the block succeeds.

    It takes the permissions of the file that it replaces, and is private till then.
    """
    temporary = path.with_name(f".{path.name[:40]}.{uuid.uuid4().hex[:8]}.tmp")
    temporary.touch(0o600 if path.exists() else 0o666, exist_ok=False)
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        _copy_permissions(path, temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def _copy_permissions(old: Path, new: Path) -> None:
    """As far as there is an old file, and this user and file system allow."""
    if sys.platform != "win32":
        with suppress(OSError):
            status = old.stat()
            os.chown(new, -1, status.st_gid)
            os.chown(new, status.st_uid, -1)
    with suppress(OSError):
        shutil.copystat(old, new)  # with access lists, but with the times too
        os.utime(new)


# The system's locks belong to a process, which is why no forked worker keeps one
# alive. So the threads of one process are kept apart here.
_held: dict[tuple[int, Path], object] = {}


@contextmanager
def exclusively(path: Path, name: str) -> Iterator[None]:
    """Refuse at once if another thread or process holds the resolved ``path``.

    The lock is on an empty file beside it, and ends with the process however that
    dies. Where no lock can be had, as in a read-only folder, the block runs without.
    """
    busy = GeomechValueError(
        f"{name} {path} is in use by another run, and was left untouched. Give each "
        "run a path of its own, or wait for the other to end."
    )
    key, mine = (os.getpid(), path), object()
    if _held.setdefault(key, mine) is not mine:
        raise busy
    marker, descriptor = path.with_name(f".{path.name}.geomech-lock"), None
    try:
        try:
            descriptor = _acquire(marker)
        except BlockingIOError:
            raise busy from None
        except OSError:
            pass
        yield
    finally:
        if descriptor is not None and key[0] == os.getpid():
            _release(marker, descriptor)
        del _held[key]


def _acquire(marker: Path) -> int:
    while True:
        descriptor = os.open(marker, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _lock(descriptor)
        except OSError as error:
            os.close(descriptor)
            if error.errno in (errno.EACCES, errno.EAGAIN):
                raise BlockingIOError from error
            raise
        if _is_at(marker, descriptor):  # or else its last holder has just removed it
            return descriptor
        os.close(descriptor)


def _is_at(marker: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), marker.stat())
    except FileNotFoundError:
        return False


if sys.platform == "win32":
    import msvcrt

    def _lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)

    def _release(marker: Path, descriptor: int) -> None:
        os.close(descriptor)
        with suppress(OSError):  # Windows keeps a file that another run has opened
            marker.unlink()

else:
    import fcntl

    def _lock(descriptor: int) -> None:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _release(marker: Path, descriptor: int) -> None:
        with suppress(OSError):
            if _is_at(marker, descriptor):
                marker.unlink()
        os.close(descriptor)

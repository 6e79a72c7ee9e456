"""Warnings that point at the user's line, or at the factor in which they arose."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from geomech._core.errors import GeomechValueError, SamplingWarning

_collected: ContextVar[list[str] | None] = ContextVar("doubts", default=None)


def doubt(message: str) -> None:
    """Warn, or leave that to the product or power that is collecting doubts."""
    if (collected := _collected.get()) is None:
        level, frame = 1, inspect.currentframe()
        while frame and frame.f_globals.get("__name__", "").startswith("geomech."):
            level, frame = level + 1, frame.f_back
        warnings.warn(message, SamplingWarning, stacklevel=level)
    else:
        collected.append(message)


@contextmanager
def within(place: str) -> Iterator[list[str]]:
    """Name the part of a space in which an error arises, and collect its doubts."""
    doubts: list[str] = []
    token = _collected.set(doubts)
    try:
        yield doubts
    except GeomechValueError as error:
        raise GeomechValueError(f"In {place}: {error}") from error
    finally:
        _collected.reset(token)

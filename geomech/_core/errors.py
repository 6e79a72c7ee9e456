"""Exceptions and warnings."""


class GeomechError(Exception):
    """Base of every error that geomech raises.

    An error caused by bad input is also a :class:`ValueError` or a :class:`TypeError`.
    """


class GeomechValueError(GeomechError, ValueError):
    """An argument has the right type and a value that cannot be used."""


class GeomechTypeError(GeomechError, TypeError):
    """An argument has a type that cannot be used."""


class SamplingWarning(UserWarning):
    """A run ended, but its draws should not be trusted as they are."""

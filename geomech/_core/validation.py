"""Checks of arguments, each with a message that names the cause and the remedy."""

import math
from numbers import Integral, Real
from typing import TypeAlias

import numpy as np
import psutil
from numpy.typing import DTypeLike

from geomech._core.arrays import Array, Shape
from geomech._core.errors import GeomechTypeError, GeomechValueError

Seed: TypeAlias = int | np.random.Generator | None


def as_count(value: object, name: str, minimum: int = 1) -> int:
    """An integer of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise GeomechTypeError(f"{name} must be an integer, not {value!r}.")
    if int(value) < minimum:
        raise GeomechValueError(f"{name} must be at least {minimum}, not {value}.")
    return int(value)


def as_real(value: object, name: str) -> float:
    """A finite real number."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise GeomechTypeError(f"{name} must be a real number, not {value!r}.")
    if not math.isfinite(value):
        raise GeomechValueError(f"{name} must be finite, not {value}.")
    return float(value)


def as_positive(value: object, name: str) -> float:
    """A finite real number above zero."""
    number = as_real(value, name)
    if number <= 0:
        raise GeomechValueError(f"{name} must be positive, not {value}.")
    return number


def as_shape(value: object, name: str, minimum: int = 0) -> Shape:
    """An integer or a sequence of integers, as a tuple."""
    sizes = value if isinstance(value, tuple | list | np.ndarray) else (value,)
    return tuple(as_count(size, f"Each entry of {name}", minimum) for size in sizes)


def as_generator(rng: Seed) -> np.random.Generator:
    """A random generator from a seed, a generator or ``None``."""
    if rng is None or isinstance(rng, np.random.Generator):
        return np.random.default_rng(rng)
    if isinstance(rng, bool) or not isinstance(rng, Integral):
        raise GeomechTypeError(
            f"rng must be an integer or a numpy.random.Generator, not {rng!r}."
        )
    return np.random.default_rng(as_count(rng, "rng", 0))


def as_array(value: object, name: str, dtype: DTypeLike | None = float) -> Array:
    """Numbers as a float64 or complex128 array; ``dtype=None`` allows either.

    The result may share memory with ``value``.
    """
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and value is not None:
            array = np.array(array.tolist())
    except (TypeError, ValueError) as error:
        raise GeomechTypeError(
            f"{name} must be a rectangular array of numbers: {error}"
        ) from error
    if array.dtype.kind not in "biufc":
        raise GeomechTypeError(
            f"{name} must be an array of numbers, not a {type(value).__name__} "
            f"holding {array.dtype}."
        )
    if dtype is None:
        dtype = complex if array.dtype.kind == "c" else float
    if array.dtype.kind == "c" and np.dtype(dtype).kind != "c":
        if np.any(array.imag != 0):
            raise GeomechValueError(f"{name} is complex, but must be real.")
        array = array.real
    return array.astype(dtype, copy=False)


def as_finite(value: object, name: str, dtype: DTypeLike | None = float) -> Array:
    """As :func:`as_array`, refusing NaN and infinity."""
    array = as_array(value, name, dtype)
    if not np.isfinite(array).all():
        raise GeomechValueError(f"{name} holds NaN or infinity; give finite numbers.")
    return array


def as_batch(value: object, name: str, shape: Shape, dtype: DTypeLike = float) -> Array:
    """An array whose last axes are ``shape``."""
    array = as_array(value, name, dtype)
    tail = array.shape[max(array.ndim - len(shape), 0) :]
    if tail != shape:
        swapped = len(shape) > 1 and tail == (*shape[:-2], shape[-1], shape[-2])
        hint = " It looks transposed: swap its last two axes." if swapped else ""
        raise GeomechValueError(
            f"{name} has shape {array.shape}, but its last axes must be {shape}.{hint}"
        )
    return array


def in_bytes(size: float) -> str:
    """A size in bytes, in words."""
    power = min(int(math.log(max(size, 1), 1024)), 5)
    return f"{size / 1024**power:.3g} {('B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB')[power]}"


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse to go on if ``size`` bytes exceed the machine's memory."""
    if size > 2**26 and size > (total := psutil.virtual_memory().total):
        raise GeomechValueError(
            f"{what} would take {in_bytes(size)}, but this machine has "
            f"{in_bytes(total)} of memory. {remedy}"
        )

"""Checks of arguments, each with a message that names the cause and the remedy."""

import math
from numbers import Integral, Real
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from geomech._core.arrays import Array, Shape
from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech._core.memory import memory_limit

Seed: TypeAlias = int | np.random.Generator | None

LARGE = 2**26
"""The bytes above which it is worth asking whether there is room."""

MAX_AXES = 60
"""NumPy allows 64, and a batch needs some."""


def as_count(value: object, name: str, minimum: int = 1) -> int:
    """An integer of at least ``minimum``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise GeomechTypeError(f"{name} must be an integer, not {value!r}.")
    if int(value).bit_length() > 4096:  # too long even to print
        raise GeomechValueError(f"{name} has over a thousand digits; check its value.")
    if int(value) < minimum:
        raise GeomechValueError(f"{name} must be at least {minimum}, not {value}.")
    return int(value)


def as_real(value: object, name: str) -> float:
    """A finite real number."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise GeomechTypeError(f"{name} must be a real number, not {value!r}.")
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise GeomechValueError(f"{name} must be finite, not {number}.")
    return number


def as_positive(value: object, name: str) -> float:
    """A finite real number above zero."""
    number = as_real(value, name)
    if number <= 0:
        raise GeomechValueError(f"{name} must be positive, not {value}.")
    return number


def as_shape(value: object, name: str, minimum: int = 0) -> Shape:
    """An integer or a sequence of integers, as a tuple."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    sizes = value if isinstance(value, tuple | list | np.ndarray) else (value,)
    if len(sizes) > MAX_AXES:
        raise GeomechValueError(
            f"{name} has {len(sizes)} entries, but an array can have {MAX_AXES} axes; "
            "give the length of each axis."
        )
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
        if isinstance(value, range):
            require_memory(8 * len(value), name, "Check its length.")
        array = np.asarray(value)
        # A broadcast view takes no room until something is computed from it.
        if 8 * array.size > LARGE and 0 in array.strides:
            require_memory(8 * array.size, name, f"Check its shape, {array.shape}.")
        if array.dtype.kind == "O" and value is not None:
            array = np.array(array.tolist())
    except GeomechValueError:
        raise
    except (TypeError, ValueError, OverflowError, MemoryError) as error:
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
    if size > 1e24:
        return f"about 1e{round(math.log10(size))} B" if size < math.inf else "inf B"
    power = min(int(math.log(max(size, 1), 1024)), 5)
    return f"{size / 1024**power:.3g} {('B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB')[power]}"


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse to go on if ``size`` bytes exceed what this process may use."""
    if size <= LARGE:
        return
    total, whose = memory_limit()
    if size > total:
        raise GeomechValueError(
            f"{what} would take {in_bytes(size)}, but {whose} "
            f"{in_bytes(total)} of memory. {remedy}"
        )

"""How kernels are compiled, and how arrays reach them."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

from geomech._kernels.cache import KernelCache

Array: TypeAlias = NDArray[Any]
F = TypeVar("F", bound=Callable[..., Any])

_njit: Any = numba.njit
# Fused and reordered arithmetic is allowed; assuming that NaN never occurs is not.
# Reordering folds numba's isfinite to true, so kernels test ``abs(x) < inf`` instead.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "no_cfunc_wrapper": True,
}


def kernel(function: F) -> F:
    """Compile on first use, with a disk cache wherever one can be written."""
    compiled: F = _njit(**_OPTIONS)(function)
    with suppress(Exception):  # such as there being no folder to write in
        compiled._cache = KernelCache(function)  # type: ignore[attr-defined]
    return compiled


def inlined(function: F) -> F:
    """Compile a helper that only kernels call, for the optimiser to inline."""
    compiled: F = _njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
    return compiled


def stacks(
    a: Array, a_axes: int, b: Array, b_axes: int
) -> tuple[Array, Array, tuple[int, ...]]:
    """Broadcast two batches and lay each out contiguously along one leading axis.

    ``a_axes`` and ``b_axes`` count the trailing axes of one member. The common batch
    shape is returned too.
    """
    a_split, b_split = a.ndim - a_axes, b.ndim - b_axes
    batch = a.shape[:a_split]
    if batch != b.shape[:b_split]:
        batch = np.broadcast_shapes(batch, b.shape[:b_split])
        return (
            stack(np.broadcast_to(a, batch + a.shape[a_split:]), a_axes),
            stack(np.broadcast_to(b, batch + b.shape[b_split:]), b_axes),
            batch,
        )
    if a_split == 1 and a.flags.carray and b.flags.carray:
        return a, b, batch
    return stack(a, a_axes), stack(b, b_axes), batch


def stack(array: Array, axes: int) -> Array:
    """One leading axis, C order and writeable: the one type kernels compile for."""
    if not array.flags.carray:
        array = np.array(array, order="C")
    split = array.ndim - axes
    count = 1
    for size in array.shape[:split]:
        count *= size
    return array.reshape(count, *array.shape[split:])

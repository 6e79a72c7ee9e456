"""Row-wise operations on batches of flat vectors."""

import numpy as np

from geomech._kernels.jit import Array, kernel, stacks
from geomech._kernels.threads import by_rows

_FLOAT = np.dtype(float)


def dot(a: Array, b: Array, axes: int = 1) -> Array:
    """Sum the products of two real arrays over their last ``axes`` axes."""
    a, b = np.asarray(a, float), np.asarray(b, float)
    a, b, batch = stacks(a, axes, b, axes)
    if a.shape != b.shape:
        raise ValueError(f"Cannot pair rows of shapes {a.shape[1:]} and {b.shape[1:]}.")
    out = np.zeros(len(a))
    if a.size:
        _dot(a.reshape(len(a), -1), b.reshape(len(a), -1), out)
    return out.reshape(batch)


def add_scaled(a: Array, factor: float, b: Array) -> Array | None:
    """``a + factor * b`` in one pass; ``None`` unless they are like, plain arrays."""
    if not (
        type(a) is type(b) is np.ndarray
        and (a.shape, a.dtype, b.dtype) == (b.shape, _FLOAT, _FLOAT)
        and a.flags.carray
        and b.flags.carray
    ):
        return None
    out = np.empty(a.shape)
    by_rows(_add_scaled, a.ravel(), factor, b.ravel(), out.ravel())
    return out


@kernel
def _dot(a: Array, b: Array, out: Array) -> None:
    for row in range(a.shape[0]):
        total = 0.0
        for i in range(a.shape[1]):
            total += a[row, i] * b[row, i]
        out[row] = total


@kernel
def _add_scaled(a: Array, factor: float, b: Array, out: Array) -> None:
    for i in range(len(a)):
        out[i] = a[i] + factor * b[i]

"""Array aliases and small batched linear algebra."""

import hashlib
import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]


def adjoint(matrices: Array) -> Array:
    """Conjugate transpose over the last two axes."""
    return matrices.conj().swapaxes(-1, -2)


def matvec(matrices: Array, vectors: Array) -> Array:
    """Multiply stacks of matrices and vectors; leading axes broadcast."""
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def flatten(array: Array, axes: int) -> Array:
    """Merge the last ``axes`` axes into one."""
    batch = array.shape[: array.ndim - axes]
    return array.reshape(*batch, math.prod(array.shape[array.ndim - axes :]))


def real_view(array: Array, axes: int) -> Array:
    """Merge the last ``axes`` axes, with two reals for each complex entry."""
    flat = flatten(array, axes)
    return np.ascontiguousarray(flat).view(float) if flat.dtype.kind == "c" else flat


def largest(array: Array, axes: int) -> Array:
    """Largest absolute entry over the last ``axes`` axes."""
    return np.asarray(np.abs(flatten(array, axes)).max(axis=-1, initial=0.0))


def expand(values: Array, like: Array) -> Array:
    """Append axes to one value per batch member, to broadcast against ``like``."""
    return values.reshape(values.shape + (1,) * (like.ndim - values.ndim))


def frozen(array: Array) -> Array:
    """A read-only copy, safe to hand out from an immutable object."""
    copy = np.array(array)
    copy.flags.writeable = False
    return copy


def fingerprint(array: Array) -> str:
    """A short name for an array's values, for use in a ``repr``."""
    digest = hashlib.sha256(np.ascontiguousarray(array + 0.0).tobytes()).hexdigest()
    return f"<{'x'.join(map(str, array.shape))} array {digest[:8]}>"


def derivative(function: Callable[[float], Array], step: float = 2e-3) -> Array:
    """Differentiate at zero by a central difference of order six.

    The error is about 1e-13 for a function that varies on a scale of ``500 * step``.
    """
    one, two, three = (function(k * step) - function(-k * step) for k in (1, 2, 3))
    return np.asarray((45 * one - 9 * two + three) / (60 * step))


def polar_factor(matrices: Array) -> Array:
    """The nearest matrices with orthonormal columns."""
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    return np.asarray(left @ right)


def is_rank_deficient(matrices: Array) -> Array:
    """Whether columns are linearly dependent, to rounding."""
    values = np.linalg.svd(matrices, compute_uv=False)
    return np.asarray(values[..., -1] <= 1e-14 * values[..., 0])


def haar_frames(gaussian: Array) -> Array:
    """Turn standard normal matrices into uniform orthonormal frames."""
    frames, triangle = np.linalg.qr(gaussian)
    diagonal = np.diagonal(triangle, axis1=-2, axis2=-1)
    return np.asarray(frames * (diagonal / np.abs(diagonal))[..., None, :])

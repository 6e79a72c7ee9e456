"""Checks that several targets share."""

from geomech._core.arrays import Array, frozen, largest
from geomech._core.errors import GeomechValueError
from geomech._core.validation import as_finite


def as_symmetric(value: object, name: str) -> Array:
    """A read-only symmetric matrix, or a vector that stands for a diagonal one."""
    matrix = as_finite(value, name)
    if matrix.ndim not in (1, 2) or len(set(matrix.shape)) > 1 or not matrix.size:
        raise GeomechValueError(
            f"{name} has shape {matrix.shape}; give a square matrix or its diagonal."
        )
    if largest(matrix - matrix.T, matrix.ndim) > 1e-6 * largest(matrix, matrix.ndim):
        raise GeomechValueError(f"{name} is not symmetric; give (M + M.T) / 2.")
    return frozen((matrix + matrix.T) / 2)


def unsuitable(target: object, space: object, wanted: str) -> GeomechValueError:
    """The error for a target that is given the wrong space."""
    return GeomechValueError(
        f"This {type(target).__name__} is a density on {wanted}, not on {space!r}. "
        "Use that space, or change the target's parameters."
    )

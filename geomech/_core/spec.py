"""The shapes and types of a point's arrays, and the conversion of values to them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from geomech._core.arrays import Shape
from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech._core.validation import LARGE, as_batch


@dataclass(frozen=True)
class ArraySpec:
    """The shape and type of one array in a point."""

    shape: Shape
    dtype: np.dtype[Any]

    @cached_property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @cached_property
    def leading(self) -> slice:
        """Picks the batch out of an array's shape."""
        return slice(-len(self.shape) or None)


def real(shape: Shape) -> ArraySpec:
    """The spec of a real array."""
    return ArraySpec(tuple(shape), np.dtype(float))


def fitting_batch(spec: Any, value: Any) -> Shape | None:
    """The leading axes of a small value that needs no conversion, or ``None``."""
    if type(spec) is ArraySpec:
        if type(value) is np.ndarray and value.dtype == spec.dtype:
            shape: Shape = value.shape
            if (batch := shape[spec.leading]) + spec.shape == shape:
                return batch if value.nbytes <= LARGE else None
        return None
    if type(value) is not dict or spec is None or len(value) != len(spec):
        return None
    common = None
    for key, branch in spec.items():
        found = fitting_batch(branch, value.get(key))
        if found is None or (found != common and common is not None):
            return None
        common = found
    return common


def convert(spec: Any, value: object, name: str) -> Any:
    """A value as arrays of the types and trailing shapes of ``spec``.

    A spec of ``None`` is unknown, and takes anything.
    """
    if spec is None:
        return value
    if not isinstance(spec, dict):
        if hasattr(value, "as_matrix"):  # scipy's Rotation and RigidTransform
            value = value.as_matrix()
        if spec.shape == (1,) and np.isscalar(value):
            value = [value]
        return as_batch(value, name, spec.shape, spec.dtype)
    branches = as_factors(spec, value, name)
    return {
        key: convert(branch, branches[key], f"{name} (factor {key!r})")
        for key, branch in spec.items()
    }


def as_factors(spec: dict[str, Any], value: object, name: str) -> Mapping[str, Any]:
    """A mapping with the keys of ``spec``."""
    if not isinstance(value, Mapping):
        raise GeomechTypeError(
            f"{name} must be a dict with the keys {list(spec)}, "
            f"not a {type(value).__name__}."
        )
    if set(value) != set(spec):
        raise GeomechValueError(
            f"{name} has the keys {list(value)}, but the factors are {list(spec)}."
        )
    return value


def batches(spec: Any, value: Any) -> list[Shape]:
    """The leading axes of each array of a converted value."""
    if isinstance(spec, dict):
        return [b for key, branch in spec.items() for b in batches(branch, value[key])]
    return [] if spec is None else [value.shape[spec.leading]]

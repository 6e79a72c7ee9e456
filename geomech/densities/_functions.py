"""A user's functions, called on a batch with one leading axis."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from geomech._core.arrays import Array, Shape
from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech._core.space import ArraySpec, Space
from geomech._core.validation import as_array
from geomech.mechanics import Potential

Function = Callable[[Any], Any]


def members(points: Any) -> Any:
    """The points of a batch, one by one."""
    if isinstance(points, dict):
        parts = zip(*map(members, points.values()), strict=True)
        return [dict(zip(points, each, strict=True)) for each in parts]
    return points


def batch_size(points: Any) -> int:
    while isinstance(points, dict):
        points = next(iter(points.values()))
    return len(points)


class FunctionPotential(Potential[Any]):
    """Minus a log-density function.

    ``gradient`` is a function, ``True`` if the log density returns its gradient as
    well, or ``None`` if nothing will ask for one.
    """

    def __init__(
        self,
        space: Space[Any],
        log_density: Function,
        gradient: Function | bool | None,
        *,
        vectorized: bool,
    ) -> None:
        self._spec, self._vectorized = space._spec, vectorized
        self._log_density = log_density
        self._joint = gradient is True
        self._gradient = gradient if callable(gradient) else None

    def value(self, q: Any, /) -> Array:
        found = self._call(self._log_density, q)
        return self._values(self._halves(found)[0] if self._joint else found, q)

    def gradient(self, q: Any, /) -> Any:
        if self._gradient is None:
            return self.value_and_gradient(q)[1]
        return self._gradients(self._spec, self._call(self._gradient, q), q, "")

    def value_and_gradient(self, q: Any, /) -> tuple[Array, Any]:
        if not self._joint:
            return self.value(q), self.gradient(q)
        values, gradients = self._halves(self._call(self._log_density, q))
        return self._values(values, q), self._gradients(self._spec, gradients, q, "")

    def _call(self, function: Function, q: Any) -> Any:
        return function(q) if self._vectorized else [function(p) for p in members(q)]

    def _halves(self, found: Any) -> tuple[Any, Any]:
        pairs = [found] if self._vectorized else found
        if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
            raise GeomechTypeError(
                "With gradient=True the target must return the pair "
                "(log density, gradient)."
            )
        if self._vectorized:
            return found[0], found[1]
        return [pair[0] for pair in pairs], [pair[1] for pair in pairs]

    def _values(self, found: Any, q: Any) -> Array:
        count = batch_size(q)
        if type(found) is not np.ndarray or found.dtype != float:
            found = _numbers(found, "The log density", float)
        if found.shape != (count,):
            found = checked_values(found, count, vectorized=self._vectorized)
        return np.negative(found)  # type: ignore[no-any-return]

    def _gradients(self, spec: Any, found: Any, q: Any, path: str) -> Any:
        if not isinstance(spec, dict):
            if type(found) is not np.ndarray or found.dtype != spec.dtype:
                found = _numbers(found, _gradient_name(path), spec.dtype)
            if found.shape != q.shape:
                found = checked_gradient(found, spec, len(q), path, self._vectorized)
            return np.negative(found, order="C")
        for one in [found] if self._vectorized else found:
            if type(one) is not dict or one.keys() != spec.keys():
                check_keys(one, spec, path)
        return {
            key: self._gradients(
                branch,
                found[key] if self._vectorized else [one[key] for one in found],
                q[key],
                f"{path}.{key}" if path else key,
            )
            for key, branch in spec.items()
        }


def checked_values(found: Array, count: int, *, vectorized: bool) -> Array:
    """One log density for each point, or an error that says what went wrong."""
    if found.size == count and found.shape[:1] == (count,):
        return found.reshape(count)
    if vectorized:
        raise GeomechValueError(
            f"The log density returned shape {found.shape} for a batch of {count} "
            f"points, but a vectorized function must return shape ({count},). It may "
            "sum over the batch: reduce over the point's own axes only, as in "
            "sum(axis=(-2, -1)), or pass a function of one point with vectorized=False."
        )
    raise GeomechValueError(
        f"The log density returned shape {found.shape[1:]} for one point, but must "
        "return one number. Sum its terms."
    )


def checked_gradient(
    found: Array, spec: ArraySpec, count: int, path: str, vectorized: bool
) -> Array:
    """A gradient for each point, allowing a constant one and a bare number."""
    wanted: Shape = (count, *spec.shape)
    if found.shape == wanted or (vectorized and found.shape == spec.shape):
        return np.broadcast_to(found, wanted)
    if spec.shape == (1,) and found.shape == (count,):
        return found.reshape(wanted)
    seen, wanted = (
        (found.shape, wanted) if vectorized else (found.shape[1:], spec.shape)
    )
    raise GeomechValueError(
        f"{_gradient_name(path)} has shape {seen}, but must have the shape of the "
        f"{'batch of points' if vectorized else 'point'}, {wanted}. Return the "
        "derivative by each entry of the point, not coordinates in the algebra."
    )


def check_keys(found: object, spec: dict[str, Any], path: str) -> None:
    """Require a product's gradient to be a dict with its keys."""
    if not isinstance(found, Mapping) or found.keys() != spec.keys():
        seen = list(found) if isinstance(found, Mapping) else type(found).__name__
        raise GeomechValueError(
            f"{_gradient_name(path)} must be a dict with the keys {list(spec)}, "
            f"but is {seen}."
        )


def _gradient_name(path: str) -> str:
    return f"The gradient of factor {path!r}" if path else "The gradient"


def _numbers(found: object, name: str, dtype: Any) -> Array:
    if (
        type(found) is list
        and found
        and type(found[0]) in (np.ndarray, np.float64, float)
    ):
        with suppress(ValueError):  # what is ragged gets its message below
            if (array := np.array(found)).dtype == dtype:
                return array
    array = as_array(found, name, None)
    if array.dtype.kind == "c" and np.dtype(dtype).kind != "c":
        if (np.abs(array.imag) > 1e-9 * (1 + np.abs(array.real))).any():
            raise GeomechValueError(f"{name} is complex; return its real part.")
        array = array.real
    return array.astype(dtype, copy=False)

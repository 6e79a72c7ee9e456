"""The one check between a public method's arguments and the kernels behind it.

Kernels check neither shape nor type. So each method that a class of this library
defines under a name in ``SIGNATURES`` is wrapped when the class is made, and its body
sees only arrays of the right type and trailing shape, whose leading axes broadcast.
A user's overrides are left as they are.
"""

import math
from collections.abc import Callable
from functools import cached_property, wraps
from inspect import isfunction
from typing import Any, TypeVar

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array, Shape
from geomech._core.errors import GeomechError, GeomechTypeError, GeomechValueError
from geomech._core.spec import ArraySpec, batches, convert, fitting_batch
from geomech._core.validation import (
    LARGE,
    as_array,
    as_generator,
    as_shape,
    require_memory,
)
from geomech._kernels.vectors import add_scaled

F = TypeVar("F", bound=Callable[..., Any])

_FLOAT = np.dtype(float)
_ARRAYS = ("point", "position", "velocity", "gradient", "group element")
_METHODS = {
    ("point",): "batch_shape contains project faults features lift to_geomstats "
    "log_invariant_density log_invariant_density_gradient inverse log vee Ad "
    "log_det_Ad value gradient value_and_gradient",
    ("point", "point"): "product maurer_cartan",
    ("point", "rng"): "random_representative",
    ("position",): "point restore",
    ("position", "rng"): "random_velocity",
    ("position", "gradient"): "pullback force",
    ("position", "velocity"): "momentum velocity kinetic_energy to_tangent tangent "
    "acceleration hessian_vector",
    ("position", "velocity", "time"): "drift translate",
    ("position", "velocity", "gradient"): "force_rate",
    ("velocity",): "exp hat ad unpack_velocity",
    ("velocity", "velocity"): "bracket inner ad_star",
    ("group element",): "quotient_map",
    ("size", "rng"): "random_start",
}
SIGNATURES = {
    name: kinds for kinds, names in _METHODS.items() for name in names.split()
}
"""The kind of each positional argument, by the name of the method."""


def delegates(method: F) -> F:
    """Leave a method unwrapped, since it only hands its arguments to checked ones."""
    vars(method)["_delegates"] = True
    return method


class Checked:
    """A base whose subclasses within the library have their arguments checked."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if cls.__module__.startswith("geomech."):
            for name in SIGNATURES.keys() & vars(cls).keys():
                method = vars(cls)[name]
                marks = {"_delegates", "__isabstractmethod__"}
                if isfunction(method) and not marks & vars(method).keys():
                    setattr(cls, name, _checked(method, SIGNATURES[name]))

    def _argument_spec(self, kind: str) -> Any:
        """The spec of an array argument of this kind, or ``None`` if it is unknown."""
        raise NotImplementedError

    @cached_property
    def _argument_specs(self) -> dict[str, Any]:
        """The specs that have been asked for so far."""
        return {}


def _checked(method: Callable[..., Any], kinds: tuple[str, ...]) -> Callable[..., Any]:
    plan = [(index, kind) for index, kind in enumerate(kinds) if kind in _ARRAYS]
    timed, array = kinds[-1] == "time", np.ndarray
    drawn = kinds[-1] == "rng"

    def fits(owner: Checked, given: tuple[Any, ...]) -> bool:
        specs, common = owner._argument_specs, None
        for index, kind in plan:
            spec, value = specs[kind], given[index]
            if type(value) is array and type(spec) is ArraySpec:  # inlined for speed
                shape = value.shape
                batch = shape[spec.leading]
                if value.dtype != spec.dtype or batch + spec.shape != shape:
                    return False
                if value.nbytes > LARGE:
                    return False
            elif (batch := fitting_batch(spec, value)) is None:
                return False
            if common is None:
                common = batch
            elif batch != common:
                return False
        if timed:
            return len(given) < 3 or isinstance(given[2], float)
        return not drawn or (bool(plan) and type(given[1]) is np.random.Generator)

    @wraps(method)
    def wrapper(owner: Checked, /, *given: Any, **options: Any) -> Any:
        try:
            ready = fits(owner, given)
        except LookupError:  # a first call, or one that lacks an argument
            ready = False
        try:
            if ready:
                return method(owner, *given, **options)
            return _convert_and_call(method, kinds, owner, given, options)
        except MemoryError as error:
            raise GeomechValueError(
                f"{type(owner).__name__}.{method.__name__} ran out of memory. Pass "
                f"fewer points at a time, or use a smaller space. {error}"
            ) from error

    return wrapper


def _convert_and_call(
    method: Callable[..., Any],
    kinds: tuple[str, ...],
    owner: Checked,
    given: tuple[Any, ...],
    options: dict[str, Any],
) -> Any:
    where = f"{type(owner).__name__}.{method.__name__}"
    values, leading, specs = list(given), [], []
    # What only some spaces take: an array of times, or no position where none is read.
    doubt = None
    for index, (kind, value) in enumerate(zip(kinds, given, strict=False)):
        if kind == "time":
            values[index] = as_time(value)
            if np.ndim(values[index]):
                doubt = "one number for the time; to vary it, scale the velocities"
        elif kind == "rng":
            if not hasattr(value, "standard_normal"):
                values[index] = as_generator(value)
        elif kind == "size":
            values[index] = as_size(value, owner._argument_spec("point"))
        elif value is None and index == 0 and kinds[:2] == ("position", "velocity"):
            doubt = "a position, not None"
        else:
            if kind not in owner._argument_specs:
                owner._argument_specs[kind] = owner._argument_spec(kind)
            specs.append(spec := owner._argument_specs[kind])
            values[index] = convert(spec, value, f"The {kind} given to {where}")
            leading += batches(spec, values[index])
    if len(set(leading)) > 1:
        size = math.prod(common_batch(leading, where)) * min(map(_nbytes, specs))
        require_memory(size, f"The result of {where}", "Pass fewer points at a time.")
    try:
        return method(owner, *values, **options)
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        if doubt is None or isinstance(error, GeomechError):
            raise
        raise GeomechTypeError(f"{where} needs {doubt}.") from error


def common_batch(leading: list[Shape], where: str) -> Shape:
    """The shape to which some leading axes broadcast."""
    try:
        return np.broadcast_shapes(*leading)
    except (ValueError, RuntimeError) as error:
        raise GeomechValueError(
            f"The arrays given to {where} have the leading axes {leading}, which do "
            "not broadcast; make them equal, or insert axes of length one."
        ) from error


def as_time(value: object) -> Any:
    """A time as a float, or several as an array; NaN is allowed."""
    times = as_array(value, "The time")
    return times if times.ndim else float(times)


def as_size(value: object, spec: Any) -> Shape:
    """The leading axes of random points, for which there must be room."""
    size = as_shape(value, "size")
    count = math.prod(max(length, 1) for length in size)
    # Every space holds the noise beside the points that it makes of it.
    require_memory(2 * count * _nbytes(spec), "Drawing so many points", "Lower size.")
    return size


def subtract_scaled(v: Array, force: Array, t: float) -> Array:
    """``v - t force``, for arguments that nothing has checked."""
    if not (
        type(v) is type(force) is np.ndarray
        and v.dtype == force.dtype == _FLOAT
        and v.shape == force.shape
        and isinstance(t, float)
    ):
        v, force = as_array(v, "The velocity"), as_array(force, "The force")
        t = as_time(t)
        common_batch([v.shape, force.shape, np.shape(t)], "kick")
    return add_scaled(v, -t, force)


def _nbytes(spec: Any) -> int:
    return sum(leaf.nbytes for leaf in tree.leaves(spec) if leaf is not None)

"""The one check between a public method's arguments and the kernels behind it.

Kernels check neither shape nor type. So each method that a class of this library
defines under a name in ``SIGNATURES`` is wrapped when the class is made, and its body
sees only arrays of the right type and trailing shape, whose leading axes broadcast.
A user's overrides are left as they are.

A JAX tracer cannot be converted. A call that holds one goes to the method's twin, which
``_twins`` names, after the same checks.
"""

import math
from collections.abc import Callable
from functools import cached_property, wraps
from inspect import isfunction
from typing import Any, TypeVar

import numpy as np

from geomech._core import tracing, tree
from geomech._core.arrays import Array, Shape
from geomech._core.errors import GeomechError, GeomechTypeError, GeomechValueError
from geomech._core.spec import batches, convert, fitting_batch
from geomech._core.validation import (
    as_array,
    as_generator,
    as_shape,
    require_memory,
)
from geomech._kernels.vectors import add_scaled

F = TypeVar("F", bound=Callable[..., Any])

_PLAIN: dict[str, type] = {"time": float, "rng": np.random.Generator}
_IN_EVERY_STEP = {"point", "pullback", "force", "momentum", "velocity", "tangent"}
_IN_EVERY_STEP |= {"kinetic_energy", "hat", "vee", "exp", "product", "batch_shape"}
_IN_EVERY_STEP |= {"value", "gradient", "value_and_gradient", "hessian_vector"}
_IN_EVERY_STEP |= {"log_invariant_density", "log_invariant_density_gradient"}
_TANGENT = "tangent vector"
_ARRAYS = ("point", "position", "velocity", "gradient", "group element", _TANGENT)
_METHODS = {
    ("point",): "batch_shape contains project faults features lift to_geomstats "
    "log_invariant_density log_invariant_density_gradient inverse log vee Ad "
    "log_det_Ad value gradient value_and_gradient",
    ("point", "point"): "product maurer_cartan distance log_map",
    ("point", _TANGENT): "exp_map",
    ("point", _TANGENT, _TANGENT): "transport",
    ("point", "rng"): "random_representative",
    ("position",): "point restore",
    ("position", "rng"): "random_velocity",
    ("position", "gradient"): "pullback force",
    ("position", "velocity"): "momentum velocity kinetic_energy to_tangent tangent "
    "acceleration hessian_vector",
    ("position", "velocity", "time"): "drift translate",
    ("position", "velocity", "gradient"): "force_rate",
    ("velocity",): "exp hat ad jacobian unpack_velocity",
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

    def _twins(self) -> dict[str, Callable[..., Any]]:
        """By name, what stands in for a method when an argument is a JAX tracer."""
        return {}

    @cached_property
    def _argument_specs(self) -> dict[str, Any]:
        """The specs that have been asked for so far."""
        return {}

    @cached_property
    def _accepted(self) -> dict[str, Any]:
        """By method, the shapes and types of the last arrays that needed no change."""
        return {}


def _checked(method: Callable[..., Any], kinds: tuple[str, ...]) -> Callable[..., Any]:
    """A sampler repeats its calls, so the usual check is a comparison with the last."""
    name, array = method.__name__, np.ndarray
    arrays = [kind for kind in kinds if kind in _ARRAYS]

    def general(owner: Checked, /, *given: Any, **options: Any) -> Any:
        try:
            if not _fit(owner, kinds, given):
                return _convert_and_call(method, kinds, owner, given, options)
            if type(given[0]) is array:
                head = given[: len(arrays)]
                owner._accepted[name] = [y for x in head for y in (x.shape, x.dtype)]
            return method(owner, *given, **options)
        except MemoryError as error:
            raise GeomechValueError(
                f"{type(owner).__name__}.{name} ran out of memory. Pass fewer points "
                f"at a time, or use a smaller space. {error}"
            ) from error

    def one(owner: Checked, a: Any, /) -> Any:
        if type(a) is array and owner._accepted.get(name) == [a.shape, a.dtype]:
            return method(owner, a)
        return general(owner, a)

    def two(owner: Checked, a: Any, b: Any, /) -> Any:
        if type(a) is type(b) is array:  # noqa: SIM102
            if owner._accepted.get(name) == [a.shape, a.dtype, b.shape, b.dtype]:
                return method(owner, a, b)
        return general(owner, a, b)

    def timed(owner: Checked, a: Any, b: Any, t: Any = 1.0, /) -> Any:
        if type(a) is type(b) is array and isinstance(t, float):  # noqa: SIM102
            if owner._accepted.get(name) == [a.shape, a.dtype, b.shape, b.dtype]:
                return method(owner, a, b, t)
        return general(owner, a, b, t)

    wrapper: Callable[..., Any] = general
    if kinds[-1] == "time":
        wrapper = timed
    elif name in _IN_EVERY_STEP:
        wrapper = one if len(kinds) == 1 else two
    return wraps(method)(wrapper)


def _fit(owner: Checked, kinds: tuple[str, ...], given: tuple[Any, ...]) -> bool:
    """Whether the arguments can be used as they are."""
    specs, common = owner._argument_specs, None
    for kind, value in zip(kinds, given):  # noqa: B905 (a keyword would slow it)
        if kind in specs:
            batch = fitting_batch(specs[kind], value)
            if batch is None or (batch != common and common is not None):
                return False
            common = batch
        elif not isinstance(value, _PLAIN.get(kind, ())):
            return False
    return len(given) >= len(kinds)


def _convert_and_call(
    method: Callable[..., Any],
    kinds: tuple[str, ...],
    owner: Checked,
    given: tuple[Any, ...],
    options: dict[str, Any],
) -> Any:
    where = f"{type(owner).__name__}.{method.__name__}"
    try:
        values, doubt = _converted(kinds, owner, given, where)
    except GeomechTypeError:
        # Tracers are looked for only now, so that no other call pays for the search.
        if not tracing.holds_tracer(given):
            raise
    else:
        try:
            return method(owner, *values, **options)
        except (TypeError, ValueError, AttributeError, IndexError) as error:
            if doubt is None or isinstance(error, GeomechError):
                raise
            raise GeomechTypeError(f"{where} needs {doubt}.") from error
    return _call_twin(method.__name__, kinds, owner, given, options)


def _call_twin(
    name: str,
    kinds: tuple[str, ...],
    owner: Checked,
    given: tuple[Any, ...],
    options: dict[str, Any],
) -> Any:
    where, twins = f"{type(owner).__name__}.{name}", owner._twins()
    if name not in twins:
        raise tracing.no_twin(where, list(twins))
    values, leading = list(given), []
    for index, (kind, value) in enumerate(zip(kinds, given, strict=False)):
        if kind == "time":
            values[index] = tracing.as_time(value, where)
        else:
            spec = owner._argument_spec(kind)
            values[index] = tracing.convert(spec, value, f"The {kind} given to {where}")
            leading += batches(spec, values[index])
    common_batch(leading, where)
    return twins[name](*values, **options)


def _converted(
    kinds: tuple[str, ...], owner: Checked, given: tuple[Any, ...], where: str
) -> tuple[list[Any], str | None]:
    """The arguments as a method's body takes them, and what it may yet need."""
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
    return values, doubt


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
    if isinstance(t, float) and (moved := add_scaled(v, -t, force)) is not None:
        return moved
    v, force, t = as_array(v, "The velocity"), as_array(force, "The force"), as_time(t)
    if v.shape != force.shape or not isinstance(t, float):
        common_batch([v.shape, force.shape, np.shape(t)], "kick")
    return np.asarray(v - t * force)


def _nbytes(spec: Any) -> int:
    return sum(leaf.nbytes for leaf in tree.leaves(spec) if leaf is not None)

"""Arguments that hold JAX tracers. Nothing here imports JAX until one is seen."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from geomech._core import spec as specs
from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech._core.validation import as_array, as_batch


def holds_tracer(value: object) -> bool:
    """Whether there is a tracer anywhere in some nested lists, tuples and dicts."""
    if (jax := sys.modules.get("jax")) is None:
        return False
    todo, seen = [value], set()
    while todo:
        if isinstance(item := todo.pop(), jax.core.Tracer):
            return True
        if isinstance(item, list | tuple | Mapping) and id(item) not in seen:
            seen.add(id(item))  # a list may hold itself
            todo.extend(item.values() if isinstance(item, Mapping) else item)
    return False


def no_twin(where: str, working: list[str]) -> GeomechTypeError:
    """The error for a method that cannot take a tracer."""
    here = f"On this object, these do: {', '.join(working)}. " if working else ""
    return GeomechTypeError(
        f"{where} does not work on arrays that JAX is tracing. {here}In a JAX density, "
        "use exp, log, product, inverse, translate, Ad, hat and vee of SO, SE, Sim, "
        "SU, U and the commutative groups, and the value of a ready-made target; write "
        "anything else with jax.numpy."
    )


def convert(spec: specs.ArraySpec, value: object, name: str) -> Any:
    """A traced or constant value as a JAX array that fits ``spec``."""
    import jax.numpy as jnp

    if not holds_tracer(value):
        return jnp.asarray(specs.convert(spec, value, name))
    array = _as_traced(value, name, complex if spec.dtype.kind == "c" else float)
    if spec.shape == (1,) and not array.ndim:
        array = array[None]
    if array.shape[spec.leading] + spec.shape != array.shape:
        as_batch(np.broadcast_to(0.0, array.shape), name, spec.shape)  # it raises
    return array


def as_time(value: object, where: str) -> Any:
    """One number, traced or not."""
    traced = holds_tracer(value)
    time = (_as_traced if traced else as_array)(value, "The time", float)
    if time.ndim:
        raise GeomechTypeError(
            f"{where} needs one number for the time; to vary it, scale the velocities."
        )
    return time if traced else float(time)


def _as_traced(value: object, name: str, dtype: type) -> Any:
    import jax.numpy as jnp

    try:
        array = jnp.asarray(value)
    except (TypeError, ValueError, RecursionError) as error:
        raise GeomechTypeError(
            f"{name} must be a rectangular array of numbers: {error}"
        ) from error
    if jnp.iscomplexobj(array) and dtype is float:
        raise GeomechValueError(f"{name} is complex, but must be real.")
    return array.astype(dtype)

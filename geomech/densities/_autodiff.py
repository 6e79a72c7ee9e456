"""Gradients from JAX and autograd."""

import importlib
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech._core.tracing import no_twin
from geomech.densities._functions import Function, batch_size, checked_values, members
from geomech.mechanics import Potential


def autodiff_potential(
    library: object, log_density: Function, *, vectorized: bool
) -> Potential[Any]:
    """Minus a log density that is written with ``library``."""
    if library not in ("jax", "autograd"):
        raise GeomechValueError(
            f'autodiff must be "jax" or "autograd", not {library!r}.'
        )
    try:
        importlib.import_module(str(library))
    except ImportError as error:
        raise GeomechValueError(
            f'autodiff="{library}" needs that package; install it with '
            f"`pip install {library}`."
        ) from error
    return (_Jax if library == "jax" else _Autograd)(log_density, vectorized)


class _Differentiated(Potential[Any]):
    """Both libraries return d/dRe - i d/dIm, so their gradients are conjugated."""

    def __init__(self, log_density: Function, vectorized: bool) -> None:
        self._log_density, self._vectorized = log_density, vectorized

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._log_density, self._vectorized)

    def gradient(self, q: Any, /) -> Any:
        return self.value_and_gradient(q)[1]

    def _per_point(self, values: Any, count: int) -> Any:
        checked_values(np.empty(values.shape), count, vectorized=self._vectorized)
        if values.dtype.kind == "c":
            raise GeomechValueError("The log density is complex; return its real part.")
        return values.reshape(count)


class _Jax(_Differentiated):
    """Batched and compiled, in float64 without touching JAX's global setting."""

    def value(self, q: Any, /) -> Array:
        return self._run("value", q)  # type: ignore[no-any-return]

    def gradient(self, q: Any, /) -> Any:
        return self._run("gradient", q)

    def value_and_gradient(self, q: Any, /) -> tuple[Array, Any]:
        return self._run("both", q)  # type: ignore[no-any-return]

    def hessian_vector(self, q: Any, direction: Any, /) -> Any:
        return self._run("curvature", q, direction)

    def _run(self, name: str, *arguments: Any) -> Any:
        import jax

        # Each batch size is compiled anew, so sizes are rounded up to a power of two.
        count = batch_size(arguments[0])
        size = 1 << (count - 1).bit_length()
        if size > count:
            index = np.minimum(np.arange(size), count - 1)
            arguments = tuple(tree.take(argument, index) for argument in arguments)
        try:
            with jax.enable_x64(True):
                found = self._programs[name](*arguments)
        except jax.errors.JAXTypeError as error:
            raise GeomechValueError(
                "JAX cannot trace the log density. Write it with jax.numpy in place "
                "of numpy, and with jax.numpy.where in place of `if`."
            ) from error
        except GeomechTypeError as error:
            if not isinstance(error.__cause__, jax.errors.JAXTypeError):
                raise
            raise no_twin("A method that the log density calls", []) from error
        return jax.tree.map(lambda leaf: np.array(leaf)[:count], found)

    @cached_property
    def _programs(self) -> dict[str, Callable[..., Any]]:
        import jax

        batched = self._log_density if self._vectorized else jax.vmap(self._log_density)

        def value(q: Any) -> Any:
            return -self._per_point(batched(q), batch_size(q)).astype(float)

        def both(q: Any) -> tuple[Any, Any]:
            values, backward = jax.vjp(value, q)
            (gradient,) = backward(jax.numpy.ones_like(values))
            return values, jax.tree.map(jax.numpy.conj, gradient)

        def gradient(q: Any) -> Any:
            return both(q)[1]

        def curvature(q: Any, direction: Any) -> Any:
            return jax.jvp(gradient, (q,), (direction,))[1]

        return {f.__name__: jax.jit(f) for f in (value, both, gradient, curvature)}


class _Autograd(_Differentiated):
    def value(self, q: Any, /) -> Array:
        return np.asarray(self._value(q), dtype=float)

    def value_and_gradient(self, q: Any, /) -> tuple[Array, Any]:
        import autograd

        if self._vectorized:
            backward, values = autograd.make_vjp(self._value)(q)
            gradient = backward(np.ones_like(values))
        else:
            pairs = [autograd.make_vjp(self._one)(point) for point in members(q)]
            values = [value for _, value in pairs]
            gradient = tree.map_leaves(
                lambda *parts: np.array(parts), *(back(1.0) for back, _ in pairs)
            )
        return np.asarray(values, dtype=float), tree.map_leaves(np.conj, gradient)

    def _value(self, q: Any) -> Any:
        import autograd.numpy as anp

        if not self._vectorized:
            return [self._one(point) for point in members(q)]
        values = anp.array(self._log_density(q))
        return -self._per_point(values, batch_size(_unboxed(q)))

    def _one(self, point: Any) -> Any:
        import autograd.numpy as anp

        return -self._per_point(anp.array([self._log_density(point)]), 1)[0]


def _unboxed(q: Any) -> Any:
    from autograd.tracer import getval

    return getval(q)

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

_TABLE, _ROWS = 2**13, 64  # the most entries and points in one call


def autodiff_potential(
    library: object, log_density: Function, spec: Any, *, vectorized: bool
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
    return (JaxPotential if library == "jax" else _Autograd)(
        log_density, spec, vectorized
    )


class _Differentiated(Potential[Any]):
    """Both libraries return d/dRe - i d/dIm, so their gradients are conjugated."""

    def __init__(self, log_density: Function, spec: Any, vectorized: bool) -> None:
        self._spec = spec
        self._log_density, self._vectorized = log_density, vectorized

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._log_density, self._spec, self._vectorized)

    def gradient(self, q: Any, /) -> Any:
        return self.value_and_gradient(q)[1]

    def _per_point(self, values: Any, count: int) -> Any:
        checked_values(np.empty(values.shape), count, vectorized=self._vectorized)
        if values.dtype.kind == "c":
            raise GeomechValueError("The log density is complex; return its real part.")
        return values.reshape(count)


class JaxPotential(_Differentiated):
    """In float64, without touching JAX's global setting.

    One program gives the value and the gradient for any number of points, by a loop
    over them, so that nothing is compiled again for another size of batch.
    """

    def value(self, q: Any, /) -> Array:
        return self.value_and_gradient(q)[0]

    def value_and_gradient(self, q: Any, /) -> tuple[Array, Any]:
        import jax

        points, found = tree.packed(q), []
        most, width = self._table.shape
        with jax.enable_x64(True):
            for first in range(0, len(points), most - 1):
                part, table = points[first : first + most - 1], np.empty((most, width))
                table[: len(part), :-1], table[-1, 0] = part, len(part)
                found.append(np.asarray(self._program(table))[: len(part)])
        rows = found[0] if len(found) == 1 else np.concatenate(found)
        return rows[:, -1].copy(), tree.unpacked(rows, self._spec)

    def hessian_vector(self, q: Any, direction: Any, /) -> Any:
        import jax

        with jax.enable_x64(True):
            return jax.tree.map(np.array, self._curvature(q, direction))

    def of_one(self, point: Any) -> Any:
        """The potential of one point, traceable."""
        import jax

        if self._vectorized:
            values = self._log_density(jax.tree.map(lambda leaf: leaf[None], point))
        else:
            values = jax.numpy.asarray(self._log_density(point))[None]
        return -self._per_point(values, 1).astype(float)[0]

    def _both(self, point: Any) -> tuple[Any, Any]:
        import jax

        value, gradient = jax.value_and_grad(self.of_one)(point)
        return value, jax.tree.map(jax.numpy.conj, gradient)

    @cached_property
    def _table(self) -> Array:
        width = sum(spec.nbytes for spec in tree.leaves(self._spec)) // 8
        return np.zeros((min(max(_TABLE // width, 1), _ROWS) + 1, width + 1))

    @cached_property
    def _program(self) -> Callable[..., Any]:
        import jax

        from geomech._jax import rows

        def evaluate(row: Any) -> Any:
            leaves = iter(rows.unpacked_row(row, tree.leaves(self._spec)))
            value, gradient = self._both(
                tree.map_leaves(lambda _: next(leaves), self._spec)
            )
            ordered = tree.map_leaves(lambda _, leaf: leaf, self._spec, gradient)
            return rows.packed_row([*tree.leaves(ordered), value])

        try:
            return rows.compiled(rows.mapped(evaluate), self._table)
        except jax.errors.JAXTypeError as error:
            raise GeomechValueError(
                "JAX cannot trace the log density. Write it with jax.numpy in place "
                "of numpy, and with jax.numpy.where in place of `if`."
            ) from error
        except GeomechTypeError as error:
            if not isinstance(error.__cause__, jax.errors.JAXTypeError):
                raise
            raise no_twin("A method that the log density calls", []) from error

    @cached_property
    def _curvature(self) -> Callable[..., Any]:
        import jax

        def one(point: Any, direction: Any) -> Any:
            return jax.jvp(lambda x: self._both(x)[1], (point,), (direction,))[1]

        return jax.jit(jax.vmap(one))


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

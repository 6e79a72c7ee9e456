"""What stands behind ``distance``, ``log_map``, ``exp_map`` and ``transport``."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Generic, TypeAlias

import numpy as np
from scipy.integrate import DOP853

from geomech._core.array_space import ArraySpace
from geomech._core.arrays import Array, Shape, expand, largest, real_view
from geomech._core.errors import GeomechValueError
from geomech._core.space import P

Rows: TypeAlias = tuple[Shape, Array]
"""Leading axes, and the members that they hold stacked along one."""

_ON_SPACE = 1e-12
_NORMAL_SHARE = 1e-2  # of a tangent vector, which allows for three written decimals
_MAX_STEPS = 2000


class Maps(Generic[P]):
    """The maps of one geometry, on arguments of the right shapes; here it has none."""

    tangent_spec: Any = None

    def distance(self, a: P, b: P) -> Array:
        raise _no_maps()

    def log_map(self, base: P, point: P) -> P:
        raise _no_maps()

    def exp_map(self, base: P, v: P) -> P:
        raise _no_maps()

    def transport(self, base: P, v: P, w: P) -> P:
        raise _no_maps()


class ArrayMaps(Maps[Array]):
    """Checks values and broadcasts, so that a formula sees only sound, equal stacks."""

    def __init__(self, space: ArraySpace) -> None:
        self.space, self.tangent_spec = space, space._spec

    def distance(self, a: Array, b: Array) -> Array:
        return self._apply(self.length, [a, b], [], np.zeros(()))

    def log_map(self, base: Array, point: Array) -> Array:
        return self._apply(self.log, [base, point], [], self.tangent_spec)

    def exp_map(self, base: Array, v: Array) -> Array:
        return self._apply(self.exp, [base], [v], self.space._spec)

    def transport(self, base: Array, v: Array, w: Array) -> Array:
        return self._apply(self.carry, [base], [v, w], self.tangent_spec)

    # The formulas, for finite points of the space and tangents at them.

    @abstractmethod
    def length(self, x: Array, y: Array) -> Array: ...

    @abstractmethod
    def log(self, x: Array, y: Array) -> Array: ...

    @abstractmethod
    def exp(self, x: Array, v: Array) -> Array: ...

    @abstractmethod
    def carry(self, x: Array, v: Array, w: Array) -> Array: ...

    def tangent_part(self, x: Array, v: Array) -> Array:
        return v

    def is_ruined(self, stack: Array) -> Array:
        """Which finite points a runaway trajectory has taken beyond floating point."""
        return np.zeros(len(stack), dtype=bool)

    def admit(self, stack: Array) -> tuple[Array, Array]:
        """Finite points as the formulas take them, and a mask of those too far off."""
        space = self.space
        off = ~space.contains(stack, atol=_ON_SPACE)
        if off.any():
            stray = off.copy()
            stray[off] = ~space._is_usual(stack[off])
            if stray.any():
                return stack, stray
            stack = stack.copy()
            stack[off] = space.project(stack[off])
        return stack, np.zeros(len(stack), dtype=bool)

    def _apply(
        self,
        formula: Callable[..., Array],
        points: list[Array],
        vectors: list[Array],
        like: Any,
    ) -> Array:
        with np.errstate(all="ignore"):
            given = [self._points(x) for x in points]
            given += [_rows(v, self.tangent_spec.shape) for v in vectors]
            batch = np.broadcast_shapes(*(own for own, _ in given))
            picks = [
                np.broadcast_to(np.arange(len(stack)).reshape(own), batch).ravel()
                for own, stack in given
            ]
            out = np.full((math.prod(batch), *like.shape), np.nan, like.dtype)
            sound = np.flatnonzero(
                np.all(
                    [_finite(x)[i] for (_, x), i in zip(given, picks, strict=True)], 0
                )
            )
            for block in self.space._blocks(len(sound)):
                rows = sound[block]
                parts = [x[i[rows]] for (_, x), i in zip(given, picks, strict=True)]
                for index in range(len(points), len(parts)):
                    parts[index] = self._tangent(parts[0], parts[index])
                out[rows] = formula(*parts)
            out[~_finite(out)] = np.nan
        return out.reshape(batch + like.shape)

    def _points(self, points: Array) -> Rows:
        batch, stack = _rows(points, self.space.shape)
        sound = _finite(stack)
        sound[sound] = ~self.is_ruined(stack[sound])
        admitted, stray = self.admit(stack[sound])
        if stray.any():
            first = np.flatnonzero(sound)[stray][0]
            index = [int(i) for i in np.unravel_index(first, batch)]
            found = self.space.faults(stack[first])
            reason = next(
                (reason for reason, mask in found.items() if mask),
                "is off the space; if it is meant to be a point, pass it through "
                "project. Points come first, and tangent vectors after them",
            )
            where = f" at index {index}" * bool(batch)
            raise GeomechValueError(f"On {self.space!r}, the point{where} {reason}.")
        whole = np.full((len(stack), *admitted.shape[1:]), np.nan, admitted.dtype)
        whole[sound] = admitted
        return batch, whole

    def _tangent(self, x: Array, v: Array) -> Array:
        part = self.tangent_part(x, v)
        allowed = _NORMAL_SHARE * norm(v) + _ON_SPACE * norm(x)
        if (norm(v - part) > allowed).any():
            raise GeomechValueError(
                f"A vector is not tangent to {self.space!r} at its base. To go towards "
                "a point, pass log_map(base, point); to drop the normal part of an "
                "array, pass it through to_tangent."
            )
        return part


def norm(stack: Array) -> Array:
    """The Euclidean length of each member of a stack."""
    return np.asarray(np.linalg.norm(real_view(stack, stack.ndim - 1), axis=-1))


def unit(stack: Array) -> tuple[Array, Array]:
    """Each member over its largest entry, and that entry in a shape that broadcasts."""
    size = expand(largest(stack, stack.ndim - 1), stack)
    return stack / np.where(size > 0, size, 1.0), size


def integrate(rate: Callable[[float, Array], Array], start: Array) -> Array:
    """Solve ``y' = rate(t, y)`` to time one, for entries that are of order one."""

    def flat(t: float, y: Array) -> Array:
        return rate(t, y.reshape(start.shape)).ravel()

    if np.isfinite(flat(0.0, start)).all():
        solver = DOP853(flat, 0.0, start.ravel(), 1.0, rtol=1e-13, atol=1e-13)
        for _ in range(_MAX_STEPS):
            if solver.status == "running":
                solver.step()
        if solver.status == "finished":
            return np.asarray(solver.y).reshape(start.shape)
    raise GeomechValueError(
        "The geodesic is too long to carry a vector along it in one piece. Shorten v."
    )


def _rows(array: Array, shape: Shape) -> Rows:
    return array.shape[: array.ndim - len(shape)], array.reshape(-1, *shape)


def _finite(stack: Array) -> Array:
    return np.asarray(np.isfinite(stack).all(axis=tuple(range(1, stack.ndim))))


def _no_maps() -> GeomechValueError:
    return GeomechValueError(
        "This geometry has no distance, log_map, exp_map or transport. Subclass "
        "HomogeneousSpace or LeftInvariantMetric, or follow its geodesics with flow."
    )

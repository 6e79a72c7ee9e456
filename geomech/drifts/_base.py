"""The sampler's seam, and the two drifts that need no centre."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from geomech._core.arrays import Array, Shape, flatten
from geomech._core.geometry import Geometry
from geomech._kernels.threads import by_rows
from geomech.groups import (
    SE,
    SO,
    SU,
    Euclidean,
    LieGroup,
    MatrixLieGroup,
    Positive,
    Sim,
    U,
)


class Drift(ABC):
    """Moves one factor by a flat vector, and turns a gradient into such a vector.

    Positions have the axes ``(chains, *copies, ...)``, and vectors are contiguous with
    the axes ``(chains, *copies, size)``. A drift is reversible, and preserves the
    invariant measure unless it has a :meth:`volume_energy`. Every drift but
    :class:`Geodesic` leaves the vector constant, and so is exact under any mass.
    """

    size: int
    """The length of the vector for one copy."""

    order: int | None = None
    """Its order as an approximation of a flow; ``None`` if it is one."""

    volume_force: Array | None = None
    """The constant force of :meth:`volume_energy`, if there is any."""

    @abstractmethod
    def move(self, q: Any, v: Array, t: float) -> tuple[Any, Array]:
        """The position and the vector after a time ``t``."""

    @abstractmethod
    def pull(self, q: Any, gradient: Any) -> Array:
        """The force of a potential with this derivative by the point's entries."""

    def volume_energy(self, q: Any) -> Array:
        """What the potential must gain, for each copy, to undo a change of volume."""
        raise NotImplementedError


class Body(Drift):
    """``q exp(t v)``, along the left-invariant fields of a group.

    This drops the ad* term of the Euler-Arnold equation, so it is a geodesic only under
    a bi-invariant metric. It preserves right Haar measure, so on a group that is not
    unimodular the potential gains ``log |det Ad_q|``.
    """

    def __init__(self, group: LieGroup) -> None:
        self.group, self.size = group, group.dim
        if not group.is_unimodular:
            self.volume_force = group._ad_traces

    def move(self, q: Array, v: Array, t: float) -> tuple[Array, Array]:
        return self.group.translate(q, v, t), v

    def pull(self, q: Array, gradient: Array) -> Array:
        return self.group.pullback(q, gradient)

    def volume_energy(self, q: Array) -> Array:
        return self.group.log_det_Ad(q)


class Line(Drift):
    """:class:`Body` on ``Euclidean``, with no ado."""

    def __init__(self, shape: Shape) -> None:
        self.size, self._shape = math.prod(shape), shape

    def move(self, q: Array, v: Array, t: float) -> tuple[Array, Array]:
        return q + t * self._shaped(v), v

    def pull(self, q: Array, gradient: Array) -> Array:
        return self._flat(gradient + np.zeros(q.shape))

    def _shaped(self, v: Array) -> Array:
        return v if len(self._shape) == 1 else v.reshape(v.shape[:-1] + self._shape)

    def _flat(self, x: Array) -> Array:
        return x if len(self._shape) == 1 else flatten(x, len(self._shape))


class Ray(Line):
    """The same on ``Positive``."""

    def move(self, q: Array, v: Array, t: float) -> tuple[Array, Array]:
        return q * np.exp(t * self._shaped(v)), v

    def pull(self, q: Array, gradient: Array) -> Array:
        return self._flat(q * gradient)


class ClosedBody(Body):
    """:class:`Body` by a built-in group's own kernels, with no ado."""

    def __init__(self, group: MatrixLieGroup) -> None:
        super().__init__(group)
        self._move: Any = group._translate_kernel
        self._pull: Any = group._pullback_kernel
        self._shape = (-1, *group.shape)

    def move(self, q: Array, v: Array, t: float) -> tuple[Array, Array]:
        x = laid_out(q, self.group.dtype).reshape(self._shape)
        out = np.empty_like(x)
        by_rows(self._move, x, v.reshape(len(x), self.size), float(t), out)
        return out.reshape(q.shape), v

    def pull(self, q: Array, gradient: Array) -> Array:
        x = laid_out(q, self.group.dtype).reshape(self._shape)
        out, slopes = (
            np.empty((len(x), self.size)),
            laid_out(gradient, x.dtype, q.shape),
        )
        by_rows(self._pull, x, slopes.reshape(x.shape), out)
        return out


def laid_out(x: Array, dtype: np.dtype[Any], shape: Shape | None = None) -> Array:
    """An array as a kernel must have it, broadcast to ``shape`` if that is given."""
    if (
        type(x) is np.ndarray
        and x.dtype == dtype
        and x.flags.carray
        and shape in (None, x.shape)
    ):
        return x
    return np.array(x if shape is None else np.broadcast_to(x, shape), dtype, order="C")


def without_centre(given: LieGroup | Geometry[Any]) -> Drift:
    """A subclass may override any method, so only the library's own take short cuts."""
    if not isinstance(given, LieGroup):
        return Geodesic(given)
    if type(given) in (Euclidean, Positive):
        return (Line if type(given) is Euclidean else Ray)(given.shape)
    if (
        type(given) in (SO, SE, Sim, SU, U)
        and isinstance(given, MatrixLieGroup)
        and given._translate_kernel
    ):
        return ClosedBody(given)
    return Body(given)


class Geodesic(Drift):
    """A geometry's own flow. Its vector turns, so a mass can only scale it whole."""

    def __init__(self, geometry: Geometry[Any]) -> None:
        self.geometry, self.order = geometry, geometry.drift_order
        self.size = math.prod(geometry.velocity_shape)

    def move(self, q: Any, v: Array, t: float) -> tuple[Any, Array]:
        return self.geometry.drift(q, self.shaped(v), t)

    def pull(self, q: Any, gradient: Any) -> Array:
        return self.geometry.force(q, gradient)

    def shaped(self, v: Array) -> Array:
        """Flat vectors as the geometry's velocities."""
        return v.reshape(v.shape[:-1] + self.geometry.velocity_shape)

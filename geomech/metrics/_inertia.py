"""The metric of a rigid body, or of several."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geomech._core.arguments import delegates
from geomech._core.arrays import Array
from geomech._core.errors import GeomechError, GeomechValueError
from geomech._core.inner_product import InnerProduct, ShapedInnerProduct
from geomech._core.space import Space
from geomech._core.spec import as_factors
from geomech._core.validation import as_finite, require_memory
from geomech.groups import LieGroup
from geomech.metrics._base import LeftInvariantMetric
from geomech.metrics._bodies import Bodies
from geomech.metrics._exponential import Exponential, as_exponential
from geomech.metrics._factors import Factors, is_composite


class InertiaMetric(LeftInvariantMetric):
    """The metric of a generalised rigid body, with any inertia on any group.

    It has the general flow of :class:`LeftInvariantMetric`.

    Parameters
    ----------
    group : LieGroup, Power or Product
        The group, or a power or product of groups. Points and velocities are then
        those of the power or product, and the inertia may couple its parts.
    inertia : array_like, shape (dim, dim) or (dim,), or dict
        The Gram matrix in ``group.basis``, or its diagonal. On SO(3) it is the inertia
        tensor, and velocities are angular velocities in the body's frame. The
        coordinates of a power or product are those of its parts, in order. For parts
        that are not coupled, it may also be a dict by factor, or on a power the inertia
        of every copy or an array of one for each.
    exponential : Exponential, optional
        What the drift uses for exp; by default the exact one.

    Examples
    --------
    >>> import geomech as gm, numpy as np
    >>> body = gm.InertiaMetric(gm.SO(3), [1, 2, 3])
    >>> float(body.kinetic_energy(np.eye(3), np.ones(3)))
    3.0

    The same body with a wheel on its third axis, whose own moment is 0.5:

    >>> inertia = np.diag([1, 2, 3.5, 0.5])
    >>> inertia[2, 3] = inertia[3, 2] = 0.5
    >>> craft = gm.InertiaMetric(gm.Product(hull=gm.SO(3), wheel=gm.Torus(1)), inertia)
    >>> q = {"hull": np.eye(3), "wheel": [0]}
    >>> float(craft.kinetic_energy(q, {"hull": [1, 1, 1], "wheel": [-1]}))
    3.0
    """

    _bodies: Bodies | None = None  # only a power or product has them
    _whole: Any

    def __init__(
        self,
        group: LieGroup | Space[Any],
        inertia: ArrayLike | Mapping[str, Any],
        *,
        exponential: Exponential | None = None,
    ) -> None:
        given: Any = group
        values: Any = inertia
        if not is_composite(group):
            super().__init__(given, values, exponential=exponential)
            return
        factors = Factors(group)
        self.group = self._whole = given
        self.velocity_shape = factors.velocity_shape
        gram = _gram(group, inertia, "The inertia")
        self._inner = ShapedInnerProduct(gram, self.velocity_shape)
        self.exponential = as_exponential(exponential)
        self._bodies = Bodies(factors, self._inner.values, self.exponential)

    def ad_star(self, v: Array, w: Array, /) -> Array:
        if self._bodies is None:
            return super().ad_star(v, w)
        factors = self._bodies.factors
        rate = factors.coadjoint(factors.flat(v), factors.flat(self._inner.apply(w)))
        return self._inner.solve(factors.shaped(rate))

    @delegates
    def kinetic_energy(self, q: Array, v: Array, /) -> Array:
        joined = self.as_velocity(v) if isinstance(v, dict) else v
        return super().kinetic_energy(q, joined)

    def force_rate(self, q: Array, v: Array, gradient: Array, /) -> Array:
        if self._bodies is None:
            return super().force_rate(q, v, gradient)
        rate = self._whole.force_rate(q, v, gradient)
        return self.velocity(q, self._whole.momentum(q, rate))

    def as_velocity(self, value: object, /, *, name: str = "The velocity") -> Array:
        if self._bodies is None:
            return super().as_velocity(value, name=name)
        return np.asarray(self._whole.as_velocity(value, name=name))

    def unpack_velocity(self, v: Array, /) -> Array:
        unpacked: Array = v if self._bodies is None else self._whole.unpack_velocity(v)
        return unpacked

    def _general_flow(
        self, q: Array, v: Array, t: float, order: int
    ) -> tuple[Array, Array]:
        if self._bodies is None:
            return super()._general_flow(q, v, t, order)
        return self._bodies.move(
            q, v, t, lambda one, u: one.flow(one.group.identity, u, t, order=order)
        )

    def _follow_geodesic(self, q: Array, v: Array, tolerance: float) -> Array:
        if self._bodies is None:
            return super()._follow_geodesic(q, v, tolerance)

        def step(one: LeftInvariantMetric, u: Array) -> tuple[Array, Array]:
            return one._follow_geodesic(one.group.identity, u, tolerance), u

        end: Array = self._bodies.move(q, v, 1.0, step)[0]
        return end

    def _drift_error(self, v: Array, t: float) -> Array:
        if self._bodies is None:
            return super()._drift_error(v, t)
        v = self._bodies.factors.flat(v)
        total = np.zeros(v.shape[:-1])
        for body in self._bodies.each:
            total += body.metric._drift_error(v[..., body.places], t).sum(axis=-1)
        return total


def _gram(space: Any, inertia: object, name: str) -> Array:
    """The Gram matrix of a whole space, or its diagonal."""
    is_power = is_composite(space) and hasattr(space, "copies")
    if isinstance(inertia, Mapping) and is_composite(space):
        if is_power:
            return _joined([_gram(space.base, inertia, name)] * math.prod(space.copies))
        given = as_factors(space.factors, inertia, name)
        parts = space.factors.items()
        return _joined([_gram(x, given[k], f"{name} of {k!r}") for k, x in parts])
    values = as_finite(inertia, name)
    if not is_power or values.shape in ((), (space.dim,), (space.dim,) * 2):
        return InnerProduct.checked(values, space.dim, name).values
    copies, size = space.copies, space.base.dim
    readings = []
    if values.shape in ((size,), (size, size)):
        readings.append([values] * math.prod(copies))
    if values.shape in ((*copies, size), (*copies, size, size)):
        readings.append(list(values.reshape(-1, *values.shape[len(copies) :])))
    found, problem = [], None
    for blocks in readings:
        try:
            found.append([_gram(space.base, block, name) for block in blocks])
        except GeomechError as error:
            problem = error
    if len(found) == 1:
        return _joined(found[0])
    if found:
        raise GeomechValueError(
            f"{name} could be one matrix for all the copies, or a diagonal for each. "
            f"Give a matrix for each, in the shape {(*copies, size, size)}."
        )
    raise problem or GeomechValueError(
        f"{name} has shape {values.shape}. Give the {space.dim} x {space.dim} Gram "
        f"matrix of all the copies, a {size} x {size} one that they share, or one for "
        f"each in the shape {(*copies, size, size)}; a diagonal can stand for a matrix."
    )


def _joined(blocks: list[Array]) -> Array:
    """The block-diagonal Gram matrix, kept as a diagonal if every block is one."""
    if all(block.ndim == 1 for block in blocks):
        return np.concatenate(blocks)
    dim, first = sum(map(len, blocks)), 0
    remedy = "Take the Power of one body's metric instead."
    require_memory(40 * dim**2, "The Gram matrix", remedy)
    gram = np.zeros((dim, dim))
    for block in blocks:
        own = slice(first, first := first + len(block))
        gram[own, own] = block if block.ndim == 2 else np.diag(block)
    return gram

"""The abstract homogeneous space."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geomech._core.array_space import ArraySpace
from geomech._core.arrays import (
    Array,
    Shape,
    derivative,
    expand,
    fingerprint,
    frozen,
    largest,
    matvec,
    real_view,
)
from geomech._core.errors import GeomechValueError
from geomech._core.geometry import Geometry
from geomech._core.maps import Maps
from geomech._core.validation import as_finite
from geomech.groups import LieGroup
from geomech.groups._search import bounded_entries, scales_by_kind
from geomech.spaces._generic import elements_over, generic_mean, logs_of_points
from geomech.spaces._quotient_map import check_quotient_map
from geomech.spaces._reduction import Reduction


class HomogeneousSpace(ArraySpace, Geometry[Array]):
    r"""A reductive quotient G/K with an invariant metric.

    A subclass passes the group and the algebra :math:`\mathfrak k` of K to this
    constructor, and defines :meth:`quotient_map`. Everything else has a default.

    By default the position is an element :math:`q` of G, and the velocity a vector of
    ``group.basis`` coordinates in :math:`\mathfrak p`, the orthogonal complement of
    :math:`\mathfrak k`, where the symmetry keeps it. A naturally reductive space drifts
    by :math:`q \exp(t v)`. Any other follows :math:`\dot v = ad^*_v v` by an implicit
    scheme of order two. The built-in spaces move the point itself instead.

    Parameters
    ----------
    group : LieGroup
        The group G.
    subalgebra : array_like, shape (m, group.dim) or (m, n, n)
        A basis of :math:`\mathfrak k`, as coordinates or as matrices.
    inner_product : array_like, shape (group.dim, group.dim) or (group.dim,), optional
        A K-invariant Gram matrix on the whole algebra, or its diagonal. The default is
        :math:`\operatorname{Re}\operatorname{tr}(A^H B)`, averaged over K.

    Examples
    --------
    >>> import geomech as gm, numpy as np
    >>> class Projective(gm.HomogeneousSpace):
    ...     def __init__(self, dim):
    ...         group = gm.SO(dim + 1)
    ...         super().__init__(group, [x for x in group.basis if not x[0].any()])
    ...     def quotient_map(self, g):
    ...         return g[..., :, :1] * g[..., None, :, 0]
    >>> plane = Projective(2)
    >>> plane.dim, plane.shape, plane.is_naturally_reductive
    (2, (3, 3), True)
    """

    _has_representatives = False  # whether several arrays stand for one point

    def __init__(
        self,
        group: LieGroup,
        subalgebra: ArrayLike,
        *,
        inner_product: ArrayLike | None = None,
    ) -> None:
        self._reduction = Reduction(group, subalgebra, inner_product)
        name = f"The value of {type(self).__name__}.quotient_map at the identity"
        origin = as_finite(self.quotient_map(group.identity), name, None)
        dim = len(self.complement)
        ArraySpace.__init__(self, dim=dim, shape=origin.shape, dtype=origin.dtype)
        self.velocity_shape = (group.dim,)
        self.drift_order = None if self.is_naturally_reductive else 2
        check_quotient_map(self)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self.group!r}, {fingerprint(self.subalgebra)}, "
            f"inner_product={fingerprint(self.inner_product)})"
        )

    @abstractmethod
    def quotient_map(self, g: Array, /) -> Array:
        """The point under each group element; ``g`` has any leading axes.

        It must be smooth, and take the same value at ``g`` and ``g k`` for k in K.
        """

    @property
    def space(self) -> "HomogeneousSpace":
        """The space itself."""
        return self

    @property
    def group(self) -> LieGroup:
        """The group G."""
        return self._reduction.group

    @property
    def subalgebra(self) -> Array:
        """A basis of the algebra of K, as rows of ``group.basis`` coordinates."""
        return self._reduction.subalgebra

    @property
    def complement(self) -> Array:
        """An orthonormal basis of p, as rows of ``group.basis`` coordinates."""
        return self._reduction.complement

    @property
    def inner_product(self) -> Array:
        """The Gram matrix on the whole algebra, in ``group.basis``."""
        return self._reduction.form

    @property
    def is_naturally_reductive(self) -> bool:
        """Whether ``q exp(t v)`` projects to a geodesic for every v in p."""
        return self._reduction.is_natural

    @property
    def is_compact(self) -> bool:
        """Whether the group is compact."""
        return self.group.is_compact

    # The space

    def random_start(self, size: Shape, rng: np.random.Generator, /) -> Array:
        return self.quotient_map(self.group.random_start(size, rng))

    def mean(self, points: Array, /) -> Array:
        """A mean that moves with the frame, of points stacked along one leading axis.

        Where G acts on the arrays by isometries, it is the point nearest their average.
        Elsewhere the velocities that reach the points from it average to zero.
        """
        with np.errstate(all="ignore"):
            return generic_mean(self, self._sample(points))

    def to_geomstats(self, points: Array, /) -> Array:
        """Points as :attr:`manifold` represents them."""
        self._require_manifold()
        return self.as_points(points)

    def from_geomstats(self, points: Array, /) -> Array:
        """Points of :attr:`manifold` as this space represents them."""
        self._require_manifold()
        return self.as_points(points)

    def _project(self, stack: Array) -> Array:
        return self.point(self.lift(stack))

    def _faults(self, stack: Array) -> dict[str, Array]:
        nearest, axes = self._project(stack), len(self.shape)
        units = self._scales(nearest)
        size = np.maximum(largest(nearest / units, axes), largest(self._origin, axes))
        reason = "is far from every value of quotient_map; give a point of the space"
        gap = largest((nearest - stack) / units, axes)
        return {reason: gap > np.maximum(np.minimum(size, 1) / 2, 1e-2)}

    def _contains(self, stack: Array, atol: float) -> Array:
        return np.asarray(self._gap(self._project(stack), stack) <= atol)

    def _scales(self, points: Array) -> Array:
        return scales_by_kind(points, self._bounded_entries)

    @property
    def _searches(self) -> bool:
        return True

    def _unusable(self, stack: Array) -> dict[str, Array]:
        return {}

    def _embed(self, points: Array) -> Array:
        """Arrays that are the same for every representative of a point."""
        return points

    def _image_scales(self, embedded: Array) -> Array:
        return self._scales(embedded)

    def _element(self, point: Array) -> Array:
        """A group element over one point."""
        if self._moves_on_group:
            return self.lift(point)
        return HomogeneousSpace.lift(self, point)

    def _logs(self, centre: Array, points: Array) -> Array:
        """The velocities that reach the points from a group element, in p."""
        return logs_of_points(self, centre, points)

    @cached_property
    def _bounded_entries(self) -> Array:
        return bounded_entries(self.group, self.quotient_map)

    # The geometry

    def lift(self, points: Array, /) -> Array:
        """A group element over each point, found by a numerical search."""
        stack = points.reshape(-1, *self.shape)
        finite = self._is_finite(stack)
        found = np.full((len(stack), *self.group.shape), np.nan, self.group.dtype)
        if finite.any():
            found[finite] = elements_over(self, stack[finite])
        return found.reshape(self.batch_shape(points) + self.group.shape)

    def point(self, q: Array, /) -> Array:
        return self.quotient_map(q)

    def restore(self, q: Array, /) -> Array:
        return self.group.restore(q)

    def momentum(self, q: Array, v: Array, /) -> Array:
        return self._reduction.metric._inner.apply(v)

    def velocity(self, q: Array, momentum: Array, /) -> Array:
        return np.asarray(momentum @ self._reduction.cometric)

    def pullback(self, q: Array, gradient: Array, /) -> Array:
        axes = len(self.shape)
        gradient = real_view(gradient, axes)
        slopes = matvec(real_view(self._frame(q), axes), gradient)
        return np.asarray(slopes @ self._reduction.coframe)

    def drift(self, q: Array, v: Array, t: float, /) -> tuple[Array, Array]:
        if self.drift_order is None:
            return self.group.translate(q, v, t), v
        return self._reduction.drift(q, v, t)

    def random_velocity(self, q: Array, rng: np.random.Generator, /) -> Array:
        noise = rng.standard_normal((*self.group.batch_shape(q), self.dim))
        return np.asarray(noise @ self.complement)

    def acceleration(self, q: Array, v: Array, /) -> Array:
        if self.is_naturally_reductive:
            return np.zeros_like(v)
        return self._reduction.metric.ad_star(v, v)

    def _rate_along(
        self, q: Array, v: Array, function: Callable[[Array], Array]
    ) -> Array:
        length = np.sqrt(v**2 @ self.group._frobenius_diagonal)[..., None]
        unit = v / np.where(length > 0, length, 1.0)
        slope = derivative(lambda t: function(self.group.translate(q, unit, t)))
        return np.asarray(slope * expand(length[..., 0], slope))

    @property
    def _amplifies_rounding(self) -> bool:
        return self._moves_on_group and self.group._amplifies_rounding

    def _mended(self, q: Array) -> tuple[Array, Array]:
        return self.group._mended(q)

    def _make_geodesic_maps(self) -> Maps[Array]:
        from geomech.spaces._maps.generic import maps_of

        return maps_of(self)

    def _argument_spec(self, kind: str) -> Any:
        if kind == "group element":
            return self.group._spec
        return Geometry._argument_spec(self, kind)

    @property
    def _position_spec(self) -> Any:
        return self.group._spec if self._moves_on_group else None

    @property
    def _moves_on_group(self) -> bool:
        """Whether a position is a group element; a subclass may have chosen another."""
        return type(self).point is HomogeneousSpace.point

    def _frame(self, q: Array) -> Array:
        """The point's rate of change along each vector of :attr:`complement`."""
        group, q = self.group, self.group._per_direction(q)
        slope = derivative(
            lambda t: self.quotient_map(group.product(q, self._reduction.nudges(t)))
        )
        lengths = self._reduction.lengths
        return np.asarray(slope * lengths.reshape(-1, *(1,) * len(self.shape)))

    @cached_property
    def _origin(self) -> Array:
        return frozen(self.quotient_map(self.group.identity))

    def _require_manifold(self) -> None:
        if self.manifold is None:
            raise GeomechValueError(
                f"{self!r} has no counterpart in geomstats; use its points as they are."
            )

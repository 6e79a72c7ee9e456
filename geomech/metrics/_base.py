"""The left-invariant metric, with flows that are right for any inner product."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from geomech._core import tree
from geomech._core.arguments import common_batch
from geomech._core.arrays import Array, adjoint, fingerprint, flatten, matvec
from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech._core.inner_product import InnerProduct
from geomech._core.validation import as_finite, as_positive
from geomech.groups import LieGroup, MatrixLieGroup
from geomech.groups._abelian import _VectorGroup
from geomech.metrics._axes import Axes
from geomech.metrics._exponential import Exponential, as_exponential
from geomech.metrics._factors import warn_of_matrices
from geomech.metrics._group_geometry import GroupGeometry


class LeftInvariantMetric(GroupGeometry):
    r"""A left-invariant Riemannian metric on a group, and its kinetic flow.

    With :math:`T = v^T M v / 2`, geodesics solve the reconstruction and Euler-Arnold
    equations

    .. math:: \dot q = q v, \qquad \dot v = \operatorname{ad}^*_v v.

    The default :meth:`drift` writes T as a sum of squares along the principal axes of
    M, and composes their exact flows symmetrically. It is explicit, symplectic,
    reversible and of order two, for any M on any group. Translations, and the part of
    the rotations that is bi-invariant, each move as a whole, so the error depends
    neither on a body's speed nor on where its frame is. On a group of matrices,
    :meth:`flow` of a higher order is exact to rounding. A subclass that knows a closed
    form overrides :meth:`drift` and sets ``drift_order = None``.

    Parameters
    ----------
    group : LieGroup
        The group.
    inner_product : array_like, optional
        The Gram matrix M in ``group.basis``, its diagonal, or a multiple of the
        identity as a number. The default is ``Re tr(A^H B)``.
    exponential : Exponential, optional
        What the drift uses for exp; by default the exact one. With an approximation
        the default drift is reversible and preserves volume, but need not be
        symplectic.

    See Also
    --------
    left_invariant_metric : Picks a closed form where there is one.
    """

    drift_order: int | None = 2

    exponential: Exponential
    """What the drift uses for exp."""

    def __init__(
        self,
        group: LieGroup,
        inner_product: ArrayLike | None = None,
        *,
        exponential: Exponential | None = None,
    ) -> None:
        super().__init__(group, inner_product)
        self.exponential = as_exponential(exponential)
        self.exponential.check_group(group)
        if self.drift_order is None:
            self.drift_order = self.exponential.order

    def __repr__(self) -> str:
        settings = self._settings()
        if type(self.exponential) is not Exponential:
            settings += f", exponential={self.exponential!r}"
        return f"{type(self).__name__}({self.group!r}, {settings})"

    def inner(self, u: Array, v: Array, /) -> Array:
        """The inner product of coordinate vectors; leading axes broadcast."""
        terms = flatten(self._inner.apply(u) * v, len(self.velocity_shape))
        return np.asarray(terms.sum(axis=-1))

    def ad_star(self, v: Array, w: Array, /) -> Array:
        r"""Apply the metric adjoint of :math:`\operatorname{ad}_v` to ``w``.

        It is defined by :math:`\langle \operatorname{ad}^*_v w, u \rangle = \langle w,
        [v, u] \rangle` for all u, and equals :math:`M^{-1} \operatorname{ad}_v^T M w`.

        Parameters
        ----------
        v, w : ndarray, shape (..., dim)
            Coordinates in ``group.basis``. Leading axes broadcast.

        Examples
        --------
        On SO(3) it gives Euler's equations, :math:`M \dot v = M v \times v`:

        >>> import geomech as gm
        >>> gm.InertiaMetric(gm.SO(3), [1, 2, 4]).ad_star([1, 1, 0], [1, 1, 0])
        array([ 0.  ,  0.  , -0.25])
        """
        group = self.group
        momentum = self._inner.apply(w)
        if isinstance(group, _VectorGroup):
            return group.bracket(v, momentum)
        if isinstance(group, MatrixLieGroup):
            x, p = adjoint(group.hat(v)), group.hat(self._frobenius.solve(momentum))
            return self._inner.solve(group.pullback(group.identity, x @ p - p @ x))
        return self._inner.solve(matvec(group.ad(v).swapaxes(-1, -2), momentum))

    def acceleration(self, q: Array, v: Array, /) -> Array:
        r"""The Euler-Arnold equation's right side, :math:`\operatorname{ad}^*_v v`."""
        return self.ad_star(v, v)

    def drift(self, q: Array, v: Array, t: float, /) -> tuple[Array, Array]:
        return self._general_flow(q, v, t, 2)

    def geodesic(
        self, q: Array, v: Array, t: ArrayLike = 1.0, /, *, tolerance: float = 1e-12
    ) -> Array:
        """The point reached after time ``t``; at one, the Riemannian exponential.

        A closed form is used if the metric has one, and otherwise an adaptive method.
        That is accurate but not symplectic, so integrators use :meth:`drift` instead.

        Parameters
        ----------
        q : ndarray, shape ``(..., *group.shape)``
            The starting points, which are not projected onto the group.
        v : ndarray, shape (..., dim)
            The starting velocities, in ``group.basis`` coordinates.
        t : float or array_like
            Times of either sign, which broadcast against the leading axes.
        tolerance : float
            The relative error committed along the way. Where neighbouring geodesics
            diverge, the error at the end grows with them.

        Examples
        --------
        >>> import geomech as gm, numpy as np
        >>> body = gm.InertiaMetric(gm.SO(3), [1, 2, 3])
        >>> body.geodesic(np.eye(3), [1, 1, 1], np.linspace(0, 5, 50)).shape
        (50, 3, 3)
        """
        group, tolerance = self.group, as_positive(tolerance, "tolerance")
        q, v = group.as_points(q), self.as_velocity(v)
        times = as_finite(t, "t")
        if not (_is_finite(q) and _is_finite(v)):
            raise GeomechValueError(
                "q or v holds NaN or infinity; give finite numbers."
            )
        warn_of_matrices(self, q, v)
        axes = len(self.velocity_shape)
        batches = group.batch_shape(q), v.shape[:-axes], times.shape
        if any(batches):
            try:
                np.broadcast_shapes(*batches)
            except ValueError as error:
                raise GeomechValueError(
                    f"The leading axes of q, v and t are {batches}, which do not "
                    "broadcast; make them equal, or insert axes of length one."
                ) from error
        with np.errstate(all="ignore"):
            v = times.reshape(times.shape + (1,) * axes) * v
            end = self._follow_geodesic(q, v, min(tolerance, 1e-2))
        if not _is_finite(end):
            raise GeomechValueError(
                "The geodesic overflows, or is too long to follow to this tolerance. "
                "Shorten t or v, or raise the tolerance."
            )
        return end

    def _composed(
        self, q: Array, v: Array, t: float, order: int
    ) -> tuple[Array, Array]:
        if type(self).drift is not LeftInvariantMetric.drift:
            return super()._composed(q, v, t, order)
        q, v = self.group.as_points(q), self.as_velocity(v)
        batches = [self.group.batch_shape(q), v.shape[: -len(self.velocity_shape)]]
        if batches[0] != batches[1]:
            common_batch(batches, "flow")
        if not isinstance(t, float):
            raise GeomechTypeError(
                "flow needs one number for the time; to vary it, scale the velocities."
            )
        return self._general_flow(q, v, t, order)

    def _general_flow(
        self, q: Array, v: Array, t: float, order: int
    ) -> tuple[Array, Array]:
        if isinstance(self.group, _VectorGroup):
            return self.group.translate(q, v, t), v
        if order <= 2:
            return self._axes.split(q, v, t, self.exponential)
        if self.exponential.order is None and isinstance(self.group, MatrixLieGroup):
            return self._axes.exact(q, v, t)
        return super()._composed(q, v, t, order)

    def _follow_geodesic(self, q: Array, v: Array, tolerance: float) -> Array:
        group = self.group
        if self.drift_order is None:
            end = self.drift(group.identity, v, 1.0)[0]
        elif isinstance(group, MatrixLieGroup):
            end = self._axes.geodesic(v, tolerance)
        else:
            end = self._refine(v, tolerance)
        return group.product(q, group.restore(end))

    def _refine(self, v: Array, tolerance: float) -> Array:
        """Halve the steps of a sixth-order flow until its end point settles."""
        previous = np.full((), np.nan)
        for level in range(11):
            end, u = self.group.identity, v
            for _ in range(2**level):
                end, u = self.flow(end, u, 0.5**level, order=6)
            if (self.group._gap(previous, end) <= 16 * max(tolerance, 1e-13)).all():
                return end
            previous = end
        return np.full_like(previous, np.nan)

    def _drift_error(self, v: Array, t: float) -> Array:
        """The E for which a drift of order two follows T + t^2 E, to order t^2.

        The drift lands t^3 dE/dp away from the geodesic, and E has degree four in the
        momentum p, so it is a quarter of p . dE/dp.
        """

        def miss(s: float) -> Array:
            back = self.flow(*self.drift(self.group.identity, v, s), -s, order=4)[0]
            return self.group.vee(back - self.group.identity)

        return self.inner(v, miss(t) - miss(-t)) / (8 * t**3)

    def _settings(self) -> str:
        return fingerprint(self._inner.values)

    @cached_property
    def _axes(self) -> Axes:
        return Axes(self.group, self._inner)

    @cached_property
    def _frobenius(self) -> InnerProduct:
        return InnerProduct(self.group._frobenius)


def _is_finite(arrays: object) -> bool:
    return all(np.isfinite(leaf).all() for leaf in tree.leaves(arrays))

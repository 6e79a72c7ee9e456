"""Metrics whose geodesics are products of one or two exponentials."""

import numpy as np
from numpy.typing import ArrayLike

from geomech._core.arrays import Array, adjoint, fingerprint, frozen, largest, matvec
from geomech._core.errors import GeomechValueError
from geomech._core.inner_product import InnerProduct
from geomech._core.spec import fitting_batch
from geomech._core.validation import as_positive
from geomech._kernels import euler_arnold, matrices
from geomech._kernels.jit import stacks
from geomech.groups import LieGroup, MatrixLieGroup
from geomech.metrics._base import LeftInvariantMetric
from geomech.metrics._exponential import Exponential
from geomech.metrics._split import Split, as_subalgebra

_REMEDY = "Use left_invariant_metric, which finds a flow for any inner product."


class BiInvariantMetric(LeftInvariantMetric):
    r"""An ad-invariant inner product, whose geodesics are :math:`q \exp(t v)`.

    Only a compact group, a commutative group or a product of the two has one.

    Parameters
    ----------
    group : LieGroup
        The group.
    inner_product : array_like, optional
        The Gram matrix in ``group.basis``, or its diagonal. The default is
        ``Re tr(A^H B)``. One that is not ad-invariant is an error.
    exponential : Exponential, optional
        What the drift uses for exp; by default the exact one.

    Examples
    --------
    >>> import geomech as gm, numpy as np
    >>> group, v = gm.SO(3), np.array([0.1, 0.2, 0.3])
    >>> np.allclose(gm.BiInvariantMetric(group).geodesic(np.eye(3), v), group.exp(v))
    True
    """

    drift_order = None

    def __init__(
        self,
        group: LieGroup,
        inner_product: ArrayLike | None = None,
        *,
        exponential: Exponential | None = None,
    ) -> None:
        super().__init__(group, inner_product, exponential=exponential)
        if not is_bi_invariant(self):
            raise GeomechValueError(
                f"This inner product on {group!r} is not ad-invariant, so it gives no "
                "bi-invariant metric; only compact and commutative groups and their "
                f"products have one. {_REMEDY}"
            )

    def acceleration(self, q: Array, v: Array, /) -> Array:
        return np.zeros_like(v)

    def drift(self, q: Array, v: Array, t: float, /) -> tuple[Array, Array]:
        return self.exponential.translate(self.group, q, v, t), v


class CartanMetric(LeftInvariantMetric):
    r"""``Re tr(A^H B)`` on a matrix algebra that is closed under :math:`A \mapsto A^H`.

    That covers GL, SL, Sp, Lorentz and the compact groups. With
    :math:`R = \exp(t (v - v^H))` the flow is

    .. math:: q \leftarrow q \exp(t v^H) R, \qquad v \leftarrow R^H v R.

    Parameters
    ----------
    group : MatrixLieGroup
        A real or complex matrix group. An algebra that is not closed is an error.
    inner_product : array_like, optional
        Another Gram matrix with the same geodesics, such as a multiple of the default.
    exponential : Exponential, optional
        What the drift uses for both exponentials; by default the exact one.
    """

    drift_order = None

    def __init__(
        self,
        group: LieGroup,
        inner_product: ArrayLike | None = None,
        *,
        exponential: Exponential | None = None,
    ) -> None:
        super().__init__(group, inner_product, exponential=exponential)
        if not is_self_adjoint(group):
            raise GeomechValueError(
                "CartanMetric needs an algebra of matrices that is closed under the "
                f"conjugate transpose, and that of {group!r} is not. {_REMEDY}"
            )
        if not is_cartan(self):
            raise GeomechValueError(
                f"This inner product on {group!r} does not have the geodesics of "
                f"Re tr(A^H B). {_REMEDY}"
            )

    def drift(self, q: Array, v: Array, t: float, /) -> tuple[Array, Array]:
        group, translate = self.group, self.exponential.translate
        x = group.hat(v)
        if self.exponential.order is None:
            return _precess(group, q, x, x - adjoint(x), t, skew=True)
        mirrored = group.vee(adjoint(x))
        turn = translate(group, group.identity, v - mirrored, t)
        q = translate(group, q, mirrored, t) @ turn
        return q, group.vee(adjoint(turn) @ x @ turn)


class ReductiveMetric(LeftInvariantMetric):
    r"""An inner product rescaled along a subalgebra: Berger spheres, symmetric tops.

    The metric is ``weight`` times the given inner product on the subalgebra
    :math:`\mathfrak k`, and unchanged on its orthogonal complement
    :math:`\mathfrak p`. With :math:`R = \exp(t (1 - b) v_k)` the flow is

    .. math:: q \leftarrow q \exp(t (v_p + b v_k)) R, \qquad v \leftarrow R^{-1} v R.

    Here b is ``weight`` if the given inner product is ad-invariant, minus ``weight``
    for a Cartan split, and zero for the rotations in SE(n). The constructor finds b,
    and refuses a split for which no b solves the Euler-Arnold equation.

    Parameters
    ----------
    group : LieGroup
        The group.
    subalgebra : array_like, shape (m, n, n) or (m, dim)
        Matrices or coordinate rows that span :math:`\mathfrak k`.
    weight : float
        The positive factor on :math:`\mathfrak k`.
    inner_product : array_like, optional
        The Gram matrix before rescaling, or its diagonal. The default is
        ``Re tr(A^H B)``.
    exponential : Exponential, optional
        What the drift uses for the first exponential. R is always exact, since an
        approximation could leave the subgroup.

    Examples
    --------
    >>> import geomech as gm
    >>> top = gm.ReductiveMetric(gm.SO(3), [[0, 0, 1]], weight=0.5, inner_product=3)
    >>> top.gram.diagonal()
    array([3. , 3. , 1.5])
    """

    drift_order = None

    subalgebra: Array
    """Coordinate rows that span the subalgebra, shape ``(m, dim)``."""

    def __init__(
        self,
        group: LieGroup,
        subalgebra: ArrayLike,
        *,
        weight: float = 1.0,
        inner_product: ArrayLike | None = None,
        exponential: Exponential | None = None,
    ) -> None:
        super().__init__(group, inner_product, exponential=exponential)
        self.subalgebra = frozen(as_subalgebra(group, subalgebra))
        self._weight, self._given = as_positive(weight, "weight"), self._inner.values
        self._split = Split(group, self._inner, self.subalgebra)
        share = reductive_share(self, self._split)
        if share is None:
            raise GeomechValueError(
                f"This subalgebra and inner product on {group!r} have no geodesics in "
                "closed form: the inner product must be ad-invariant, or become so "
                f"when it is rescaled or negated on the subalgebra. {_REMEDY}"
            )
        self._share = self._weight * share
        if self._weight != 1:
            extra = self._split.covectors.T @ self._split.covectors
            self._inner = InnerProduct(self.gram + (self._weight - 1) * extra)

    def drift(self, q: Array, v: Array, t: float, /) -> tuple[Array, Array]:
        group = self.group
        spin = (1 - self._share) * self._split.k(v)
        if isinstance(group, MatrixLieGroup) and self.exponential.order is None:
            x, spin = group.hat(v), group.hat(spin)
            return _precess(group, q, x, spin, t, skew=group._unitary)
        turn = group.exp(t * spin)
        q = group.product(self.exponential.translate(group, q, v - spin, t), turn)
        if isinstance(group, MatrixLieGroup):
            return q, group.vee(group.inverse(turn) @ group.hat(v) @ turn)
        return q, matvec(matrices.exp(group.ad(-t * spin)), v)

    def _settings(self) -> str:
        return (
            f"{fingerprint(self.subalgebra)}, weight={self._weight!r}, "
            f"inner_product={fingerprint(self._given)}"
        )


def _precess(
    group: LieGroup, q: Array, x: Array, spin: Array, t: float, *, skew: bool
) -> tuple[Array, Array]:
    given = q
    if fitting_batch(group._spec, x) is None:  # it came from a subclass's hat
        x, spin = group.as_points(x), group.as_points(spin)
    q, x, batch = stacks(given, 2, x, 2)
    q, spin = q.copy(), stacks(given, 2, spin, 2)[1]
    work = np.empty((euler_arnold.TURN_WORK, *group.shape), group.dtype)
    euler_arnold.precess(q, x, spin, float(t), skew, work)
    shape = batch + group.shape
    return q.reshape(shape), group.vee(x.reshape(shape))


def is_bi_invariant(metric: LeftInvariantMetric) -> bool:
    """Whether the metric's inner product is ad-invariant."""
    split = Split(metric.group, metric._inner)
    return split.is_skew(*split.probes)


def is_self_adjoint(group: LieGroup) -> bool:
    """Whether the algebra is one of matrices, closed under the conjugate transpose."""
    if not isinstance(group, MatrixLieGroup):
        return False
    noise = np.random.default_rng(0).standard_normal((3, group.dim))
    x = adjoint(group.hat(noise / np.sqrt(group._frobenius_diagonal)))
    return bool(largest(group.hat(group.vee(x)) - x, 3) <= 1e-10 * largest(x, 3))


def is_cartan(metric: LeftInvariantMetric) -> bool:
    """Whether the Euler-Arnold equation reads ``v' = [v^H, v]``."""
    group = metric.group
    if not is_self_adjoint(group):
        return False
    split = Split(group, metric._inner)
    v = split.probes[0]
    mirrored = group.vee(adjoint(group.hat(v)))
    return split.vanishes(metric.ad_star(v, v) - group.bracket(mirrored, v))


def reductive_share(metric: LeftInvariantMetric, split: Split) -> float | None:
    """The b for which the Euler-Arnold equation reads ``v' = (b - 1) [v_k, v_p]``."""
    u, v, w = split.probes
    if not split.is_skew(split.k(u), v, w):
        return None
    rate, twist = metric.ad_star(v, v), metric.group.bracket(split.k(v), split.p(v))
    slope = 0.0
    if not split.vanishes(twist):
        slope = float(split.pair(rate, twist).sum() / split.pair(twist, twist).sum())
    return 1 + slope if split.vanishes(rate - slope * twist) else None

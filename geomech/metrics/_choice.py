"""Choosing a metric's class from its inner product."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from geomech._core.arrays import Array, adjoint
from geomech._core.errors import GeomechValueError
from geomech.groups import SE, LieGroup
from geomech.metrics._base import LeftInvariantMetric
from geomech.metrics._closed_forms import (
    BiInvariantMetric,
    CartanMetric,
    ReductiveMetric,
    is_bi_invariant,
    is_cartan,
    is_self_adjoint,
    reductive_share,
)
from geomech.metrics._exponential import Exponential
from geomech.metrics._inertia import InertiaMetric
from geomech.metrics._split import Split, as_inner_product, as_subalgebra

MAX_SEARCHED_DIM = 500


def left_invariant_metric(
    group: LieGroup,
    inner_product: ArrayLike | None = None,
    *,
    exponential: Exponential | None = None,
) -> LeftInvariantMetric:
    """The metric with this inner product whose kinetic flow is cheapest and exact.

    It tries :class:`BiInvariantMetric`, :class:`CartanMetric` and then
    :class:`ReductiveMetric`, about the rotations of SE(n) or, up to dimension 500, the
    largest subalgebra that leaves the inner product invariant. Where none holds the
    result is an :class:`InertiaMetric`.

    Parameters
    ----------
    group : LieGroup
        The group.
    inner_product : array_like, optional
        The Gram matrix in ``group.basis``, its diagonal, or a multiple of the identity
        as a number. The default is ``Re tr(A^H B)``.
    exponential : Exponential, optional
        What the drift uses for exp; by default the exact one.

    Examples
    --------
    >>> import geomech as gm
    >>> for inertia in ([1, 1, 1], [1, 1, 2], [1, 2, 3]):
    ...     print(type(gm.left_invariant_metric(gm.SO(3), inertia)).__name__)
    BiInvariantMetric
    ReductiveMetric
    InertiaMetric
    """
    values = as_inner_product(group, inner_product).values
    general = InertiaMetric(group, values, exponential=exponential)
    if is_bi_invariant(general):
        return BiInvariantMetric(group, values, exponential=exponential)
    if is_cartan(general):
        return CartanMetric(group, values, exponential=exponential)
    for rows in _candidates(general):
        if reductive_share(general, Split(group, general._inner, rows)) is not None:
            return ReductiveMetric(
                group, rows, inner_product=values, exponential=exponential
            )
    return general


def killing_metric(
    group: LieGroup,
    *,
    subalgebra: ArrayLike | None = None,
    exponential: Exponential | None = None,
) -> LeftInvariantMetric:
    r"""The metric that the Killing form B gives a semisimple group.

    On a compact group it is :math:`-B`, which is bi-invariant. Otherwise it is
    :math:`-B` on the algebra :math:`\mathfrak k` of a maximal compact subgroup and
    :math:`+B` on the complement. Either way the flow has a closed form.

    Parameters
    ----------
    group : LieGroup
        A semisimple group.
    subalgebra : array_like, shape (m, n, n) or (m, dim), optional
        Matrices or coordinate rows that span :math:`\mathfrak k`. Needed only for a
        non-compact algebra that is not closed under the conjugate transpose.
    exponential : Exponential, optional
        What the drift uses for exp; by default the exact one.

    Examples
    --------
    >>> import geomech as gm
    >>> gm.killing_metric(gm.SL(2)).gram.diagonal()  # 2 n tr(A^T B)
    array([4., 4., 4.])
    """
    frobenius = as_inner_product(group, None)
    killing = group.killing_form
    lengths = np.sqrt(group._frobenius_diagonal)
    values = np.linalg.eigvalsh(killing / np.outer(lengths, lengths))
    if np.abs(values).min() <= 1e-9 * max(np.abs(values).max(), 1e-9):
        raise GeomechValueError(
            f"The Killing form of {group!r} is degenerate, since the group is not "
            "semisimple. Use left_invariant_metric(group), which takes Re tr(A^H B)."
        )
    rows = None if subalgebra is None else as_subalgebra(group, subalgebra)
    if values[-1] < 0:
        gram = -killing
    elif rows is not None:
        rows = Split(group, frobenius, rows).rows
        lowered = rows @ killing
        gram = killing - 2 * lowered.T @ np.linalg.pinv(lowered @ rows.T) @ lowered
        if np.linalg.eigvalsh(gram / np.outer(lengths, lengths))[0] <= 0:
            raise GeomechValueError(
                "subalgebra is not that of a maximal compact subgroup: the Killing "
                "form must be negative on it and positive on its complement."
            )
    elif is_self_adjoint(group):
        gram = group.vee(adjoint(group.basis)) @ killing
    else:
        raise GeomechValueError(
            f"The algebra of {group!r} is not closed under the conjugate transpose. "
            "Give the algebra of a maximal compact subgroup as subalgebra."
        )
    scale = np.sqrt(np.outer(gram.diagonal(), gram.diagonal()))
    gram = np.where(np.abs(gram) < 1e-14 * scale, 0.0, gram)
    if rows is None or values[-1] < 0:
        return left_invariant_metric(group, gram, exponential=exponential)
    return ReductiveMetric(group, rows, inner_product=gram, exponential=exponential)


def _candidates(metric: LeftInvariantMetric) -> Iterator[Array]:
    """Subalgebras about which the flow may have a closed form, cheapest first."""
    group = metric.group
    if isinstance(group, SE):
        yield np.eye(group._linear.dim, group.dim)
    if group.dim <= MAX_SEARCHED_DIM:
        yield _symmetries(metric)


def _symmetries(metric: LeftInvariantMetric) -> Array:
    """Rows that span the u with ad_u skew, which are orthogonal to every ad*_v v."""
    dim, inner = metric.group.dim, metric._inner
    v = inner.colour(np.random.default_rng(0).standard_normal((2 * dim + 4, dim)))
    frame = inner.colour(np.eye(dim))
    rates = inner.apply(metric.ad_star(v, v)) @ frame.T
    _, singular, directions = np.linalg.svd(rates, full_matrices=False)
    return np.asarray(directions[singular < 1e-11 * singular[0]] @ frame)

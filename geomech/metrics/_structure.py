"""Tests of the structures that give a kinetic flow its closed form."""

from numpy.typing import ArrayLike

from geomech.groups import LieGroup
from geomech.metrics._split import Split, as_inner_product, as_subalgebra


def is_ad_invariant(
    group: LieGroup,
    inner_product: ArrayLike | None = None,
    *,
    subalgebra: ArrayLike | None = None,
) -> bool:
    r"""Whether :math:`\langle [u, v], w \rangle + \langle v, [u, w] \rangle = 0`.

    Parameters
    ----------
    group : LieGroup
        The group, whose algebra is :math:`\mathfrak g`.
    inner_product : array_like, optional
        The Gram matrix in ``group.basis``, its diagonal, or a multiple of the identity
        as a number. The default is ``Re tr(A^H B)``.
    subalgebra : array_like, shape (m, n, n) or (m, dim), optional
        Matrices or coordinate rows that span :math:`\mathfrak k`. Then the test is of
        :math:`\operatorname{ad}_{\mathfrak k}`-invariance: u stays in
        :math:`\mathfrak k`, while v and w are still arbitrary.

    Examples
    --------
    >>> import geomech as gm
    >>> gm.is_ad_invariant(gm.SO(3), [1, 1, 2])
    False
    >>> gm.is_ad_invariant(gm.SO(3), [1, 1, 2], subalgebra=[[0, 0, 1]])
    True
    """
    split = _split(group, [] if subalgebra is None else subalgebra, inner_product)
    u, v, w = split.probes
    return split.is_skew(u if subalgebra is None else split.k(u), v, w)


def is_reductive(
    group: LieGroup, subalgebra: ArrayLike, *, inner_product: ArrayLike | None = None
) -> bool:
    r"""Whether :math:`[\mathfrak k, \mathfrak p] \subset \mathfrak p`.

    Here :math:`\mathfrak p` is the orthogonal complement of the subalgebra. The
    parameters are those of :func:`is_ad_invariant`.
    """
    return _is_reductive(_split(group, subalgebra, inner_product))


def is_naturally_reductive(
    group: LieGroup, subalgebra: ArrayLike, *, inner_product: ArrayLike | None = None
) -> bool:
    r"""Whether the geodesics of G/K are the images of ``q exp(t v)``.

    That is so if the split is reductive and, for all v and w in :math:`\mathfrak p`
    and every u, :math:`\langle [u, v], w \rangle + \langle v, [u, w] \rangle = 0`. For
    u in :math:`\mathfrak k` this says that the inner product gives a metric on G/K at
    all. The parameters are those of :func:`is_ad_invariant`.
    """
    return _is_natural(_split(group, subalgebra, inner_product))


def is_symmetric(
    group: LieGroup, subalgebra: ArrayLike, *, inner_product: ArrayLike | None = None
) -> bool:
    r"""Whether G/K is a Riemannian symmetric space under this split.

    That is so if it is naturally reductive and
    :math:`[\mathfrak p, \mathfrak p] \subset \mathfrak k`. The parameters are those of
    :func:`is_ad_invariant`.

    Examples
    --------
    >>> import geomech as gm
    >>> gm.is_symmetric(gm.SO(3), [[0, 0, 1]])  # the sphere
    True
    """
    split = _split(group, subalgebra, inner_product)
    u, v, _ = split.p(split.probes)
    return _is_natural(split) and split.vanishes(split.p(group.bracket(u, v)))


def _split(
    group: LieGroup, subalgebra: ArrayLike, inner_product: ArrayLike | None
) -> Split:
    inner = as_inner_product(group, inner_product)
    return Split(group, inner, as_subalgebra(group, subalgebra))


def _is_reductive(split: Split) -> bool:
    u, v, _ = split.probes
    return split.vanishes(split.k(split.group.bracket(split.k(u), split.p(v))))


def _is_natural(split: Split) -> bool:
    u, v, w = split.probes
    return _is_reductive(split) and split.is_skew(u, split.p(v), split.p(w))

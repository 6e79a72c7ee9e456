"""Counterparts of geomstats' manifolds."""

from collections.abc import Callable
from typing import Any

from geomech import _geomstats
from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech.groups import GL, SE, SO, Euclidean, LieGroup
from geomech.spaces._grassmann import Grassmann
from geomech.spaces._homogeneous import HomogeneousSpace
from geomech.spaces._hyperbolic import Hyperbolic
from geomech.spaces._spd import SPD
from geomech.spaces._sphere import Sphere
from geomech.spaces._stiefel import Stiefel

_COUNTERPARTS: dict[str, Callable[[Any], LieGroup | HomogeneousSpace]] = {
    "_SpecialOrthogonalMatrices": lambda m: SO(m.n),
    "_SpecialEuclideanMatrices": lambda m: SE(m.n),
    "GeneralLinear": lambda m: GL(m.n),
    "Euclidean": lambda m: Euclidean(m.dim),
    "Hypersphere": lambda m: Sphere(m.dim),
    "Stiefel": lambda m: Stiefel(m.n, m.p, metric="canonical"),
    "Grassmannian": lambda m: Grassmann(m.n, m.p),
    "SPDMatrices": lambda m: SPD(m.n),
    "Hyperboloid": lambda m: Hyperbolic(m.dim),
}


def from_geomstats(manifold: Any, /) -> LieGroup | HomogeneousSpace:
    """The group or space that corresponds to a geomstats manifold.

    Whatever takes a space calls this for you. Points are the same arrays on both sides,
    except that :class:`Grassmann` has frames where geomstats has projectors.
    ``GeneralLinear(n)`` and ``Stiefel(n, n)`` become their parts of positive
    determinant.

    Parameters
    ----------
    manifold
        ``SpecialOrthogonal`` or ``SpecialEuclidean`` with matrices for points,
        ``GeneralLinear``, ``Euclidean``, ``Hypersphere``, ``Stiefel``,
        ``Grassmannian``, ``SPDMatrices`` or ``Hyperboloid``, with its default metric or
        none.

    Examples
    --------
    >>> import geomech as gm
    >>> from geomstats.geometry.hypersphere import Hypersphere
    >>> gm.from_geomstats(Hypersphere(2))
    Sphere(2)
    """
    name = _geomstats.class_name(manifold)
    if name is None:
        raise GeomechTypeError(f"Expected a geomstats manifold, but got {manifold!r}.")
    if name.endswith("Vectors"):
        raise GeomechValueError(
            f"geomstats' {name.lstrip('_')} has vectors for points, and geomech has no "
            'counterpart for it. Build it with point_type="matrix".'
        )
    if name not in _COUNTERPARTS:
        raise GeomechTypeError(
            f"geomech has no counterpart for geomstats' {name}. Use one of its own "
            "spaces, join several with Product, or subclass HomogeneousSpace."
        )
    space = _COUNTERPARTS[name](manifold)
    if tuple(manifold.shape) != tuple(space.manifold.shape):
        raise GeomechValueError(
            f"This {name} has intrinsic coordinates, and geomech has no counterpart "
            "for them. Build it with intrinsic=False."
        )
    usual = type(space.manifold.metric)
    if (given := type(getattr(manifold, "metric", space.manifold.metric))) is not usual:
        raise GeomechValueError(
            f"This geomstats manifold has a {given.__name__}, which geomech cannot "
            f"follow. Pass geomech.{space!r}, or a metric of geomech."
        )
    return space

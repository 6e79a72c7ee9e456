"""From what a user calls a space to the geometry that moves on it."""

from typing import Any

from geomech import _geomstats
from geomech._core.errors import GeomechTypeError
from geomech._core.geometry import Geometry
from geomech.groups import LieGroup
from geomech.metrics import left_invariant_metric
from geomech.spaces._from_geomstats import from_geomstats


def recognise(space: object) -> LieGroup | Geometry[Any]:
    """A group or geometry as it is; a geomstats manifold as its counterpart."""
    if isinstance(space, LieGroup | Geometry):
        return space
    if _geomstats.class_name(space):
        counterpart: LieGroup | Geometry[Any] = from_geomstats(space)
        return counterpart
    hint = " Call the class to make one." if isinstance(space, type) else ""
    raise GeomechTypeError(
        "Expected a group, space or metric of geomech, such as geomech.SO(3), or a "
        f"geomstats manifold, but got {space!r}.{hint}"
    )


def mechanical_geometry(space: object) -> Geometry[Any]:
    """The geometry whose drift is the true geodesic flow."""
    known = recognise(space)
    return left_invariant_metric(known) if isinstance(known, LieGroup) else known

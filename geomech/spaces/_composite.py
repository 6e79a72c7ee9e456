"""What products and powers share."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from geomech._core.arguments import delegates
from geomech._core.errors import GeomechValueError
from geomech._core.geometry import Geometry
from geomech._core.space import P, Space
from geomech.groups import LieGroup
from geomech.spaces._resolve import mechanical_geometry, recognise

MAX_DEPTH = 128  # every method recurses, within Python's limit of 1000 calls
MAX_ARRAYS = 2**18


class Part:
    """One factor: its space, and its geometry once something asks for it.

    A bare group's default metric can be costly to choose, and sampling never uses it.
    """

    def __init__(self, given: object) -> None:
        self.given = recognise(given)
        self.space: Space[Any]
        if isinstance(self.given, LieGroup):
            self.space, self.velocity_shape = self.given, tuple([self.given.dim])  # noqa: C409
        else:
            self.space, self.velocity_shape = (
                self.given.space,
                self.given.velocity_shape,
            )

    @cached_property
    def geometry(self) -> Geometry[Any]:
        return mechanical_geometry(self.given)


class Composite(Space[P], Geometry[P]):
    """A space made of parts, which is its own geometry."""

    _parts: list[Part]
    _depth: int  # of nesting
    _arrays: int  # in one point

    @property
    def space(self) -> Space[P]:
        """The space itself."""
        return self

    @property
    def is_compact(self) -> bool:
        """Whether every factor is compact."""
        return all(part.space.is_compact for part in self._parts)

    @cached_property
    def drift_order(self) -> int | None:  # type: ignore[override]
        """The lowest order among the factors' drifts; ``None`` if all are exact."""
        orders = [part.geometry.drift_order for part in self._parts]
        return min((order for order in orders if order is not None), default=None)

    @delegates
    def exp_map(self, base: P, v: P, /) -> P:
        return super().exp_map(base, self._by_factor(v))

    @delegates
    def transport(self, base: P, v: P, w: P, /) -> P:
        return super().transport(base, self._by_factor(v), self._by_factor(w))

    def _by_factor(self, v: Any) -> Any:
        """A tangent vector, which may have come as a product's joined velocity."""
        joined = isinstance(self._spec, dict) and not isinstance(v, Mapping)
        return self.unpack_velocity(v) if joined else v

    def _join_parts(self, parts: list[Part]) -> None:
        """Take the parts, unless there are too many to walk through."""
        nested = [part.space for part in parts if isinstance(part.space, Composite)]
        self._parts = parts
        self._depth = 1 + max((space._depth for space in nested), default=0)
        self._arrays = len(parts) + sum(space._arrays - 1 for space in nested)
        if self._depth > MAX_DEPTH:
            raise GeomechValueError(
                f"This space is nested more than {MAX_DEPTH} deep. Put its factors "
                "side by side in one Product."
            )
        if self._arrays > MAX_ARRAYS:
            raise GeomechValueError(
                f"One point of this space would hold {self._arrays} arrays, and the "
                f"most is {MAX_ARRAYS}. Use Power for many copies of one space."
            )

    def _argument_spec(self, kind: str) -> Any:
        return Geometry._argument_spec(self, kind)

    @cached_property
    def _amplifies_rounding(self) -> bool:
        return any(part.geometry._amplifies_rounding for part in self._parts)

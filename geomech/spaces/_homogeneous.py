"""The abstract homogeneous space."""

from geomech._core.arrays import Array
from geomech._core.geometry import Geometry
from geomech._core.space import ArraySpace


class HomogeneousSpace(ArraySpace, Geometry[Array]):
    """A quotient G/K with an invariant metric."""

    @property
    def space(self) -> "HomogeneousSpace":
        """The space itself."""
        return self

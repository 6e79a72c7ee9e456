"""Sets of points: what a group, a homogeneous space and a product have in common."""

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

import numpy as np

from geomech._core import tree
from geomech._core.arguments import Checked, as_size
from geomech._core.arrays import Array, Shape
from geomech._core.errors import GeomechValueError
from geomech._core.spec import ArraySpec as ArraySpec
from geomech._core.spec import batches
from geomech._core.spec import convert as convert
from geomech._core.validation import (
    Seed,
    as_generator,
    require_memory,
)

P = TypeVar("P")


class Space(Checked, ABC, Generic[P]):
    """A manifold whose points are arrays, or dicts of arrays, with any leading axes.

    This is the common base of :class:`LieGroup`, :class:`HomogeneousSpace`,
    :class:`Product` and :class:`Power`. Use it in annotations, and subclass those.
    """

    dim: int
    """The dimension of the manifold."""

    needs_reference: bool = False
    """Whether a density must say if it is against Lebesgue or invariant measure."""

    _spec: Any  # an ArraySpec, or a nested dict of them

    @property
    @abstractmethod
    def is_compact(self) -> bool:
        """Whether the space is compact, and so has a uniform distribution."""

    @property
    def manifold(self) -> Any:
        """The same space as a geomstats object, or ``None`` if there is none."""
        return None

    @abstractmethod
    def contains(self, points: P, /, *, atol: float = 1e-8) -> Array:
        """Test membership, giving one boolean for each point.

        The tolerance is relative where entries exceed one. A translation, however
        long, does not loosen it for the rotation beside it.
        """

    @abstractmethod
    def project(self, points: P, /) -> P:
        """Move arrays of the right shape to the nearest points of the space."""

    @abstractmethod
    def faults(self, points: P, /) -> dict[str, Array]:
        """Find the arrays that are too far from the space to be projected onto it.

        Returns a mask over the batch for each possible reason, worded to follow
        "The point", such as ``"is zero; give a unit vector"``.
        """

    @abstractmethod
    def random_start(self, size: Shape, rng: np.random.Generator, /) -> P:
        """Draw dispersed points from which chains can start."""

    @abstractmethod
    def features(self, points: P, /) -> dict[str, Array]:
        """Real functions of a point whose means and diagnostics are meaningful.

        The keys are appended to the point's name; ``""`` stands for the point itself.
        """

    @abstractmethod
    def mean(self, points: P, /) -> P:
        """The intrinsic mean of points stacked along one leading axis."""

    def random_uniform(self, size: int | Shape = (), *, rng: Seed = None) -> P:
        """Draw from the invariant probability measure of a compact space."""
        if not self.is_compact:
            raise GeomechValueError(
                f"{self!r} is not compact, so it has no uniform distribution. "
                "Draw from a proper density with geomech.sample."
            )
        return self.random_start(as_size(size, self._spec), as_generator(rng))

    def log_invariant_density(self, points: P, /) -> Array:
        """The log density of the invariant measure against Lebesgue measure.

        It is zero on compact spaces, where Lebesgue measure means surface area.
        """
        self._require_lebesgue()
        return np.zeros(self.batch_shape(points))

    def log_invariant_density_gradient(self, points: P, /) -> P:
        """The derivative of :meth:`log_invariant_density` by the point's entries."""
        self._require_lebesgue()
        zeros: P = tree.map_leaves(np.zeros_like, points)
        return zeros

    def random_representative(self, points: P, rng: np.random.Generator, /) -> P | None:
        """Other arrays for the same points, or ``None`` if each point has only one."""
        return None

    def as_points(self, value: object, /, *, name: str = "The point") -> P:
        """Convert lists, other dtypes or a scipy ``Rotation`` to the space's arrays.

        Shapes are checked and membership is not. Memory may be shared with ``value``.
        """
        points: P = convert(self._spec, value, name)
        if len(leading := set(batches(self._spec, points))) > 1:
            raise GeomechValueError(
                f"{name} has factors with different leading axes, {sorted(leading)}; "
                "give every factor the same ones."
            )
        return points

    def batch_shape(self, points: P, /) -> Shape:
        """The leading axes of ``points``."""
        leaf: Any = points
        spec = self._spec
        while isinstance(spec, dict):
            key = next(iter(spec))
            leaf, spec = leaf[key], spec[key]
        return tuple(leaf.shape[: leaf.ndim - len(spec.shape)])

    def _argument_spec(self, kind: str) -> Any:
        return self._spec

    def _require_lebesgue(self) -> None:
        if not self.is_compact:
            raise GeomechValueError(
                f"{self!r} has no Lebesgue measure of its own. State the density "
                'against the invariant measure, with reference="invariant".'
            )

    def _refuse_faults(self, points: P) -> None:
        for reason, mask in self.faults(points).items():
            if mask.any():
                where = f" at index {np.argwhere(mask)[0].tolist()}" * bool(mask.ndim)
                raise GeomechValueError(f"On {self!r}, the point{where} {reason}.")

    @property
    def _nbytes(self) -> int:
        """The size of one point."""
        return int(sum(spec.nbytes for spec in tree.leaves(self._spec)))

    def _require_room(self) -> None:
        require_memory(self._nbytes, "One point of this space", "Check its dimensions.")


def real_parts(values: Array) -> dict[str, Array]:
    """An array as features: itself, or its real and imaginary parts."""
    if np.iscomplexobj(values):
        return {"real": values.real, "imag": values.imag}
    return {"": values}

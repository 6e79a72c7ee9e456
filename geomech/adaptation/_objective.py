"""A density as the user wrote it, on coordinates that any Hessian may couple."""

from dataclasses import replace
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech.adaptation._differences import batches
from geomech.drifts._actions import has_action
from geomech.drifts._motion import Motion
from geomech.groups._abelian import Euclidean, _VectorGroup
from geomech.mechanics import Hamiltonian, Potential
from geomech.spaces import HomogeneousSpace
from geomech.spaces._embedded import EmbeddedSpace, Lifted
from geomech.transitions._system import System

# The reach of a coordinate that grows exponentially. Steps far beyond it could land so
# near a boundary that the density is level there.
_E_FOLD = 1.0


def free_motion(space: object) -> Motion:
    """The factors without their metrics, each in a form that can take a centre."""
    home, parts = Motion.on(space), []
    for factor in home.factors:
        bare: Any = factor.space
        if isinstance(bare, HomogeneousSpace) and not has_action(bare):
            bare = Lifted(bare)  # type: ignore[arg-type]
        parts.append(replace(factor, given=bare))
    return Motion(home._given, parts, home.centres)


class Objective:
    """A potential with no term for any measure.

    It moves by the group's action wherever that differs from ``q exp(t v)``, so there
    is no modular term either.
    """

    def __init__(
        self, home: Motion, potential: Potential[Any], *, differenced: bool
    ) -> None:
        self.home, self._potential, self._differenced = home, potential, differenced

    @property
    def bounded_share(self) -> float:
        """The share of the dimensions along which a boundary can be approached."""
        sizes = (f.count * f.space.dim for f in self.home.factors if _grows(f.given))
        return sum(sizes) / self.home.space.dim

    def motion(self, position: Any) -> Motion:
        """The action about a batch of one position.

        Its ``widest`` is infinite only along a straight line.
        """
        first = tree.take(position, 0)
        motion = self.home.about(
            [
                np.array(factor.of(first)) if has_action(factor.given) else None
                for factor in self.home.factors
            ]
        )
        for factor, span in zip(motion.factors, motion.spans, strict=True):
            if _grows(factor.given):
                motion.widest[span] = np.minimum(motion.widest[span], _E_FOLD)
        return motion

    def system(self, motion: Motion, steps: Array) -> System:
        """``steps`` are those of finite differences, should there be no gradient."""
        if self._differenced:
            return System(_Differenced(motion, self._potential, steps), motion)
        return System(_Bare(motion, self._potential), motion)


def _grows(factor: object) -> bool:
    """Whether a factor's entries go exponentially with its coordinates."""
    return (
        isinstance(factor, _VectorGroup | EmbeddedSpace)
        and not isinstance(factor, Euclidean)
        and not factor.is_compact
    )


class _Bare(Hamiltonian[Any]):
    def __init__(self, motion: Motion, potential: Potential[Any]) -> None:
        self.geometry, self._potential = motion, potential

    def potential_energy(self, q: Any, /) -> Array:
        return self._potential.value(self.geometry.point(q))

    def force(self, q: Any, /) -> Array:
        return self.geometry.force(q, self._potential.gradient(self.geometry.point(q)))

    def potential_and_force(self, q: Any, /) -> tuple[Array, Array]:
        value, gradient = self._potential.value_and_gradient(self.geometry.point(q))
        return value, self.geometry.force(q, gradient)


class _Differenced(_Bare):
    """Of order four, with a step for each entry: here an inexact force is a bias."""

    def __init__(self, motion: Motion, potential: Potential[Any], steps: Array) -> None:
        super().__init__(motion, potential)
        self._steps = steps

    def force(self, q: Any, /) -> Array:
        shape = len(tree.leaves(q)[0]), len(self._steps), 4
        values, multiples = np.empty(shape), np.array([1.0, -1.0, 2.0, -2.0])
        for index in batches(values.size, q):
            member, entry, multiple = np.unravel_index(index, shape)
            v = np.zeros((len(index), len(self._steps)))
            v[np.arange(len(index)), entry] = self._steps[entry] * multiples[multiple]
            moved = self.geometry.drift(tree.take(q, member), v, 1.0)[0]
            values[member, entry, multiple] = self.potential_energy(moved)
        near, far = values[..., 0] - values[..., 1], values[..., 2] - values[..., 3]
        return np.asarray((8 * near - far) / (12 * self._steps))

    def potential_and_force(self, q: Any, /) -> tuple[Array, Array]:
        return self.potential_energy(q), self.force(q)

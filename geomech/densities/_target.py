"""From the target and options of ``sample`` to a Hamiltonian."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech._core.geometry import Geometry
from geomech._core.space import Space
from geomech.densities._autodiff import autodiff_potential
from geomech.densities._functions import FunctionPotential, batch_size
from geomech.mechanics import Hamiltonian, NaturalHamiltonian, Potential
from geomech.mechanics._measure import Measure


def target_hamiltonian(
    geometry: Geometry[Any],
    target: object,
    gradient: object,
    autodiff: object,
    vectorized: bool,
    reference: Any,
) -> NaturalHamiltonian[Any]:
    """The Hamiltonian whose positions follow the target."""
    space = geometry.space
    gradient = None if gradient is False else gradient
    if isinstance(target, Potential):
        if gradient is not None or autodiff is not None:
            raise GeomechValueError(
                "A Potential has its own gradient; leave out gradient and autodiff."
            )
        reference = _agreed_reference(space, target, reference)
        return NaturalHamiltonian(geometry, Guarded(target, reference))
    if not callable(target) or isinstance(target, type):
        raise GeomechTypeError(
            "target must be a log-density function or an instance of a "
            f"geomech.Potential subclass, not {target!r}."
        )
    if reference is None and space.needs_reference:
        raise GeomechValueError(
            f"On {space!r} a density depends on its reference measure, so say which. "
            'Pass reference="lebesgue" if it is a density in the entries of the point, '
            "as textbook gamma and Wishart densities are. Pass "
            'reference="invariant" if it is against the invariant (left Haar) measure.'
            + " A dict of these gives each factor its own."
            * isinstance(space._spec, dict)
        )
    if autodiff is not None:
        if gradient is not None:
            raise GeomechValueError("Give either gradient or autodiff, not both.")
        potential = autodiff_potential(
            autodiff, target, space._spec, vectorized=vectorized
        )
        return NaturalHamiltonian(geometry, Guarded(potential, reference))
    if not (gradient is None or gradient is True or callable(gradient)):
        raise GeomechTypeError(
            "gradient must be a function of the point, or True if the target returns "
            f"(log density, gradient); got a {type(gradient).__name__}."
        )
    potential = FunctionPotential(space, target, gradient, vectorized=vectorized)
    kind = FiniteDifferences if gradient is None else NaturalHamiltonian
    return kind(geometry, Guarded(potential, reference))


def _agreed_reference(space: Space[Any], target: Potential[Any], given: Any) -> Any:
    """The measure of a potential, which ``sample`` may supply but not contradict."""
    stated = target.reference
    if given is None or stated is None:
        return stated if given is None else given
    if isinstance(given, str) and isinstance(stated, str):
        agree = given == stated or (space.is_compact and not space.needs_reference)
    else:
        agree = Measure(space, given).corrected() == Measure(space, stated).corrected()
    if not agree:
        raise GeomechValueError(
            f"{type(target).__name__} is a density against the {stated!r} "
            f"measure, but reference is {given!r}; leave reference out."
        )
    return stated


def users_potential(hamiltonian: Hamiltonian[Any]) -> Potential[Any] | None:
    """The potential of a Hamiltonian, if it has one, without its guard."""
    potential = getattr(hamiltonian, "potential", None)
    potential = potential.inner if isinstance(potential, Guarded) else potential
    return potential if isinstance(potential, Potential) else None


def is_isotropic(hamiltonian: Hamiltonian[Any]) -> bool:
    """Whether the potential says that there is no metric to learn."""
    return getattr(users_potential(hamiltonian), "_is_isotropic", False)


class Guarded(Potential[Any]):
    """A potential that gives NaN where a diverging trajectory makes it raise.

    Only overflow and failed linear algebra are excused, or any error at a point that
    is no longer finite. The rest of the batch is unaffected.
    """

    def __init__(self, inner: Potential[Any], reference: Any) -> None:
        self.inner, self.reference = inner, reference

    def __repr__(self) -> str:
        return repr(self.inner)

    def check_space(self, space: Space[Any], /) -> None:
        self.inner.check_space(space)

    def value(self, q: Any, /) -> Array:
        try:
            return self.inner.value(q)
        except Exception as error:
            return _singly(error, q, lambda p: (self.inner.value(p), p))[0]

    def gradient(self, q: Any, /) -> Any:
        try:
            return self.inner.gradient(q)
        except Exception as error:
            return _singly(error, q, lambda p: (0.0, self.inner.gradient(p)))[1]

    def value_and_gradient(self, q: Any, /) -> tuple[Array, Any]:
        try:
            return self.inner.value_and_gradient(q)
        except Exception as error:
            return _singly(error, q, self.inner.value_and_gradient)

    def hessian_vector(self, q: Any, direction: Any, /) -> Any:
        return self.inner.hessian_vector(q, direction)


def _is_excused(error: Exception, q: Any) -> bool:
    return isinstance(error, np.linalg.LinAlgError | OverflowError) or not all(
        np.isfinite(leaf).all() for leaf in tree.leaves(q)
    )


def _singly(
    error: Exception, q: Any, evaluate: Callable[[Any], tuple[Any, Any]]
) -> tuple[Array, Any]:
    if not _is_excused(error, q):
        raise error
    values = np.full(batch_size(q), np.nan)
    gradients = tree.map_leaves(lambda leaf: np.full_like(leaf, np.nan), q)
    for i in range(len(values)):
        point = tree.take(q, slice(i, i + 1))
        try:
            values[i : i + 1], gradient = evaluate(point)
        except Exception as again:
            if not _is_excused(again, point):
                raise
        else:
            tree.map_leaves(np.copyto, tree.take(gradients, slice(i, i + 1)), gradient)
    return values, gradients


class FiniteDifferences(NaturalHamiltonian[Any]):
    """Forces by central differences along the space, which the density never leaves.

    An inexact force costs acceptance but does not bias the draws.
    """

    _STEP = 4e-6

    @property
    def evaluations(self) -> int:
        """The evaluations of the density in one gradient."""
        return 2 * math.prod(self.geometry.velocity_shape)

    def force(self, q: Any, /) -> Array:
        geometry, count = self.geometry, batch_size(q)
        size = self.evaluations // 2
        slopes = np.empty((size, count))
        at_once = max(2**22 // sum(leaf.nbytes for leaf in tree.leaves(q)), 1)
        for first in range(0, size, at_once):
            axes = np.eye(min(at_once, size - first), size, first)
            axes = np.repeat(np.concatenate([axes, -axes]), count, axis=0)
            copies = tree.take(q, np.arange(len(axes)) % count)
            v = geometry.to_tangent(copies, axes.reshape(-1, *geometry.velocity_shape))
            values = self.potential_energy(geometry.drift(copies, v, self._STEP)[0])
            ahead, behind = values.reshape(2, -1, count)
            slopes[first : first + at_once] = (ahead - behind) / (2 * self._STEP)
        momentum = np.ascontiguousarray(slopes.T)
        return geometry.velocity(q, momentum.reshape(count, *geometry.velocity_shape))

    def potential_and_force(self, q: Any, /) -> tuple[Array, Array]:
        return self.potential_energy(q), self.force(q)

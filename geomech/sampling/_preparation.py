"""From a Hamiltonian and a user's options to checked starts and a plan of records."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech._core.space import ArraySpec
from geomech._core.validation import as_array
from geomech.densities import _checks
from geomech.densities._functions import Function, batch_size, members
from geomech.densities._precision import precision_warnings
from geomech.densities._target import FiniteDifferences, users_potential
from geomech.integrators import SymplecticIntegrator
from geomech.mechanics import Hamiltonian, NaturalHamiltonian
from geomech.sampling._starts import usable_positions
from geomech.transitions._kernel import Kernel
from geomech.transitions._nuts import NUTS
from geomech.transitions._reversibility import irreversible_part


def checked_starts(
    hamiltonian: Hamiltonian[Any],
    q: Any,
    rng: np.random.Generator,
    *,
    given: bool,
    check_gradient: bool,
) -> Any:
    """Usable starting positions, once the target has passed every test."""
    geometry = hamiltonian.geometry
    if not isinstance(hamiltonian, NaturalHamiltonian) or hamiltonian.potential is None:
        return usable_positions(hamiltonian, q, rng, given=given)
    potential = hamiltonian.potential
    raw = users_potential(hamiltonian) or potential
    differenced = isinstance(hamiltonian, FiniteDifferences)
    # The tests have a stream of their own, so skipping one does not change the draws.
    (own,) = rng.spawn(1)
    if not differenced:
        _checks.check_shapes(raw, geometry, q)
    _checks.check_batching(raw.value, "log density", geometry, q, own)
    if not differenced:
        _checks.check_batching(raw.gradient, "gradient", geometry, q, own)
    q = usable_positions(hamiltonian, q, rng, given=given)
    first = geometry.point(tree.take(q, slice(1)))
    if geometry.space.random_representative(first, own) is not None:
        _checks.check_invariance(potential.value, geometry, q, own)
    if check_gradient and not differenced:
        _checks.check_gradient(potential, geometry, q, own)
    return q


def early_warnings(hamiltonian: Hamiltonian[Any]) -> Iterator[str]:
    """What is doubtful before warm-up. Each is raised then, and kept in the result."""
    if isinstance(hamiltonian, NaturalHamiltonian):
        yield from hamiltonian._measure.warnings()
    if (potential := users_potential(hamiltonian)) is not None:
        yield from precision_warnings(potential.value, potential.gradient)
    else:
        yield from precision_warnings(hamiltonian.potential_energy, hamiltonian.force)


def reversibility_warnings(
    hamiltonian: Hamiltonian[Any],
    kernel: Kernel,
    integrator: SymplecticIntegrator,
    q: Any,
) -> Iterator[str]:
    """Under NUTS, which follows each path both ways, the same is an error."""
    part = irreversible_part(hamiltonian, integrator, q, np.random.default_rng(0))
    if part is None:
        return
    fault = f"{part} is not reversible: with the velocity flipped, it does not return"
    remedy = (
        "Sample with dynamics that are: terms such as a magnetic field do not change "
        "the distribution of positions, and can be left out."
    )
    if isinstance(kernel, NUTS):
        raise GeomechValueError(f"{fault}, so NUTS would be biased. {remedy}")
    yield f"{fault}, so the draws may be biased. {remedy}"


def notes(hamiltonian: Hamiltonian[Any]) -> Iterator[str]:
    """Remarks that are no cause for doubt."""
    if isinstance(hamiltonian, FiniteDifferences):
        yield (
            f"Gradients are by finite differences, at {hamiltonian.evaluations} "
            "evaluations of the log density each. Pass gradient or autodiff instead."
        )


class Observable:
    """A user's function of the point, as a function of a batch."""

    def __init__(self, name: str, function: Function, vectorized: bool) -> None:
        self._name, self._function, self._vectorized = name, function, vectorized

    def __call__(self, points: Any) -> Array:
        name = f"The observable {self._name!r}"
        if not self._vectorized:
            return as_array([self._function(p) for p in members(points)], name, None)
        values = as_array(self._function(points), name, None)
        if values.shape[:1] != (count := batch_size(points),):
            raise GeomechValueError(
                f"{name} returned shape {values.shape} for a batch of {count} points. "
                "With vectorized=True it must keep the batch axis, and not sum over it."
            )
        return values


def checked_observables(
    observables: object, hamiltonian: Hamiltonian[Any], q: Any, vectorized: bool
) -> tuple[dict[str, Function], dict[str, ArraySpec]]:
    """The functions to record by their keys in the records, and what each returns."""
    if observables is None:
        return {}, {}
    if not isinstance(observables, Mapping) or not all(
        isinstance(name, str) and name and callable(function)
        for name, function in observables.items()
    ):
        raise GeomechTypeError(
            "observables must be a dict from names to functions of the point, such as "
            '{"trace": np.trace}.'
        )
    geometry, functions, specs = hamiltonian.geometry, dict[str, Function](), {}
    first = geometry.point(tree.take(q, slice(1)))
    for name, function in observables.items():
        key, observable = f"observables.{name}", Observable(name, function, vectorized)
        values = observable(first)
        if vectorized:
            rng = np.random.default_rng(0)
            _checks.check_batching(observable, f"observable {name!r}", geometry, q, rng)
        functions[key], specs[key] = (
            observable,
            ArraySpec(values.shape[1:], values.dtype),
        )
    return functions, specs

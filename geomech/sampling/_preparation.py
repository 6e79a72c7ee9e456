"""From a Hamiltonian and a user's options to checked starts, and early doubts."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.errors import GeomechValueError
from geomech.densities import _checks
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
    fresh: Callable[[], Any] | None,
    check_gradient: bool,
) -> Any:
    """Usable starting positions, once the target has passed every test."""
    geometry = hamiltonian.geometry
    if not isinstance(hamiltonian, NaturalHamiltonian) or hamiltonian.potential is None:
        return usable_positions(hamiltonian, q, rng, fresh)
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
    q = usable_positions(hamiltonian, q, rng, fresh)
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

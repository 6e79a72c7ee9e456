"""The Hessian at one position, undamped, and the test that it marks a mode."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from geomech._core import tree
from geomech._core.arrays import Array
from geomech._core.validation import require_memory
from geomech.adaptation._differences import Neighbourhood, batches
from geomech.adaptation._laplace import conditional_scales, dense_mass, sparse_mass
from geomech.adaptation._objective import Objective
from geomech.adaptation._sparsity import Pattern
from geomech.transitions._mass import Dense, Diagonal, Mass, Sparse
from geomech.transitions._system import System

DIFFERENCE = 0.05
"""The step of a differenced gradient, as a share of the Hessian's probes."""

_SHRINKS = 4.0 ** -np.arange(16)
_MISFIT = 0.02  # the largest relative error in a Hessian, over all directions
_ONE_SIDED = 0.5  # the same for one side alone, which the third derivative enters
_MARGIN = 100  # how many Newton steps wide the region of a constant Hessian must be
_DIRECTIONS = 4


class Curvature:
    """The Hessian in the coordinates of the action about ``position``.

    ``scales`` are guesses at each entry's deviation with the rest fixed.
    """

    hessian: Any
    """Sparse if there is a pattern."""

    precision: Mass | None
    """The same factorised, if it is positive definite."""

    def __init__(
        self,
        objective: Objective,
        position: Any,
        scales: Array,
        pattern: Pattern | None,
        rng: np.random.Generator,
    ) -> None:
        self._objective, self._rng, self._is_dense = objective, rng, pattern is None
        self.motion = objective.motion(position)
        self._probes = probes = scales * self._best_shrink(position, scales)
        self.system = self._system(probes)
        near = _neighbourhood(self.system, position)
        if pattern is None:
            require_memory(
                48 * near.size**2,
                f"This density's Hessian has no sparse pattern, and at size "
                f"{near.size} it",
                "Optimize over fewer unknowns, or use geomech.sample.",
            )
            half = near.hessian_times(np.diag(probes), exactly=True) / probes[:, None]
            self.hessian = (half + half.T) / 2
        else:
            products = near.hessian_times(pattern.directions(probes), exactly=True)
            self.hessian = pattern.hessian(products, probes)
        self.gradients = near.evaluations
        diagonal = self.hessian.diagonal()
        self.scales = conditional_scales(diagonal, scales, self.motion.widest)
        self.precision = None
        with suppress(np.linalg.LinAlgError):
            self.precision = (Dense if self._is_dense else Sparse)(self.hessian)

    @cached_property
    def mass(self) -> Mass:
        """The nearest thing to the Hessian that points downhill."""
        damped = dense_mass if self._is_dense else sparse_mass
        # With no floor for compact factors, which would stall a weak density.
        with suppress(np.linalg.LinAlgError):
            return self.precision or damped(
                self.hessian, self.scales, np.inf * self.scales
            )
        return Diagonal(np.maximum(self.scales**-2.0, 1e-300))

    def moved(self, position: Any, steps: Array) -> Any:
        """A batch of one position, after each row of ``steps``."""
        copies = tree.take(position, np.zeros(len(steps), dtype=int))
        return self.motion.drift(copies, steps, 1.0)[0]

    def potentials(self, position: Any, step: Array, lengths: Array) -> Array:
        """The potential after each multiple of a step."""
        steps = (lengths[i, None] * step for i in batches(len(lengths), position))
        energy = self.system.potential_energy
        return np.concatenate([energy(self.moved(position, each)) for each in steps])

    def misfit(self, position: Any) -> Array | None:
        """``None`` if a mode lies at ``position``, or else a direction that says not.

        This is Kantorovich's test: if the Hessian is all but constant over many Newton
        steps, they end at a mode with that Hessian. Towards a flat direction, an
        inflection or a boundary the steps shrink too, but the Hessian changes as fast.
        The probes are draws of Laplace's approximation, so no direction is too soft to
        count, and nothing depends on units.
        """
        precision = self.precision
        assert precision is not None
        # Other steps, since finite differences round off a kink and dent a flat floor.
        near = _neighbourhood(self._system(0.6 * self._probes), position)
        force = near.forces(np.zeros((1, near.size)))
        draws = precision.colour(self._rng.standard_normal((_DIRECTIONS, near.size)))
        expected = precision.apply(draws)
        length = max(_MARGIN * norms(precision, force)[0], 1e-10)
        least, worst = np.inf, force
        while length <= 1:
            ahead, behind = (
                (near.forces(t * draws) - force) / t - expected
                for t in (length, -length)
            )
            errors = np.concatenate(
                [(ahead + behind) / (2 * _MISFIT), (ahead - behind) / (2 * _ONE_SIDED)]
            )
            if (sizes := norms(precision, errors)).max() < 1:
                return None
            if sizes.max() < least:
                least, worst = sizes.max(), errors[[sizes.argmax()]]
            length *= 5
        return np.asarray(precision.solve(worst)[0])

    def lowest_direction(self, units: Array) -> Array | None:
        """That of the least eigenvalue in some units; ``None`` if there is a NaN."""
        with suppress(np.linalg.LinAlgError, ValueError):
            if self._is_dense:
                scaled = self.hessian * np.outer(units, units)
                vectors = scipy.linalg.eigh(scaled, subset_by_index=[0, 0])[1]
                return np.asarray(units * vectors[:, 0])
            shifted = sparse_mass(self.hessian, units, np.inf * units)
            vector = self._rng.standard_normal((1, len(units)))
            for _ in range(100):  # of inverse iteration
                vector = shifted.solve(vector / units) / units
                vector /= np.abs(vector).max()
            return np.asarray(units * vector[0])
        return None

    def _system(self, probes: Array) -> System:
        return self._objective.system(self.motion, DIFFERENCE * probes)

    def _best_shrink(self, position: Any, scales: Array) -> float:
        """The share of ``scales`` at which truncation and rounding err least."""
        direction = scales * self._rng.uniform(-1, 1, (1, len(scales)))

        def product(shrink: float) -> Array:
            near = _neighbourhood(self._system(shrink * scales), position)
            rate = near.hessian_times(shrink * direction, exactly=True) / shrink
            return np.asarray(rate * scales)

        best, least, coarse = 1.0, np.inf, product(1.0)
        for shrink in _SHRINKS.tolist():
            fine = product(shrink / 4)
            error = np.abs(fine - coarse).max() / np.abs(fine).max()
            if error < least:
                best, least = shrink, error
            elif least < 1e-2:
                break
            if least < 1e-12:
                break
            coarse = fine
        return best


def norms(mass: Mass, forces: Array) -> Array:
    """For each force, the length of its Newton step in standard deviations."""
    return np.asarray(np.sqrt(np.abs(np.vecdot(forces, mass.solve(forces)))))


def _neighbourhood(system: System, position: Any) -> Neighbourhood:
    return Neighbourhood(system, position, np.arange(system.motion.size))

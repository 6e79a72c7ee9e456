"""One chain's transition of HMC, traceable: the twin of ``transitions._hmc.propose``.

The density is traced once. Every trajectory that refinement asks for, forwards or
back, is another turn of one loop around it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from geomech._kernels import transitions as rows
from geomech.compiled import _twins
from geomech.drifts._motion import Motion
from geomech.integrators import Splitting
from geomech.transitions import _refinement, _tails

DRAWS = 5
"""The normal draws that a transition takes beside its velocity's."""


class Phase(NamedTuple):
    position: list[Any]
    velocity: Any
    force: Any
    potential: Any
    energy: Any


class Transition:
    """``density`` and ``measure`` take a position as a list of the factors' arrays."""

    def __init__(
        self,
        motion: Motion,
        scheme: Splitting,
        density: Callable[[list[Any]], Any],
        measure: Callable[[list[Any]], Any],
        arrays: tuple[list[Any], tuple[_twins.Linear, ...]],
    ) -> None:
        self._motion, self._scheme = motion, scheme
        self._density, self._measure = density, measure
        self._centres, (self._apply, self._solve, self._colour) = arrays
        self._twins = [
            _twins.twin(factor, drift, centre is not None)
            for factor, drift, centre in zip(
                motion.factors, motion.drifts, motion.centres, strict=True
            )
        ]

    def __call__(
        self, start: Phase, noise: Any, size: Any, steps: Any, tuning: dict[str, Any]
    ) -> tuple[Phase, Any, Any]:
        """The next state, its kinetic energy and the statistics.

        In ``start``, the energy is the kinetic energy to oppose, or NaN for none.
        """
        q, extra = start.position, noise[-DRAWS:]
        uniform = jax.scipy.special.ndtr(extra)
        velocity = _twins.times(self._each("colour", q, noise[:-DRAWS]), self._colour)
        fresh = self._kinetic(q, velocity)
        kinetic = _overrelaxed(
            start.energy, fresh, self._motion.space.dim / 2, extra[0], uniform[1:3]
        )
        velocity = velocity * jnp.sqrt(kinetic / fresh)
        before = start.potential + kinetic
        start = start._replace(velocity=velocity, energy=before)

        def level(energy: Any) -> Any:
            return jnp.clip(
                tuning["tail_rate"] * (energy - tuning["tail_level"]), 0, _tails.MOST
            )

        spread = jnp.where(tuning["tail_rate"] > 0, _tails.SPREAD, 0.0)
        stretch = level(before) + spread * extra[3]
        end, reversible, first, cost = self._refined(
            start, size * jnp.exp(stretch), steps, tuning["refinements"]
        )
        error = end.energy - before
        finite = jnp.isfinite(error)
        correction = (
            ((stretch - level(end.energy)) / _tails.SPREAD) ** 2
            - (spread / _tails.SPREAD * extra[3]) ** 2
        ) / 2
        accepted = finite & reversible & (uniform[4] < jnp.exp(-error - correction))
        chosen = _where(accepted, end, start)
        stats = {
            rows.LP: self._measure(chosen.position) - chosen.potential,
            rows.ENERGY: chosen.energy,
            rows.ERROR: jnp.where(finite, error, jnp.inf),
            rows.ACCEPTANCE: reversible * _acceptance(error),
            rows.DIVERGING: ~(finite & (error < rows.DIVERGENCE)),
            rows.NON_FINITE: ~finite,
            rows.STEPS: steps,
            rows.STEP_SIZE: size,
            rows.GRADIENTS: cost * steps * self._scheme.cost,
        }
        table = [*(stats[row] for row in range(len(stats))), _acceptance(first)]
        return chosen, chosen.energy - chosen.potential, jnp.array(table, float)

    def _refined(
        self, start: Phase, size: Any, steps: Any, refinements: Any
    ) -> tuple[Phase, Any, Any, Any]:
        """The end, whether it can be retraced, the first error, and the cost in units
        of the coarsest trajectory."""
        powers = _refinement.FINER ** np.arange(16)
        fits = jnp.sum(steps * powers[1:] <= _refinement.MOST_STEPS)
        most = jnp.minimum(refinements, jnp.maximum(fits, 1))

        def attempt(old: dict[str, Any]) -> dict[str, Any]:
            """Forwards at ``level`` if ``back`` is -1, and else backwards at that."""
            forwards, level, end = old["back"] < 0, old["level"], old["end"]
            times = jnp.asarray(powers)[jnp.where(forwards, level, old["back"])]
            origin = _where(forwards, start, end._replace(velocity=-end.velocity))
            found, error = self._trajectory(origin, size / times, steps * times)
            settled = _refinement.is_settled(error, old["coarser"])
            own = jnp.where(forwards, error, old["error"])
            chosen = forwards & (settled | (level == most))
            unchecked = chosen & ((level == 0) | ~(jnp.abs(error) < rows.DIVERGENCE))
            last = ~forwards & (old["back"] == level - 1)
            retraced = ~settled & (
                ~last | (level == most) | _refinement.is_settled(-own, error)
            )
            return {
                "end": _where(forwards, found, end),
                "error": own,
                "first": jnp.where(forwards & (level == 0), error, old["first"]),
                "coarser": jnp.where(chosen, jnp.nan, error),
                "level": level + (forwards & ~chosen),
                "back": old["back"] + (chosen | ~forwards),
                "reversible": forwards | retraced,
                "done": unchecked | last | (~forwards & settled),
                "cost": old["cost"] + times,
            }

        blank = {"error": np.nan, "first": np.nan, "coarser": np.nan, "cost": 0}
        blank |= {"level": 0, "back": -1, "reversible": True, "done": False}
        first: dict[str, Any] = {key: np.asarray(value) for key, value in blank.items()}
        first["end"] = start
        new = jax.lax.while_loop(lambda old: ~old["done"], attempt, first)
        return new["end"], new["reversible"], new["first"], new["cost"]

    def _trajectory(self, start: Phase, size: Any, steps: Any) -> tuple[Phase, Any]:
        """The end, and its error: infinite off the support, and NaN if blown up."""
        scheme, motion = self._scheme, self._motion
        outer, *inner, _ = scheme.kicks
        kicks, moves = jnp.array([*inner, 2 * outer]), jnp.array(scheme.drifts)

        def stage(number: Any, old: tuple[Any, ...]) -> tuple[Any, ...]:
            q, v, *_ = old
            t = size * moves[number % scheme.cost]
            parts = zip(self._twins, self._centres, q, self._split(v), strict=True)
            moved = [twin.move(centre, x, u, t) for twin, centre, x, u in parts]
            q = [x for x, _ in moved]
            if any(
                block >= 0 for block in motion.blocks[[s.start for s in motion.spans]]
            ):
                v = _joined([u for _, u in moved])
            potential, slopes = jax.value_and_grad(
                lambda q: self._density(q) + self._measure(q)
            )(q)
            pulls = zip(self._twins, self._centres, q, slopes, strict=True)
            force = _twins.times(
                _joined([twin.pull(*rest) for twin, *rest in pulls]), self._solve
            )
            return q, v - size * kicks[number % scheme.cost] * force, force, potential

        first = start.velocity - size * outer * start.force
        state = start.position, first, start.force, start.potential
        q, v, force, potential = jax.lax.fori_loop(0, steps * scheme.cost, stage, state)
        v = v + size * outer * force  # the last kick was twice too long
        kinetic = self._kinetic(q, v)
        error = potential + kinetic - start.energy
        ordinary = abs(kinetic) < start.energy - start.potential + rows.DIVERGENCE
        error = jnp.where(
            jnp.isfinite(error), error, jnp.where(ordinary, jnp.inf, jnp.nan)
        )
        return Phase(q, v, force, potential, potential + kinetic), error

    def _kinetic(self, q: list[Any], v: Any) -> Any:
        return abs((v * _twins.times(self._each("lower", q, v), self._apply)).sum()) / 2

    def _each(self, method: str, q: list[Any], v: Any) -> Any:
        parts = zip(self._twins, q, self._split(v), strict=True)
        return _joined([getattr(twin, method)(x, u) for twin, x, u in parts])

    def _split(self, v: Any) -> list[Any]:
        pairs = zip(self._motion.factors, self._motion.spans, strict=True)
        return [v[span].reshape(*factor.copies, -1) for factor, span in pairs]


def _joined(pieces: list[Any]) -> Any:
    return jnp.concatenate([piece.ravel() for piece in pieces])


def _where(condition: Any, chosen: Phase, otherwise: Phase) -> Phase:
    found: Phase = jax.tree.map(
        lambda a, b: jnp.where(condition, a, b), chosen, otherwise
    )
    return found


def _acceptance(error: Any) -> Any:
    return jnp.where(jnp.isfinite(error), jnp.exp(-jnp.maximum(error, 0)), 0.0)


def _overrelaxed(old: Any, fresh: Any, shape: float, normal: Any, uniform: Any) -> Any:
    """The kinetic energy that ``_kernels.transitions.overrelax`` chooses."""
    centre, variance = 1 - 1 / (9 * shape), 1 / (9 * shape)
    x = jnp.cbrt(old / shape)
    y = (
        centre
        - rows.OPPOSITION * (x - centre)
        + ((1 - rows.OPPOSITION**2) * variance) ** 0.5 * normal
    )
    exact = (3 * shape - 1) * jnp.log(y / x) - shape * (y**3 - x**3)
    assumed = ((x - centre) ** 2 - (y - centre) ** 2) / (2 * variance)
    energy = jnp.where(uniform[1] < jnp.exp(exact - assumed), shape * y**3, old)
    return jnp.where(
        (uniform[0] >= rows.REDRAWN) & (old > 0) & (old < jnp.inf), energy, fresh
    )

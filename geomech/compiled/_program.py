"""The XLA program: a loop over iterations around a loop over chains.

A chain's state is one row: its position, its potential energy, the kinetic energy to
oppose and its force. A few chains run one after another, so each takes only the
refinements that it needs. Many run in packs, side by side, which shares XLA's cost for
each operation. Any range of packs gives the same rows as it would among all.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from geomech._core import tree
from geomech._jax.rows import packed_row, unpacked_row
from geomech.adaptation._state import Problem
from geomech.adaptation._step_size import steered
from geomech.compiled import _twins
from geomech.compiled._transition import Phase, Transition
from geomech.densities._tempered import Base
from geomech.drifts._motion import Motion
from geomech.integrators import Splitting
from geomech.mechanics import NaturalHamiltonian
from geomech.spaces import SPD
from geomech.transitions._hmc import HMC

NUMBERS = (
    *("low", "high"),
    *("step_size", "duration", "jitter", "max_steps", "refinements"),
    *("tail_rate", "tail_level", "turns", "error", "largest"),
    *("count", "steers", "opposes", "temperature"),
)
"""The scalars that a call takes, as one vector."""


_PACK = 32


def lanes(chains: int) -> int:
    """The chains in a pack. There are two packs or more, for threads to share."""
    return 1 if chains < 16 else min(_PACK, chains // 2)


def build(
    problem: Problem, motion: Motion, potential: Callable[[Any], Any], base: Base | None
) -> Callable[..., Any]:
    """``potential`` is minus the log density of one point."""
    kernel, scheme, spec = problem.kernel, problem.integrator, motion.space._spec
    assert isinstance(kernel, HMC)
    assert isinstance(scheme, Splitting)
    assert isinstance(problem.target, NaturalHamiltonian)
    corrected, specs = problem.target._measure.corrected(), tree.leaves(spec)
    width = motion.space._nbytes // 8

    def measure(q: list[Any]) -> Any:
        total = 0.0
        for factor, drift, x in zip(motion.factors, motion.drifts, q, strict=True):
            if factor.path in corrected:
                total += _twins.log_invariant_density(factor.given, x)
            elif isinstance(factor.given, SPD):  # NaN where rounding leaves the cone
                total += 0 * jnp.linalg.cholesky(jax.lax.stop_gradient(x)).sum()
            if drift.volume_force is not None:
                total += _twins.log_det(x)
        return total

    def program(states: Any, numbers: Any, noise: Any, arrays: Any) -> Any:
        """A row of ``noise`` is one iteration's: for the jitter, then the chains."""
        given = dict(zip(NUMBERS, numbers, strict=True))
        count, low, high, given["refinements"] = (
            given[k].astype(int) for k in ("count", "low", "high", "refinements")
        )

        def density(q: list[Any]) -> Any:
            own, share = potential(point := motion.assemble(q)), given["temperature"]
            if base is None:
                return own
            other = sum(
                law.energy(jnp, law.factor.of(point)[None])[0] for law in base.laws
            )
            for factor in base.converted:
                other += _twins.log_invariant_density(factor.given, factor.of(point))
            return jnp.where(share < 1, share * own + (1 - share) * other, own)

        transition = Transition(motion, scheme, density, measure, arrays)
        chains, abreast = len(states), lanes(len(states))
        draws, spare = noise[:, 1:].reshape(len(noise), chains, -1), -chains % abreast
        if spare:
            states = jnp.pad(states, [(0, spare), (0, 0)], "edge")
            draws = jnp.pad(draws, [(0, 0), (0, spare), (0, 0)], "edge")

        def iteration(i: Any, old: tuple[Any, ...]) -> tuple[Any, ...]:
            states, records, steering, sizes = old
            offset = jax.scipy.special.erf(noise[i, 0] / 2**0.5)
            size, steps = _trajectory(
                kernel, given | {"step_size": steering[0]}, offset
            )

            def chain(row: Any, draws: Any) -> tuple[Any, Any]:
                q, kinetic = unpacked_row(row, specs), row[width + 1]
                kinetic = jnp.where(given["opposes"] > 0, kinetic, jnp.nan)
                start = Phase(q, None, row[width + 2 :], row[width], kinetic)
                end, kinetic, stats = transition(start, draws, size, steps, given)
                head = [packed_row(end.position), end.potential[None]]
                row = jnp.concatenate([*head, kinetic[None], end.force])
                return row, jnp.concatenate([*head, stats])

            def pack(c: Any, old: tuple[Any, Any]) -> tuple[Any, Any]:
                if abreast == 1:
                    row, record = chain(old[0][c], draws[i, c])
                    return old[0].at[c].set(row), old[1].at[i, c].set(record)
                own = jax.ds(c * abreast, abreast)
                rows, found = jax.vmap(chain)(old[0][own], draws[i, own])
                return old[0].at[own].set(rows), old[1].at[i, own].set(found)

            states, records = jax.lax.fori_loop(low, high, pack, (states, records))

            def steer() -> Any:
                stats = records[i, :chains, width + 1 :].T
                rest = *steering, given["duration"], given["largest"]
                return jnp.array(steered(jnp, kernel, stats, *rest))

            steering = jax.lax.cond(given["steers"] > 0, steer, lambda: steering)
            return states, records, steering, sizes.at[i].set(steering[0])

        records = jnp.zeros((len(noise), len(states), width + HMC._rows + 2))
        steering = jnp.array([given[key] for key in ("step_size", "turns", "error")])
        first = states, records, steering, jnp.zeros(len(noise))
        states, records, *rest = jax.lax.fori_loop(0, count, iteration, first)
        return states[:chains], records[:, :chains], *rest

    return program


def _trajectory(kernel: HMC, tuning: dict[str, Any], offset: Any) -> tuple[Any, Any]:
    """The twin of ``HMC._trajectory``."""
    size = tuning["step_size"]
    if kernel.steps is not None:
        return size * (1 + kernel._step_jitter * offset), jnp.asarray(kernel.steps, int)
    jitter = tuning["jitter"] if kernel.jitter is None else kernel.jitter
    most = jnp.minimum(kernel.max_steps, tuning["max_steps"])
    wanted = jnp.minimum(tuning["duration"] / size, most / (1 + jitter)) * (
        1 + jitter * offset
    )
    if kernel.step_size is not None:
        return size, jnp.maximum(jnp.round(wanted), 1).astype(int)
    return size * wanted / jnp.ceil(wanted), jnp.ceil(wanted).astype(int)

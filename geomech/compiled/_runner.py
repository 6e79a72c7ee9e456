"""Running stretches of iterations in the compiled program, and reading them back."""

import threading
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech._kernels.threads import for_each, thread_count
from geomech.adaptation._state import Preconditioner, Problem, Progress
from geomech.compiled._obstacles import is_too_sparse, obstacles
from geomech.densities._autodiff import JaxPotential
from geomech.densities._target import users_potential
from geomech.densities._tempered import Base
from geomech.results._series import arviz_stats
from geomech.transitions._kernel import Chains, Dynamics

BLOCK = 128
"""No stretch crosses a multiple of so many iterations, where positions are restored."""

_BUFFER = 2**20  # entries of the records of one stretch
_WORTH_A_THREAD = 1e-3  # seconds
_SECONDS = 0.1  # which a stretch should take, to leave Ctrl-C and progress prompt


@dataclass(frozen=True)
class Stretch:
    """Consecutive transitions, with arrays whose axes are (iterations, chains, ...)."""

    end: Progress
    positions: Any
    potentials: Array
    stats: Array
    step_sizes: Array
    """After each iteration's steering."""


class Runner:
    """Compiles once for each choice of drifts, whatever the tuning."""

    def __init__(
        self, problem: Problem, potential: JaxPotential, base: Base | None
    ) -> None:
        self._problem, self._potential, self._base = problem, potential, base
        self._programs: dict[Any, Callable[..., Any]] = {}
        self._lock = threading.Lock()
        self._arrays: tuple[Preconditioner, Any] | None = None
        self._pace = _SECONDS / 8  # seconds for an iteration, as last seen

    def __reduce__(self) -> tuple[Any, ...]:
        return Runner, (self._problem, self._potential, self._base)

    @classmethod
    def of(cls, problem: Problem, base: Base | None = None) -> "Runner | None":
        """With a base, the density is tempered between that and the target."""
        potential = users_potential(problem.target)
        if isinstance(potential, JaxPotential) and not any(obstacles(problem, base)):
            return cls(problem, potential, base)
        return None

    def serves(self, state: Progress) -> bool:
        return not is_too_sparse(state.preconditioner.mass)

    def run(
        self,
        state: Progress,
        dynamics: Dynamics,
        most: int,
        rng: np.random.Generator,
        *,
        in_warm_up: bool = False,
        temperature: float = 1.0,
    ) -> Stretch:
        """Up to ``most`` iterations; where it ends has no effect on the draws."""
        import jax

        from geomech.compiled._program import NUMBERS, lanes
        from geomech.compiled._transition import DRAWS

        problem, motion, chains = self._problem, dynamics.motion, state.chains
        states = _rows(chains, dynamics)
        room = min(max(_BUFFER // states.size, 1), BLOCK)
        count = min(most, room, max(int(_SECONDS / self._pace), 1))
        noise = np.zeros((room, 1 + len(chains) * (motion.size + DRAWS)))
        rng.standard_normal(out=noise[:count])
        packs = -(-len(chains) // (abreast := lanes(len(chains))))
        given = asdict(state.tuning) | {
            "turns": state.window.turns,
            "error": state.window.error,
            "largest": dynamics.largest_step,
            "count": count,
            "low": 0,
            "high": packs,
            "temperature": temperature,
            "steers": in_warm_up and problem.kernel.step_size is None,
            "opposes": problem.overrelaxes and not in_warm_up,
        }
        numbers = np.array([given[name] for name in NUMBERS], float)
        with jax.enable_x64(True):
            arguments = states, numbers, noise, self._arrays_for(state, dynamics)
        program = self._program(dynamics, arguments)
        # Steering joins the chains at every iteration. After that they are apart.
        shared = not given["steers"] and count * self._pace > _WORTH_A_THREAD
        groups = min(thread_count(), packs) if shared else 1
        edges, outputs = np.arange(groups + 1) * packs // groups, {}

        def work(group: int) -> None:
            own = np.r_[edges[group : group + 2], numbers[2:]]
            with jax.enable_x64(True):
                outputs[group] = list(
                    map(np.asarray, program(arguments[0], own, *arguments[2:]))
                )

        begun = time.perf_counter()
        for_each(work, groups)
        self._pace = (time.perf_counter() - begun) / count
        spans = list(map(slice, abreast * edges[:-1], abreast * edges[1:]))
        states = np.vstack([outputs[g][0][span] for g, span in enumerate(spans)])
        records = np.hstack(
            [outputs[g][1][:count, span] for g, span in enumerate(spans)]
        )
        steering, sizes = outputs[0][2:]
        spec, width = motion.space._spec, motion.space._nbytes // 8
        step_size, turns, error = steering.tolist()
        kinetic = states[:, width + 1].copy() if given["opposes"] else None
        potential, force = states[:, width].copy(), states[:, width + 2 :].copy()
        end = replace(
            state,
            chains=Chains(tree.unpacked(states, spec), potential, force, kinetic),
            tuning=replace(state.tuning, step_size=step_size),
            window=replace(state.window, turns=turns, error=error),
        )
        stats = records[..., width + 1 :].copy()
        return Stretch(
            end, tree.unpacked(records, spec), records[..., width], stats, sizes[:count]
        )

    def _arrays_for(self, state: Progress, dynamics: Dynamics) -> Any:
        import jax

        from geomech.compiled._twins import centre_arrays, mass_arrays

        chosen, motion, known = state.preconditioner, dynamics.motion, self._arrays
        if known is None or known[0] is not chosen:
            centres = map(centre_arrays, motion.factors, motion.drifts, motion.centres)
            known = chosen, jax.device_put((list(centres), mass_arrays(chosen.mass)))
            self._arrays = known
        return known[1]

    def _program(self, dynamics: Dynamics, arguments: Any) -> Callable[..., Any]:
        import jax

        from geomech._jax.rows import compiled
        from geomech.compiled._program import build

        leaves, structure = jax.tree.flatten(arguments)
        key = structure, *(leaf.shape for leaf in leaves)
        with self._lock:
            if key not in self._programs:
                program = build(
                    self._problem, dynamics.motion, self._potential.of_one, self._base
                )
                self._programs[key] = compiled(
                    program, *arguments, meanwhile=arviz_stats
                )
            return self._programs[key]


def _rows(chains: Chains, dynamics: Dynamics) -> Array:
    force, kinetic = chains.force, chains.kinetic
    force = dynamics.hamiltonian.force(chains.position) if force is None else force
    kinetic = np.full(len(chains), np.nan) if kinetic is None else kinetic
    return np.column_stack(
        [tree.packed(chains.position), chains.potential, kinetic, force]
    )

"""Telling whether a checkpoint was made by this call's target.

A target is recognised by its values at points where they were recorded. A log density
may carry any constant, so a difference is judged in absolute terms and against
rounding, and never as a share of the value.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech._kernels import transitions as rows
from geomech.densities._functions import batch_size
from geomech.densities._target import FiniteDifferences
from geomech.mechanics import Hamiltonian
from geomech.sampling._execution import Run

_NEGLIGIBLE = 1e-7  # a change in the log density that no run could show
_ROUNDING = 1e-12  # relative, in a long sum taken in another order
_COARSE = 1e-4  # where rounding hides this much, gradients are compared too
_OFF_SPACE = 1e-12  # how far, relatively, ``restore`` may have moved a point
_SPACINGS = 1e-6, 1e-4  # between the points that show how rough a function is
_ROUGHEST = 1e-5  # relative; beyond single precision, it is a kink and not rounding
_GROSS = 1e3  # tolerances, beyond which one point is enough to convict
_POINTS = 8  # of each kind that are compared, if they fit in so many bytes:
_BYTES = 2**22


def landmarks(hamiltonian: Hamiltonian[Any], q: Any) -> dict[str, Array]:
    """A few starts with the target's values there, for a new checkpoint to keep."""
    q = tree.map_leaves(lambda leaf: leaf[: _count(hamiltonian)].copy(), q)
    with np.errstate(all="ignore"):
        found = {"potential": np.asarray(hamiltonian.potential_energy(q))}
        large = _ROUNDING * np.abs(found["potential"]).min() > _COARSE
        if large and not isinstance(hamiltonian, FiniteDifferences):
            found["force"] = np.asarray(hamiltonian.force(q))
    return found | dict(tree.named_leaves(q, "position"))


def is_same_target(run: Run, marks: dict[str, Array]) -> bool:
    """Compare at the chains' last points, at some draws and at the landmarks."""
    hamiltonian = run.plan.hamiltonian
    ends = [batch.snapshot.progress.chains for batch in run.batches]
    potential = np.concatenate([chains.potential for chains in ends])
    judge = _Judge(hamiltonian, len(ends[0].potential), np.nanmin(potential))

    def own(q: Any) -> Array:
        return np.asarray(
            hamiltonian.potential_energy(q) - hamiltonian._measure_energy(q)
        )

    with np.errstate(all="ignore"):
        energy = hamiltonian.potential_energy
        excess = [
            judge.values(
                batch.dynamics(batch.snapshot.progress).hamiltonian.potential_energy,
                chains.position,
                chains.potential,
            )
            for batch, chains in zip(run.batches, ends, strict=True)
        ]
        if (drawn := _some_draws(run)) is not None:
            excess.append(judge.values(own, *drawn))
        # Now and then ``restore`` moves a badly conditioned point further than usual.
        pooled = np.concatenate(excess)
        if (pooled > _GROSS).any() or np.mean(pooled > 1) >= 0.5:
            return False
        if not marks:
            return True
        q = tree.from_named_leaves(hamiltonian.geometry.space._spec, marks, "position")
        if (judge.values(energy, q, marks["potential"]) > 1).any():
            return False
        if "force" not in marks or isinstance(hamiltonian, FiniteDifferences):
            return True
        return not (judge.forces(q, marks["force"]) > 1).any()


def _count(hamiltonian: Hamiltonian[Any]) -> int:
    return min(max(_BYTES // hamiltonian.geometry.space._nbytes, 1), _POINTS)


def _some_draws(run: Run) -> tuple[Any, Array] | None:
    """Each chain's least likely draw and some spread over the run, with minus lp."""
    hamiltonian, done = run.plan.hamiltonian, run.plan.draws_by(min(run.iterations))
    if not (done and run.keeps_draws):
        return None
    lp, count = run.records["stats"][:done, :, rows.LP], _count(hamiltonian)
    chains = np.arange(min(count, lp.shape[1]))
    when = [*(lp[:, c].argmin() for c in chains), *(np.arange(count) * done // count)]
    index = np.array(when), np.concatenate([chains, np.arange(count) % lp.shape[1]])
    geometry = hamiltonian.geometry
    draws = tree.from_named_leaves(geometry.space._spec, run.records, "draws")
    points = tree.take(draws, index)
    q = geometry.lift(points)
    same = tree.map_leaves(np.array_equal, geometry.point(q), points)
    return (q, -lp[index]) if all(tree.leaves(same)) else None


class _Judge:
    """Measures differences from recorded values, in units of what rounding explains."""

    def __init__(self, hamiltonian: Hamiltonian[Any], size: int, lowest: float) -> None:
        self._hamiltonian, self._size, self._lowest = hamiltonian, size, lowest

    def values(self, function: Callable[[Any], Array], q: Any, then: Array) -> Array:
        height = np.abs(then - self._lowest)
        tolerance = _NEGLIGIBLE * (1 + height) + _ROUNDING * np.abs(then)
        return self._excess(function, q, then, tolerance)

    def forces(self, q: Any, then: Array) -> Array:
        tolerance = _NEGLIGIBLE * (1 + np.abs(then)) + _ROUNDING * np.abs(then).max()
        return self._excess(self._hamiltonian.force, q, then, tolerance)

    def _excess(
        self, function: Callable[[Any], Array], q: Any, then: Array, tolerance: Array
    ) -> Array:
        def evaluate(q: Any) -> Array:
            """In batches no larger than the run's, which are known to fit."""
            firsts = range(0, batch_size(q), self._size)
            parts = (tree.take(q, slice(i, i + self._size)) for i in firsts)
            return np.concatenate([function(part) for part in parts])

        now = evaluate(q)
        gap = np.where(now == then, 0.0, np.abs(now - then))
        if (gap > tolerance).any():
            tolerance = tolerance + self._noise(evaluate, q, now)
        return np.asarray(np.nan_to_num(gap / tolerance, nan=np.inf))

    def _noise(self, evaluate: Callable[[Any], Array], q: Any, now: Array) -> Array:
        """How much the values move with the last digits of points and of arithmetic.

        Fourth differences along a short path leave only the second.
        """
        geometry, rng = self._hamiltonian.geometry, np.random.default_rng(0)

        def shaken(leaf: Array) -> Array:
            return leaf * (1 + _OFF_SPACE * rng.standard_normal(leaf.shape))

        nearby = [evaluate(tree.map_leaves(shaken, q)) - now for _ in range(4)]
        v = geometry.random_velocity(q, rng)
        times = np.outer(np.arange(-4, 5), _SPACINGS).tolist()
        path = [[evaluate(geometry.drift(q, v, t)[0]) for t in row] for row in times]
        moved, rough = (
            np.abs(np.nan_to_num(each, posinf=0, neginf=0)).max(axis=0)
            for each in (np.array(nearby), np.concatenate(np.diff(path, 4, axis=0)))
        )
        # A sum in single precision can be smooth, and yet depend on its order.
        if (now.astype(np.float32) == now).all() and (now != now.round()).any():
            rough = np.inf
        return np.asarray(moved + np.minimum(4 * rough, _ROUGHEST * (1 + np.abs(now))))

"""Choosing the length of a trajectory from a survey of long ones.

A survey follows one trajectory from each state of a pool and records, at marks along
it, how far a set of functions has moved, weighted by the chance that stopping there is
accepted. That gives each function's lag-one autocorrelation for every length at once.
The length and jitter chosen are those with the most effective draws of the slowest
function for their cost. The functions are the potential, some of the point's features
and their magnitudes.
"""

import math
from dataclasses import dataclass

import numpy as np

from geomech._core.arrays import Array
from geomech.transitions._kernel import Chains, Dynamics

TIMES = 4
"""The states of one chain that tell its own spread from the gaps between modes."""

_PER_FEATURE = 256
_MARKS = 32  # the most places at which a survey stops to look
_OVERHEAD = 5.0  # the cost of a transition beyond its steps, in gradients
_JITTERS = (0.3, 0.6, 0.9)
_OVERRELAXED_GAIN = 1.7  # how much faster than it jumps the potential then mixes
_TILT = 0.3  # one lag understates slow mixing, so a flat optimum leans to length
_LEAN = 2.0  # how far the overhead may lengthen it, as later peaks are mostly noise


@dataclass(frozen=True)
class Length:
    """A law of trajectories, and the gradients that it needs for an effective draw."""

    duration: float
    jitter: float
    cost: float
    paces: Array
    """For each chain, the geometric mean of the functions' jumps for each gradient."""


class Survey:
    """Trajectories from a pool, which can be made longer."""

    def __init__(
        self,
        dynamics: Dynamics,
        pool: Chains,
        chains: int,
        step_size: float,
        finest: float,
        rng: np.random.Generator,
    ) -> None:
        """``step_size`` is the transitions' own, and ``finest`` the survey's."""
        self._dynamics, self.step_size, self._finest = dynamics, step_size, finest
        velocity = dynamics.hamiltonian.random_velocity(pool.position, rng)
        self._state, self._stride = pool.moving(velocity), 1
        self._marks, self.chains = [self._look()], chains

    @property
    def steps(self) -> int:
        return (len(self._marks) - 1) * self._stride

    @property
    def horizon(self) -> float:
        return self.steps * self._finest

    def extend(self, horizon: float, most_steps: int) -> None:
        dynamics = self._dynamics
        while self.horizon < horizon and self.steps < most_steps:
            if len(self._marks) > _MARKS:
                self._marks, self._stride = self._marks[::2], 2 * self._stride
            self._state = dynamics.integrator.integrate(
                dynamics.hamiltonian, self._state, self._finest, self._stride
            )
            self._marks.append(self._look())

    def table(self) -> tuple[Array, Array]:
        """The acceptances and the functions, with axes (trajectories, marks, ...)."""
        table = np.stack(self._marks, axis=1)
        error, values = table[..., :1] - table[:, :1, :1], table[..., 1:]
        usable = np.isfinite(table).all(axis=-1, keepdims=True)
        weights = np.where(usable, np.exp(-np.maximum(error, 0)), 0.0)
        return weights, np.where(weights > 1e-9, values, values[:, :1])

    def best(self, each: Array) -> Length | None:
        """The best law, given each trajectory's jumps; ``None`` if nothing moved."""
        jumps = each.mean(axis=0)
        moves = np.isfinite(jumps).all(axis=0) & (jumps.max(axis=0) > 0)
        if not (jumps := jumps[:, moves]).size:
            return None
        marks, spacing = len(jumps) - 1, self._finest * self._stride
        jitters = np.repeat(_JITTERS, 40)
        means = np.tile(np.geomspace(0.7 / marks, 1, 40), 3) * marks / (1 + jitters)
        times = means[:, None] * (1 + jitters[:, None] * np.linspace(-0.94, 0.94, 16))
        share = np.maximum(1 - np.abs(times[..., None] - np.arange(marks + 1)), 0)
        # Between the start and the first mark the jump grows as the square of time.
        share[..., 1] = np.where(times < 1, times**2, share[..., 1])
        slowest = np.minimum((share.mean(axis=1) @ jumps).min(axis=1), 1.0)
        steps = np.ceil(times * spacing / self.step_size).mean(axis=1)
        gradients, worth = (
            self._dynamics.integrator.cost * steps,
            slowest / (2 - slowest),
        )
        leaning = worth * means**_TILT
        near = means <= _LEAN * means[np.argmax(leaning / gradients)]
        best = np.argmax(near * leaning / (gradients + _OVERHEAD))
        cost = gradients[best] / worth[best]
        own = each.reshape(-1, self.chains, *each.shape[1:]).mean(axis=0)[..., moves]
        paces = (
            np.exp(np.log(share[best].mean(axis=0) @ own).mean(axis=1))
            / gradients[best]
        )
        duration = float(means[best] * spacing)
        return Length(duration, float(jitters[best]), float(cost), paces)

    def _look(self) -> Array:
        """The energy, the potential and some features."""
        state, hamiltonian = self._state, self._dynamics.hamiltonian
        geometry, potential = hamiltonian.geometry, Chains.at(state).potential
        energy = potential + hamiltonian.kinetic_energy(state.position, state.velocity)
        columns = [energy[:, None], potential[:, None]]
        for values in geometry.space.features(geometry.point(state.position)).values():
            flat = values.reshape(len(values), -1)
            # A stride prime to the size spreads over both rows and columns.
            stride = -(-flat.shape[1] // _PER_FEATURE)
            while math.gcd(stride, flat.shape[1]) > 1:
                stride += 1
            columns.append(flat[:, ::stride])
        return np.concatenate(columns, axis=1)


def best_lengths(surveys: list[Survey], *, overrelaxed: bool) -> list[Length | None]:
    """The best law of each survey, judged against the spreads that all have seen."""
    tables = [survey.table() for survey in surveys]
    weights = np.concatenate([w.ravel() for w, _ in tables])
    values = np.concatenate([v.reshape(-1, v.shape[-1]) for _, v in tables])
    weights /= weights.sum()
    chains = surveys[0].chains
    owners = np.concatenate(
        [np.indices(w.shape)[0].ravel() % chains for w, _ in tables]
    )
    if len(tables[0][0]) < TIMES * chains:
        owners[:] = 0
    shares = (owners == np.arange(owners.max() + 1)[:, None]) * weights
    shares /= shares.sum(axis=1, keepdims=True)

    def standardised(x: Array) -> tuple[Array, Array]:
        """About each chain's own mean, since no length crosses between modes."""
        centred = x - (shares @ x)[owners]
        spread = np.sqrt(weights @ centred**2)
        return centred / spread, spread

    linear, spread = standardised(values)
    size = np.abs(tables[0][1][:, 0]).max(axis=0)
    varies = spread > 1e-13 * (size + 1e-3 * spread.max())
    linear = linear[:, varies]
    # Absolute values stand in for squares: they mix alike, and have lighter tails.
    series = np.hstack([linear, standardised(np.abs(linear[:, int(varies[0]) :]))[0]])
    found, first = [], 0
    for survey, (chances, _) in zip(surveys, tables, strict=True):
        own = series[first : first + chances.size].reshape(*chances.shape[:2], -1)
        jumps, first = chances * (own - own[:, :1]) ** 2 / 2, first + chances.size
        if overrelaxed and varies[0]:
            jumps[..., 0] *= _OVERRELAXED_GAIN
        found.append(survey.best(jumps))
    return found

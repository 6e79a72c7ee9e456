"""Shortest geodesics from the origin of a group or a quotient, found by shooting."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from geomech._core.arrays import Array, derivative, real_view
from geomech._core.maps import norm
from geomech.groups._search import descend
from geomech.metrics._connection import Connection

_HIT = 1e-10
_ATTEMPTS = 12
_LOOP_STARTS = 64


class Shooting:
    """Solves ``image(end(v) exp(x)) = target``, with x among the rows of ``fibre``.

    A solution is the shortest only for certain within the injectivity radius. That is
    at least the lesser of the conjugate radius and half the shortest closed geodesic,
    and it is the same at every point.
    """

    def __init__(
        self,
        connection: Connection,
        image: Callable[[Array], Array],
        scales: Callable[[Array], Array],
        fibre: Array,
    ) -> None:
        self.connection, self.group = connection, connection.group
        self._image, self._scales = image, scales
        # Unknowns are in units of the group's entries, whatever the metric's scale.
        self._rows, self._fibre = map(self._unit, (connection.rows, fibre))

    @cached_property
    def radius(self) -> float:
        """The length up to which a geodesic is the shortest."""
        rng, bound = np.random.default_rng(0), self.connection.conjugate_radius
        start = self._starts(np.geomspace(1, 12, _LOOP_STARTS), 2.2 * bound, rng)
        home = self._image(self.group.exp(np.zeros((_LOOP_STARTS, self.group.dim))))
        v, hit = self._solve(home, start)
        loops = self.connection.length(v[hit & (norm(self.group.hat(v)) > 1e-4)])
        return float(min(bound, loops.min(initial=np.inf) / 2))

    def is_shortest(self, v: Array) -> Array:
        """Which geodesics are within the radius."""
        return np.asarray(self.connection.length(v) <= self.radius * (1 + 1e-9))

    def logs(self, targets: Array) -> Array | None:
        """The shortest velocity to each target, or ``None`` if any is out of reach."""
        found = np.empty((len(targets), self.group.dim))
        rng, todo = np.random.default_rng(0), np.arange(len(targets))
        for attempt in range(_ATTEMPTS):
            start = self._starts(np.full(1, attempt / 4), self.radius, rng)
            start = np.repeat(start * bool(attempt), len(todo), axis=0)
            found[todo], hit = self._solve(targets[todo], start)
            if not len(todo := todo[~(hit & self.is_shortest(found[todo]))]):
                return found
        return None

    def _solve(self, targets: Array, start: Array) -> tuple[Array, Array]:
        scales, axes = self._scales(targets), targets.ndim - 1

        def misfit(z: Array, rows: Array) -> Array:
            miss = self._reach(z) - targets[rows, None]
            return real_view(miss / scales[rows, None], axes)

        def move(z: Array, steps: Array, rows: Array) -> Array:
            return np.asarray(z[:, None] + steps * units[rows, None])

        # A direction that moves only large entries is measured in their units.
        rates = real_view(self._rates / scales[:, None], axes)
        units = np.maximum(1 / np.linalg.norm(rates, axis=-1), 1)
        z, gap = descend(start, misfit, move, start.shape[1], rough=True, radius=1.0)
        return z[:, : len(self._rows)] @ self._rows, gap < _HIT

    def _reach(self, z: Array) -> Array:
        v, x = z[..., : len(self._rows)], z[..., len(self._rows) :]
        g = self.connection.end(v @ self._rows)
        return self._image(self.group.translate(g, x @ self._fibre) if x.size else g)

    @cached_property
    def _rates(self) -> Array:
        axes = np.eye(len(self._rows) + len(self._fibre))
        return derivative(lambda t: self._reach(t * axes))

    def _starts(self, sizes: Array, longest: float, rng: np.random.Generator) -> Array:
        v = rng.standard_normal((len(sizes), len(self._rows)))
        v /= norm(v)[:, None]
        sizes = np.minimum(sizes, longest / self.connection.length(v @ self._rows))
        x = rng.uniform(-4, 4, (len(sizes), len(self._fibre)))
        return np.concatenate([sizes[:, None] * v, x], axis=1)

    def _unit(self, rows: Array) -> Array:
        lengths = np.sqrt(rows**2 @ self.group._frobenius_diagonal)
        return np.asarray(rows / lengths[:, None])

"""The Levi-Civita connection of a group or a quotient, on the algebra."""

import math
from functools import cached_property

import numpy as np

from geomech._core.arrays import Array
from geomech._core.maps import integrate, unit
from geomech.groups import MatrixLieGroup
from geomech.metrics._base import LeftInvariantMetric

_PLANES = 16  # the starts of the search for the largest curvature


class Connection:
    """Geodesics from the identity, parallel transport along them, and curvature.

    On a quotient, ``complement`` has orthonormal rows that span p, in which every
    vector here lies. ``straight`` says that the geodesics are ``exp(t v)``.
    """

    def __init__(
        self,
        metric: LeftInvariantMetric,
        complement: Array | None = None,
        *,
        straight: bool,
    ) -> None:
        self.metric, self.group = metric, metric.group
        self.straight, self._complement = straight, complement

    @cached_property
    def rows(self) -> Array:
        """An orthonormal basis of the directions."""
        if self._complement is None:
            return self.metric._inner.colour(np.eye(self.group.dim))
        return self._complement

    def coordinates(self, v: Array) -> Array:
        """The components along :attr:`rows`."""
        return np.asarray(self.metric._inner.apply(v) @ self.rows.T)

    def horizontal(self, v: Array) -> Array:
        """The part of ``v`` in p."""
        return v if self._complement is None else self.coordinates(v) @ self.rows

    def length(self, v: Array) -> Array:
        """The length of each vector."""
        return np.asarray(np.sqrt(self.metric.inner(v, v)))

    def end(self, v: Array) -> Array:
        """Where each geodesic is at time one, whatever exponential the drift uses."""
        group, metric = self.group, self.metric
        if self.straight:
            return group.exp(v)
        if metric.drift_order is None:
            return metric.drift(group.identity, v, 1.0)[0]
        if isinstance(group, MatrixLieGroup):
            return metric._axes.series(v, 1e-14)
        return metric._refine(v, 1e-12)

    def derivative(self, v: Array, w: Array) -> Array:
        """The covariant derivative along ``v`` of the left-invariant field ``w``."""
        turn = self.group.bracket(v, w)
        if not self.straight:
            turn = turn - self.metric.ad_star(v, w) - self.metric.ad_star(w, v)
        return self.horizontal(turn / 2)

    def carry(self, v: Array, w: Array) -> Array:
        """Transport ``w``. The velocity is itself parallel, so both obey one law."""
        (v, speed), (w, size) = unit(v), unit(w)
        end = integrate(
            lambda _, y: -self.derivative(speed * y[0], y), np.stack([v, w])
        )
        return np.asarray(size * end[1])

    @cached_property
    def conjugate_radius(self) -> float:
        """``pi / sqrt(K)``, for the largest sectional curvature that ascent finds."""
        dim, best = len(self.rows), np.full(_PLANES, -np.inf)
        y = np.random.default_rng(0).standard_normal((_PLANES, dim))
        y /= np.linalg.norm(y, axis=-1, keepdims=True)
        for _ in range(200):
            # Each side of the plane in turn is made the best partner of the other.
            tidal = self._tidal(y)
            size = np.linalg.norm(tidal, axis=(1, 2), keepdims=True)
            values, vectors = np.linalg.eigh(
                tidal - 2 * size * y[:, None] * y[..., None]
            )
            gain, best, y = values[:, -1] - best, values[:, -1], vectors[..., -1]
            if gain.max() <= 1e-7 * size.max():
                break
        return math.pi / math.sqrt(best.max()) if best.max() > 0 else math.inf

    def _tidal(self, direction: Array) -> Array:
        """The matrix of ``x -> R(x, y) y``, with y given along :attr:`rows`."""
        nabla, bracket = self.derivative, self.group.bracket
        x, y = self.rows, (direction @ self.rows)[:, None]
        both = bracket(x, y)
        across = self.horizontal(both)
        found = nabla(x, nabla(y, y)) - nabla(y, nabla(x, y)) - nabla(across, y)
        return self.coordinates(found - bracket(both - across, y))

"""The maps of the hyperboloid, from the spatial coordinates alone.

Far from the apex the Minkowski form is a difference of huge and nearly equal terms, so
nothing here evaluates it.
"""

from typing import TYPE_CHECKING

import numpy as np

from geomech._core.arrays import Array, largest
from geomech._core.maps import ArrayMaps

if TYPE_CHECKING:
    from geomech.spaces._hyperbolic import Hyperbolic

_TINY = 1e-150  # a radius that gives the apex no direction, and the rest theirs


class HyperbolicMaps(ArrayMaps):
    """A vector's time coordinate follows from its others."""

    space: "Hyperbolic"

    def length(self, x: Array, y: Array) -> Array:
        return distance(x, y)

    def log(self, x: Array, y: Array) -> Array:
        return log(x, y)

    def exp(self, x: Array, v: Array) -> Array:
        return self.space.drift(x, v, 1.0)[0]

    def carry(self, x: Array, v: Array, w: Array) -> Array:
        seen = to_apex(x, v)
        speed, along = _length(seen), _dot(seen, to_apex(x, w))
        turn = x / over_sinh(speed) + v / (2 * over_sinh(speed / 2) ** 2)
        return np.asarray(w + along * turn)

    def tangent_part(self, x: Array, v: Array) -> Array:
        return _tangent(x, v[..., 1:])

    def is_ruined(self, stack: Array) -> Array:
        return np.asarray(largest(stack, 1) > 1e150)


def distance(x: Array, y: Array) -> Array:
    """The distance, from the law of haversines about the apex."""
    a, b = x[..., 1:], y[..., 1:]
    r, s = _length(a) + _TINY, _length(b) + _TINY
    outwards = np.arcsinh(_dot(b - a, a + b) / (r * y[..., :1] + s * x[..., :1]))
    across = _length(a / r - b / s) * np.sqrt(r * s) / 2
    return np.asarray(2 * np.arcsinh(np.hypot(np.sinh(outwards / 2), across)[..., 0]))


def log(x: Array, y: Array) -> Array:
    """The velocity ``(y - x cosh d) d / sinh d``."""
    d = distance(x, y)[..., None]
    return _tangent(x, (over_sinh(d) * (y - x) - d * np.tanh(d / 2) * x)[..., 1:])


def to_apex(x: Array, v: Array) -> Array:
    """The spatial coordinates of a tangent, once its base is boosted to the apex."""
    return _stretched(x, v[..., 1:], 1 / x[..., :1])


def from_apex(x: Array, seen: Array) -> Array:
    """The inverse of :func:`to_apex`."""
    return _tangent(x, _stretched(x, seen, x[..., :1]))


def over_sinh(distance: Array) -> Array:
    """``d / sinh d``, which is one at zero."""
    safe = np.maximum(distance, 1e-100)
    return np.asarray(safe / np.sinh(safe))


def _stretched(x: Array, spatial: Array, factor: Array) -> Array:
    outwards = x[..., 1:] / (_length(x[..., 1:]) + _TINY)
    along = _dot(spatial, outwards) * outwards
    return np.asarray(spatial - along + factor * along)


def _tangent(x: Array, spatial: Array) -> Array:
    return np.concatenate([_dot(x[..., 1:] / x[..., :1], spatial), spatial], axis=-1)


def _dot(a: Array, b: Array) -> Array:
    return np.asarray(np.vecdot(a, b)[..., None])


def _length(a: Array) -> Array:
    return np.sqrt(_dot(a, a))

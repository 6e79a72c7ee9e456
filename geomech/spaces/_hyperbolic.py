"""Hyperbolic space, as a hyperboloid."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from geomech import _geomstats
from geomech._core.arrays import Array, Shape
from geomech._core.maps import Maps
from geomech._core.sample import settle
from geomech._core.validation import as_count
from geomech._kernels import spheres
from geomech._kernels.normal import standard_normal
from geomech._kernels.vectors import dot
from geomech.groups import Lorentz
from geomech.spaces._embedded import EmbeddedSpace
from geomech.spaces._maps.hyperbolic import HyperbolicMaps, from_apex, log, to_apex

_LOWER_SHEET = (
    "has a time coordinate that is not positive; it comes first, and is "
    "sqrt(1 + |x[1:]|^2)"
)


class Hyperbolic(EmbeddedSpace):
    r"""Hyperbolic space of curvature -1, SO+(1, dim) / SO(dim).

    A point is a vector of length ``dim + 1`` with :math:`x_0 > 0` and
    :math:`x_0^2 - x_1^2 - \dots - x_{dim}^2 = 1`. A velocity :math:`u` is orthogonal to
    it in that Minkowski form, and the geodesic costs O(dim):

    .. math:: x(t) = x \cosh(|u| t) + u \sinh(|u| t) / |u|.

    The volume is :math:`dx_1 \cdots dx_{dim} / x_0`. Rounding error grows like
    :math:`x_0^2`, so keep a density within a distance of about 12 from the apex.

    Parameters
    ----------
    dim : int
        At least 1.

    Examples
    --------
    >>> import geomech as gm, numpy as np
    >>> x, u = gm.Hyperbolic(2).drift(np.eye(3)[0], np.eye(3)[1], 1.0)
    >>> np.allclose(x, [np.cosh(1), np.sinh(1), 0])
    True
    """

    def __init__(self, dim: int) -> None:
        dim = as_count(dim, "dim in Hyperbolic(dim)")
        super().__init__(dim=dim, shape=(dim + 1,))
        self._signs = np.r_[-1.0, np.ones(dim)]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.dim})"

    @property
    def is_compact(self) -> bool:
        """Always false."""
        return False

    @cached_property
    def manifold(self) -> Any:
        """geomstats' ``Hyperboloid(dim)``."""
        return _geomstats.build("Hyperboloid", self.dim)

    def quotient_map(self, g: Array, /) -> Array:
        """The first column of each Lorentz transformation."""
        return np.array(g[..., 0])

    def random_start(self, size: Shape, rng: np.random.Generator, /) -> Array:
        return _above(rng.uniform(-1, 1, (*size, self.dim)) / math.sqrt(self.dim))

    def mean(self, points: Array, /) -> Array:
        """The Frechet mean of points stacked along one leading axis."""
        sample = self._sample(points)
        # At the apex every coordinate of a step is a length.
        return settle(
            sample,
            _above(sample.nearest()[1:]),
            lambda x, block: to_apex(x, log(x, _above(block[:, 1:]))),
            lambda x, step: self.drift(x, from_apex(x, step), 1.0)[0],
            self._gap,
        )

    def log_invariant_density(self, points: Array, /) -> Array:
        """``-log x_0``, against Lebesgue measure on the other coordinates."""
        return np.asarray(-np.log(points[..., 0]))

    def log_invariant_density_gradient(self, points: Array, /) -> Array:
        gradient = np.zeros_like(points)
        gradient[..., 0] = -1 / points[..., 0]
        return gradient

    def drift(self, q: Array, v: Array, t: float, /) -> tuple[Array, Array]:
        q, v, batch = self._stacks(q, v)
        x, u = np.empty(q.shape), np.empty(q.shape)
        spheres.hyperboloid_drift(q, v, float(t), x, u)
        return self._shaped(x, batch), self._shaped(u, batch)

    def momentum(self, q: Array, v: Array, /) -> Array:
        return np.asarray(self._signs * v)

    def velocity(self, q: Array, momentum: Array, /) -> Array:
        return self._apply(spheres.hyperboloid_raise, q, momentum)

    def random_velocity(self, q: Array, rng: np.random.Generator, /) -> Array:
        noise = standard_normal(rng, np.shape(q))
        return self._apply(spheres.hyperboloid_boost, q, noise)

    def kinetic_energy(self, q: Array, v: Array, /) -> Array:
        q, v, batch = self._stacks(q, v)
        out = np.empty(len(q))
        spheres.hyperboloid_energy(q, v, out)
        return self._shaped(out, batch)

    def acceleration(self, q: Array, v: Array, /) -> Array:
        return np.asarray(2 * self.kinetic_energy(q, v)[..., None] * q)

    def force_rate(self, q: Array, v: Array, gradient: Array, /) -> Array:
        along, normal = dot(v, gradient), dot(q, gradient)
        return np.asarray(along[..., None] * q + normal[..., None] * v)

    def _apply(
        self, routine: Callable[[Array, Array, Array], None], q: Array, v: Array
    ) -> Array:
        q, v, batch = self._stacks(q, v)
        out = np.empty(q.shape)
        routine(q, v, out)
        return self._shaped(out, batch)

    def _make_geodesic_maps(self) -> Maps[Array]:
        return HyperbolicMaps(self)

    def _twins(self) -> dict[str, Callable[..., Any]]:
        from geomech._jax.maps import TWINS

        return TWINS["hyperbolic"]

    def _faults(self, stack: Array) -> dict[str, Array]:
        time, radius = stack[:, 0], np.linalg.norm(stack[:, 1:], axis=-1)
        return {
            _LOWER_SHEET: time <= 0,
            "lies well outside the light cone; the time coordinate comes first, and is "
            "sqrt(1 + |x[1:]|^2)": time < 0.9 * radius,
        }

    def _unusable(self, stack: Array) -> dict[str, Array]:
        return {_LOWER_SHEET: stack[:, 0] <= 0}

    def _project(self, stack: Array) -> Array:
        time, given = stack[:, 0], np.linalg.norm(stack[:, 1:], axis=-1)
        # The nearest radius is the last root of a convex function, which Newton's
        # method approaches from above.
        radius = (time + given) / 2
        for _ in range(100):
            height = np.hypot(1, radius)
            slope = np.maximum(2 - time / height**3, 1e-300)
            step = np.clip(
                (2 * radius - given - time * radius / height) / slope, 0, radius
            )
            radius = radius - step
            if (step <= 1e-15 * radius).all():
                break
        directions = stack[:, 1:] / np.where(given > 0, given, 1)[:, None]
        directions[given == 0, 0] = 1
        return _above(radius[:, None] * directions)

    def _make_group(self) -> Lorentz:
        return Lorentz(1, self.dim)

    def _make_split(self) -> tuple[Array, Array]:
        basis = self.group.basis
        fixed = ~basis[:, :, 0].any(axis=1)
        return np.eye(len(basis))[fixed], (basis**2).sum(axis=(1, 2)) / 2


def _above(spatial: Array) -> Array:
    """The points of the hyperboloid with these spatial coordinates."""
    time = np.hypot(1, np.linalg.norm(spatial, axis=-1, keepdims=True))
    return np.concatenate([time, spatial], axis=-1)

"""The unit sphere."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from geomech import _geomstats
from geomech._core.arrays import Array, Shape, largest
from geomech._core.sample import judge_centre, settle
from geomech._core.validation import as_count
from geomech.groups._alignment import column_alignment
from geomech.spaces._frames import FrameSpace
from geomech.spaces._maps.frames import sphere_log


class Sphere(FrameSpace):
    r"""The unit vectors of length ``dim + 1``, with the round metric.

    This is SO(dim + 1) / SO(dim). A velocity :math:`u` is a vector orthogonal to the
    point :math:`x`, and the geodesic costs O(dim):

    .. math:: x(t) = x \cos(|u| t) + u \sin(|u| t) / |u|.

    Parameters
    ----------
    dim : int
        At least 1. The sphere in three-dimensional space is ``Sphere(2)``.

    Examples
    --------
    >>> import geomech as gm, numpy as np
    >>> x, u = gm.Sphere(2).drift(np.eye(3)[0], np.eye(3)[1], np.pi / 2)
    >>> np.allclose(x, [0, 1, 0]), np.allclose(u, [-1, 0, 0])
    (True, True)
    """

    def __init__(self, dim: int) -> None:
        super().__init__((as_count(dim, "dim in Sphere(dim)") + 1,), weight=2)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.dim})"

    @cached_property
    def manifold(self) -> Any:
        """geomstats' ``Hypersphere(dim)``, which holds a matrix of size dim + 1."""
        return _geomstats.build("Hypersphere", self.dim)

    def random_start(self, size: Shape, rng: np.random.Generator, /) -> Array:
        x = rng.standard_normal(size + self.shape)
        return np.asarray(x / np.linalg.norm(x, axis=-1, keepdims=True))

    def mean(self, points: Array, /) -> Array:
        """The Frechet mean of points stacked along one leading axis."""
        sample = self._sample(points)
        start = sample.nearest()
        if not start.any():
            start = start + np.eye(1, len(start))[0]
        centre = settle(sample, self.project(start), sphere_log, self._moved, self._gap)
        judge_centre(sample, column_alignment(sample, self._columns, special=False))
        return centre

    def _twins(self) -> dict[str, Callable[..., Any]]:
        from geomech._jax.maps import TWINS

        return TWINS["sphere"]

    def _faults(self, stack: Array) -> dict[str, Array]:
        return {"is zero; give a unit vector": largest(stack, 1) == 0}

    def _project(self, stack: Array) -> Array:
        scaled = stack / largest(stack, 1)[:, None]  # or the squares might overflow
        return np.asarray(_geomstats.any_sphere().projection(scaled))

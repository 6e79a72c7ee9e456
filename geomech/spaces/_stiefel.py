"""Orthonormal frames."""

from functools import cached_property
from typing import Any, Literal

import numpy as np

from geomech import _geomstats
from geomech._core.arrays import Array, polar_factor
from geomech._core.errors import GeomechValueError
from geomech._core.sample import judge_centre
from geomech._core.validation import as_count
from geomech.groups._alignment import column_alignment
from geomech.spaces._frames import FrameSpace


class Stiefel(FrameSpace):
    r"""The n x k matrices with orthonormal columns, SO(n) / SO(n - k).

    A velocity at :math:`X` is an n x k matrix :math:`U` for which :math:`A = X^T U` is
    skew. Geodesics are exact and cost :math:`O(n k^2)`.

    Parameters
    ----------
    n, k : int
        With ``1 <= k <= n`` and ``n >= 2``. ``Stiefel(n, n)`` is SO(n): no path leads
        to the frames of determinant -1, and they are refused.
    metric : {"euclidean", "canonical"}
        The kinetic energy is :math:`|U|^2 / 2` or :math:`|U|^2 / 2 - |A|^2 / 4`. Both
        have the same uniform measure. The Euclidean one usually allows longer steps:
        under the canonical one, a density's frequencies within the span of the frame
        are higher by a factor :math:`\sqrt 2`.

    Examples
    --------
    >>> import geomech as gm, numpy as np
    >>> x = gm.Stiefel(5, 2).random_uniform(rng=0)
    >>> np.allclose(x.T @ x, np.eye(2))
    True
    """

    n: int
    """The number of rows."""

    k: int
    """The number of columns."""

    metric: Literal["euclidean", "canonical"]
    """The name of the metric."""

    def __init__(
        self, n: int, k: int, *, metric: Literal["euclidean", "canonical"] = "euclidean"
    ) -> None:
        self.n = as_count(n, "n in Stiefel(n, k)", 2)
        self.k = as_count(k, "k in Stiefel(n, k)")
        if k > n:
            raise GeomechValueError(
                f"Stiefel({n}, {k}) would have more orthonormal columns than rows. "
                f"The number of rows comes first: Stiefel({k}, {n})."
            )
        if not isinstance(metric, str) or metric not in ("euclidean", "canonical"):
            raise GeomechValueError(
                f'metric must be "euclidean" or "canonical", not {metric!r}.'
            )
        self.metric = metric
        super().__init__((self.n, self.k), weight=2 if metric == "euclidean" else 1)

    def __repr__(self) -> str:
        metric = "" if self.metric == "euclidean" else f", metric={self.metric!r}"
        return f"{type(self).__name__}({self.n}, {self.k}{metric})"

    @cached_property
    def manifold(self) -> Any:
        """geomstats' ``Stiefel(n, k)``, whose metric is always the canonical one.

        Its distances, geodesics and logarithms therefore differ from this space's,
        unless ``metric="canonical"``.
        """
        return _geomstats.build("Stiefel", self.n, self.k)

    def mean(self, points: Array, /) -> Array:
        """The frame nearest the average of frames stacked along one leading axis.

        Square frames have the mean of :class:`SO`.
        """
        if self.n == self.k:
            return self.group.mean(points)
        sample = self._sample(points)
        judge_centre(sample, column_alignment(sample, np.asarray, special=False))
        return polar_factor(sample.average())

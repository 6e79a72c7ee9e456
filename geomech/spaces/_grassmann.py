"""Linear subspaces."""

from functools import cached_property
from typing import Any

import numpy as np

from geomech import _geomstats
from geomech._core.arrays import Array, adjoint, haar_frames, largest
from geomech._core.errors import GeomechValueError
from geomech._core.sample import Sample, judge_centre, settle
from geomech._core.validation import as_batch, as_count, as_finite
from geomech.spaces._frames import FrameSpace
from geomech.spaces._maps.frames import grassmann_log

_FULL_PROJECTOR = 32
_KEPT_AXES = 64


class Grassmann(FrameSpace):
    r"""The k-dimensional subspaces of n-dimensional space.

    A point is any n x k orthonormal frame :math:`X` of the subspace, so a density must
    have :math:`f(X R) = f(X)` for every orthogonal :math:`R`. A velocity :math:`U` has
    :math:`X^T U = 0` and :math:`T = |U|^2 / 2`, which makes distance the norm of the
    principal angles. Geodesics are exact and cost :math:`O(n k^2)`.

    Parameters
    ----------
    n, k : int
        With ``1 <= k < n``.

    Examples
    --------
    >>> import geomech as gm, numpy as np
    >>> gm.Grassmann(3, 2).to_geomstats(np.eye(3)[:, :2]).diagonal()
    array([1., 1., 0.])
    """

    n: int
    """The dimension of the surrounding space."""

    k: int
    """The dimension of the subspaces."""

    _has_representatives = True

    def __init__(self, n: int, k: int) -> None:
        self.n = as_count(n, "n in Grassmann(n, k)", 2)
        self.k = as_count(k, "k in Grassmann(n, k)")
        if k >= n:
            raise GeomechValueError(
                f"Grassmann({n}, {k}) needs k < n: the dimension of the surrounding "
                "space comes first, and that of the subspaces second."
            )
        super().__init__((self.n, self.k), weight=0)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.n}, {self.k})"

    @cached_property
    def manifold(self) -> Any:
        r"""geomstats' ``Grassmannian(n, k)``.

        Its points are projectors, and its distances are :math:`\sqrt 2` times longer.
        """
        return _geomstats.build("Grassmannian", self.n, self.k)

    def to_geomstats(self, points: Array, /) -> Array:
        """The projectors ``X X^T``, of shape ``(..., n, n)``."""
        return np.asarray(points @ adjoint(points))

    def from_geomstats(self, points: Array, /) -> Array:
        """A frame for each projector of shape ``(..., n, n)``."""
        name = "The projector"
        projectors = as_batch(as_finite(points, name), name, (self.n, self.n))
        x = np.linalg.eigh(projectors)[1][..., -self.k :]
        if (largest(x @ adjoint(x) - projectors, 2) > 1e-2).any():
            raise GeomechValueError(
                f"A point of geomstats' Grassmannian({self.n}, {self.k}) is an "
                f"orthogonal projector of rank {self.k}; give X @ X.T for a frame X."
            )
        return np.ascontiguousarray(x)

    def features(self, points: Array, /) -> dict[str, Array]:
        """The projector; for n above 32, only its first k columns and its diagonal."""
        if self.n <= _FULL_PROJECTOR:
            return {"projector": points @ adjoint(points)}
        return {
            "projector": points @ adjoint(points[..., : self.k, :]),
            "diagonal": (points**2).sum(axis=-1),
        }

    def random_representative(
        self, points: Array, rng: np.random.Generator, /
    ) -> Array:
        # Reflections generate the orthogonal group, and none of them is the identity.
        turn = haar_frames(rng.standard_normal((*points.shape[:-2], self.k, self.k)))
        turn[..., 0] *= -np.linalg.slogdet(turn)[0][..., None]
        return np.asarray(points @ turn)

    def mean(self, points: Array, /) -> Array:
        """A frame of the Frechet mean of subspaces stacked along one leading axis."""
        sample = self._sample(points)
        axes = _principal_axes(sample, self.k)
        centre = settle(
            sample, axes[:, : self.k], grassmann_log, self._moved, self._gap
        )
        if axes.shape[1] > self.k:
            # The weakest axis of the mean is most easily traded for the next one.
            pair = axes[:, self.k - 1 : self.k + 1].T
            judge_centre(sample, lambda x: ((pair @ x) ** 2).sum(axis=2) @ [[1], [-1]])
        return centre


def _principal_axes(sample: Sample, k: int) -> Array:
    """The leading eigenvectors of the average projector, which is never formed.

    They are exact up to ``_KEPT_AXES`` dimensions, and beyond that near enough.
    """
    weighted = sample[0][:, :0]
    for _, block in sample.blocks():
        columns = block.swapaxes(0, 1).reshape(len(weighted), -1)
        axes, values, _ = np.linalg.svd(np.hstack([weighted, columns]), False)
        weighted = (axes * values)[:, : max(2 * k, _KEPT_AXES)]
    return np.asarray(axes[:, : k + 1])

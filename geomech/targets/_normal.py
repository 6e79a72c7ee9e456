"""The Riemannian normal distribution on spaces of non-positive curvature."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geomech._core.arguments import Checked
from geomech._core.arrays import Array, adjoint, fingerprint, frozen
from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech._core.space import Space
from geomech._core.validation import as_positive
from geomech.mechanics import Potential
from geomech.spaces import SPD, Hyperbolic
from geomech.spaces._maps.hyperbolic import distance, over_sinh
from geomech.spaces._resolve import recognise
from geomech.targets._arguments import unsuitable


class RiemannianNormal(Checked, Potential[Array]):
    r"""The density :math:`\exp(-d(x, \mu)^2 / 2 \sigma^2)` against the volume.

    Parameters
    ----------
    space : SPD or Hyperbolic
        The space whose geodesic distance is :math:`d`, or its geomstats counterpart.
    mean : array_like
        The point :math:`\mu`, which is the mode and the Frechet mean.
    scale : float
        :math:`\sigma > 0`.

    Examples
    --------
    >>> import geomech as gm, numpy as np
    >>> target = gm.RiemannianNormal(gm.SPD(2), np.eye(2), 0.5)
    >>> float(target.value(np.diag([np.e, 1.0])))
    2.0
    """

    reference = "invariant"

    space: SPD | Hyperbolic
    """The space on which this is a density."""

    def __init__(self, space: object, mean: ArrayLike, scale: float) -> None:
        known = recognise(space)
        if not isinstance(known, SPD | Hyperbolic):
            raise GeomechTypeError(
                f"RiemannianNormal needs SPD(n) or Hyperbolic(dim), not {known!r}. On "
                "spheres and frames, use VonMisesFisher or MatrixFisher."
            )
        centre = known.as_points(mean, name="mean")
        if centre.shape != known.shape:
            raise GeomechValueError(
                f"mean has shape {centre.shape}; give one point of shape {known.shape}."
            )
        self.space, self.mean = known, frozen(known.project(centre))
        self.scale = as_positive(scale, "scale")
        self._energy: _MatrixEnergy | _HyperbolicEnergy = (
            _MatrixEnergy(self.mean)
            if isinstance(known, SPD)
            else _HyperbolicEnergy(known, self.mean)
        )

    def __repr__(self) -> str:
        mean = fingerprint(self.mean)
        return f"{type(self).__name__}({self.space!r}, {mean}, {self.scale})"

    def value(self, q: Array, /) -> Array:
        return self.value_and_gradient(q)[0]

    def gradient(self, q: Array, /) -> Array:
        return self.value_and_gradient(q)[1]

    def value_and_gradient(self, q: Array, /) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            value, gradient = self._energy.value_and_gradient(q)
            return np.asarray(value / self.scale**2), gradient / self.scale**2

    def hessian_vector(self, q: Array, direction: Array, /) -> Array:
        with np.errstate(all="ignore"):
            rate = self._energy.hessian_vector(q, direction)
            return rate / self.scale**2

    def check_space(self, space: Space[Array], /) -> None:
        kind = SPD if isinstance(self.space, SPD) else Hyperbolic
        if not isinstance(space, kind) or space.dim != self.space.dim:
            raise unsuitable(self, space, repr(self.space))

    def _twins(self) -> dict[str, Callable[..., Any]]:
        return {"value": lambda q: self._energy.traced_value(q) / self.scale**2}

    def _argument_spec(self, kind: str) -> Any:
        return self.space._spec


class _MatrixEnergy:
    """Half the squared distance: the sum of ``log(l)^2 / 2`` over eigenvalues l."""

    def __init__(self, mean: Array) -> None:
        self._whitening = np.linalg.inv(np.linalg.cholesky(mean))

    def value_and_gradient(self, q: Array) -> tuple[Array, Array]:
        values, vectors = self._eigenpairs(q)
        logs = np.log(values)
        gradient = vectors * (logs / values)[..., None, :] @ adjoint(vectors)
        return (logs**2).sum(axis=-1) / 2, gradient

    def hessian_vector(self, q: Array, direction: Array) -> Array:
        values, vectors = self._eigenpairs(q)
        a, b = values[..., :, None], values[..., None, :]
        # Divided differences of log(l) / l, in a form that survives equal eigenvalues.
        gap = np.log(a / b)
        slopes = (np.where(gap == 0, 1, gap / np.expm1(gap)) - np.log(b)) / (a * b)
        rate = adjoint(vectors) @ direction @ vectors
        rate = slopes * (rate + adjoint(rate)) / 2
        return np.asarray(vectors @ rate @ adjoint(vectors))

    def traced_value(self, q: Any) -> Any:
        from geomech._jax import targets

        return targets.spd_energy(self._whitening, q)

    def _eigenpairs(self, q: Array) -> tuple[Array, Array]:
        """The solutions of ``S x = l M x``, with M the mean; NaN where S is unfit."""
        white = self._whitening @ q @ self._whitening.T
        white = white / 2 + adjoint(white) / 2
        finite = np.isfinite(white).all(axis=(-2, -1), keepdims=True)
        values, vectors = np.linalg.eigh(np.where(finite, white, 0))
        return np.where(values > 0, values, np.nan), self._whitening.T @ vectors


class _HyperbolicEnergy:
    """Half the squared distance d, as a function of ``cosh d``, which is linear."""

    def __init__(self, space: Hyperbolic, mean: Array) -> None:
        self._mean = mean
        self._cosh_gradient = -space.momentum(mean, mean)

    def value_and_gradient(self, q: Array) -> tuple[Array, Array]:
        d = distance(q, self._mean)
        return d**2 / 2, over_sinh(d)[..., None] * self._cosh_gradient

    def hessian_vector(self, q: Array, direction: Array) -> Array:
        d = distance(q, self._mean)
        series = -1 / 3 + d**2 * (2 / 15 - 2 / 63 * d**2)
        second = np.where(d < 1e-2, series, (1 - d / np.tanh(d)) / np.sinh(d) ** 2)
        along = np.asarray(second * (direction @ self._cosh_gradient))
        return np.asarray(along[..., None] * self._cosh_gradient)

    def traced_value(self, q: Any) -> Any:
        from geomech._jax import maps

        return maps.hyperbolic_square(self._mean, q) / 2

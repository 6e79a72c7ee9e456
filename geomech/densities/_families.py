"""Frozen ``scipy.stats`` distributions as densities that are quick, and traceable.

scipy supplies the draws and every normalising constant. It has no gradients, and some
of its densities loop over a batch, so the usual families' shapes are written here for
either ``numpy`` or ``jax.numpy``.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.special
import scipy.stats

from geomech._core.arrays import Array, Shape
from geomech.groups import Correlation

# Of z = (x - loc) / scale, and the family's shape parameters.
_SHAPES: dict[str, Callable[..., Any]] = {
    "beta": lambda xp, z, a, b: (a - 1) * xp.log(z) + (b - 1) * xp.log1p(-z),
    "cauchy": lambda xp, z: -xp.log1p(z**2),
    "chi2": lambda xp, z, df: (df / 2 - 1) * xp.log(z) - z / 2,
    "expon": lambda xp, z: -z,
    "gamma": lambda xp, z, a: (a - 1) * xp.log(z) - z,
    "invgamma": lambda xp, z, a: -(a + 1) * xp.log(z) - 1 / z,
    "laplace": lambda xp, z: -xp.abs(z),
    "lognorm": lambda xp, z, s: -xp.log(z) * (1 + xp.log(z) / (2 * s**2)),
    "norm": lambda xp, z, *_: -(z**2) / 2,
    "t": lambda xp, z, df: -(df + 1) / 2 * xp.log1p(z**2 / df),
    "uniform": lambda xp, z: 0 * z,
    "vonmises": lambda xp, z, kappa: kappa * xp.cos(z),
}
_SHAPES |= dict.fromkeys(("halfnorm", "truncnorm"), _SHAPES["norm"])
_SHAPES["halfcauchy"] = _SHAPES["cauchy"]
_STEP = 1e-5


class Family(ABC):
    """A normalised density on arrays whose last axes are ``shape``."""

    name: str
    shape: Shape
    is_traceable = True

    @abstractmethod
    def draw(self, shape: Shape, rng: np.random.Generator) -> Array:
        """An array of this whole shape."""

    @abstractmethod
    def log_density(self, xp: Any, x: Any) -> Any: ...

    @abstractmethod
    def gradient(self, x: Array) -> Array: ...


class Univariate(Family):
    """Independent entries, over which the parameters broadcast."""

    shape = ()

    def __init__(self, frozen: Any) -> None:
        self._frozen, self.name = frozen, frozen.dist.name
        shapes = (frozen.dist.shapes or "").replace(",", " ").split()
        given = dict(zip((*shapes, "loc", "scale"), frozen.args, strict=False))
        given = {"loc": 0, "scale": 1} | given | frozen.kwds
        self.loc, self.scale, *self._parameters = (
            np.asarray(given[key], float) for key in ("loc", "scale", *shapes)
        )
        self.low, self.high = map(np.asarray, frozen.support())
        own = type(frozen.dist).__module__.startswith("scipy.")
        self.is_traceable = own and self.name in _SHAPES
        self._constant, middle = 0.0, frozen.median()
        self._constant = frozen.logpdf(middle) - self.log_density(np, middle)

    def draw(self, shape: Shape, rng: np.random.Generator) -> Array:
        return np.asarray(self._frozen.rvs(size=shape, random_state=rng), float)

    def log_density(self, xp: Any, x: Any) -> Any:
        if not self.is_traceable:
            return self._frozen.logpdf(x)
        z = (x - self.loc) / self.scale
        values = _SHAPES[self.name](xp, z, *self._parameters) + self._constant
        return xp.where((x >= self.low) & (x <= self.high), values, -np.inf)

    def gradient(self, x: Array) -> Array:
        """By differences, since an inexact force biases nothing."""
        room = np.minimum(x - self.low, self.high - x)
        step = _STEP * np.minimum(room, self.scale + np.abs(x - self.loc))
        rise = self.log_density(np, x + step) - self.log_density(np, x - step)
        return np.asarray(np.where(step > 0, rise / (2 * step), 0.0))


class _Multivariate(Family):
    def __init__(self, frozen: Any) -> None:
        self._frozen, self.name = frozen, family_name(frozen)
        self._read(frozen)
        x = self.draw((16, *self.shape), np.random.default_rng(0))
        typical = x[np.nanargmin(np.abs(self._shape_at(np, x)))]
        self._constant = frozen.logpdf(typical) - self._shape_at(np, typical)

    def draw(self, shape: Shape, rng: np.random.Generator) -> Array:
        count = int(np.prod(shape)) // int(np.prod(self.shape))
        return np.reshape(self._frozen.rvs(size=count, random_state=rng), shape)

    def log_density(self, xp: Any, x: Any) -> Any:
        return self._shape_at(xp, x) + self._constant

    @abstractmethod
    def _read(self, frozen: Any) -> None: ...

    @abstractmethod
    def _shape_at(self, xp: Any, x: Any) -> Any:
        """The log density up to a constant."""


class _Elliptical(_Multivariate):
    def _read(self, frozen: Any) -> None:
        self._freedom = getattr(frozen, "df", np.inf)
        is_normal = hasattr(frozen, "cov")
        self._mean = frozen.mean if is_normal else frozen.loc
        lower = np.linalg.cholesky(frozen.cov if is_normal else frozen.shape)
        self._whiten, self.shape = np.linalg.inv(lower).T, self._mean.shape

    def _shape_at(self, xp: Any, x: Any) -> Any:
        squares = (((x - self._mean) @ self._whiten) ** 2).sum(axis=-1)
        if self._freedom == np.inf:
            return -squares / 2
        return -(self._freedom + self.shape[0]) / 2 * xp.log1p(squares / self._freedom)

    def gradient(self, x: Array) -> Array:
        white = (x - self._mean) @ self._whiten
        squares = (white**2).sum(axis=-1, keepdims=True)
        pull = (1 + self.shape[0] / self._freedom) / (1 + squares / self._freedom)
        return np.asarray(-pull * white @ self._whiten.T)


class _MatrixNormal(_Multivariate):
    def _read(self, frozen: Any) -> None:
        self._mean, self.shape = frozen.mean, frozen.mean.shape
        self._rows, self._columns = map(np.linalg.inv, (frozen.rowcov, frozen.colcov))

    def _shape_at(self, xp: Any, x: Any) -> Any:
        return ((x - self._mean) * self.gradient(x)).sum(axis=(-2, -1)) / 2

    def gradient(self, x: Any) -> Any:
        return -self._rows @ (x - self._mean) @ self._columns


class _Wishart(_Multivariate):
    def _read(self, frozen: Any) -> None:
        self._scale, self.shape = frozen.scale, frozen.scale.shape
        self._is_inverse = self.name == "invwishart"
        freedom = -frozen.df if self._is_inverse else frozen.df
        self._power = (freedom - len(frozen.scale) - 1) / 2
        self._rate = self._scale if self._is_inverse else np.linalg.inv(self._scale)

    def _shape_at(self, xp: Any, x: Any) -> Any:
        y = _inverse(xp, x) if self._is_inverse else x
        trace = (self._rate * y).sum(axis=(-2, -1))
        return self._power * xp.linalg.slogdet(x)[1] - trace / 2

    def gradient(self, x: Array) -> Array:
        inverse = _inverse(np, x)
        pull = -inverse @ self._rate @ inverse if self._is_inverse else self._rate
        return np.asarray(self._power * inverse - pull / 2)


class _Dirichlet(_Multivariate):
    def _read(self, frozen: Any) -> None:
        self._powers, self.shape = frozen.alpha - 1, frozen.alpha.shape

    def _shape_at(self, xp: Any, x: Any) -> Any:
        return xp.log(x) @ self._powers

    def gradient(self, x: Array) -> Array:
        return np.asarray(self._powers / x)


class _VonMisesFisher(_Multivariate):
    def _read(self, frozen: Any) -> None:
        self._pull, self.shape = frozen.kappa * frozen.mu, frozen.mu.shape

    def _shape_at(self, xp: Any, x: Any) -> Any:
        return x @ self._pull

    def gradient(self, x: Array) -> Array:
        return np.broadcast_to(self._pull, x.shape)


class UniformCorrelation(Family):
    """scipy has none. Its partial correlations are independent and beta."""

    name = "uniform"

    def __init__(self, space: Correlation) -> None:
        self._space, self.shape = space, space.shape
        self._powers = b = (space.n - np.tril_indices(space.n, -1)[1]) / 2
        self._log_volume = ((2 * b - 1) * np.log(2) + scipy.special.betaln(b, b)).sum()

    def draw(self, shape: Shape, rng: np.random.Generator) -> Array:
        shares = rng.beta(self._powers, self._powers, (*shape[:-2], self._space.dim))
        return self._space.exp(np.arctanh(2 * shares - 1))

    def log_density(self, xp: Any, x: Any) -> Any:
        return xp.full(x.shape[:-2], -self._log_volume)

    def gradient(self, x: Array) -> Array:
        return np.zeros(x.shape)


_MULTIVARIATE: dict[str, type[_Multivariate]] = {
    "dirichlet": _Dirichlet,
    "invwishart": _Wishart,
    "matrix_normal": _MatrixNormal,
    "multivariate_normal": _Elliptical,
    "multivariate_t": _Elliptical,
    "vonmises_fisher": _VonMisesFisher,
    "wishart": _Wishart,
}


def family_name(value: object) -> str:
    """That of a frozen multivariate distribution, or else the class's own."""
    return type(value).__name__.removesuffix("_frozen")


def family(value: object) -> Family | None:
    """``None`` for anything but a frozen, continuous distribution that is known."""
    if isinstance(getattr(value, "dist", None), scipy.stats.rv_continuous):
        return Univariate(value)
    kind = _MULTIVARIATE.get(family_name(value))
    return None if kind is None else kind(value)


def _inverse(xp: Any, x: Any) -> Any:
    """NaN for a singular member, where NumPy would raise for the whole batch."""
    regular = xp.isfinite(xp.linalg.slogdet(x)[1])[..., None, None]
    inverse = xp.linalg.inv(xp.where(regular, x, np.eye(x.shape[-1])))
    return xp.where(regular, inverse, np.nan)

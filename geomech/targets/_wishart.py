"""The Wishart distribution."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geomech._core.arguments import Checked
from geomech._core.arrays import Array, adjoint, fingerprint, frozen
from geomech._core.errors import GeomechValueError
from geomech._core.space import Space
from geomech._core.spec import real
from geomech._core.validation import as_real
from geomech._kernels.positive import log_det_and_inverse
from geomech._kernels.vectors import dot
from geomech.mechanics import Potential
from geomech.spaces import SPD
from geomech.targets._arguments import as_symmetric, unsuitable


class Wishart(Checked, Potential[Array]):
    r"""The Wishart distribution on ``SPD(n)``, whose mean is ``df * scale``.

    Against Lebesgue measure, as in ``scipy.stats.wishart``,

    .. math:: V = \tfrac12 \operatorname{tr}(\Sigma^{-1} S)
        - \tfrac12 (\nu - n - 1) \log\det S.

    Parameters
    ----------
    df : float
        The degrees of freedom, :math:`\nu > n - 1`.
    scale : array_like, shape (n, n) or (n,)
        The positive definite matrix :math:`\Sigma`, or its diagonal.

    Examples
    --------
    >>> import geomech as gm, numpy as np
    >>> float(gm.Wishart(5, np.eye(2)).value(np.eye(2)))
    1.0
    """

    reference = "lebesgue"

    def __init__(self, df: float, scale: ArrayLike) -> None:
        self.df, given = as_real(df, "df"), as_symmetric(scale, "scale")
        self.scale = frozen(np.diag(given)) if given.ndim == 1 else given
        n = len(given)
        log_det, precision = log_det_and_inverse(self.scale)
        if np.isnan(log_det):
            raise GeomechValueError(
                "scale is not positive definite; every eigenvalue must be above zero."
            )
        if self.df <= n - 1:
            raise GeomechValueError(
                f"df must exceed {n - 1} for {n} x {n} matrices, but is {df}: the "
                "distribution would be singular or improper."
            )
        self._slope, self._power = precision / 2, (self.df - n - 1) / 2

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.df}, {fingerprint(self.scale)})"

    def value(self, q: Array, /) -> Array:
        return self.value_and_gradient(q)[0]

    def gradient(self, q: Array, /) -> Array:
        inverse = log_det_and_inverse(q)[1]
        return np.asarray(self._slope - self._power * inverse)

    def value_and_gradient(self, q: Array, /) -> tuple[Array, Array]:
        log_det, inverse = log_det_and_inverse(q)
        value = dot(q, self._slope, 2) - self._power * log_det
        return np.asarray(value), self._slope - self._power * inverse

    def hessian_vector(self, q: Array, direction: Array, /) -> Array:
        inverse = log_det_and_inverse(q)[1]
        rate = inverse @ direction @ inverse
        return np.asarray(self._power / 2 * (rate + adjoint(rate)))

    def check_space(self, space: Space[Array], /) -> None:
        if not isinstance(space, SPD) or space.n != len(self.scale):
            raise unsuitable(self, space, f"SPD({len(self.scale)})")

    def _twins(self) -> dict[str, Callable[..., Any]]:
        from geomech._jax import targets

        return {"value": partial(targets.wishart, self._slope, self._power)}

    def _argument_spec(self, kind: str) -> Any:
        return real(self.scale.shape)

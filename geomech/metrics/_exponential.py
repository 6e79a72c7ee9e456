"""The exponential that a drift uses: exact, or a rational approximation."""

import math

import numpy as np

from geomech._core.arguments import as_time
from geomech._core.arrays import Array, expand, largest
from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech._core.validation import as_count
from geomech.groups import LieGroup, MatrixLieGroup

MAX_DEGREE = 13


class Exponential:
    """The exact group exponential, and the base of approximations to it.

    Pass one to a metric as ``exponential=``. An approximation r sets :attr:`order` and
    overrides :meth:`translate`. It must map the algebra into the group, commute with
    conjugation and satisfy ``r(-X) r(X) = I``, or the drift is not reversible.
    """

    order: int | None = None
    """The order of accuracy, or ``None`` if it is exact."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def check_group(self, group: LieGroup, /) -> None:
        """Raise an error if this map would leave ``group``; a metric calls it once."""
        return

    def translate(self, group: LieGroup, q: Array, v: Array, t: float, /) -> Array:
        """``q r(t v)``, for coordinates ``v`` of shape ``(..., dim)``."""
        return group.translate(q, v, t)


class Pade(Exponential):
    r"""The diagonal Pade approximant :math:`p(-X)^{-1} p(X)`, of order ``2 * degree``.

    It maps into quadratic groups, SE, GL and Affine as it is. On SL and SU it is
    divided by the principal n-th root of its determinant, which keeps it reversible.
    A step with an eigenvalue whose real part reaches that of a pole could land in
    another component of the group, and gives NaN.

    Parameters
    ----------
    degree : int
        The degree of the polynomial p, from 1 to 13.

    Examples
    --------
    >>> import geomech as gm
    >>> gm.BiInvariantMetric(gm.SU(3), exponential=gm.Pade(2)).drift_order
    4
    """

    degree: int
    """The degree of numerator and denominator."""

    def __init__(self, degree: int = 2) -> None:
        self.degree = m = as_count(degree, "degree")
        if m > MAX_DEGREE:
            raise GeomechValueError(
                f"degree must be at most {MAX_DEGREE}, not {m}; beyond that, use the "
                "exact exponential."
            )
        self.order = 2 * m
        self._terms = [math.comb(m, k) / math.perm(2 * m, k) for k in range(m + 1)]
        self._pole = float(np.abs(np.roots(self._terms[::-1]).real).min())

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.degree})"

    def check_group(self, group: LieGroup, /) -> None:
        if not (_holds_cubes(group) or _holds_cubes(group, up_to_trace=True)):
            raise GeomechValueError(
                f"{self!r} does not map the algebra of {group!r} into the group, even "
                "with its determinant corrected. Use the exact exponential."
            )

    def translate(self, group: LieGroup, q: Array, v: Array, t: float, /) -> Array:
        x = as_time(t) * group.hat(v)
        lost = expand(self._is_lost(x), x)
        x = np.where(lost, 0.0, x)
        power, parts = x, [self._terms[0] * group.identity, self._terms[1] * x]
        for k in range(2, self.degree + 1):
            power = power @ x
            parts[k % 2] = parts[k % 2] + self._terms[k] * power
        even, odd = parts
        factor = np.linalg.solve(even - odd, even + odd)
        if _is_traceless(group):
            sign, size = np.linalg.slogdet(factor)
            factor /= expand(np.asarray((sign * np.exp(size)) ** (1 / x.shape[-1])), x)
        return group.product(q, np.where(lost, np.nan, factor))

    def _is_lost(self, x: Array) -> Array:
        bound = np.asarray(largest(x, 2) * x.shape[-1])
        lost = np.array(~(bound < 1e12 ** (1 / self.degree) * self._pole))
        doubtful = ~lost & (bound >= self._pole)
        if doubtful.any():
            rates = largest(np.linalg.eigvals(x[doubtful]).real, 1)
            lost[doubtful] = rates >= self._pole * (1 - 1e-9)
        return lost


class Cayley(Pade):
    r"""The Cayley transform :math:`(I - X/2)^{-1} (I + X/2)`, of order two.

    It serves the quadratic groups, those defined by preserving a form: SO, U, Sp,
    Lorentz, SE, and SU(2) and SL(2). On any other group it is an error.
    """

    def __init__(self) -> None:
        super().__init__(1)

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def check_group(self, group: LieGroup, /) -> None:
        if not _holds_cubes(group) or abs(np.trace(_generic(group)).real) > 1e-9:
            raise GeomechValueError(
                f"The Cayley transform needs a quadratic matrix group, and {group!r} "
                "is not one. Use the exact exponential, or Pade(1) on SL, SU, GL and "
                "Affine."
            )


def as_exponential(given: object) -> Exponential:
    """A user's ``exponential=``; ``None`` is the exact one."""
    if given is None:
        return Exponential()
    if not isinstance(given, Exponential):
        raise GeomechTypeError(
            "exponential must be an instance of geomech.Exponential, such as "
            f"geomech.Cayley() or geomech.Pade(2), not {given!r}."
        )
    return given


def _generic(group: LieGroup) -> Array:
    x = group.hat(np.random.default_rng(0).standard_normal(group.dim))
    return np.asarray(x / np.linalg.norm(x))


def _is_traceless(group: LieGroup) -> bool:
    one = group.identity
    units = np.array([one, 1j * one]) if np.iscomplexobj(one) else one
    traces = group.pullback(one, units) / np.sqrt(group._frobenius_diagonal)
    return bool(np.abs(traces).max() < 1e-12)


def _holds_cubes(group: LieGroup, *, up_to_trace: bool = False) -> bool:
    """Whether X^3 is in the algebra; then so is log r(X), an odd series in X."""
    if not isinstance(group, MatrixLieGroup):
        return False
    x = _generic(group)
    cube = x @ x @ x
    if up_to_trace:
        if not _is_traceless(group):
            return False
        cube = cube - np.trace(cube) / group.n * group.identity
    return bool(np.linalg.norm(group.hat(group.vee(cube)) - cube) < 1e-11)

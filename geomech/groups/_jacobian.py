"""The Jacobian of exp, written once for NumPy and for ``jax.numpy``, which is ``xp``.

The left one is ``phi(ad_v)`` with ``phi(A) = (e^A - 1) / A``, and the right one is the
left one at ``-v``.
"""

import math
from typing import Any

import numpy as np

from geomech._core.errors import GeomechValueError
from geomech.groups._abelian import _VectorGroup
from geomech.groups._affine import SE
from geomech.groups._base import LieGroup
from geomech.groups._orthogonal import SO

_DEGREE, _RADIUS = 10, 0.125  # the series of phi to this degree is exact to this norm
_MAX_DOUBLINGS = 48
_SPINS = np.cross(np.eye(3), np.eye(3)[:, None])
# In a^2: (1 - cos a) / a^2, (a - sin a) / a^3, and the derivatives of both.
_TERMS = np.array(
    [
        [(-1) ** k / math.factorial(2 * k + j) for j in (2, 3)]
        + [(-1) ** (k + 1) * (k + 1) / math.factorial(2 * k + j) for j in (4, 5)]
        for k in range(8, -1, -1)
    ]
)


def jacobian(xp: Any, group: LieGroup, v: Any, *, side: object = "right") -> Any:
    """The Jacobian at checked coordinates."""
    if not isinstance(side, str) or side not in ("right", "left"):
        raise GeomechValueError(f'side must be "right" or "left", not {side!r}.')
    v = -v if side == "right" else v
    if isinstance(group, _VectorGroup):
        return (0 * v[..., None] + 1) * xp.eye(group.dim, dtype=v.dtype)
    if isinstance(group, SO) and group.n == 3:
        return _rotation(xp, v)[0]
    if isinstance(group, SE) and (group.n, group.dim) == (4, 6):
        return _motion(xp, v[..., :3], v[..., 3:])
    if xp is np:
        return _phi(xp, group.ad(v))
    return _phi(xp, xp.tensordot(v, group.structure_constants, (-1, 1)))


def _phi(xp: Any, a: Any) -> Any:
    """Scale, sum the series, and double by ``phi(2 A) = phi + phi A phi / 2``.

    Unlike squaring, that does not amplify rounding, so a long translation, which asks
    for many doublings, costs the rotation beside it no digits.
    """
    size = xp.abs(a).sum(axis=-1, keepdims=True).max(axis=-2, keepdims=True)
    counts = xp.maximum(xp.frexp(_constant(xp, size) / _RADIUS)[1], 0)
    a = a * xp.where(counts <= _MAX_DOUBLINGS, 0.5**counts, xp.nan).astype(a.dtype)
    one = total = xp.eye(a.shape[-1], dtype=a.dtype)
    for k in range(_DEGREE + 1, 1, -1):
        total = one + a @ total / k

    def double(k: Any, total: Any) -> Any:
        return total + xp.where(k < counts, 2.0 ** (k - 1), 0) * a @ total @ total

    most = xp.minimum(counts.max(initial=0), _MAX_DOUBLINGS)
    if xp is np:
        for k in range(most):
            total = double(k, total)
        return total
    import jax

    def turn(k: Any, total: Any) -> Any:  # reverse mode needs a loop of fixed length
        return jax.lax.cond(k < most, lambda: double(k, total), lambda: total)

    return jax.lax.fori_loop(0, _MAX_DOUBLINGS, turn, total)


def _rotation(xp: Any, w: Any) -> tuple[Any, Any, Any, list[Any]]:
    """``I + b W + c W^2``; and W, its square, and b and c with their slopes."""
    square = (w * w).sum(axis=-1)[..., None, None]
    near = square < 1
    small, large = xp.where(near, square, 0), xp.where(near, 1, square)
    series = 0 * small[..., None]
    for row in _TERMS.astype(w.dtype):
        series = series * small[..., None] + row
    angle = xp.sqrt(large)
    sinc = xp.sin(angle) / angle
    b, c = (1 - xp.cos(angle)) / large, (1 - sinc) / large
    closed = b, c, (sinc - 2 * b) / (2 * large), (b - 3 * c) / (2 * large)
    terms = [xp.where(near, series[..., i], closed[i]) for i in range(4)]
    one, once = xp.eye(3, dtype=w.dtype), _hat(xp, w)
    twice = w[..., :, None] * w[..., None, :] - square * one
    return one + terms[0] * once + terms[1] * twice, once, twice, terms


def _motion(xp: Any, w: Any, u: Any) -> Any:
    """``[[J, 0], [Q, J]]``, with Q the derivative of the rotation's J along ``u``."""
    turn, once, twice, (b, c, b_slope, c_slope) = _rotation(xp, w)
    rate, outer = (
        2 * (w * u).sum(axis=-1)[..., None, None],
        w[..., None] * u[..., None, :],
    )
    mixed = outer + outer.swapaxes(-1, -2) - rate * xp.eye(3, dtype=w.dtype)
    corner = b * _hat(xp, u) + c * mixed + rate * (b_slope * once + c_slope * twice)
    return xp.block([[turn, xp.zeros_like(turn)], [corner, turn]])


def _hat(xp: Any, w: Any) -> Any:
    return (w @ _SPINS.reshape(3, 9).astype(w.dtype)).reshape(*w.shape, 3)


def _constant(xp: Any, x: Any) -> Any:
    if xp is np:
        return x
    import jax

    return jax.lax.stop_gradient(x)

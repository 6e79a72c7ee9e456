"""Drifts and force projections on U(1), SU(2) and SU(3).

The bases are i, i times Pauli's matrices, and i times Gell-Mann's. A ``*_translate``
kernel writes q exp(t v), and a ``*_pullback`` kernel writes Re tr(gradient^H q xi_i).
"""

import math

import numpy as np

from geomech._kernels.jit import Array, inlined, kernel
from geomech._kernels.rotations import rodrigues

_THIRD_ROOT = 1 / math.sqrt(3)
_INVERSE_FACTORIALS = np.array([1 / math.factorial(k) for k in range(20)])
Triple = tuple[complex, complex, complex]


@kernel
def u1_translate(q: Array, v: Array, t: float, out: Array) -> None:
    for b in range(len(q)):
        angle = t * v[b, 0]
        out[b, 0, 0] = q[b, 0, 0] * complex(math.cos(angle), math.sin(angle))


@kernel
def u1_pullback(q: Array, gradient: Array, out: Array) -> None:
    for b in range(len(q)):
        out[b, 0] = (q[b, 0, 0].conjugate() * gradient[b, 0, 0]).imag


@kernel
def su2_translate(q: Array, v: Array, t: float, out: Array) -> None:
    for b in range(len(q)):
        x, y, z = t * v[b, 0], t * v[b, 1], t * v[b, 2]
        square = x * x + y * y + z * z
        sinc, versine, _ = rodrigues(square)
        diagonal = complex(1 - square * versine, sinc * z)
        corner = complex(sinc * y, sinc * x)
        for i in range(2):
            left, right = q[b, i, 0], q[b, i, 1]
            out[b, i, 0] = left * diagonal - right * corner.conjugate()
            out[b, i, 1] = left * corner + right * diagonal.conjugate()


@inlined
def _overlap(q: Array, gradient: Array, b: int, i: int, j: int, n: int) -> complex:
    """Entry (i, j) of q^H gradient."""
    total: complex = q[b, 0, i].conjugate() * gradient[b, 0, j]
    for k in range(1, n):
        total += q[b, k, i].conjugate() * gradient[b, k, j]
    return total


@kernel
def su2_pullback(q: Array, gradient: Array, out: Array) -> None:
    for b in range(len(q)):
        upper = _overlap(q, gradient, b, 0, 1, 2)
        lower = _overlap(q, gradient, b, 1, 0, 2)
        out[b, 0], out[b, 1] = upper.imag + lower.imag, upper.real - lower.real
        first = _overlap(q, gradient, b, 0, 0, 2)
        out[b, 2] = first.imag - _overlap(q, gradient, b, 1, 1, 2).imag


@inlined
def _times(real: float, z: complex) -> complex:
    return complex(real * z.real, real * z.imag)


@inlined
def _su3_coefficients(c0: float, c1: float) -> Triple:
    """f with exp(i Q) = f0 + f1 Q + f2 Q^2, given that Q^3 = c0 + c1 Q.

    Summing the Taylor series in these three coefficients is stable at repeated
    eigenvalues, where the trigonometric form is not.
    """
    if not c1 < 1e24:
        return complex(np.nan), complex(np.nan), complex(np.nan)
    squarings = 0
    scale = 1.0
    while c1 * scale * scale > 0.75:
        scale, squarings = scale / 2, squarings + 1
    d0, d1 = c0 * scale * scale * scale, c1 * scale * scale
    top = 12 if d1 < 0.03 else 18
    # Horner's rule in -Q^2, for the cosine and for the sine over Q side by side.
    a0, a1, a2 = _INVERSE_FACTORIALS[top], 0.0, 0.0
    b0, b1, b2 = _INVERSE_FACTORIALS[top + 1], 0.0, 0.0
    for k in range(top - 2, -1, -2):
        a0, a1, a2 = _INVERSE_FACTORIALS[k] - d0 * a1, -d1 * a1 - d0 * a2, -a0 - d1 * a2
        b0, b1, b2 = (
            _INVERSE_FACTORIALS[k + 1] - d0 * b1,
            -d1 * b1 - d0 * b2,
            -b0 - d1 * b2,
        )
    f0 = complex(a0, d0 * b2)
    f1 = _times(scale, complex(a1, b0 + d1 * b2))
    f2 = _times(scale * scale, complex(a2, b1))
    for _ in range(squarings):
        cubic, quartic = _times(2.0, f1 * f2), f2 * f2
        f0, f1, f2 = (
            f0 * f0 + _times(c0, cubic),
            _times(2.0, f0 * f1) + _times(c1, cubic) + _times(c0, quartic),
            _times(2.0, f0 * f2) + f1 * f1 + _times(c1, quartic),
        )
    return f0, f1, f2


@kernel
def su3_translate(q: Array, v: Array, t: float, out: Array) -> None:
    for b in range(len(q)):
        # Q is Hermitian: diagonal (d0, d1, d2), and x, y, z at (0,1), (0,2), (1,2).
        eighth = t * v[b, 7] * _THIRD_ROOT
        d0, d1, d2 = eighth + t * v[b, 2], eighth - t * v[b, 2], -2 * eighth
        x = complex(t * v[b, 0], -t * v[b, 1])
        y = complex(t * v[b, 3], -t * v[b, 4])
        z = complex(t * v[b, 5], -t * v[b, 6])
        xx = x.real * x.real + x.imag * x.imag
        yy = y.real * y.real + y.imag * y.imag
        zz = z.real * z.real + z.imag * z.imag
        s0, s1, s2 = d0 * d0 + xx + yy, d1 * d1 + xx + zz, d2 * d2 + yy + zz
        xz = x * z
        sx = y * z.conjugate() - _times(d2, x)
        sy = xz - _times(d1, y)
        sz = x.conjugate() * y - _times(d0, z)
        det = d0 * (d1 * d2 - zz) - d1 * yy - d2 * xx + 2 * (xz * y.conjugate()).real
        f0, f1, f2 = _su3_coefficients(det, (s0 + s1 + s2) / 2)
        e00 = f0 + _times(d0, f1) + _times(s0, f2)
        e11 = f0 + _times(d1, f1) + _times(s1, f2)
        e22 = f0 + _times(d2, f1) + _times(s2, f2)
        e01, e10 = f1 * x + f2 * sx, f1 * x.conjugate() + f2 * sx.conjugate()
        e02, e20 = f1 * y + f2 * sy, f1 * y.conjugate() + f2 * sy.conjugate()
        e12, e21 = f1 * z + f2 * sz, f1 * z.conjugate() + f2 * sz.conjugate()
        for i in range(3):
            r0, r1, r2 = q[b, i, 0], q[b, i, 1], q[b, i, 2]
            out[b, i, 0] = r0 * e00 + r1 * e10 + r2 * e20
            out[b, i, 1] = r0 * e01 + r1 * e11 + r2 * e21
            out[b, i, 2] = r0 * e02 + r1 * e12 + r2 * e22


@kernel
def su3_pullback(q: Array, gradient: Array, out: Array) -> None:
    n = 3
    for b in range(len(q)):
        for i, j, k in ((0, 1, 0), (0, 2, 3), (1, 2, 5)):
            upper = _overlap(q, gradient, b, i, j, n)
            lower = _overlap(q, gradient, b, j, i, n)
            out[b, k], out[b, k + 1] = upper.imag + lower.imag, upper.real - lower.real
        first = _overlap(q, gradient, b, 0, 0, n).imag
        second = _overlap(q, gradient, b, 1, 1, n).imag
        third = _overlap(q, gradient, b, 2, 2, n).imag
        out[b, 2] = first - second
        out[b, 7] = (first + second - 2 * third) * _THIRD_ROOT

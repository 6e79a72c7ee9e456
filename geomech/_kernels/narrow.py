"""Products and exponentials of real matrices with few columns.

BLAS repacks its operands, which at these sizes costs more than the arithmetic. Here a
tile of the result is summed in vector registers straight from the operands. numba does
not vectorise across such short rows by itself, so the tile is written in LLVM's terms.
"""

import math
from typing import Any

import numba.core.cgutils
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from geomech._kernels.jit import Array, F, kernel

cgutils: Any = numba.core.cgutils

_TAYLOR = np.array([1 / math.factorial(k) for k in range(17)])
_RADIUS = 0.8  # up to this norm, the polynomial of degree 16 is exact to rounding


def _tiled_product(height: int, vectors: int, lanes: int) -> Any:
    """Make a routine whose tile has ``height`` rows of ``vectors * lanes`` entries.

    A tile that would overhang an edge repeats rows and columns instead, so the result
    must have at least ``lanes`` columns, and must not share memory with an operand.
    """
    vector = ir.VectorType(ir.DoubleType(), lanes)
    flags = ("contract",)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        a, b, base, out = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:4], arguments[:4], strict=True)
        )
        transposed, add = arguments[4:]
        rows, width = cgutils.unpack_tuple(builder, out.shape)
        depth, index = cgutils.unpack_tuple(builder, b.shape)[0], rows.type
        row_step = builder.select(transposed, index(1), depth)
        depth_step = builder.select(transposed, rows, index(1))
        first_lane = ir.VectorType(ir.IntType(32), lanes)(None)
        sums = {
            (r, c): cgutils.alloca_once(builder, vector)
            for r in range(height)
            for c in range(vectors)
        }

        def clamped(start: Any, offset: int, size: Any, extent: int) -> Any:
            wanted, last = (
                builder.add(start, index(offset)),
                builder.sub(size, index(extent)),
            )
            return builder.select(builder.icmp_signed("<", wanted, last), wanted, last)

        def at(array: Any, row: Any, column: Any) -> Any:
            entry = builder.gep(
                array.data, [builder.add(builder.mul(row, width), column)]
            )
            return builder.bitcast(entry, vector.as_pointer())

        def loop(size: Any, step: int) -> Any:
            return cgutils.for_range_slice(builder, index(0), size, index(step), index)

        with loop(rows, height) as (i, _), loop(width, vectors * lanes) as (j, _):
            down = [clamped(i, r, rows, 1) for r in range(height)]
            across = [clamped(j, c * lanes, width, lanes) for c in range(vectors)]
            for total in sums.values():
                builder.store(vector(None), total)
            with builder.if_then(add):
                for (r, c), total in sums.items():
                    builder.store(
                        builder.load(at(base, down[r], across[c]), align=8), total
                    )
            with loop(depth, 1) as (s, _):
                right = [builder.load(at(b, s, column), align=8) for column in across]
                column = builder.gep(a.data, [builder.mul(s, depth_step)])
                for r, row in enumerate(down):
                    entry = builder.load(
                        builder.gep(column, [builder.mul(row, row_step)])
                    )
                    left = builder.insert_element(vector(None), entry, index(0))
                    left = builder.shuffle_vector(left, left, first_lane)
                    for c in range(vectors):
                        term = builder.fmul(left, right[c], flags=flags)
                        total = builder.fadd(
                            builder.load(sums[r, c]), term, flags=flags
                        )
                        builder.store(total, sums[r, c])
            for (r, c), total in sums.items():
                builder.store(builder.load(total), at(out, down[r], across[c]), align=8)

    def declare(
        context: Any, a: Any, b: Any, base: Any, out: Any, transposed: Any, add: Any
    ) -> Any:
        matrix = types.Array(types.float64, 2, "C")
        return types.void(*[matrix] * 4, types.boolean, types.boolean), generate

    return intrinsic(declare)


# The sums of a tile and one row of the right operand fit in sixteen registers.
_product_4 = _tiled_product(5, 2, 2)
_product_8 = _tiled_product(5, 2, 4)
_product_12 = _tiled_product(4, 3, 4)


@kernel
def _product(
    a: Array, b: Array, base: Array, out: Array, flip: np.bool, add: np.bool
) -> None:
    width = out.shape[1]
    if width <= 4:
        _product_4(a, b, base, out, flip, add)
    elif width <= 8 or 12 < width <= 16:
        _product_8(a, b, base, out, flip, add)
    else:
        _product_12(a, b, base, out, flip, add)


_YES, _NO = np.True_, np.False_  # unlike literals, these share one compilation


def _alias(function: F) -> F:
    """Have numba paste a wrapper in: compiled apart, each would copy the tiles."""
    njit: Any = numba.njit
    pasted: F = njit(inline="always")(function)
    return pasted


@_alias
def multiply(a: Array, b: Array, out: Array) -> None:
    """``out = a @ b``, for C-ordered matrices and at least two columns."""
    _product(a, b, out, out, _NO, _NO)


@_alias
def multiply_add(a: Array, b: Array, base: Array, out: Array) -> None:
    """``out = a @ b + base``."""
    _product(a, b, base, out, _NO, _YES)


@_alias
def overlap(a: Array, b: Array, out: Array) -> None:
    """``out = a.T @ b``."""
    _product(a, b, out, out, _YES, _NO)


@kernel
def exponentiate(x: Array, out: Array, work: Array) -> None:
    """``out = exp(x)``, or NaN if ``x`` is too large; ``work`` holds five matrices.

    A Taylor polynomial in x^4 of the scaled matrix, then repeated squaring.
    """
    square, cube, fourth, terms, spare = work[0], work[1], work[2], work[3], work[4]
    x1, x2, x3, x4 = x.ravel(), square.ravel(), cube.ravel(), fourth.ravel()
    entries = terms.ravel()
    multiply(x, x, square)
    multiply(square, x, cube)
    multiply(square, square, fourth)
    norm = 0.0
    for i in range(x.size):
        norm += x4[i] * x4[i]
    norm = math.sqrt(math.sqrt(math.sqrt(norm)))
    s, squarings = (1.0 if norm < 1e12 else math.nan), 0
    while norm * s > _RADIUS:
        s, squarings = s / 2, squarings + 1
    for i in range(x.size):
        x4[i] *= s * s * s * s
    # Results alternate between two matrices, in the order that ends in ``out``.
    last, following = (spare, out) if squarings % 2 else (out, spare)
    for k in range(12, -1, -4):
        c1, c2, c3 = _TAYLOR[k + 1] * s, _TAYLOR[k + 2] * s, _TAYLOR[k + 3] * s
        c4 = _TAYLOR[16] if k == 12 else 0.0
        total = following.ravel() if k == 12 else entries
        for i in range(x.size):
            total[i] = c1 * x1[i] + c2 * s * x2[i] + c3 * s * s * x3[i] + c4 * x4[i]
        for i in range(x.shape[0]):
            total[i * x.shape[0] + i] += _TAYLOR[k]
        if k < 12:
            multiply_add(last, fourth, terms, following)
        last, following = following, last
    for _ in range(squarings):
        multiply(last, last, following)
        last, following = following, last

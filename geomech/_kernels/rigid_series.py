"""The recurrence of a free rigid body's Taylor series, for several bodies at once.

numba does not vectorise it, since each term is stored beside those it is made from. So
it is written in LLVM's terms, with one body in each lane of a vector.
"""

from typing import Any

import numba.core.cgutils
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

cgutils: Any = numba.core.cgutils

LANES = 8
ROWS = 7
"""An angular velocity w along the principal axes, and then a quaternion z."""

# For each row, the (sign, row, row of w) of its products in Euler's equations or z w.
_PRODUCTS = (
    ((1, 1, 2),),
    ((1, 2, 0),),
    ((1, 0, 1),),
    ((-1, 4, 0), (-1, 5, 1), (-1, 6, 2)),
    ((1, 3, 0), (1, 5, 2), (-1, 6, 1)),
    ((1, 3, 1), (1, 6, 0), (-1, 4, 2)),
    ((1, 3, 2), (1, 4, 1), (-1, 5, 0)),
)


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    terms, sums = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args[:2], arguments[:2], strict=True)
    )
    k, factors = arguments[2], cgutils.unpack_tuple(builder, arguments[3])
    index, vector = k.type, ir.VectorType(ir.DoubleType(), LANES)
    degree, flags = builder.add(k, index(1)), ("contract",)

    def at(array: Any, term: Any, row: int) -> Any:
        start = builder.add(builder.mul(term, index(ROWS * LANES)), index(row * LANES))
        return builder.bitcast(builder.gep(array.data, [start]), vector.as_pointer())

    totals = [cgutils.alloca_once(builder, vector) for _ in range(ROWS)]
    for total in totals:
        builder.store(vector(None), total)
    with cgutils.for_range(builder, degree) as loop:
        i, j = loop.index, builder.sub(k, loop.index)
        left = [builder.load(at(terms, i, row), align=8) for row in range(ROWS)]
        right = [builder.load(at(terms, j, row), align=8) for row in range(3)]
        for total, products in zip(totals, _PRODUCTS, strict=True):
            value = builder.load(total)
            for sign, a, b in products:
                combine = builder.fadd if sign > 0 else builder.fsub
                product = builder.fmul(left[a], right[b], flags=flags)
                value = combine(value, product, flags=flags)
            builder.store(value, total)
    first_lane = ir.VectorType(ir.IntType(32), LANES)(None)
    for row, (total, factor) in enumerate(zip(totals, factors, strict=True)):
        spread = builder.insert_element(vector(None), factor, index(0))
        spread = builder.shuffle_vector(spread, spread, first_lane)
        term, place = builder.fmul(builder.load(total), spread), at(sums, index(0), row)
        builder.store(term, at(terms, degree, row), align=8)
        builder.store(builder.fadd(builder.load(place, align=8), term), place, align=8)


def _declare(context: Any, terms: Any, sums: Any, k: Any, factors: Any) -> Any:
    arrays = (types.Array(types.float64, axes, "C") for axes in (3, 2))
    factor_types = context.resolve_value_type((0.0,) * ROWS)
    return types.void(*arrays, types.intp, factor_types), _generate


next_term: Any = intrinsic(_declare)
"""``next_term(terms, sums, k, factors)`` sets ``terms[k + 1]`` and adds it to ``sums``.

Each term has the shape ``(ROWS, LANES)``, and each row is a Cauchy product of the terms
before, times its factor.
"""

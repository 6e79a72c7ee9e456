"""Plaquettes and staples of a gauge field.

Blocks of sites are gathered into scratch with the site as the last axis, so that the
processor's vector lanes run across sites. ``size`` is a tuple of length N: its type
makes the matrix size a constant of each compiled version.
"""

from functools import partial

import numpy as np

from geomech._kernels.jit import Array, inlined, kernel
from geomech._kernels.threads import for_each

_LANES = 16
_SLAB = 512  # the fewest sites that are worth a thread
_SLOTS = 6
_A, _B, _C, _D, _PATH, _OTHER = range(_SLOTS)
Size = tuple[int, ...]


def plaquette_sums(
    links: Array, ahead: Array, weight: float = 0.0, gradient: Array | None = None
) -> Array:
    """The sum of ``N - Re tr U_p`` for each field of a stack.

    ``links`` has shape (fields, sites, directions, N, N), and ``ahead[site, mu]`` is
    the neighbouring site. ``weight`` times the derivative of the sum of traces is added
    to ``gradient``, if that is given.
    """
    n, sites, sums = links.shape[-1], len(ahead), np.empty(len(links))
    # A slab across the first axis adds to its own links and to the next slab's. So
    # slabs that are not neighbours can be swept at once.
    slab = int(ahead[0, 0]) if ahead[0, 0] >= _SLAB else sites
    last = sites // slab - 1
    rounds = [
        range(0, last, 2),
        range(1, last + 1, 2),
        range(last, last + 1 - last % 2),
    ]
    totals, size = np.empty(last + 1), (0,) * n

    def sweep(flat: Array, out: Array, slabs: range, number: int) -> None:
        scratch, first = np.zeros(_SLOTS * 2 * n * n * _LANES), slabs[number] * slab
        totals[slabs[number]] = _sweep(
            flat, ahead, first, first + slab, float(weight), out, scratch, size
        )

    for k, field in enumerate(links):
        out = np.empty(0) if gradient is None else gradient[k].reshape(-1).view(float)
        flat = field.reshape(-1).view(float)
        if last:
            for slabs in rounds:
                for_each(partial(sweep, flat, out, slabs), len(slabs))
        else:
            sweep(flat, out, range(1), 0)
        sums[k] = sum(totals.tolist())
    return sums


@inlined
def _start(slot: int, entry: int, size: Size) -> np.uint64:
    return np.uint64((slot * 2 * len(size) ** 2 + entry) * _LANES)


@inlined
def _gather(
    field: Array, places: Array, count: int, scratch: Array, slot: int, size: Size
) -> None:
    for lane in range(count):
        place = places[slot, lane]
        for entry in range(2 * len(size) ** 2):
            value = field[place + np.uint64(entry)]
            scratch[_start(slot, entry, size) + np.uint64(lane)] = value


@inlined
def _scatter(
    scratch: Array, weight: float, out: Array, places: Array, count: int, size: Size
) -> None:
    for lane in range(count):
        place = places[lane]
        for entry in range(2 * len(size) ** 2):
            value = scratch[_start(_OTHER, entry, size) + np.uint64(lane)]
            out[place + np.uint64(entry)] += weight * value


@inlined
def _multiply(
    scratch: Array,
    left: int,
    left_adjoint: bool,
    right: int,
    right_adjoint: bool,
    into: int,
    lanes: np.uint64,
    size: Size,
) -> None:
    n, imaginary = len(size), np.uint64(_LANES)
    left_sign, right_sign = 1.0 - 2 * left_adjoint, 1.0 - 2 * right_adjoint
    for i in range(n):
        for lane in range(lanes):
            for j in range(n):
                real, imag = 0.0, 0.0
                for k in range(n):
                    first = k * n + i if left_adjoint else i * n + k
                    second = j * n + k if right_adjoint else k * n + j
                    a = _start(left, 2 * first, size) + lane
                    b = _start(right, 2 * second, size) + lane
                    a_imag = left_sign * scratch[a + imaginary]
                    b_imag = right_sign * scratch[b + imaginary]
                    real += scratch[a] * scratch[b] - a_imag * b_imag
                    imag += scratch[a] * b_imag + a_imag * scratch[b]
                c = _start(into, 2 * (i * n + j), size) + lane
                scratch[c], scratch[c + imaginary] = real, imag


@kernel
def _sweep(
    field: Array,
    ahead: Array,
    begin: int,
    end: int,
    weight: float,
    out: Array,
    scratch: Array,
    size: Size,
) -> float:
    directions = ahead.shape[1]
    width = 2 * len(size) ** 2
    places = np.empty((4, _LANES), dtype=np.uint64)
    lanes, total = np.uint64(places.shape[1]), 0.0
    for first in range(begin, end, _LANES):
        count = min(_LANES, end - first)
        for mu in range(directions):
            for nu in range(mu + 1, directions):
                # The plaquette is a b (d c)^H: two paths to the opposite corner.
                for lane in range(count):
                    x = first + lane
                    places[_A, lane] = (x * directions + mu) * width
                    places[_B, lane] = (ahead[x, mu] * directions + nu) * width
                    places[_C, lane] = (ahead[x, nu] * directions + mu) * width
                    places[_D, lane] = (x * directions + nu) * width
                for slot in range(0 if nu == mu + 1 else 1, 4):
                    _gather(field, places, count, scratch, slot, size)
                _multiply(scratch, _D, False, _C, False, _PATH, lanes, size)
                _multiply(scratch, _PATH, False, _B, True, _OTHER, lanes, size)
                trace = 0.0
                for entry in range(width):
                    for lane in range(np.uint64(count)):
                        staple = scratch[_start(_OTHER, entry, size) + lane]
                        trace += staple * scratch[_start(_A, entry, size) + lane]
                total += len(size) * count - trace
                if len(out):
                    _scatter(scratch, weight, out, places[_A], count, size)
                    _multiply(scratch, _A, True, _PATH, False, _OTHER, lanes, size)
                    _scatter(scratch, weight, out, places[_B], count, size)
                    _multiply(scratch, _A, False, _B, False, _PATH, lanes, size)
                    _multiply(scratch, _D, True, _PATH, False, _OTHER, lanes, size)
                    _scatter(scratch, weight, out, places[_C], count, size)
                    _multiply(scratch, _PATH, False, _C, True, _OTHER, lanes, size)
                    _scatter(scratch, weight, out, places[_D], count, size)
    return total

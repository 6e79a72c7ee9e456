"""The bookkeeping of one transition, for a whole batch of chains."""

import math

import numpy as np

from geomech._kernels.jit import Array, kernel

DIVERGENCE = 1000.0
"""An energy error above this marks a trajectory as divergent."""

OPPOSITION = 0.8  # minus the correlation of one kinetic energy with the next
REDRAWN = 0.1  # the share of kinetic energies that are not opposed

# The rows of a table of statistics, which has a column for each chain.
LP, ENERGY, ERROR, ACCEPTANCE, DIVERGING, NON_FINITE, STEPS, STEP_SIZE = range(8)
GRADIENTS, DEPTH, TOO_DEEP = 8, 9, 10
UNREFINED = -1  # a last row that is not recorded: the acceptance with no finer steps


def choose(mask: Array, chosen: Array, otherwise: Array) -> Array:
    """``chosen`` where a mask over the first axis holds, in a new array."""
    if not (
        chosen.flags.carray
        and otherwise.flags.carray
        and chosen.dtype == otherwise.dtype
        and chosen.dtype.itemsize >= 8
    ):
        return np.where(mask.reshape(-1, *[1] * (chosen.ndim - 1)), chosen, otherwise)
    out = np.empty_like(chosen)
    if out.dtype.kind == "c":
        views = [array.ravel().view(float) for array in (chosen, otherwise, out)]
        _choose(mask, *views)
    else:
        _choose(mask, chosen.ravel(), otherwise.ravel(), out.ravel())
    return out


@kernel
def _choose(mask: Array, chosen: Array, otherwise: Array, out: Array) -> None:
    size = len(out) // len(mask)
    for row in range(len(mask)):
        start = np.uint64(row * size)
        source = chosen if mask[row] else otherwise
        for i in range(np.uint64(size)):
            out[start + i] = source[start + i]


@kernel
def all_within(before: Array, after: Array, bound: float) -> bool:
    outside = 0
    for c in range(len(before)):
        outside += not abs(after[c] - before[c]) < bound
    return outside == 0


@kernel
def metropolis(
    before: Array, after: Array, uniform: Array, accepted: Array, stats: Array
) -> None:
    """Accept or reject from the energies at both ends, and fill in statistics.

    Any other ratio that belongs in the test is to divide ``uniform``.
    """
    for c in range(len(before)):
        error = after[c] - before[c]
        finite = abs(error) < math.inf
        probability = math.exp(-max(error, 0.0)) if finite else 0.0
        accepted[c] = finite and uniform[c] < math.exp(-error)
        stats[ENERGY, c] = after[c] if accepted[c] else before[c]
        stats[ERROR, c] = error if finite else math.inf
        stats[ACCEPTANCE, c] = probability
        stats[DIVERGING, c] = not (finite and error < DIVERGENCE)
        stats[NON_FINITE, c] = not finite


@kernel
def overrelax(
    old: Array, fresh: Array, shape: float, normal: Array, uniform: Array, v: Array
) -> None:
    """Give fresh velocities kinetic energies that oppose the ``old`` ones.

    Kinetic energy is Gamma(``shape``), so its cube root is nearly normal (Wilson and
    Hilferty). A reflection with noise is proposed there and corrected by Metropolis'
    test, so the move is exact. One time in ten the fresh energy stays, which lets a
    chain shed any excess. ``fresh`` and the rows of ``v`` are rescaled in place.
    """
    centre, variance = 1 - 1 / (9 * shape), 1 / (9 * shape)
    for c in range(len(old)):
        if uniform[0, c] < REDRAWN or not (0 < old[c] < math.inf and fresh[c] > 0):
            continue
        x = (old[c] / shape) ** (1 / 3)
        noise = math.sqrt((1 - OPPOSITION**2) * variance) * normal[c]
        y = centre - OPPOSITION * (x - centre) + noise
        exact = (3 * shape - 1) * math.log(y / x) - shape * (y**3 - x**3)
        assumed = ((x - centre) ** 2 - (y - centre) ** 2) / (2 * variance)
        energy = shape * y**3 if uniform[1, c] < math.exp(exact - assumed) else old[c]
        factor, fresh[c] = math.sqrt(energy / fresh[c]), energy
        for i in range(v.shape[1]):
            v[c, i] *= factor


@kernel
def goes_on(
    first: Array,
    middle_left: Array,
    left_sum: Array,
    middle_right: Array,
    last: Array,
    right_sum: Array,
    weight: Array,
    out: Array,
) -> None:
    """Whether two adjacent stretches of trajectory, joined, have yet to turn or close.

    The arguments are the four end states in order, and the sums over each stretch. Each
    has shape (chains, 3, size): velocities, momenta and absolute velocities. The path
    has turned when the velocity at either end opposes the summed momentum, for the
    whole or for either stretch plus its neighbouring state. It has closed when the
    distances that the entries have travelled, squared and weighted, sum to one. The
    test is the same in both directions.
    """
    for c in range(len(out)):
        a, b, d, e, f, g, excess = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        for i in range(len(weight)):
            whole = left_sum[c, 1, i] + right_sum[c, 1, i]
            early = left_sum[c, 1, i] + middle_right[c, 1, i]
            late = middle_left[c, 1, i] + right_sum[c, 1, i]
            a += first[c, 0, i] * whole
            b += last[c, 0, i] * whole
            d += first[c, 0, i] * early
            e += middle_right[c, 0, i] * early
            f += middle_left[c, 0, i] * late
            g += last[c, 0, i] * late
            excess += (left_sum[c, 2, i] + right_sum[c, 2, i]) ** 2 * weight[i]
        out[c] = a > 0 and b > 0 and d > 0 and e > 0 and f > 0 and g > 0 and excess < 1

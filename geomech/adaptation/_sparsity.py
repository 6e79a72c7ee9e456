"""Finding which parts of a point interact, from the plain function alone.

A *unit* is one copy of a factor, or one coordinate of a vector. Moving a set of units
changes the force on just those that interact with one of them. Units are dealt at
random into groups, several times over, and two of them are taken to interact if each
responds to every group that holds the other. That takes about ``4 sqrt(units)``
gradients, and can only err by adding a link.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from geomech._core.arrays import Array
from geomech.adaptation._differences import Neighbourhood

SPARSE_FROM = 100
"""Fewer entries cost less to measure whole."""

_DEALS = 4
_FEWEST_GROUPS = 48  # so that a unit with a dozen neighbours responds to few groups
_ROUNDING = 1e-11  # a smaller relative change of a force is no response
_MOST_FILL = 3e8  # entries, by a bound that a good ordering beats many times over
_MOST_HUB_ENTRIES = 64  # each costs a direction of its own, and a dense row


@dataclass(frozen=True)
class Pattern:
    """Where a Hessian may be non-zero, and how to read it from few products."""

    rows: Array
    columns: Array
    """The entries to read. Their mirror images are the rest."""
    colours: Array
    """For each column, the one product that moves it."""
    weights: Array
    """One half where the mirror image is read too, and one otherwise."""

    def directions(self, scales: Array) -> Array:
        return np.where(self.colours == np.arange(self.count)[:, None], scales, 0.0)

    @property
    def count(self) -> int:
        return int(self.colours.max()) + 1

    def hessian(self, products: Array, scales: Array) -> Any:
        """The symmetric matrix, from its products with :meth:`directions`."""
        rows, columns = self.rows, self.columns
        values = self.weights * products[self.colours[columns], rows] / scales[columns]
        half = scipy.sparse.csc_array(
            (values, (rows, columns)), shape=(len(scales),) * 2
        )
        return half + half.T


def find_pattern(
    near: Neighbourhood, units: Array, scales: Array, rng: np.random.Generator
) -> Pattern | None:
    """The pattern, or ``None`` if it is not sparse. ``units`` labels the entries."""
    count = int(units[-1]) + 1
    starts = np.searchsorted(units, np.arange(count))
    width = min(count, max(math.ceil(math.sqrt(count)), _FEWEST_GROUPS))
    # Away from a mode or a symmetric start, where an interaction may chance to vanish.
    base, push = 0.1 * scales * rng.standard_normal((2, near.size))
    before = near.forces(base[None])
    floor = _ROUNDING * np.add.reduceat(np.abs(before[0]) * scales, starts)

    def responses(groups: Array) -> Array:
        moved = groups[units] == np.arange(width)[:, None]
        change = np.abs(near.forces(base + moved * push) - before) * scales
        return np.asarray(~(np.add.reduceat(change, starts, axis=1) <= floor).T)

    deals = list(np.divmod(rng.permutation(count), width)[::-1])
    found = [responses(deals[0])]
    is_hub = found[0].mean(axis=1) > 0.5
    if np.count_nonzero(is_hub[units]) > min(_MOST_HUB_ENTRIES, near.size // 4):
        return None
    if width == count:
        found.append(np.ones((count, 1), dtype=bool))
    else:
        deals += [rng.permutation(count) % width for _ in range(_DEALS - 2)]
        # A hub is known already, and would make all units respond to its groups.
        found += [responses(np.where(is_hub, -1, groups)) for groups in deals[1:]]
    links = _links(deals, found, is_hub, width)
    if _envelope(links) * (near.size / count) ** 2 > _MOST_FILL:
        return None
    pattern = _pattern(links, is_hub, units, starts)
    return pattern if 2 * pattern.count < near.size else None


def _links(deals: list[Array], found: list[Array], is_hub: Array, width: int) -> Any:
    """The graph among the units that are not hubs, with loops."""
    count = len(is_hub)
    named = np.full((width, found[1].shape[1]), -1)
    named[deals[0], deals[1]] = np.where(is_hub, -1, np.arange(count))
    # The first two deals name a unit between them, so they list the candidates.
    rows, first = np.nonzero(found[0] & ~is_hub[:, None])
    pairs, second = np.nonzero(found[1][rows])
    rows, columns = rows[pairs], named[first[pairs], second]
    kept = columns >= 0
    for groups, responded in zip(deals, found, strict=True):
        kept &= responded[rows, groups[columns]] & responded[columns, groups[rows]]
    entries = np.ones(np.count_nonzero(kept)), (rows[kept], columns[kept])
    loops = scipy.sparse.diags_array(1.0 * ~is_hub)
    links = scipy.sparse.csr_array(entries, shape=(count, count)) + loops
    links.eliminate_zeros()
    return links


def _envelope(links: Any) -> int:
    """A bound on the links in a Cholesky factor: those of its narrowest band."""
    place = np.argsort(reverse_cuthill_mckee(links, symmetric_mode=True))
    rows, columns = (place[index] for index in links.nonzero())
    widths = np.zeros(len(place), dtype=int)
    np.maximum.at(widths, rows, rows - columns)
    return int(widths.sum())


def _pattern(links: Any, is_hub: Array, units: Array, starts: Array) -> Pattern:
    size, in_hub = len(units), is_hub[units]
    members = scipy.sparse.csr_array((np.ones(size), (np.arange(size), units)))
    rows, columns = (members @ links @ members.T).nonzero()
    within = np.arange(size) - starts[units]
    labels = _colours(links @ links)[units] * (within.max() + 1) + within
    labels[in_hub] = -1 - np.arange(np.count_nonzero(in_hub))
    # A hub's columns are read whole, and stand for its rows too.
    hubs = np.flatnonzero(in_hub)
    rows = np.r_[rows, np.tile(np.arange(size), len(hubs))]
    columns = np.r_[columns, np.repeat(hubs, size)]
    weights = np.where(in_hub[columns] & ~in_hub[rows], 1.0, 0.5)
    return Pattern(rows, columns, np.unique(labels, return_inverse=True)[1], weights)


def _colours(graph: Any) -> Array:
    """Greedy colours that differ across every edge, given to the busiest node first."""
    starts, others = graph.indptr.tolist(), graph.indices.tolist()
    colours = [-1] * graph.shape[0]
    for node in np.argsort(-np.diff(graph.indptr), kind="stable").tolist():
        taken = {colours[other] for other in others[starts[node] : starts[node + 1]]}
        colours[node] = next(c for c in range(len(taken) + 1) if c not in taken)
    return np.array(colours)

"""The flow of an inertia on a power or product: each coupled set moves as one group."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from geomech._core import tree
from geomech._core.arrays import Array, real_view
from geomech._core.spec import ArraySpec
from geomech.groups import Euclidean, LieGroup, MatrixLieGroup
from geomech.metrics._base import LeftInvariantMetric
from geomech.metrics._exponential import Exponential
from geomech.metrics._factors import Factor, Factors

Step = Callable[[LeftInvariantMetric, Array], tuple[Array, Array]]
"""From a metric and velocities at its identity to where they end, and as what."""


@dataclass(frozen=True)
class Body:
    """Copies that the inertia couples, with every other set that is just like them."""

    metric: LeftInvariantMetric
    members: tuple[Factor, ...]
    copies: Array
    """Which copy of its factor each member is, shape ``(sets, members)``."""
    places: Array
    """Where the coordinates lie in a flat vector, one row for each set."""


class Bodies:
    """The parts of a space that move independently under a Gram matrix."""

    def __init__(self, factors: Factors, gram: Array, exponential: Exponential) -> None:
        self.factors = factors
        copies = [
            (factor, number, places)
            for factor in factors.each
            for number, places in enumerate(factor.places.reshape(-1, factor.group.dim))
        ]
        alike = defaultdict(list)
        for chosen in _coupled([places for _, _, places in copies], gram):
            members, numbers, own = zip(*(copies[i] for i in chosen), strict=True)
            if not all(member.is_flat for member in members):
                places = np.concatenate(own)
                block = gram[places] if gram.ndim == 1 else gram[np.ix_(places, places)]
                alike[members, block.tobytes()].append((numbers, places, block))
        self.each = []
        for (members, _), sets in alike.items():
            numbers, own, blocks = zip(*sets, strict=True)
            group = _joint(members)
            metric = LeftInvariantMetric(group, blocks[0], exponential=exponential)
            self.each.append(Body(metric, members, np.array(numbers), np.array(own)))

    def move(self, q: Any, v: Array, t: float, step: Step) -> tuple[Any, Array]:
        """Take a step of each body; groups of vectors on their own move by ``t v``."""
        factors, v = self.factors, self.factors.flat(v)
        batch, end = v.shape[:-1], np.array(v)
        turns = {
            f: t * v[..., f.places.reshape(-1, f.group.dim)]
            if f.is_flat
            else np.empty(
                (*batch, f.places[..., 0].size, *f.group.shape), f.group.dtype
            )
            for f in factors.each
        }
        for body in self.each:
            turn, end[..., body.places] = step(body.metric, v[..., body.places])
            joint = body.metric.group
            parts = joint.parts(turn) if isinstance(joint, Blocks | Tuples) else [turn]
            for member, own, part in zip(
                body.members, body.copies.T, parts, strict=True
            ):
                turns[member][(*(slice(None),) * len(batch), own)] = part

        def moved(factor: Factor, own: Array) -> Array:
            turn, group = turns[factor], factor.group
            turn = turn.reshape(batch + factor.copies + turn.shape[len(batch) + 1 :])
            return (group.translate if factor.is_flat else group.product)(own, turn)

        return factors.map(moved, q), factors.shaped(end)


class Blocks(MatrixLieGroup):
    """A direct product as block-diagonal matrices, with vectors as translations."""

    def __init__(self, members: tuple[Factor, ...]) -> None:
        bases = [_shifts(f.group.dim) if f.is_flat else f.group.basis for f in members]
        zeros = [0 * basis[0] for basis in bases]
        super().__init__(
            [
                scipy.linalg.block_diag(*zeros[:i], x, *zeros[i + 1 :])
                for i, basis in enumerate(bases)
                for x in basis
            ]
        )
        self._members, self._spans = members, _spans([len(x) for x in zeros])

    def __repr__(self) -> str:
        return " x ".join(repr(member.group) for member in self._members)

    def parts(self, g: Array) -> list[Array]:
        """Each member's element; for vectors, its coordinates."""
        found = []
        for member, span in zip(self._members, self._spans, strict=True):
            block = g[..., span, span]
            block = block[..., :-1, -1] if member.is_flat else block
            found.append(block if member.group.dtype == complex else block.real)
        return found


class Tuples(LieGroup):
    """A direct product of any groups, with their entries side by side."""

    def __init__(self, members: tuple[Factor, ...]) -> None:
        self._members = members
        # Vectors are kept as coordinates, which on a torus do not wrap round.
        self._groups = [
            Euclidean(f.group.dim) if f.is_flat else f.group for f in members
        ]
        self._spans = _spans([group.dim for group in self._groups])
        self._specs: dict[int, ArraySpec] = {
            i: group._spec for i, group in enumerate(self._groups)
        }
        size = sum(spec.nbytes for spec in self._specs.values()) // 8
        super().__init__(dim=self._spans[-1].stop, shape=(size,))

    def __repr__(self) -> str:
        return " x ".join(repr(member.group) for member in self._members)

    def parts(self, g: Array) -> list[Array]:
        """Each member's element; for vectors, its coordinates."""
        return tree.leaves(tree.unpacked(g, self._specs))

    def product(self, a: Array, b: Array, /) -> Array:
        pairs = zip(self._groups, self.parts(a), self.parts(b), strict=True)
        return self._packed([group.product(x, y) for group, x, y in pairs])

    def inverse(self, q: Array, /) -> Array:
        pairs = zip(self._groups, self.parts(q), strict=True)
        return self._packed([group.inverse(x) for group, x in pairs])

    def exp(self, v: Array, /) -> Array:
        pairs = zip(self._groups, self._spans, strict=True)
        return self._packed([group.exp(v[..., span]) for group, span in pairs])

    def log(self, q: Array, /) -> Array:
        pairs = zip(self._groups, self.parts(q), strict=True)
        return np.concatenate([group.log(x) for group, x in pairs], axis=-1)

    def _make_structure_constants(self) -> Array:
        constants = np.zeros((self.dim,) * 3)
        for group, span in zip(self._groups, self._spans, strict=True):
            constants[span, span, span] = group.structure_constants
        return constants

    def _packed(self, parts: list[Array]) -> Array:
        pairs = zip(self._groups, parts, strict=True)
        return np.concatenate([real_view(x, len(g.shape)) for g, x in pairs], axis=-1)


def _joint(members: tuple[Factor, ...]) -> LieGroup:
    if len(members) == 1:
        return members[0].group
    compiled = all(f.is_flat or isinstance(f.group, MatrixLieGroup) for f in members)
    return Blocks(members) if compiled else Tuples(members)


def _coupled(places: list[Array], gram: Array) -> list[list[int]]:
    """The sets of copies that a Gram matrix, or its diagonal, joins."""
    count, owner = len(places), np.empty(len(gram), int)
    for number, own in enumerate(places):
        owner[own] = number
    rows, columns = np.nonzero(gram) if gram.ndim == 2 else (owner[:0], owner[:0])
    links = coo_array(
        (np.ones(len(rows)), (owner[rows], owner[columns])), (count, count)
    )
    sets = defaultdict(list)
    for number, label in enumerate(connected_components(links, directed=False)[1]):
        sets[label].append(number)
    return list(sets.values())


def _shifts(dim: int) -> Array:
    units = np.eye(dim + 1)
    return np.asarray(units[:-1, :, None] * units[-1])


def _spans(sizes: list[int]) -> list[slice]:
    ends = list(accumulate(sizes))
    return list(map(slice, [0, *ends], ends))

"""Jumps between modes, by the group's action, for a population of particles.

Tempering leaves few particles in a narrow mode at the time when trajectories cease to
cross, and its weight would rest on their number. So one half of the population serves
as anchors for the other. A particle is carried by the element that takes its nearest
anchor to a random one, which keeps the invariant measure. The same rule undoes that if
the new anchor is then the nearest, so Metropolis' test needs only the densities.
"""

from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech.drifts._factors import Factor
from geomech.drifts._motion import Motion
from geomech.groups import LieGroup
from geomech.mechanics import Hamiltonian
from geomech.spaces._frames import FrameSpace

_ANCHORS = 256


def places(motion: Motion, q: Any) -> Array:
    """The features of a batch of positions, as rows."""
    return tree.packed(motion.space.features(motion.point(q)))


def jump(
    target: Hamiltonian[Any],
    motion: Motion,
    q: Any,
    potential: Array,
    rng: np.random.Generator,
) -> tuple[Any, Array, float]:
    """One try for each particle: the positions, their energies and the share taken."""
    q, potential, taken = tree.map_leaves(np.array, q), potential.copy(), 0
    first, second = np.array_split(rng.permutation(len(potential)), 2)
    for own, others in ((first, second), (second, first)):
        anchors, x = tree.take(q, others[:_ANCHORS]), tree.take(q, own)
        cells = _Cells(places(motion, anchors))
        near = cells.nearest(places(motion, x))
        far = rng.integers(len(others[:_ANCHORS]), size=len(own))
        y = motion.assemble(
            [_carried(f, f.of(anchors), near, far, f.of(x)) for f in motion.factors]
        )
        if not len(back := np.flatnonzero(cells.nearest(places(motion, y)) == far)):
            continue
        own, y = own[back], tree.take(y, back)
        after = target.potential_energy(y)
        rise = after - potential[own]
        accepted = np.isfinite(rise) & (rise < rng.standard_exponential(len(own)))
        own, y = own[accepted], tree.take(y, accepted)
        potential[own], taken = after[accepted], taken + len(own)
        for old, new in zip(tree.leaves(q), tree.leaves(y), strict=True):
            old[own] = new
    return q, potential, taken / len(potential)


class _Cells:
    def __init__(self, anchors: Array) -> None:
        self._mean, spread = anchors.mean(axis=0), anchors.std(axis=0)
        # Only an entry that is far wider than a compact factor's is scaled down.
        self._scale = np.maximum(spread, 1)
        self._anchors = (anchors - self._mean) / self._scale

    def nearest(self, rows: Array) -> Array:
        scores = (rows - self._mean) / self._scale @ self._anchors.T
        scores -= np.vecdot(self._anchors, self._anchors) / 2
        return np.asarray(scores.argmax(axis=1))


def _carried(factor: Factor, anchors: Array, a: Array, b: Array, x: Array) -> Array:
    """``x`` under an element that takes anchor a to anchor b; else ``x`` itself."""
    space = factor.space
    if isinstance(space, LieGroup):
        return space.product(anchors[b], space.product(space.inverse(anchors)[a], x))
    if not isinstance(space, FrameSpace) or factor.given is not space:
        return x
    shape = (-1, *factor.copies, *(*space.shape, 1)[:2])
    mirrors, y = _mirrors(anchors.reshape(shape)), x.reshape(shape)
    for mirror in [m[a] for m in mirrors] + [m[b] for m in mirrors[::-1]]:
        y = y - mirror * (mirror.mT @ y)
    return y.reshape(x.shape)


def _mirrors(frames: Array) -> list[Array]:
    """Reflections ``I - m m^T`` that in turn take each frame to the standard one."""
    found = []
    for column, unit in enumerate(np.eye(*frames.shape[:-3:-1])):
        gap = frames[..., [column]] - unit[:, None]
        squares = (gap**2).sum(axis=-2, keepdims=True)
        found.append(gap * np.sqrt(2 / np.where(squares > 1e-20, squares, np.inf)))
        frames = frames - found[-1] * (found[-1].mT @ frames)
    return found

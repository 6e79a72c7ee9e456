"""Lifts, logarithms and means on a homogeneous space that has no closed forms."""

from typing import TYPE_CHECKING

import numpy as np

from geomech._core.arrays import Array, real_view
from geomech._core.errors import GeomechValueError
from geomech._core.sample import Sample, judge_centre, settle
from geomech.groups import MatrixLieGroup
from geomech.groups._alignment import curve_alignment
from geomech.groups._logarithm import rough_logarithm
from geomech.groups._search import descend, nearest_element
from geomech.spaces._reduction import Reduction

if TYPE_CHECKING:
    from geomech.spaces._homogeneous import HomogeneousSpace


def generic_mean(space: "HomogeneousSpace", sample: Sample) -> Array:
    """The point nearest the average, if that moves with the frame; else the intrinsic.

    The intrinsic mean is the m at which the velocities that reach the points along
    ``m exp(t v)`` average to zero.
    """
    group, embed = space.group, space._embed

    def image(g: Array) -> Array:
        return embed(space.quotient_map(g))

    if _acts_by_isometries(space):
        average = sample.average(embed)[None]
        centre = nearest_element(group, average, image, space._image_scales(average))[0]
    else:
        centre = settle(
            sample,
            space._element(_central_row(space, sample)),
            space._logs,
            lambda m, step: group.translate(m, step @ space.complement),
            group._gap,
        )
    if space.is_compact:

        def chart(v: Array) -> Array:
            return image(group.translate(centre, v @ directions))

        directions = space.complement / space._reduction.lengths[:, None]
        judge_centre(sample, curve_alignment(sample, embed, chart, space.dim))
    return space.quotient_map(centre)


def _acts_by_isometries(space: "HomogeneousSpace") -> bool:
    """Whether moving two points alike keeps the distance between their arrays."""
    group = space.group
    a, b, g = group.random_start((3, 8), np.random.default_rng(0))

    def distance(x: Array, y: Array) -> Array:
        one, other = (space._embed(space.quotient_map(z)) for z in (x, y))
        return np.asarray(np.linalg.norm(real_view(one - other, one.ndim - 1), axis=-1))

    moved = distance(group.product(g, a), group.product(g, b))
    return bool(np.allclose(moved, distance(a, b), rtol=1e-9, atol=0))


def _central_row(space: "HomogeneousSpace", sample: Sample) -> Array:
    """Of a few rows, that nearest their median, which no distant point can drag."""
    rows = sample[:: -(-len(sample) // 64)]
    entries = real_view(space._embed(rows), space._embed(rows).ndim - 1)
    return np.asarray(rows[np.abs(entries - np.median(entries, 0)).sum(1).argmin()])


def elements_over(space: "HomogeneousSpace", stack: Array) -> Array:
    """Group elements over the points of the space that are nearest some arrays."""
    group = space.group
    found = nearest_element(group, stack, space.quotient_map, space._scales(stack))
    with np.errstate(all="ignore"):
        # That descent can slide to infinity, where a path from the origin cannot.
        gap = space._gap(space.quotient_map(found), stack)
        if not space.is_compact and len(rows := np.flatnonzero(gap > 1e-8)):
            v = logs_of_points(space, group.identity, stack[rows])
            others = group.exp(v @ space.complement)
            better = space._gap(space.quotient_map(others), stack[rows]) < gap[rows] / 2
            found[rows[better]] = others[better]
    return found


def logs_of_points(space: "HomogeneousSpace", centre: Array, block: Array) -> Array:
    """Coordinates in the complement of the velocities that reach each point."""
    scales, axes = space._scales(block), len(space.shape)

    def misfit(v: Array, rows: Array) -> Array:
        reached = space.quotient_map(
            space.group.translate(centre, v @ space.complement)
        )
        return real_view((reached - block[rows, None]) / scales[rows, None], axes)

    def move(v: Array, steps: Array, rows: Array) -> Array:
        return np.asarray(v[:, None] + steps * units[rows, None])

    # A direction that moves only large entries is measured in their units.
    rates = space._frame(centre) / scales[:, None]
    units = np.maximum(1 / np.linalg.norm(real_view(rates, axes), axis=-1), 1)
    start = np.zeros((len(block), space.dim))
    return descend(start, misfit, move, space.dim, rough=True, radius=0.5)[0]


def logs_of_cosets(
    group: MatrixLieGroup, reduction: Reduction, centre: Array, block: Array
) -> Array:
    """The same for cosets: move along each until the logarithm is in the complement."""
    fibre, seen = reduction.subalgebra, group.inverse(centre) @ block
    fibre = fibre / reduction._lengths(fibre)[:, None]
    into = np.linalg.inv(np.concatenate([fibre, reduction.complement]))
    into[np.abs(into) < 1e-14 * np.abs(into).max()] = 0

    def logs(g: Array) -> Array:
        found = rough_logarithm(group, g.reshape(-1, *group.shape)) @ into
        return np.asarray(found.reshape(*g.shape[:-2], group.dim))

    def misfit(g: Array, rows: Array) -> Array:
        return logs(g)[..., : len(fibre)]

    def move(g: Array, steps: Array, rows: Array) -> Array:
        return group.translate(g[:, None], steps @ fibre)

    if not len(fibre):
        return np.asarray(group.log(seen) @ into)
    rng, todo = np.random.default_rng(0), np.arange(len(seen))
    for _ in range(30):  # not every representative has a logarithm
        seen[todo], gap = descend(seen[todo], misfit, move, len(fibre), rough=True)
        if not len(todo := todo[~(gap < 1e-4)]):
            return logs(seen)[:, len(fibre) :]
        seen[todo] = reduction.along_fibre(seen[todo], rng)
    raise GeomechValueError(
        "These cosets are spread too widely to have a mean: no exponential reaches "
        "some from their centre. Average their features instead."
    )

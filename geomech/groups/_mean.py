"""The group mean, which moves with a change of frame on either side."""

from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from geomech._core.arrays import Array, polar_factor, real_view
from geomech._core.errors import GeomechValueError
from geomech._core.sample import Function, Sample, judge_centre, settle
from geomech.groups._alignment import column_alignment, curve_alignment
from geomech.groups._search import nearest_element

if TYPE_CHECKING:
    from geomech.groups._base import LieGroup
    from geomech.groups._matrix import MatrixLieGroup


def group_mean(group: "LieGroup", sample: Sample, start: Array | None = None) -> Array:
    """The element from which the logarithms of the rows average to zero."""
    if start is None:
        start = sample.nearest(lambda block: block * group._turning_entries)
        if not group.contains(start, atol=1e-13):
            start = group._project(start[None])[0]
    centre = settle(sample, start, partial(_logs, group), group.translate, group._gap)
    if (alignment := group._alignment(sample, centre)) is not None:
        judge_centre(sample, alignment)
    return centre


def _logs(group: "LieGroup", centre: Array, block: Array) -> Array:
    inverse = group.inverse(centre)
    with suppress(GeomechValueError):
        return group.log(group.product(inverse, block))
    try:  # some rows may be too far off the group to have a logarithm
        return group.log(group._project(group.product(inverse, group._project(block))))
    except GeomechValueError as error:
        raise GeomechValueError(
            f"These points of {group!r} are spread too widely to have a mean: some "
            "have no logarithm from their centre. Average a function of them instead."
        ) from error


def feature_alignment(group: "LieGroup", sample: Sample) -> Function:
    """Cosines on any compact group, from how its features bend."""

    def image(q: Array) -> Array:
        axes = len(group.batch_shape(q))
        parts = [real_view(x, x.ndim - axes) for x in group.features(q).values()]
        return np.concatenate(parts, axis=-1)

    nearest = nearest_element(group, sample.average(image)[None], image)[0]
    lengths = np.sqrt(group._frobenius_diagonal)

    def chart(v: Array) -> Array:
        return image(group.translate(nearest, v / lengths))

    return curve_alignment(sample, image, chart, group.dim)


def rotation_alignment(
    group: "MatrixLieGroup", sample: Sample, centre: Array
) -> Function:
    """Cosines of the rotation in each diagonal block, as seen from the centre."""
    inverse = group.inverse(centre)
    phase = 1j * group.identity if group.dtype == complex else 0 * group.identity
    special = bool(np.abs(group.pullback(group.identity, phase)).max() < 1e-12)

    def rotations(index: Array, block: Array) -> Array:
        seen = (inverse @ block)[:, index[:, None], index]
        return seen if group._unitary else polar_factor(seen)

    parts = [
        column_alignment(sample, partial(rotations, index), special=special)
        for index in group._pattern.indices
    ]
    return lambda block: np.concatenate([part(block) for part in parts], axis=1)

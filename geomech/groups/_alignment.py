"""Cosines between points and their centre, which show whether they have one."""

from collections.abc import Callable

import numpy as np
import scipy.linalg

from geomech._core.arrays import Array, adjoint, real_view
from geomech._core.sample import Function, Sample


def column_alignment(sample: Sample, frames: Function, *, special: bool) -> Function:
    """For orthonormal frames: the cosine of each principal column of their average.

    With ``special`` the determinant is one, so the weakest column turns only together
    with another.
    """
    left, _, right = np.linalg.svd(sample.average(frames), full_matrices=False)
    if special:
        left[:, -1] /= np.linalg.det(left @ right)

    def alignment(block: Array) -> Array:
        cosines = (left.conj() * (frames(block) @ adjoint(right))).sum(axis=1).real
        if special:
            cosines[:, -1] = cosines[:, -2:].mean(axis=1)
        return np.asarray(cosines)

    return alignment


def curve_alignment(
    sample: Sample, image: Function, chart: Callable[[Array], Array], dim: int
) -> Function:
    """For any compact space: how the distance to each point bends, where it is least.

    ``chart(v)`` is the image of the point that coordinates v reach from the centre.
    Half the second derivative of a squared distance is, on a circle, the cosine.
    """

    def flat(x: Array, leading: int) -> Array:
        return real_view(x, x.ndim - leading)

    h, axes = 1e-3, np.eye(dim)
    centre = flat(chart(np.zeros(dim)), 0)
    offset = flat(sample.average(image), 0) - centre

    def bends(v: Array) -> Array:
        return np.asarray((flat(chart(h * v) + chart(-h * v), 1) - 2 * centre) / h**2)

    rates = flat(chart(h * axes) - chart(-h * axes), 1) / (2 * h)
    metric = rates @ rates.T
    metric += 1e-12 * np.trace(metric) * axes + 1e-300 * axes
    pull = np.array([(bends(e + axes) - bends(e - axes)) @ offset / 4 for e in axes])
    weakest = scipy.linalg.eigh((pull + pull.T) / 2, metric)[1][:, -1:].T
    length = np.linalg.norm(weakest)
    bend = bends(weakest / length).T * length**2
    return lambda block: 1 - (flat(image(block), 1) - centre) @ bend

"""Points to be averaged: read a block at a time, checked, and judged for a centre."""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np

from geomech._core.arrays import Array, flatten
from geomech._core.doubts import doubt
from geomech._core.errors import GeomechValueError
from geomech._core.spec import ArraySpec, as_factors, convert
from geomech._core.validation import LARGE, require_memory

Function: TypeAlias = Callable[[Array], Array]

_BLOCK = 2**17  # bytes; a logarithm makes some twenty temporaries of a block's size
_REMEDY = (
    "Average each mode apart, or average a function of the points that is the same "
    "in all of them, such as the projector x x^T."
)


class Sample:
    """A stack of points, of which nothing makes a whole copy."""

    def __init__(
        self, spec: ArraySpec, points: object, *, batched: bool = False
    ) -> None:
        """With ``batched``, each row may itself have leading axes."""
        self._spec, self.rows = spec, _as_rows(spec, points)
        axes = self.rows.ndim - len(spec.shape)
        if not (axes == 1 or (batched and axes)) or not len(self.rows):
            raise GeomechValueError(
                "A mean needs one or more points stacked along one leading axis, but "
                f"the shape is {self.rows.shape}. Use "
                f"points.reshape{(-1, *spec.shape)}."
            )
        self._length = max(_BLOCK // max(self.rows[:1].size * 8, 1), 1)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: int | slice | Array) -> Array:
        rows: Array = convert(self._spec, self.rows[index], "The sample")
        return rows

    def blocks(self) -> Iterator[tuple[int, Array]]:
        """Each block, after the number of its first row."""
        for first in range(0, len(self), self._length):
            yield first, self[first : first + self._length]

    def average(self, function: Function = np.asarray) -> Array:
        """The mean over the rows of a function of a block."""
        parts = (function(x).sum(axis=0) / len(self) for _, x in self.blocks())
        return np.asarray(sum(parts))

    def nearest(self, function: Function = np.asarray) -> Array:
        """The row at which a function is nearest its average."""
        average, best = self.average(function), (np.inf, 0)
        for first, block in self.blocks():
            miss = function(block) - average
            distance = np.linalg.norm(flatten(miss, miss.ndim - 1), axis=-1)
            best = min(best, (distance.min(), first + int(distance.argmin())))
        return self[best[1]]


def stacked_rows(spec: Any, points: object) -> Any:
    """Points along exactly one leading axis, in every array of a nest."""
    if isinstance(spec, dict):
        given = as_factors(spec, points, "The sample")
        return {key: stacked_rows(branch, given[key]) for key, branch in spec.items()}
    return Sample(spec, points).rows


def _as_rows(spec: ArraySpec, points: object) -> Array:
    """Points as an array of the right shape, but of whatever type they came in."""
    if isinstance(points, list | tuple):
        shapes = [getattr(row, "shape", None) or _shape(row) for row in points]
        if len(set(shapes)) > 1:
            index = next((i for i, s in enumerate(shapes) if s != spec.shape), 0)
            found = (
                "is ragged" if shapes[index] is None else f"has shape {shapes[index]}"
            )
            raise GeomechValueError(
                f"Row {index} of the sample {found}, but a point has shape "
                f"{spec.shape}. Drop or mend that row."
            )
    if (
        isinstance(points, np.ndarray)
        and points.dtype.kind in "biufc"
        and points.shape[spec.leading] + spec.shape == points.shape
    ):
        if 0 in points.strides and points.nbytes > LARGE:
            require_memory(points.nbytes, "The sample", "Check its shape.")
        return np.asarray(points)
    rows: Array = convert(spec, points, "The sample")
    return rows


def _shape(row: object) -> tuple[int, ...] | None:
    try:
        return np.asarray(row).shape
    except ValueError:
        return None


def settle(
    sample: Sample,
    centre: Array,
    logs: Callable[[Array, Array], Array],
    move: Callable[[Array, Array], Array],
    gap: Callable[[Array, Array], Array],
) -> Array:
    """Move a centre until ``logs(centre, block)`` averages to zero.

    Each coordinate of the step is judged against its own spread, and ``gap`` between
    two centres says when only rounding is left.
    """

    def moments(block: Array) -> Array:
        found = logs(centre, block)
        return np.stack([found, np.abs(found)], axis=1)

    share, last = 1.0, np.zeros(())
    for _ in range(200):
        step, spread = sample.average(moments)
        size, before = np.linalg.norm(step), np.linalg.norm(last)
        if (step * last).sum() < 0 and size > before / 2:
            share /= 2  # negative curvature makes whole steps overshoot
        moved = move(centre, share * step)
        change, centre, last = gap(moved, centre), moved, step
        small = (np.abs(step) <= 1e-12 * np.maximum(spread, 1)).all()
        if small or change < (1e-9 if size >= before > 0 else 1e-14) * share:
            return centre
        if not (share > 1e-3 and np.isfinite(size)):
            break
    if not (np.abs(step) <= 1e-2 * spread + 1e-4).all():
        doubt(
            "The search for the mean did not settle: the points are spread too widely "
            f"to have one centre. {_REMEDY}"
        )
    return centre


def judge_centre(sample: Sample, alignment: Function) -> None:
    """Warn if the points are spread evenly round a circle, or lie at both its ends.

    ``alignment`` gives each row's cosine from the centre, on each of some circles.
    """

    def tallies(block: Array) -> Array:
        cosines = alignment(block)
        return np.stack([cosines, cosines < -0.5, np.abs(cosines) <= 0.5], axis=1)

    count = len(sample)
    resultant, far, middle = sample.average(tallies)
    # Under any one mode, the far third of a circle holds no more than the middle third.
    if (far - middle > 0.01 + 3 * np.sqrt((far + middle) / count)).any():
        cause = "they lie in opposite modes, as columns known only up to sign do"
    elif (resultant < _least_resultant(count)).any():
        cause = "in some direction they are spread evenly, or over modes that cancel"
    else:
        return
    doubt(
        f"The points have no one centre: {cause}, so their mean says little. {_REMEDY}"
    )


def _least_resultant(count: int) -> float:
    """Uniform points have one of about ``1 / sqrt(count)``.

    A handful cannot be told from a wide sample, unless they all but cancel.
    """
    if count < 20:
        return 1e-6 if count < 4 else 0.05
    return min(2.5 / count**0.5, 0.3)

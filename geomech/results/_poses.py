"""Rotations and poses in degrees and lengths, for a summary."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from geomech._core.arrays import Array
from geomech._core.doubts import within
from geomech._core.errors import GeomechValueError
from geomech._core.sample import Sample, judge_centre
from geomech._core.space import Space
from geomech.groups import SE, SO, Affine
from geomech.groups._affine import _Homogeneous
from geomech.groups._alignment import column_alignment
from geomech.results._covariance import leaves
from geomech.results._series import POINT_NAME

_ROWS_PER_POSE = 4  # of ``max_rows``; each takes several passes over the draws


def pose_rows(
    space: Space[Any], draws: Any, max_rows: int | None
) -> tuple[dict[str, tuple[Array, Array]], tuple[str, ...]]:
    """Means and deviations by label, and a note if some copies are left out."""
    found = [(k, f) for k, f in leaves(space).items() if _axes(f.space) in (2, 3)]
    total = sum(factor.count for _, factor in found)
    most = total if max_rows is None else max(max_rows // _ROWS_PER_POSE, 1)
    share = total if total <= most else max(most // len(found), 1)
    rows, shown = dict[str, tuple[Array, Array]](), 0
    for name, factor in found[:most]:
        numbers = np.linspace(0, factor.count - 1, min(share, factor.count)).round()
        for number in numbers.astype(int):
            index = np.unravel_index(number, factor.copies)
            label = (name or POINT_NAME) + f"[{','.join(map(str, index))}]" * bool(
                index
            )
            points = factor.of(draws)[:, :, *index]
            with np.errstate(all="ignore"):
                rows |= {f"{label}.{k}": row for k, row in _parts(factor.space, points)}
            shown += 1
    note = (
        f"Of {total} rotations and poses, {shown} evenly spaced are shown in degrees."
    )
    return rows, (note,) * (shown < total)


def _axes(space: Space[Any]) -> int:
    """The size of the rotation in a point, or zero if there is none."""
    if isinstance(space, _Homogeneous) and not isinstance(space, Affine):
        return space._linear.n
    return space.n if isinstance(space, SO) else 0


def _parts(
    space: Space[Any], points: Array
) -> Iterator[tuple[str, tuple[Array, Array]]]:
    n, points = _axes(space), points.reshape(-1, *points.shape[2:])
    rotations, shifts = points[:, :n, :n], points[:, :n, n:]
    if isinstance(space, SO | SE):
        yield "degrees", _degrees(rotations)
    else:
        scales = np.linalg.norm(rotations[:, 0], axis=-1, keepdims=True)
        yield "degrees", _degrees(rotations / scales[:, None])
        yield "scale", (scales.mean(axis=0), scales.std(axis=0))
    for column, shift in enumerate(np.moveaxis(shifts, -1, 0)):
        label = "translation" + f"[{column}]" * (shifts.shape[-1] > 1)
        yield label, (shift.mean(axis=0), shift.std(axis=0))


def _degrees(rotations: Array) -> tuple[Array, Array]:
    group = SO(rotations.shape[-1])
    sample = Sample(group._spec, rotations)
    try:
        with within("the summary") as doubts:
            # One pass spares points with no centre a long search for it.
            judge_centre(sample, column_alignment(sample, np.asarray, special=True))
            centre = None if doubts else group.mean(rotations)
        if centre is not None and not doubts:
            variances = sample.average(lambda block: group.log(centre.T @ block) ** 2)
            return np.degrees(group.log(centre)), np.degrees(np.sqrt(variances))
    except (GeomechValueError, np.linalg.LinAlgError):  # draws that are no rotations
        pass
    return np.full(group.dim, np.nan), np.full(group.dim, np.nan)

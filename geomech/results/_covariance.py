"""Covariances of one factor, from draws or from a Hessian, in the same coordinates."""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array, real_view
from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech._core.space import Space
from geomech._core.validation import require_memory
from geomech.drifts._base import Drift
from geomech.drifts._factors import Factor, factors
from geomech.drifts._motion import Motion
from geomech.groups import LieGroup
from geomech.groups._abelian import _VectorGroup
from geomech.spaces import Power, Quotient
from geomech.transitions._mass import Mass

Frame: TypeAlias = Literal["body", "world"]

_BLOCK = 2**20  # bytes of points, of which a logarithm makes some twenty temporaries


def leaves(space: Any) -> dict[str, Factor]:
    """The factors by their dotted names; that of a lone one is empty."""
    return {tree.join_names(*f.path): f for f in factors(Factor(space))}


def chosen_factor(space: Space[Any], name: object, frame: object) -> Factor:
    """Check the arguments of ``covariance``, and give the factor that they mean."""
    if not isinstance(frame, str) or frame not in ("body", "world"):
        raise GeomechValueError(f'frame must be "body" or "world", not {frame!r}.')
    if not isinstance(name, str | None):
        raise GeomechTypeError(
            f'name must be that of a factor, such as "pose" or "robot.pose", not '
            f"{name!r}. For one copy of a Power, index the array that is returned."
        )
    known = leaves(space)
    if (factor := known.get(name or "")) is None:
        if "" in known:
            raise GeomechValueError(
                f"{space!r} has no named factors, so leave {name!r} out. A frame goes "
                'by keyword, as in covariance(frame="world").'
            )
        fault = "needs a factor's name" if name is None else f"has no factor {name!r}"
        raise GeomechValueError(
            f"The covariance on a product {fault}; give one of {list(known)}."
        )
    what = f"The covariance on {factor.space!r}"
    require_memory(
        24 * factor.count * _size(factor.space) ** 2, what, "Use fewer unknowns."
    )
    return factor


def covariance_of_points(factor: Factor, points: Array, frame: Frame) -> Array:
    """About the mean of points with the axes ``(rows, *copies, ...)``."""
    if len(points) < 2:
        raise GeomechValueError("A covariance needs two draws or more; take more.")
    space, size = factor.space, _size(factor.space)
    centre = (Power(space, factor.copies) if factor.copies else space).mean(points)
    sums, total = (np.zeros((*factor.copies, size, n)) for n in (1, size))
    length = max(_BLOCK // points[:1].nbytes, size)
    for first in range(0, len(points), length):
        logs = np.moveaxis(_logs(space, centre, points[first : first + length]), 0, -1)
        sums += logs.sum(axis=-1, keepdims=True)
        total += logs @ logs.mT
    # This is zero unless the space's mean is an average of entries, as on Stiefel.
    total -= sums @ sums.mT / len(points)
    return _in_frame(space, centre, total / (len(points) - 1), frame)


@dataclass(frozen=True, repr=False, eq=False)
class Laplace:
    """A precision in the coordinates of a motion, at a batch of one position."""

    space: Space[Any]
    motion: Motion
    position: Any
    precision: Mass

    def covariance(self, name: object, frame: Frame) -> Array:
        factor, motion = chosen_factor(self.space, name, frame), self.motion
        number = [each.path for each in motion.factors].index(factor.path)
        span, drift = motion.spans[number], motion.drifts[number]
        index = np.arange(span.start, span.stop).reshape(factor.count, drift.size)
        blocks = self.precision.inverse_blocks(index)
        blocks = blocks.reshape(*factor.copies, drift.size, drift.size)
        position = factor.of(self.position)[0]
        if not isinstance(factor.space, LieGroup):
            axes = _tangents(factor, drift, position)
            blocks = axes @ blocks @ axes.mT
        return _in_frame(factor.space, position, blocks, frame)


def _size(space: Any) -> int:
    if isinstance(space, LieGroup):
        return space.dim
    return int(space.group.dim if isinstance(space, Quotient) else space._nbytes // 8)


def _logs(space: Any, centre: Array, points: Array) -> Array:
    if isinstance(space, _VectorGroup) and not space.is_compact:
        return np.asarray(space.log(points) - space.log(centre))  # m^-1 q may underflow
    if isinstance(space, LieGroup):
        return space.log(space.product(space.inverse(centre), points))
    axes = 1 if isinstance(space, Quotient) else len(space.shape)
    return real_view(space.log_map(centre, points), axes)


def _in_frame(space: Any, centre: Array, body: Array, frame: Frame) -> Array:
    group = space.group if isinstance(space, Quotient) else space
    has_frames = isinstance(group, LieGroup) and not isinstance(group, _VectorGroup)
    if frame == "world" and has_frames:
        body = (turn := group.Ad(centre)) @ body @ turn.mT
    return np.asarray((body + body.mT) / 2)


def _tangents(factor: Factor, drift: Drift, position: Array) -> Array:
    """As columns, each of a drift's coordinates in the form that ``log_map`` has."""
    space: Any = factor.space
    if isinstance(space, Quotient):
        return space.complement.T
    # A real entry's rates of change are the force that it has as a potential.
    count, copies = _size(space), factor.copies
    units = (
        np.eye(count)
        .view(space.dtype)
        .reshape(count, *(1,) * len(copies), *space.shape)
    )
    rates = drift.pull(
        np.repeat(position[None], count, axis=0),
        np.tile(units, (1, *copies, *(1,) * len(space.shape))),
    )
    return np.moveaxis(rates.reshape(count, *copies, drift.size), 0, -2)

"""What the pictures share: checked points, axes, and dots or lines on them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

from geomech._core.arrays import Array
from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech._core.space import Space
from geomech.integrators import Trajectory
from geomech.sampling import Result

GUIDE = "0.6"
"""The colour of outlines and grids."""


def given_points(space: Space[Array], value: object) -> Array:
    """One or more arrays in the shape of the points of ``space``."""
    if isinstance(value, Result | Trajectory | Mapping):
        raise GeomechTypeError(
            f"points must be an array, not a {type(value).__name__}. Give result.draws "
            "or path.positions, and on a product one factor of them."
        )
    points = space.as_points(value, name=f"points, for a picture of {space!r},")
    if not points.size:
        raise GeomechValueError("points is empty; give at least one point.")
    return points


def checked_points(space: Space[Array], value: object) -> Array:
    """Points of ``space``, to the accuracy that a picture can show."""
    points = given_points(space, value)
    if (outside := ~space.contains(points, atol=1e-2)).any():
        where = f" at index {np.argwhere(outside)[0].tolist()}" * bool(outside.ndim)
        raise GeomechValueError(
            f"points{where} is not a point of {space!r}. If the entries are finite and "
            "only inexact, pass them through that space's project method."
        )
    return points


def checked_axes(ax: Axes | None) -> Axes:
    """The given axes, or those of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes) or ax.name != "rectilinear":
        raise GeomechTypeError(
            f"ax must be one plain two-dimensional matplotlib Axes, not {ax!r}."
        )
    return ax


def as_rows(vectors: Array, *, path: bool) -> Array:
    """Merge the leading axes; paths, whose time is the first, get NaN between them."""
    width = vectors.shape[-1]
    if not path:
        return vectors.reshape(-1, width)
    if vectors.ndim < 2 or len(vectors) < 2:
        raise GeomechValueError(
            "A path needs two or more points along its first axis, which is time. For "
            "one chain of a result, give result.draws[0]."
        )
    paths = vectors.reshape(len(vectors), -1, width).swapaxes(0, 1)
    gaps = np.full((len(paths), 1, width), np.nan)
    return np.concatenate([paths, gaps], axis=1).reshape(-1, width)[:-1]


def line_style(style: Mapping[str, Any], **defaults: Any) -> dict[str, Any]:
    """The user's ``Line2D`` properties, under their full names, over the defaults."""
    return defaults | normalize_kwargs(dict(style), Line2D)


def mark_style(style: Mapping[str, Any], count: int, *, path: bool) -> dict[str, Any]:
    """A line, or dots that shrink and fade with their number so that density shows."""
    if path:
        return line_style(style, linewidth=1.0)
    return line_style(
        style,
        linestyle="none",
        marker="o",
        markeredgewidth=0,
        markersize=float(np.clip(16 / count**0.22, 1.2, 6)),
        alpha=float(np.clip(20 / count**0.5, 0.04, 1)),
        rasterized=count > 5000,
    )


def draw(ax: Axes, rows: Array, style: Mapping[str, Any]) -> Line2D:
    """Plot the first two columns of ``rows`` as one artist."""
    unlabelled: dict[str, Any] = {**style, "label": None}
    (line,) = ax.plot(rows[:, 0], rows[:, 1], **unlabelled)
    if style.get("label") is not None:
        # A legend would copy the faintness of a crowd, so it gets a solid stand-in.
        solid = {"color": line.get_color(), "alpha": 1.0}
        size = max(line.get_markersize(), 5)
        ax.add_line(Line2D([], [], **{**style, **solid, "markersize": size}))
    return line


def frame_disc(ax: Axes) -> None:
    """Fit bare axes around the unit disc."""
    ax.set(xlim=(-1.08, 1.08), ylim=(-1.08, 1.08), aspect="equal")
    ax.set_axis_off()

"""Directions and rotations on a globe, in orthographic projection."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle
from numpy.typing import ArrayLike

from geomech._core.arrays import Array
from geomech._core.errors import GeomechValueError
from geomech._core.validation import as_finite
from geomech.groups import SO
from geomech.plotting._canvas import (
    GUIDE,
    as_rows,
    checked_axes,
    checked_points,
    draw,
    frame_disc,
    line_style,
    mark_style,
)
from geomech.spaces import Sphere

_AXIS_COLOURS = ("tab:red", "tab:green", "tab:blue")


def sphere(
    points: ArrayLike,
    *,
    path: bool = False,
    view: ArrayLike | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw points of ``Sphere(2)`` on a globe, with the far side faint.

    Parameters
    ----------
    points : array_like, shape (..., 3)
        Unit vectors.
    path : bool
        Join the points along the first axis; further axes are separate paths.
    view : array_like, shape (3,), optional
        The direction that faces the reader; z points up. By default it is the mean
        of the points, or the view of a globe that is already on ``ax``.
    ax : matplotlib.axes.Axes, optional
        Plain two-dimensional axes; by default, those of a new figure.
    **style
        Properties of a matplotlib line, such as ``color`` and ``label``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Examples
    --------
    >>> import geomech as gm
    >>> from geomech import plotting
    >>> from matplotlib.figure import Figure
    >>> points = gm.Sphere(2).random_uniform(500, rng=0)
    >>> ax = plotting.sphere(points, view=[1, 1, 1], ax=Figure().subplots())
    """
    rows = as_rows(checked_points(Sphere(2), points), path=path)
    ax, camera = _globe(ax, view, np.nanmean(rows, axis=0))
    _draw_sides(ax, rows @ camera.T, style, path)
    return ax


def rotations(
    points: ArrayLike,
    *,
    path: bool = False,
    view: ArrayLike | None = None,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Draw points of ``SO(3)`` by where they take the three axes, on a globe.

    The first, second and third columns are red, green and blue, and are labelled
    for ``ax.legend()``. This picture has no cut, so a path never jumps.

    Parameters
    ----------
    points : array_like, shape (..., 3, 3)
        Rotation matrices. For poses, give ``poses[..., :3, :3]``.
    path : bool
        Join the points along the first axis; further axes are separate paths.
    view : array_like, shape (3,), optional
        The direction that faces the reader; z points up. By default it is the mean
        of all the columns, or the view of a globe that is already on ``ax``.
    ax : matplotlib.axes.Axes, optional
        Plain two-dimensional axes; by default, those of a new figure.
    **style
        Properties of a matplotlib line. A ``color`` serves all three columns, and a
        ``label`` replaces their three labels.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    matrices = checked_points(SO(3), points)
    columns = [as_rows(matrices[..., i], path=path) for i in range(3)]
    ax, camera = _globe(ax, view, np.nanmean(columns, axis=(0, 1)))
    for i, (rows, colour) in enumerate(zip(columns, _AXIS_COLOURS, strict=True)):
        own = line_style(style, color=colour, label=f"axis {i + 1}")
        if i and "label" in style:
            own["label"] = None
        _draw_sides(ax, rows @ camera.T, own, path)
    return ax


class _Outline(Circle):
    """The rim of a globe, which remembers the view for later calls on its axes."""

    def __init__(self, camera: Array) -> None:
        super().__init__((0, 0), 1, fill=False, edgecolor=GUIDE)
        self.camera = camera


def _globe(ax: Axes | None, view: ArrayLike | None, mean: Array) -> tuple[Axes, Array]:
    """Axes with a globe on them, and its camera."""
    if view is None:
        camera = _camera(mean if np.linalg.norm(mean) > 0.1 else np.ones(3))
    else:
        camera = _camera(as_finite(view, "view"))
    ax = checked_axes(ax)
    for patch in ax.patches:
        if isinstance(patch, _Outline):
            if view is not None and not np.allclose(camera, patch.camera):
                raise GeomechValueError(
                    "ax already holds a globe with another view. Give view in the "
                    "first call only, or draw on other axes."
                )
            return ax, patch.camera
    ax.add_patch(_Outline(camera))
    _draw_grid(ax, camera)
    frame_disc(ax)
    return ax, camera


def _camera(view: Array) -> Array:
    """The rows right, up and towards the reader."""
    if view.shape != (3,) or not view.any():
        raise GeomechValueError(
            f"view must be a direction of three entries, such as [1, 1, 1], not {view}."
        )
    towards = view / np.linalg.norm(view)
    right = np.cross([0.0, 0.0, 1.0], towards)
    length = np.linalg.norm(right)
    right = right / length if length > 1e-9 else np.array([1.0, 0.0, 0.0])
    return np.array([right, np.cross(towards, right), towards])


def _draw_grid(ax: Axes, camera: Array) -> None:
    """Draw the near side's meridians and parallels, and name the axes."""
    turn = np.linspace(0, 2 * np.pi, 361)
    cos, sin, one = np.cos(turn), np.sin(turn), np.ones_like(turn)
    angles = np.radians(np.arange(0, 180, 30))
    meridians = [(cos * np.cos(a), cos * np.sin(a), sin) for a in angles]
    parallels = [
        (cos * np.sin(a), sin * np.sin(a), one * np.cos(a)) for a in angles[1:]
    ]
    circles = np.swapaxes(meridians + parallels, 1, 2) @ camera.T
    near = np.where(circles[..., 2:] >= 0, circles[..., :2], np.nan)
    grid = LineCollection(list(near), colors=GUIDE, linewidths=0.4, alpha=0.6, zorder=1)
    ax.add_collection(grid)
    for name, tip in zip("xyz", camera.T, strict=True):
        text, (x, y, _) = (f"${name}$", tip) if tip[2] >= 0 else (f"$-{name}$", -tip)
        ax.annotate(text, (x, y), (3, 3), textcoords="offset points", color="0.3")


def _draw_sides(ax: Axes, rows: Array, style: Mapping[str, Any], path: bool) -> None:
    """Draw rows of camera coordinates: the near side, then the far side behind it."""
    style = mark_style(style, len(rows), path=path)
    near, far = rows[:, 2] >= 0, rows[:, 2] < 0
    if path:
        far = np.convolve(far, np.ones(3))[1:-1] > 0  # with the steps over the rim
        front, back = (np.where(side[:, None], rows, np.nan) for side in (near, far))
    else:
        front, back = rows[near], rows[far]
    line = draw(ax, front, style)
    alpha = line.get_alpha()
    faint = {
        "color": line.get_color(),
        "alpha": (1 if alpha is None else alpha) / 4,
        "zorder": line.get_zorder() - 0.5,
        "label": None,
    }
    draw(ax, back, style | faint)

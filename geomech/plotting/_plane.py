"""Flat pictures: the torus as a square, the Poincare disc, and SPD ellipses."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from numpy.typing import ArrayLike

from geomech._core.arrays import Array
from geomech._core.errors import GeomechValueError
from geomech._core.validation import as_batch, as_count, as_finite, as_positive
from geomech.groups import Torus
from geomech.plotting._canvas import (
    GUIDE,
    as_rows,
    checked_axes,
    checked_points,
    draw,
    frame_disc,
    given_points,
    line_style,
    mark_style,
)
from geomech.spaces import SPD, Hyperbolic


def torus(
    points: ArrayLike, *, path: bool = False, ax: Axes | None = None, **style: Any
) -> Axes:
    """Draw points of ``Torus(2)`` on a square whose opposite edges are the same.

    Parameters
    ----------
    points : array_like, shape (..., 2)
        Angles in radians, on any branch. Of a larger torus, choose two, as in
        ``points[..., [0, 2]]``.
    path : bool
        Join the points along the first axis; further axes are separate paths. Each
        step goes the short way round, leaving at one edge to return at the other.
    ax : matplotlib.axes.Axes, optional
        By default, the axes of a new figure.
    **style
        Properties of a matplotlib line, such as ``color`` and ``label``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    angles = as_finite(given_points(Torus(2), points), "points")
    rows = as_rows(_wrap(angles), path=path)
    ax = checked_axes(ax)
    draw(ax, _cut(rows) if path else rows, mark_style(style, len(rows), path=path))
    labels = [r"$-\pi$", r"$-\pi/2$", "$0$", r"$\pi/2$", r"$\pi$"]
    for axis, name in ((ax.xaxis, r"$\theta_1$"), (ax.yaxis, r"$\theta_2$")):
        axis.set_ticks(np.linspace(-np.pi, np.pi, 5), labels)
        axis.set_label_text(axis.get_label_text() or name)
    ax.set(xlim=(-np.pi, np.pi), ylim=(-np.pi, np.pi), aspect="equal")
    return ax


def poincare_disc(
    points: ArrayLike, *, path: bool = False, ax: Axes | None = None, **style: Any
) -> Axes:
    """Draw points of ``Hyperbolic(2)`` in the Poincare disc.

    A point goes to :math:`(x_1, x_2) / (1 + x_0)`. The rings mark the distances 1, 2
    and 3 from the apex.

    Parameters
    ----------
    points : array_like, shape (..., 3)
        Points of the hyperboloid, with the time coordinate first.
    path : bool
        Join the points along the first axis; further axes are separate paths.
    ax : matplotlib.axes.Axes, optional
        By default, the axes of a new figure.
    **style
        Properties of a matplotlib line, such as ``color`` and ``label``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    x = checked_points(Hyperbolic(2), points)
    rows = as_rows(x[..., 1:] / (1 + x[..., :1]), path=path)
    ax = checked_axes(ax)
    if not any(patch.get_gid() == "horizon" for patch in ax.patches):
        ax.add_patch(Circle((0, 0), 1, fill=False, edgecolor=GUIDE, gid="horizon"))
        for radius in np.tanh(np.array([1, 2, 3]) / 2):
            ax.add_patch(
                Circle((0, 0), radius, fill=False, ec=GUIDE, lw=0.4, alpha=0.6)
            )
        frame_disc(ax)
    draw(ax, rows, mark_style(style, len(rows), path=path))
    return ax


def ellipses(
    points: ArrayLike,
    *,
    centres: ArrayLike = (0, 0),
    radius: float = 1.0,
    max_count: int | None = 200,
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    r"""Draw each point S of ``SPD(2)`` as an ellipse.

    It is :math:`(x - c)^T S^{-1} (x - c) = r^2`, which for a covariance lies
    :math:`r` standard deviations from the centre :math:`c`.

    Parameters
    ----------
    points : array_like, shape (..., 2, 2)
        Symmetric positive definite matrices. Of larger ones, choose a block, as in
        ``points[..., :2, :2]``.
    centres : array_like, shape (..., 2)
        The centres, whose leading axes broadcast against those of ``points``. Spread
        them along a line to show a path.
    radius : float
        :math:`r`.
    max_count : int or None
        Beyond this many, evenly spaced ones are drawn. ``None`` draws all.
    ax : matplotlib.axes.Axes, optional
        By default, the axes of a new figure.
    **style
        Properties of a matplotlib line, such as ``color`` and ``label``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    matrices = checked_points(SPD(2), points)
    middles = as_batch(as_finite(centres, "centres"), "centres", (2,))
    radius = as_positive(radius, "radius")
    try:
        batch = np.broadcast_shapes(matrices.shape[:-2], middles.shape[:-1])
    except ValueError:
        batch = (0,)
    if 0 in batch:
        raise GeomechValueError(
            f"centres has shape {middles.shape} and points {matrices.shape}; give one "
            "centre, or one for each matrix."
        )
    matrices = np.broadcast_to(matrices, (*batch, 2, 2)).reshape(-1, 2, 2)
    middles = np.broadcast_to(middles, (*batch, 2)).reshape(-1, 1, 2)
    count = len(matrices)
    if max_count is not None:
        count = min(count, as_count(max_count, "max_count"))
    chosen = np.linspace(0, len(matrices) - 1, count).round().astype(int)
    turn = np.linspace(0, 2 * np.pi, 97)
    circle = radius * np.array([np.cos(turn), np.sin(turn)])
    curves = (np.linalg.cholesky(matrices[chosen]) @ circle).swapaxes(1, 2)

    ax = checked_axes(ax)
    alpha = float(np.clip(2 / count**0.5, 0.02, 1))
    style = line_style(style, linewidth=1.0, alpha=alpha)
    # One artist for each, because a line does not darken where it crosses itself.
    for curve in curves + middles[chosen]:
        style |= {"color": draw(ax, curve, style).get_color(), "label": None}
    ax.set_aspect("equal")
    return ax


def _wrap(angles: Array) -> Array:
    return np.asarray(np.pi - (np.pi - angles) % (2 * np.pi))


def _cut(rows: Array) -> Array:
    """Add an exit, a gap and an entry wherever a step crosses an edge of the square."""
    start, step = rows[:-1], _wrap(np.diff(rows, axis=0))
    crosses = np.abs(start + step - rows[1:]) > np.pi
    edge = np.pi * np.sign(step)
    times = np.divide(edge - start, step, out=np.full(step.shape, 2.0), where=crosses)
    vertices, kept = [start], [np.ones(len(start), dtype=bool)]
    for axis in np.argsort(times, axis=1).T:  # the earlier crossing, then the later
        across = np.eye(2, dtype=bool)[axis]
        leaves = start + times[across][:, None] * step
        jump = -2 * edge * (across & crosses)
        vertices += [leaves, np.full(step.shape, np.nan), leaves + jump]
        kept += [crosses[across]] * 3
        start = start + jump
    inner = np.stack(vertices, axis=1)[np.stack(kept, axis=1)]
    return np.concatenate([inner, rows[-1:]])

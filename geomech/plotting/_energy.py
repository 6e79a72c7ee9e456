"""The energy error of a simulation or of a sampler's transitions."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from geomech._core.errors import GeomechTypeError
from geomech.integrators import Trajectory
from geomech.plotting._canvas import as_rows, checked_axes, draw, line_style
from geomech.sampling import Result


def energy_error(
    run: Trajectory[Any] | Result[Any], *, ax: Axes | None = None, **style: Any
) -> Axes:
    """Draw how far the integrator strays from constant energy.

    Parameters
    ----------
    run : Trajectory or Result
        A trajectory gives :math:`H(t) - H(0)` against time, for each of its systems.
        A result gives a histogram of ``stats["energy_error"]``. Transitions that
        diverged or were not finite are left out of it, and counted in its label.
    ax : matplotlib.axes.Axes, optional
        By default, the axes of a new figure.
    **style
        Properties of a matplotlib line, such as ``color`` and ``label``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.
    """
    if isinstance(run, Trajectory):
        return _against_time(run, checked_axes(ax), style)
    if isinstance(run, Result):
        return _histogram(run, checked_axes(ax), style)
    raise GeomechTypeError(
        "run must be the Trajectory from geomech.simulate or the Result from "
        f"geomech.sample, not a {type(run).__name__}."
    )


def _against_time(path: Trajectory[Any], ax: Axes, style: dict[str, Any]) -> Axes:
    errors = (path.energies - path.energies[0]).reshape(len(path.times), -1)
    pairs = np.stack(np.broadcast_arrays(path.times[:, None], errors), axis=-1)
    draw(ax, as_rows(pairs, path=len(pairs) > 1), line_style(style, linewidth=1.0))
    ax.set(xlabel="time", ylabel="$H(t) - H(0)$")
    return ax


def _histogram(result: Result[Any], ax: Axes, style: dict[str, Any]) -> Axes:
    errors = result.stats["energy_error"]
    usable = np.isfinite(errors) & ~result.stats["diverging"]
    bins = int(np.clip(np.sqrt(usable.sum()), 1, 80))
    counts, edges = np.histogram(errors[usable], bins)
    outline = np.column_stack([edges.repeat(2), np.pad(counts.repeat(2), 1)])
    style = line_style(style, linewidth=1.0)
    if lost := np.count_nonzero(~usable):
        note = f"{lost} divergent or not finite, left out"
        style["label"] = f"{style['label']} ({note})" if style.get("label") else note
    draw(ax, outline, style)
    if lost:
        ax.legend()
    ax.set(xlabel="energy error", ylabel="transitions")
    return ax

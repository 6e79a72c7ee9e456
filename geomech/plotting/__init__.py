"""Pictures of draws, paths and energy errors, made with matplotlib.

Import it by name, as ``from geomech import plotting``. Each function draws on ``ax``,
or on a new figure, and returns the axes. For traces and ranks, use ArviZ.
"""

from geomech.plotting._energy import energy_error
from geomech.plotting._globe import rotations, sphere
from geomech.plotting._plane import ellipses, poincare_disc, torus

__all__ = ["ellipses", "energy_error", "poincare_disc", "rotations", "sphere", "torus"]

"""Geometric mechanics and Hamiltonian Monte Carlo on Lie groups and their quotients."""

# ruff: noqa: F403, F401
from geomech import lattice
from geomech._core.arrays import Array as Array
from geomech._core.errors import GeomechError as GeomechError
from geomech._core.errors import SamplingWarning as SamplingWarning
from geomech._core.geometry import Geometry as Geometry
from geomech._core.space import Space as Space
from geomech.groups import *
from geomech.integrators import *
from geomech.mechanics import *
from geomech.metrics import *
from geomech.sampling import *
from geomech.spaces import *
from geomech.targets import *

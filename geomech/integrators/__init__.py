"""Integrators, and the simulation of a Hamiltonian with one."""

from geomech.integrators._base import SymplecticIntegrator
from geomech.integrators._force_gradient import ForceGradient
from geomech.integrators._schemes import BCSS, BlanesMoan, Leapfrog, Omelyan, Omelyan4
from geomech.integrators._simulate import simulate
from geomech.integrators._splitting import Splitting
from geomech.mechanics import Trajectory

__all__ = [
    "BCSS",
    "BlanesMoan",
    "ForceGradient",
    "Leapfrog",
    "Omelyan",
    "Omelyan4",
    "Splitting",
    "SymplecticIntegrator",
    "Trajectory",
    "simulate",
]

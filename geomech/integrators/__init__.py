"""Integrators, and the simulation of a Hamiltonian with one."""

from geomech.integrators._base import SymplecticIntegrator
from geomech.integrators._force_gradient import ForceGradient
from geomech.integrators._schemes import BCSS, Leapfrog, Omelyan, Omelyan4
from geomech.integrators._simulate import Trajectory, simulate
from geomech.integrators._splitting import Splitting

__all__ = [
    "BCSS",
    "ForceGradient",
    "Leapfrog",
    "Omelyan",
    "Omelyan4",
    "Splitting",
    "SymplecticIntegrator",
    "Trajectory",
    "simulate",
]

"""Integrators, and the simulation of a Hamiltonian with one."""

from geomech.integrators._base import SymplecticIntegrator
from geomech.integrators._splitting import Leapfrog, Splitting

__all__ = ["Leapfrog", "Splitting", "SymplecticIntegrator"]

"""Potentials, Hamiltonians and the structures of phase space."""

from geomech.mechanics._brackets import Brackets, poisson_brackets
from geomech.mechanics._hamiltonian import Hamiltonian, NaturalHamiltonian, State
from geomech.mechanics._phase_space import PhaseSpace
from geomech.mechanics._potential import Potential
from geomech.mechanics._trajectory import Trajectory

__all__ = [
    "Brackets",
    "Hamiltonian",
    "NaturalHamiltonian",
    "PhaseSpace",
    "Potential",
    "State",
    "Trajectory",
    "poisson_brackets",
]

"""Potentials, Hamiltonians and the structures of phase space."""

from geomech.mechanics._hamiltonian import Hamiltonian, NaturalHamiltonian, State
from geomech.mechanics._potential import Potential

__all__ = ["Hamiltonian", "NaturalHamiltonian", "Potential", "State"]

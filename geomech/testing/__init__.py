"""Checkers that hold a subclass to the contract of its base class.

Each runs every property on seeded random inputs, needs no test framework, and raises
one :class:`AssertionError` that lists all that failed.
"""

from geomech.testing._geometries import check_metric, check_space
from geomech.testing._group import check_group
from geomech.testing._integrator import check_integrator
from geomech.testing._mechanics import check_hamiltonian, check_potential

__all__ = [
    "check_group",
    "check_hamiltonian",
    "check_integrator",
    "check_metric",
    "check_potential",
    "check_space",
]

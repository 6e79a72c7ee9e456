"""Ready-made densities, as potentials."""

from geomech.targets._frames import (
    Bingham,
    MatrixBinghamVonMisesFisher,
    MatrixFisher,
    VonMisesFisher,
)
from geomech.targets._normal import RiemannianNormal
from geomech.targets._wishart import Wishart

__all__ = [
    "Bingham",
    "MatrixBinghamVonMisesFisher",
    "MatrixFisher",
    "RiemannianNormal",
    "VonMisesFisher",
    "Wishart",
]

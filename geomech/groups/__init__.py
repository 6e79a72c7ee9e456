"""Lie groups."""

from geomech.groups._abelian import Euclidean, Positive, Torus
from geomech.groups._affine import SE, Affine, Sim
from geomech.groups._base import LieGroup
from geomech.groups._correlation import Correlation
from geomech.groups._linear import GL, SL
from geomech.groups._matrix import MatrixLieGroup
from geomech.groups._ordered import Ordered
from geomech.groups._orthogonal import SO
from geomech.groups._proportions import Interval, Simplex
from geomech.groups._quadratic import Lorentz, Sp
from geomech.groups._unitary import SU, U

__all__ = [
    "GL",
    "SE",
    "SL",
    "SO",
    "SU",
    "Affine",
    "Correlation",
    "Euclidean",
    "Interval",
    "LieGroup",
    "Lorentz",
    "MatrixLieGroup",
    "Ordered",
    "Positive",
    "Sim",
    "Simplex",
    "Sp",
    "Torus",
    "U",
]

"""Lie groups."""

from geomech.groups._abelian import Euclidean, Positive, Torus
from geomech.groups._affine import SE, Affine
from geomech.groups._base import LieGroup
from geomech.groups._linear import GL, SL
from geomech.groups._matrix import MatrixLieGroup
from geomech.groups._orthogonal import SO
from geomech.groups._quadratic import Lorentz, Sp
from geomech.groups._unitary import SU, U

__all__ = [
    "GL",
    "SE",
    "SL",
    "SO",
    "SU",
    "Affine",
    "Euclidean",
    "LieGroup",
    "Lorentz",
    "MatrixLieGroup",
    "Positive",
    "Sp",
    "Torus",
    "U",
]

"""Homogeneous spaces, products and powers."""

from geomech.spaces._from_geomstats import from_geomstats
from geomech.spaces._grassmann import Grassmann
from geomech.spaces._homogeneous import HomogeneousSpace
from geomech.spaces._hyperbolic import Hyperbolic
from geomech.spaces._power import Power
from geomech.spaces._product import Product
from geomech.spaces._quotient import Quotient
from geomech.spaces._spd import SPD
from geomech.spaces._sphere import Sphere
from geomech.spaces._stiefel import Stiefel

__all__ = [
    "SPD",
    "Grassmann",
    "HomogeneousSpace",
    "Hyperbolic",
    "Power",
    "Product",
    "Quotient",
    "Sphere",
    "Stiefel",
    "from_geomstats",
]

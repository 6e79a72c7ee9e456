"""Homogeneous spaces, products and powers."""

from geomech.spaces._homogeneous import HomogeneousSpace
from geomech.spaces._power import Power
from geomech.spaces._product import Product
from geomech.spaces._sphere import Sphere
from geomech.spaces._stiefel import Stiefel

__all__ = ["HomogeneousSpace", "Power", "Product", "Sphere", "Stiefel"]

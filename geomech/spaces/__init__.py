"""Homogeneous spaces, products and powers."""

from geomech.spaces._power import Power
from geomech.spaces._product import Product

__all__ = ["Power", "Product"]

"""Lattice gauge fields."""

from geomech.lattice._wilson import WilsonAction

__all__ = ["WilsonAction"]

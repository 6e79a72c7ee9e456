"""Compiled leaf routines. They import nothing else of geomech.

Each is compiled when first called and cached on disk. All are serial and release the
GIL, so they are safe in threads and after a fork. None raises or loops on NaN.
"""

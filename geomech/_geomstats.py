"""The one module that imports geomstats.

geomstats 2.8 needs ``numpy.trapz``, which NumPy 2.4 removed, installs an import hook
that warns, and reconfigures the root logger. It is loaded here with all three undone
afterwards, so that a user's own ``import geomstats`` also works from then on.
"""

import importlib
import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np


@contextmanager
def _logging_kept() -> Iterator[None]:
    root = logging.getLogger()
    level, handlers = root.level, root.handlers[:]
    try:
        yield
    finally:
        root.setLevel(level)
        root.handlers[:] = handlers


@contextmanager
def _contained() -> Iterator[None]:
    lacks_trapz = "trapz" not in vars(np)
    if lacks_trapz:
        vars(np)["trapz"] = np.trapezoid
    # The backend is read once, at import; only these two take NumPy arrays.
    backend = os.environ.get("GEOMSTATS_BACKEND", "numpy")
    if backend not in ("numpy", "autograd"):
        raise ImportError(
            f"geomech needs geomstats to work on NumPy arrays, but GEOMSTATS_BACKEND "
            f"is {backend!r}. Unset that variable, or set it to 'numpy'."
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        if lacks_trapz:
            del vars(np)["trapz"]


with _logging_kept(), _contained():
    importlib.import_module("geomstats.geometry.special_orthogonal")

_MODULES = {
    "Euclidean": "geometry.euclidean",
    "GeneralLinear": "geometry.general_linear",
    "Grassmannian": "geometry.grassmannian",
    "Hyperboloid": "geometry.hyperboloid",
    "Hypersphere": "geometry.hypersphere",
    "SPDMatrices": "geometry.spd_matrices",
    "SkewSymmetricMatrices": "geometry.skew_symmetric_matrices",
    "SpecialEuclidean": "geometry.special_euclidean",
    "SpecialOrthogonal": "geometry.special_orthogonal",
    "Stiefel": "geometry.stiefel",
}


def build(name: str, *args: Any, **options: Any) -> Any:
    """Construct the geomstats class of that name."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        module = importlib.import_module(f"geomstats.{_MODULES[name]}")
    return getattr(module, name)(*args, **options)


@cache
def any_sphere() -> Any:
    """A ``Hypersphere`` whose projection, exp and transport take vectors of any length.

    None of them reads the dimension, and the true one would cost a square matrix.
    """
    return build("Hypersphere", 1)


def class_name(value: object) -> str | None:
    """The name of a geomstats object's class; ``None`` for anything else."""
    kind = type(value)
    return kind.__name__ if kind.__module__.startswith("geomstats.") else None

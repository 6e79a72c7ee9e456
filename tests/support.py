"""Helpers shared by the tests."""

from pathlib import Path

import numpy as np
import pytest
from arviz_stats.base import array_stats


def assert_mean(series, exact, *, within, reference_error=0.0):
    """Hold the mean of a (chains, draws, ...) series to an exact value.

    It must agree to four Monte Carlo standard errors, and that error must be below
    ``within``, so that a chain which barely moves cannot pass.
    """
    series = np.asarray(series, dtype=float)
    error = array_stats.mcse(series, chain_axis=0, draw_axis=1, method="mean")
    assert np.all(error < within), f"standard error {error} exceeds {within}"
    mean = series.mean(axis=(0, 1))
    score = (mean - exact) / np.hypot(error, reference_error)
    assert np.all(np.abs(score) < 4), f"mean {mean}, exact {exact}, z = {score}"


def third_party(name):
    """The path of a data file that is not part of the repository."""
    path = Path(__file__).parents[2] / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is third-party data, and is not on this machine")
    return path


def trace(matrices):
    return np.trace(matrices, axis1=-2, axis2=-1)


def transpose(matrices):
    return np.swapaxes(matrices, -1, -2)

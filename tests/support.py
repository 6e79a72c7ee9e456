"""Helpers shared by the tests."""

import os
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from arviz_stats.base import array_stats

import geomech as gm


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


def draw(space, target, **options):
    """Sample with many vectorized chains, which is the quickest way to many draws."""
    usual = {"chains": 32, "draws": 400, "warmup": 150, "rng": 0, "vectorized": True}
    return gm.sample(space, target, **usual | options)


def fisher_trace(concentration, power=1):
    """E (tr R)^power on SO(3) under exp(concentration * tr R), by quadrature."""
    angle = np.linspace(0, min(np.pi, 12 / np.sqrt(concentration + 1e-9)), 20_001)
    deficit = 4 * np.sin(angle / 2) ** 2
    weight = deficit * np.exp(-concentration * deficit)
    return np.trapezoid(weight * (3 - deficit) ** power) / np.trapezoid(weight)


def fisher(concentration):
    """The target and gradient of that density, as keywords for ``draw``."""
    return {
        "target": lambda q: concentration * trace(q),
        "gradient": lambda q: concentration * np.eye(3),
    }


both_kernels = pytest.mark.parametrize(
    "kernel", [gm.HMC(), gm.NUTS()], ids=["HMC", "NUTS"]
)
short_runs = pytest.mark.filterwarnings("ignore::geomech.SamplingWarning")
posix_only = pytest.mark.skipif(
    os.name != "posix", reason="needs POSIX signals and limits"
)


@contextmanager
def jax_programs():
    """Counted as they are lowered, since XLA also reports attempts that it refuses."""
    monitoring, programs = pytest.importorskip("jax").monitoring, []

    def listen(event, seconds, fun_name="", **_):
        programs.extend([fun_name] * event.endswith("jaxpr_to_mlir_module_duration"))

    monitoring.register_event_duration_secs_listener(listen)
    try:
        yield programs
    finally:
        monitoring.unregister_event_duration_listener(listen)

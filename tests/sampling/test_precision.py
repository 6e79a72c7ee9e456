"""A user's JAX code runs in float64 wherever geomech calls it."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from support import short_runs

import geomech as gm

pytestmark = short_runs
BRIEF = {"kernel": gm.HMC(step_size=0.5, steps=1), "warmup": 0, "draws": 5, "rng": 0}


@pytest.fixture
def jax():
    return pytest.importorskip("jax")


@pytest.mark.parametrize("threads", [False, True])
@pytest.mark.parametrize("autodiff", ["jax", None])
def test_densities_and_observables(jax, autodiff, threads):
    def offset(x):
        return jax.numpy.sum(x, axis=-1) - 1e4

    with ThreadPoolExecutor(1) as executor:
        result = gm.sample(
            gm.Euclidean(1),
            lambda x: -(offset(x) ** 2) / 2,
            gradient=None if autodiff else lambda x: -offset(x)[:, None],
            autodiff=autodiff,
            vectorized=True,
            init=[1e4],
            observables={"offset": offset},
            executor=executor if threads else None,
            **BRIEF,
        )
    exact = result.draws[..., 0] - 1e4
    assert exact.any()
    np.testing.assert_array_equal(result.observables["offset"], exact)
    np.testing.assert_allclose(result.stats["lp"], -(exact**2) / 2, rtol=1e-12)
    assert "float32" not in "".join(result.warnings)
    assert jax.numpy.ones(1).dtype == np.float32


LATE_IMPORT = """
import multiprocessing, concurrent.futures, numpy as np, geomech as gm
def offset(x):
    import jax.numpy as jnp
    return jnp.sum(x) - 1e4
context = multiprocessing.get_context("spawn")
with concurrent.futures.ProcessPoolExecutor(1, mp_context=context) as executor:
    result = gm.sample(
        gm.Euclidean(1), lambda x: -offset(x) ** 2 / 2, gradient=lambda x: 1e4 - x,
        init=[1e4], observables={"offset": offset}, executor=executor, warmup=0,
        draws=5, rng=0,
    )
assert np.array_equal(result.observables["offset"], result.draws[..., 0] - 1e4)
"""


@pytest.mark.slow
@pytest.mark.usefixtures("jax")
def test_a_worker_that_imports_jax_only_in_the_function():
    subprocess.run([sys.executable, "-c", LATE_IMPORT], check=True)


def bowl(x, centre):
    return -((x - centre) ** 2).sum(axis=-1) / 2


class Model(gm.Potential):
    def __init__(self, centre, unused=None):
        self.data, self.unused = {"centre": centre}, unused

    def __call__(self, x):
        return bowl(x, self.data["centre"])

    def value(self, q):
        return -np.asarray(self(q))

    def gradient(self, q):
        return np.asarray(q - self.data["centre"])


@pytest.mark.parametrize(
    "way", ["closure", "global", "default", "partial", "jit", "method", "potential"]
)
def test_float32_data_in_a_density_is_a_warning(jax, way):
    centre = jax.numpy.array([0.1])
    target = {
        "closure": lambda x: bowl(x, centre),
        "global": eval("lambda x: bowl(x, centre)", {"bowl": bowl, "centre": centre}),
        "default": lambda x, centre=centre: bowl(x, centre),
        "partial": partial(bowl, centre=centre),
        "jit": jax.jit(lambda x: bowl(x, centre)),
        "method": Model(centre).__call__,
        "potential": Model(centre),
    }[way]
    options = BRIEF | {"autodiff": "jax" if way in ("closure", "jit") else None}
    with pytest.warns(gm.SamplingWarning, match="float32 JAX array"):
        result = gm.sample(gm.Euclidean(1), target, vectorized=True, **options)
    assert "jax_enable_x64" in result.warnings[0]


def test_integers_float64_and_unused_arrays_are_quiet(jax):
    with jax.enable_x64(True):
        double = jax.numpy.array([0.1])
    for centre in (double, jax.numpy.array([1])):
        result = gm.sample(gm.Euclidean(1), Model(centre, jax.numpy.ones(1)), **BRIEF)
        assert "float32" not in "".join(result.warnings)

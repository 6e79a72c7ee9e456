"""Small runs with every kind of state, shared by the tests of long runs."""

from contextlib import contextmanager

import numpy as np
import pytest
from scipy import stats

import geomech as gm

SPACE = gm.Product(link=gm.SU(2), axis=gm.Sphere(2), size=gm.Positive(1))
ANNEALED = gm.Product(link=gm.SU(2), size=gm.Positive(1))
OPTIONS = {
    "reference": "lebesgue",
    "vectorized": True,
    "chains": 3,
    "batch_size": 2,
    "warmup": 40,
    "draws": 30,
    "thin": 2,
    "rng": 7,
}
# What the stored fixtures were made with, beside those.
PINNED = {"kernel": gm.HMC(), "integrator": gm.Leapfrog(), "chains": 2, "batch_size": 2}


def run(hook=lambda: None, strength=2.0, space=SPACE, **options):
    """Sample, calling ``hook`` at each evaluation of the density."""

    def log_density(q):
        hook()
        size = q["size"][:, 0]
        link = q["link"][:, 0, 0].real
        return strength * link + 3 * q["axis"][:, 2] + 4 * np.log(size) - size

    def gradient(q):
        link, size = strength * np.diag([1.0, 0]), 4 / q["size"] - 1
        return {"link": link, "axis": np.array([0, 0, 3.0]), "size": size}

    observables = {"corner": lambda q: q["link"][:, 0, 1]}
    options = OPTIONS | {"observables": observables} | options
    return gm.sample(space, log_density, gradient=gradient, **options)


def anneal(hook=lambda: None, strength=6.0, method=gm.anneal, **options):
    def log_density(q):
        hook()
        size = q["size"][:, 0]
        return strength * q["link"][:, 0, 0].real + 9 * np.log(size) - size

    def gradient(q):
        return {"link": strength * np.diag([1.0, 0]), "size": 9 / q["size"] - 1}

    call = {"reference": "lebesgue", "vectorized": True, "chains": 2, "draws": 60}
    call |= {"base": {"size": stats.expon(0, 3)}} if method is gm.anneal else {}
    call |= {"observables": {"size": lambda q: q["size"]}, "rng": 3}
    return method(ANNEALED, log_density, gradient=gradient, **call | options)


class Counter:
    """A hook that counts its calls, and at one of them does something."""

    def __init__(self, at=None, error=None):
        self.calls, self._at, self._error = 0, at, error

    def __call__(self):
        self.calls += 1
        if self.calls == self._at:
            raise self._error


def assert_same(found, expected, draws=None):
    """Bit for bit; with ``draws``, against only the first so many."""
    for field in ("draws", "stats", "observables"):
        first, second = getattr(found, field), getattr(expected, field)
        # A result of format 1 has no count of gradients.
        assert list(first) in (list(second), [k for k in second if k != "n_gradients"])
        for key in first:
            np.testing.assert_array_equal(
                first[key], second[key][:, :draws], strict=True
            )


def refused(path, message, **options):
    """The checkpoint is refused by name, and left as it was."""
    before = path.read_bytes()
    with pytest.raises(gm.GeomechError, match=message) as caught:
        run(checkpoint=path, **options)
    assert path.name in str(caught.value)
    assert path.read_bytes() == before


@contextmanager
def dask_executor(tmp_path):
    """Two worker processes on this machine."""
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            local_directory=tmp_path,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client.get_executor()

"""Draws do not depend on the number of threads, which follows the usual limits."""

import os
import threading

import numpy as np
import pytest
from support import short_runs

import geomech as gm
from geomech._kernels import threads


@pytest.fixture
def cores(monkeypatch):
    for name in ("OMP", "NUMBA", "OPENBLAS", "MKL"):
        monkeypatch.delenv(f"{name}_NUM_THREADS", raising=False)

    def allow(count):
        monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(count), False)

    return allow


def test_the_least_limit_holds(cores, monkeypatch):
    cores(6)
    assert threads.thread_count() == 6
    monkeypatch.setenv("OMP_NUM_THREADS", "4,2")
    monkeypatch.setenv("MKL_NUM_THREADS", "many")
    assert threads.thread_count() == 4
    cores(3)
    assert threads.thread_count() == 3


def test_work_is_shared_and_errors_come_back(cores):
    cores(2)
    together = threading.Barrier(2, timeout=30)

    def work(_):
        together.wait()
        if threading.current_thread() is not caller:
            raise KeyError

    caller = threading.current_thread()
    with pytest.raises(KeyError):
        threads.for_each(work, 2)


@short_runs
@pytest.mark.parametrize("first_side", [8, 9])
def test_a_large_lattice(cores, first_side):
    action = gm.lattice.WilsonAction(gm.SU(3), (first_side, 8, 8, 8), beta=6.0)
    ends = []
    for count in (1, 3):
        cores(count)
        call = {
            "kernel": gm.HMC(step_size=0.002, steps=20),
            "init": action.cold_start(),
        }
        call |= {"chains": 1, "warmup": 0, "draws": 2, "rng": 0}
        ends.append(gm.sample(action.space, action, **call).last)
    np.testing.assert_array_equal(*ends)
    assert action.plaquette(ends[0]) < 0.9999
    np.testing.assert_allclose(
        action.plaquette(ends[0]), action.wilson_loop(ends[0], 1, 1)
    )


@pytest.mark.slow
def test_compiled_chains(cores):
    draws = []
    for count in (1, 3):
        cores(count)
        result = gm.sample(gm.SO(3), lambda q: 3 * q.trace(), autodiff="jax", rng=0)
        draws.append(result.draws)
    np.testing.assert_array_equal(*draws)

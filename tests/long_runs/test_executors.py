"""The draws do not depend on where the batches run."""

import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache
from multiprocessing import get_context

import pytest
from joblib.externals import loky
from runs import Counter, assert_same, dask_executor, run
from support import both_kernels, short_runs

import geomech as gm
from geomech.sampling import _execution

pytestmark = short_runs


@cache
def here(kernel=None):
    return run(kernel=kernel)


@both_kernels
@pytest.mark.parametrize("workers", [1, 2])
def test_threads(workers, kernel, monkeypatch):
    monkeypatch.setattr(_execution, "_TASK_SECONDS", 0.003)
    with ThreadPoolExecutor(workers) as executor:
        assert_same(run(executor=executor, kernel=kernel), here(kernel))


@pytest.mark.slow
def test_loky_with_progress_and_a_checkpoint(tmp_path, capsys):
    options = {"checkpoint": tmp_path / "run", "progress": True}
    with loky.ProcessPoolExecutor(2) as executor:
        assert_same(run(executor=executor, draws=10, **options), here(), 10)
    assert "60/60" in capsys.readouterr().err
    assert_same(run(**options), here())


def test_standard_process_pool_takes_closures():
    lock = threading.Lock()
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as executor:
        assert_same(run(executor=executor), here())
        with pytest.raises(gm.GeomechError, match="cannot be sent"):
            run(lambda: lock.locked(), executor=executor)


def test_an_error_in_a_worker_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(_execution, "_TASK_SECONDS", 0.0)
    run(whole := Counter())
    options = {"checkpoint": tmp_path / "run"}
    with ThreadPoolExecutor(1) as executor, pytest.raises(ZeroDivisionError):
        run(Counter(whole.calls - 20, ZeroDivisionError), executor=executor, **options)
    assert_same(run(rest := Counter(), **options), here())
    assert rest.calls < whole.calls / 3


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_dask_survives_the_death_of_a_worker(tmp_path):
    parent, token, calls = os.getpid(), tmp_path / "alive", []
    token.touch()

    def die_once():
        calls.append(None)
        if os.getpid() != parent and len(calls) == 150:
            try:
                token.unlink()
            except FileNotFoundError:
                return
            os.kill(os.getpid(), signal.SIGKILL)

    with dask_executor(tmp_path) as executor:
        result = run(die_once, executor=executor, checkpoint=tmp_path / "run")
    assert not token.exists()
    assert_same(result, here())

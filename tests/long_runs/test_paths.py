"""Awkward paths and names lose nothing."""

import os
import stat
from dataclasses import replace

import numpy as np
import pytest
from runs import assert_same, run
from support import posix_only, short_runs

import geomech as gm

pytestmark = short_runs


@pytest.fixture(scope="module")
def result():
    return run(draws=3)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@posix_only
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_saving_again_keeps_the_permissions(result, mode):
    result.save("result.nc")
    os.chmod("result.nc", mode)
    result.save("result.nc")
    assert stat.S_IMODE(os.stat("result.nc").st_mode) == mode


@posix_only
def test_a_pipe_is_refused_and_stays(result):
    os.mkfifo("pipe")
    os.symlink("pipe", "link")
    for use in (result.save, gm.load, lambda path: run(checkpoint=path)):
        for name in ("pipe", "link"):
            with pytest.raises(gm.GeomechError, match=f"{name} is a pipe"):
                use(name)
    assert stat.S_ISFIFO(os.stat("pipe").st_mode)


@posix_only
@pytest.mark.parametrize("name", ["~tmp.nc", "a?b#c%20d é", "n" * 240])
def test_any_name_of_a_file_will_do(result, name):
    for draws in (2, 3):
        found = run(checkpoint=name, draws=draws)
    assert_same(found, result)
    result.save(name)
    assert_same(gm.load(name), result)
    assert os.listdir() == [name]


@pytest.mark.parametrize("name", ["a\0b", "n" * 5000], ids=["null", "long"])
def test_an_impossible_name_is_refused(result, name):
    with pytest.raises(gm.GeomechError, match="cannot be used"):
        result.save(name)


@pytest.mark.parametrize("order", [1, -1])
def test_no_name_of_an_observable_clashes(result, order):
    names = ["axis_dim_0", "x", "x_dim_0", "x_", "x__dim_0", "axis", "part", "."]
    names += ["a\0b", "a_b", "a/b", "_nc4_non_coord_x", "\udc80"]
    rng = np.random.default_rng(0)
    observables = {name: rng.random((3, 3, 2)) for name in names[::order]}
    observables["empty"] = np.empty((3, 3, 0))
    saved = replace(result, observables=observables)
    saved.save("result.nc")
    assert_same(gm.load("result.nc"), saved)
    assert len(saved.to_arviz()["posterior"].data_vars) == 3 + len(observables)

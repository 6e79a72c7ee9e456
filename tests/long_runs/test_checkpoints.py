"""A run that is cut short goes on to the very same draws."""

import sqlite3
from contextlib import closing
from functools import cache

import numpy as np
import pytest
from runs import SPACE, Counter, assert_same, refused, run
from support import both_kernels, posix_only, short_runs

import geomech as gm

pytestmark = short_runs


@cache
def unbroken(kernel=None):
    counter = Counter()
    return run(counter, kernel=kernel), counter.calls


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.checkpoint"


@both_kernels
def test_more_draws_and_fewer(path, kernel):
    expected, calls = unbroken(kernel)
    assert_same(run(checkpoint=path, kernel=kernel, draws=15), expected, 15)
    assert_same(run(counter := Counter(), checkpoint=path, kernel=kernel), expected)
    assert counter.calls < calls / 2
    assert_same(run(checkpoint=path, kernel=kernel, draws=10), expected, 10)
    assert_same(run(checkpoint=path, kernel=kernel), expected)


@both_kernels
@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_stopped_again_and_again_in_warm_up_and_after(path, error, kernel):
    expected, calls = unbroken(kernel)
    stops = 0
    while stops < 30:
        try:
            result = run(Counter(calls // 4, error), checkpoint=path, kernel=kernel)
            break
        except error:
            stops += 1
    assert 4 <= stops < 30  # so it went on each time, and did not begin again
    assert_same(result, expected)


def test_ctrl_c_without_a_checkpoint_gives_the_finished_draws():
    expected, calls = unbroken()
    with pytest.raises(gm.Interrupted) as caught:
        run(Counter(calls - 10, KeyboardInterrupt))
    count = caught.value.result.stats["lp"].shape[1]
    assert 20 <= count < 30
    assert_same(caught.value.result, expected, count)
    with pytest.raises(KeyboardInterrupt, match="before the first draw"):
        run(Counter(calls // 3, KeyboardInterrupt))


@posix_only
def test_full_disk(path):
    import resource

    run(checkpoint=path, draws=5)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + 4096, limits[1]))
    try:
        with pytest.raises(gm.GeomechError, match=r"could not be written.*intact"):
            run(checkpoint=path, checkpoint_interval=0, draws=200)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    expected, calls = unbroken()
    assert_same(run(counter := Counter(), checkpoint=path), expected)
    assert counter.calls < calls / 2


def test_a_write_does_not_grow_with_the_draws_saved(path):
    def bytes_changed(draws):
        run(checkpoint=path, draws=draws, thin=1)
        before = np.fromfile(path, np.uint8)
        run(checkpoint=path, draws=draws + 5, thin=1)
        after = np.fromfile(path, np.uint8)
        pages = (before != after[: len(before)]).reshape(-1, 4096).any(axis=1)
        return 4096 * pages.sum() + len(after) - len(before), len(before)

    (early, _), (late, size) = bytes_changed(5), bytes_changed(600)
    assert late <= 2 * early < size / 4


def test_a_generator_or_no_seed_continues(path):
    rng = np.random.default_rng(7)
    run(checkpoint=path, rng=rng, draws=10)
    run(checkpoint=path, rng=rng, draws=20)
    assert_same(run(checkpoint=path, rng=None), unbroken()[0])


def test_other_settings_are_refused_by_name(path):
    run(checkpoint=path, draws=2)
    other = gm.Product(**SPACE.factors | {"link": gm.U(2)})
    changes = {
        "space": other,
        "chains": 4,
        "batch_size": 3,
        "warmup": 41,
        "thin": 1,
        "rng": 8,
        "kernel": gm.NUTS(),
        "integrator": gm.Omelyan4(),
        "keep_draws": False,
        "observables": {},
        "init": {"link": np.eye(2), "axis": [0, 0, 1], "size": 1},
    }
    for name, value in changes.items():
        refused(path, f"another {name}", **{name: value})
    refused(path, "another target", strength=2.1)
    refused(path, "another target or reference", reference="invariant")


def test_damaged_foreign_and_newer_files_are_refused(path, tmp_path):
    result = run(checkpoint=path)
    whole = path.read_bytes()
    for length in (0, 50, len(whole) // 2, len(whole) - 1):
        path.write_bytes(whole[:length])
        refused(path, "truncated")
    at = whole.index(result.draws["axis"][2, 20].tobytes())
    path.write_bytes(whole[:at] + b"garbage!" + whole[at + 8 :])
    refused(path, "damaged")
    path.write_bytes(whole[:60] + (3).to_bytes(4) + whole[64:])
    refused(path, "version 3, newer")
    result.save(path)
    refused(path, "not a geomech checkpoint")
    with closing(sqlite3.connect(other := tmp_path / "other.db")) as database:
        database.execute("CREATE TABLE settings (json)")
    refused(other, "not a geomech checkpoint")
    with pytest.raises(gm.GeomechError, match="does not exist"):
        run(checkpoint=tmp_path / "absent" / "run")


def test_a_warm_up_of_another_scheme_begins_again(path, monkeypatch):
    from geomech.sampling import _stored

    expected, calls = unbroken()
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):  # noqa: PT012
        patch.setattr(_stored, "SCHEME", -1)
        run(Counter(calls // 2, ZeroDivisionError), checkpoint=path)
    again = run(checkpoint=path)
    assert (again.draws["size"] != expected.draws["size"]).all()
    assert again.stats["acceptance_rate"].mean() > 0.6
    assert_same(run(checkpoint=path), again)

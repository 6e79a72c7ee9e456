"""A checkpoint gives this call's own draws, or is refused."""

import shutil
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from runs import PINNED, Counter, assert_same, refused, run
from support import short_runs, trace

import geomech as gm

pytestmark = short_runs
FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.checkpoint"


def brief(space, target, path, **options):
    usual = {"vectorized": True, "warmup": 30, "draws": 20, "rng": 0}
    return gm.sample(space, target, checkpoint=path, **usual | options)


def test_fewer_draws_end_where_a_shorter_run_does(path):
    run(checkpoint=path)
    np.testing.assert_equal(run(checkpoint=path, draws=9).last, run(draws=9).last)


def test_fewer_draws_without_the_points_are_refused(path):
    run(checkpoint=path, keep_draws=False)
    refused(path, "at least 30 draws", keep_draws=False, draws=9)


def test_fewer_draws_than_one_batch_has_lose_none_of_them(path):
    expected = run(whole := Counter())
    with pytest.raises(gm.Interrupted) as caught:
        run(Counter(whole.calls - 5, KeyboardInterrupt), checkpoint=path)
    count = caught.value.result.stats["lp"].shape[1] + 1
    assert count < 30
    shorter = run(checkpoint=path, draws=count)
    np.testing.assert_equal(shorter.last["axis"], expected.draws["axis"][:, count - 1])
    assert_same(run(checkpoint=path), expected)


@pytest.mark.parametrize(
    ("constant", "shift"), [(5e6, 1.0), (5e6, 1e-3), (0, 3e-6), (1e13, 0.01)]
)
def test_a_changed_prior_is_refused_under_any_constant(path, constant, shift):
    def call(mean):
        return brief(
            gm.Euclidean(1),
            lambda x: -constant - (x[:, 0] - mean) ** 2 / 2,
            path,
            gradient=lambda x: mean - x,
        )

    first = call(0.0)
    with pytest.raises(gm.GeomechError, match="another target"):
        call(shift)
    np.testing.assert_array_equal(call(0.0).draws, first.draws)


def test_a_change_away_from_the_last_points_is_refused(path):
    def call(bound):
        def target(x):
            return np.where(np.abs(x[:, 0]) < bound, -(x[:, 0] ** 2) / 2, -np.inf)

        options = {"gradient": np.negative, "init": [0.0], "draws": 200}
        return brief(gm.Euclidean(1), target, path, **options)

    first = call(np.inf)
    with pytest.raises(gm.GeomechError, match="another target"):
        call((np.abs(first.last).max() + np.abs(first.draws).max()) / 2)


def test_a_slight_change_is_refused_in_format_1(path):
    shutil.copy(FIXTURES / "sampling-1.checkpoint", path)
    refused(path, "another target", strength=2 + 1e-6, **PINNED)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_another_order_of_summing_is_the_same_target(path, dtype):
    data = np.random.default_rng(0).normal(size=2000)
    offset = 1e8 if dtype is np.float64 else 0  # which cancels, leaving its rounding

    def call(data, draws):
        def target(x):
            terms = ((x - data) ** 2 / 2 + offset).astype(dtype)
            return len(data) * offset - terms.cumsum(axis=-1)[:, -1].astype(float)

        options = {"gradient": lambda x: data.sum() - len(data) * x, "draws": draws}
        return brief(gm.Euclidean(1), target, path, check_gradient=False, **options)

    first = call(data, 20)
    np.testing.assert_array_equal(call(data[::-1], 22).draws[:, :20], first.draws)


def test_restoring_a_point_of_a_stiff_target_does_not_change_it(path):
    stiff = {"gradient": lambda q: 1e11 * np.eye(3), "init": np.eye(3)}
    stiff["kernel"] = gm.HMC(step_size=1e-6, steps=500)  # restored at every draw
    for draws in (1, 2, 3):
        options = stiff | {"warmup": 0, "draws": draws}
        result = brief(gm.SO(3), lambda q: 1e11 * (trace(q) - 3), path, **options)
    assert (result.stats["lp"] < 0).all()


@pytest.mark.parametrize("stored", [False, True], ids=["new", "format 1"])
@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b"draws.axis<f8", b"draws.axis>f8"),
        (b"force<f8", b"force>f8"),
        (b"[4, 2, 3]", b"[4, 2, 1]"),
        (b"force", b"gorce"),
        (b"diagonal", b"diagonam"),
        (b'"thin"', b'"thil"'),
    ],
)
def test_a_flipped_bit_in_a_label_is_refused(path, stored, old, new):
    if stored:
        shutil.copy(FIXTURES / "sampling-1.checkpoint", path)
    else:
        run(checkpoint=path, draws=4, **PINNED)
        old, new = (x.replace(b"diagona", b"potentia") for x in (old, new))
    whole = path.read_bytes()
    assert old in whole
    path.write_bytes(whole.replace(old, new))
    refused(path, "damaged", **PINNED)


def peak_of(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_the_mean_does_not_copy_the_draws(tmp_path):
    class Spy(gm.Euclidean):
        def mean(self, points):
            return points

    fresh = brief(Spy(2), lambda x: -(x**2).sum(-1), None)
    fresh.save(tmp_path / "result.nc")
    loaded = gm.load(tmp_path / "result.nc", space=Spy(2))
    for result in (fresh, loaded, replace(fresh, draws=fresh.draws.copy())):
        assert np.shares_memory(result.mean(), result.draws)
    np.testing.assert_array_equal(loaded.mean(), fresh.mean())


@pytest.mark.slow
def test_saving_loading_and_resuming_do_not_double_the_memory(path, tmp_path):
    def call():
        options = {"kernel": gm.HMC(step_size=0.1, steps=1), "warmup": 0, "draws": 250}
        options |= {"gradient": np.negative, "checkpoint_interval": 1e6}
        return brief(gm.Euclidean(8000), lambda x: -(x**2).sum(-1) / 2, path, **options)

    result, file = call(), tmp_path / "result.nc"
    size = result.draws.nbytes
    run(draws=2).save(file)  # which imports what it needs
    assert peak_of(lambda: result.save(file)) < size / 4
    assert peak_of(lambda: gm.load(file)) < 1.5 * size
    assert peak_of(call) < 1.5 * size
    np.testing.assert_array_equal(call().draws, result.draws)
    np.testing.assert_array_equal(gm.load(file).draws, result.draws)

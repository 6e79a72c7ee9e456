"""Saved results, and the fixtures that hold both formats still."""

import os
import shutil
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
from runs import PINNED, SPACE, assert_same, run
from support import draw, fisher, short_runs, trace

import geomech as gm

pytestmark = short_runs
FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(scope="module")
def result():
    return run()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.nc"


def test_round_trip(result, path):
    result.save(path)
    loaded = gm.load(str(path))
    assert_same(loaded, result)
    assert str(loaded.summary()) == str(result.summary())
    np.testing.assert_array_equal(loaded.last["link"], result.last["link"])
    assert repr(loaded.space) == repr(SPACE)


def test_arviz_opens_the_file(result, path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        arviz = pytest.importorskip("arviz")
    result.save(path)
    data = arviz.from_netcdf(path)
    np.testing.assert_array_equal(data["posterior"]["axis"], result.draws["axis"])
    assert len(arviz.summary(data)) == 8 + 3 + 1 + 2


@pytest.mark.parametrize(
    "space",
    [
        gm.Stiefel(4, 2, metric="canonical"),
        gm.Lorentz(1, 2),
        gm.Product(chain=gm.Power(gm.Product(a=gm.Torus(1), b=gm.U(1)), (2, 1))),
    ],
    ids=repr,
)
@pytest.mark.parametrize("keep_draws", [True, False])
def test_spaces_and_awkward_names_survive(space, keep_draws, path):
    observables = {"q": lambda q: 1.0, "a/b": lambda q: [1j, 2], "draw": lambda q: True}
    options = {"draws": 3, "warmup": 0, "keep_draws": keep_draws, "rng": 2**100}
    saved = gm.sample(space, lambda q: 0.0, observables=observables, **options)
    saved.save(path)
    loaded = gm.load(path)
    assert repr(loaded.space) == repr(space)
    np.testing.assert_equal(loaded.draws, saved.draws)
    np.testing.assert_equal(loaded.observables, saved.observables)


def test_a_users_space_is_given_again(path):
    group = gm.MatrixLieGroup(gm.SO(3).basis)
    draw(group, **fisher(9), draws=10).save(path)
    assert len(gm.load(path).summary().names) == 10
    with pytest.raises(gm.GeomechError, match="give your own space"):
        gm.load(path).mean()
    assert trace(gm.load(path, space=group).mean()) > 2.9
    with pytest.raises(gm.GeomechError, match="shape"):
        gm.load(path, space=gm.SO(4))


def refused(path, message):
    before = path.read_bytes()
    with pytest.raises(gm.GeomechError, match=f"{path.name} .*{message}"):
        gm.load(path)
    assert path.read_bytes() == before


def test_damaged_foreign_and_newer_files_are_refused(result, path):
    result.save(path)
    whole = path.read_bytes()
    with h5py.File(path, "r+") as file:
        file.attrs["geomech_format"] = 3
    refused(path, "version 3, newer")
    for length in (0, 100, len(whole) - 1):
        path.write_bytes(whole[:length])
        refused(path, "truncated")
    at = whole.index(result.draws["axis"][2, 20].tobytes())
    path.write_bytes(whole[:at] + b"garbage!" + whole[at + 8 :])
    refused(path, "damaged")
    path.write_text("a,b\n1,2\n")
    refused(path, "not a geomech result")
    with h5py.File(path, "w") as file:
        file["x"] = [1.0]
    refused(path, "not a geomech result")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX limits")
def test_a_failed_save_keeps_the_old_file(result, path):
    import resource

    result.save(path)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            result.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert_same(gm.load(path), result)
    assert list(path.parent.iterdir()) == [path]


# The fixtures are never rewritten: a new format version adds files beside them.


formats = pytest.mark.parametrize("version", [1, 2])


@formats
def test_a_stored_result(version):
    stored = gm.load(FIXTURES / f"result-{version}.nc")
    assert stored.draws["link"].shape == (2, 4, 2, 2)
    assert stored.space.contains(stored.draws).all()
    np.testing.assert_array_equal(
        stored.observables["corner"], stored.draws["link"][..., 0, 1]
    )


@formats
def test_a_stored_checkpoint_goes_on_after_its_draws(tmp_path, version):
    path = shutil.copy(FIXTURES / f"sampling-{version}.checkpoint", tmp_path)
    stored = gm.load(FIXTURES / f"result-{version}.nc")
    assert_same(stored, run(checkpoint=path, **PINNED), 4)


@formats
def test_a_stored_checkpoint_goes_on_from_warm_up(tmp_path, version):
    path = shutil.copy(FIXTURES / f"warmup-{version}.checkpoint", tmp_path)
    assert run(checkpoint=path, **PINNED).stats["acceptance_rate"].mean() > 0.5


def test_a_chunk_of_format_1_at_a_wrong_address_is_refused(path):
    """Zeros and other chunks both pass the only checksum that it has."""
    whole = (FIXTURES / "result-1.nc").read_bytes()
    with h5py.File(FIXTURES / "result-1.nc") as file:
        own, other = (
            file["sample_stats"][name].id.get_chunk_info(0) for name in ("lp", "energy")
        )
    entry = whole.index(own.byte_offset.to_bytes(8, "little"))
    near = [own.byte_offset ^ 1 << bit for bit in range(16)]
    zeros = [at for at in near if whole[at : at + own.size] == bytes(own.size)]
    assert zeros
    for at in (*zeros, other.byte_offset):
        path.write_bytes(whole[:entry] + at.to_bytes(8, "little") + whole[entry + 8 :])
        refused(path, "damaged")

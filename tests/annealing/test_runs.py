"""Bases that do not fit; checkpoints, files and executors."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from runs import Counter, assert_same, dask_executor
from runs import anneal as run
from scipy import special, stats
from support import short_runs

import geomech as gm
from geomech.densities import _families

EXACT = np.log(special.iv(1, 6) / 3) + special.gammaln(10)
FIXTURES = Path(__file__).parents[1] / "long_runs" / "fixtures"


@pytest.fixture(scope="module")
def expected():
    return run(counter := Counter()), counter.calls


def assert_same_run(found, expected):
    assert_same(found, expected)
    assert found.log_evidence == expected.log_evidence
    assert found.log_evidence_error == expected.log_evidence_error


def test_a_checkpoint_continues_to_the_same_draws(tmp_path, expected):
    path, (whole, calls) = tmp_path / "run", expected
    for _ in range(2):
        with pytest.raises(gm.Interrupted):
            run(Counter(2 * calls // 5, KeyboardInterrupt), checkpoint=path)
    assert_same_run(run(counter := Counter(), checkpoint=path), whole)
    assert counter.calls < 0.8 * calls
    assert_same_run(run(checkpoint=path), whole)
    for options, fault in [
        ({"strength": 6.1}, "another target"),
        ({"draws": 70}, "another draws"),
        ({"base": {"size": stats.expon(0, 4)}}, "another base"),
        ({"method": gm.sample}, "another method"),
    ]:
        with pytest.raises(gm.GeomechError, match=fault):
            run(checkpoint=path, **options)


def test_the_stored_files(tmp_path):
    """The checkpoint has one population that is finished, and one that is not."""
    stored = gm.load(FIXTURES / "annealed-2.nc")
    assert abs(stored.log_evidence - EXACT) < 4 * stored.log_evidence_error < 2
    np.testing.assert_array_equal(stored.identified["size"], stored.draws["size"])
    path = shutil.copy(FIXTURES / "annealing-2.checkpoint", tmp_path)
    again = run(checkpoint=path, identified=lambda q: {"size": q["size"]})
    np.testing.assert_array_equal(again.draws["link"][0], stored.draws["link"][0])
    assert abs(again.log_evidence - EXACT) < 4 * again.log_evidence_error


def test_threads_and_files_change_nothing(tmp_path, expected):
    with ThreadPoolExecutor(2) as threads:
        result = run(executor=threads)
    assert_same_run(result, expected[0])
    result.save(tmp_path / "result.nc")
    again = gm.load(tmp_path / "result.nc")
    assert_same_run(again, result)
    assert repr(again.summary()) == repr(result.summary())


@pytest.mark.slow
def test_dask_spreads_the_populations(expected, tmp_path):
    with dask_executor(tmp_path) as executor:
        assert_same_run(run(executor=executor), expected[0])


def test_progress_and_leaving_out_the_draws(capsys, expected):
    result = run(progress=True, keep_draws=False)
    assert "annealing: 100%" in capsys.readouterr().err
    assert result.draws is None
    assert result.last["link"].shape == (2, 2, 2)
    np.testing.assert_array_equal(result.observables["size"], expected[0].draws["size"])


POSE = gm.Product(pose=gm.SE(3), axis=gm.Sphere(2))


@pytest.mark.parametrize(
    ("space", "base", "message"),
    [
        (gm.Euclidean(2), None, r"base=scipy.stats.norm\(0, 10\)"),
        (gm.SPD(3), None, r"wishart\(5, np.eye\(3\)\)"),
        (POSE, None, r"base=\{'pose': scipy.stats.norm"),
        (POSE, stats.norm(), "must be a dict"),
        (POSE, {"psoe": stats.norm()}, "has the key 'psoe'"),
        (POSE, {"pose": stats.norm(), "axis": stats.norm()}, "on another space"),
        (gm.Positive(1), stats.norm(5), "mass outside the range"),
        (gm.Euclidean(1), stats.gamma(2), "zero where the target is not"),
        (gm.Positive(2), stats.uniform(0, 9), "zero where the target is not"),
        (gm.Euclidean(2), stats.norm([0, 1, 2]), r"shape \(3,\)"),
        (gm.Euclidean(2), stats.multivariate_normal(np.zeros(3)), r"shape \(3,\)"),
        (gm.Euclidean(2), stats.norm(0, -1), "out of their range"),
        (gm.Euclidean(2), stats.norm, "no frozen continuous"),
        (gm.Euclidean(2), stats.poisson(2), "no frozen continuous"),
        (gm.SPD(2), stats.wishart(5, np.eye(3)), r"shape \(3, 3\)"),
        (gm.SO(3), stats.norm(), "takes the uniform one"),
        (gm.SL(2), stats.norm(), "has no base for"),
        (gm.Simplex(3), None, r"dirichlet\(np.ones\(3\)\)"),
        (gm.Interval(0, 1), stats.uniform(0, 2), "mass outside the range"),
    ],
)
def test_a_base_that_does_not_fit_is_refused(space, base, message):
    with pytest.raises(gm.GeomechError, match=message):
        gm.anneal(space, lambda q: 0.0, base=base, reference="invariant", rng=0)


@short_runs
@pytest.mark.parametrize(
    ("density", "options", "message"),
    [
        (lambda x: 0.0, {"init": [1.0, 0, 0]}, "takes no init"),
        (lambda x: 0.0, {"draws": 3}, "at least 16"),
        (lambda x: -np.inf, {}, "or to anneal a base"),
        (lambda x: np.inf if x[0] > 0.99 else 0.0, {}, r"\+inf"),
    ],
)
def test_other_bad_input(density, options, message):
    with pytest.raises(gm.GeomechError, match=message):
        gm.anneal(gm.Sphere(2), density, gradient=np.zeros_like, **options, rng=0)


PARAMETERS = {"beta": (2, 3), "truncnorm": (-1, 2)}
PARAMETERS |= dict.fromkeys(
    ("chi2", "gamma", "invgamma", "lognorm", "t", "vonmises"), (3,)
)
SCALE = np.array([[2.0, 0.5], [0.5, 1]])


@pytest.mark.parametrize(
    "frozen",
    [
        *(
            getattr(stats, n)(*PARAMETERS.get(n, ()), 1, scale=2)
            for n in _families._SHAPES
        ),
        stats.dirichlet([2, 3, 0.9]),
        stats.invwishart(5, SCALE),
        stats.wishart(5, SCALE),
        stats.matrix_normal(np.ones((2, 2)), SCALE, SCALE @ SCALE),
        stats.multivariate_normal([1, 2], SCALE),
        stats.multivariate_t([1, 2], SCALE, df=3),
        stats.vonmises_fisher([0.6, 0.8], 3),
    ],
)
def test_families_are_those_of_scipy(frozen):
    family, rng = _families.family(frozen), np.random.default_rng(0)
    x = family.draw((5, *family.shape), rng)
    assert family.is_traceable
    np.testing.assert_allclose(family.log_density(np, x), list(map(frozen.logpdf, x)))
    step = 1e-6 * (x - x[::-1] / 2) * x * x
    rise = (family.log_density(np, x + step) - family.log_density(np, x - step)) / 2
    slope = (family.gradient(x) * step).reshape(5, -1).sum(axis=1)
    np.testing.assert_allclose(slope, rise, rtol=1e-3, atol=1e-14)

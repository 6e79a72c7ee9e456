"""Doubtful runs warn, sound ones do not, and summaries mean something."""

import warnings

import numpy as np
import pytest
import xarray
from arviz_stats.base import array_stats
from support import assert_mean, both_kernels, draw, fisher, short_runs, trace

import geomech as gm


def warned(space, target, **options):
    with pytest.warns(gm.SamplingWarning) as caught:
        result = draw(space, target, **options)
    assert {each.category for each in caught} == {gm.SamplingWarning}
    assert [str(each.message) for each in caught] == list(result.warnings)
    return result, " ".join(result.warnings)


@pytest.mark.parametrize(
    ("outside", "kernel"),
    [
        ("-inf", gm.HMC()),
        ("nan", gm.HMC()),
        ("raises", gm.HMC()),
        pytest.param("-inf", gm.NUTS(), marks=pytest.mark.slow),
    ],
    ids=repr,
)
def test_density_on_half_the_sphere(outside, kernel):
    def log_density(x):
        if outside == "raises":
            np.linalg.cholesky(x[:, 2, None, None] + 0.02)  # it fails for a whole batch
        if outside == "nan":
            return 0 * np.sqrt(x[:, 2])
        return np.where(x[:, 2] > 0, 0.0, -np.inf)

    result, text = warned(
        gm.Sphere(2), log_density, gradient=np.zeros_like, init=[0, 0, 1], kernel=kernel
    )
    assert_mean(result.draws[..., 2], 1 / 2, within=0.01)
    assert result.draws[..., 2].min() > 0
    count = result.stats["non_finite"].sum()
    assert 0 < count == result.stats["diverging"].sum()
    assert text.startswith(f"{count} of 12800")
    assert len(result.warnings) == 1


@short_runs  # finer steps may or may not keep every path from the wall
@both_kernels
def test_nan_gradient_beyond_a_wall(kernel):
    result = draw(
        gm.Euclidean(1),
        lambda x: 2 * np.log(x[:, 0]) - x[:, 0],
        gradient=lambda x: 2 / np.sqrt(x) ** 2 - 1,
        kernel=kernel,
    )
    assert_mean(result.draws, 3, within=0.06)


def test_a_box_beside_a_narrow_gaussian():
    result, _ = warned(
        gm.Euclidean(2),
        lambda x: np.where(np.abs(x[:, 0]) < 1, -((x[:, 1] / 1e-3) ** 2) / 2, -np.inf),
        gradient=lambda x: x * [0, -1e6],
    )
    assert_mean(result.draws**2 * [3, 1e6], 1, within=0.06)


@both_kernels
@pytest.mark.parametrize("space", [gm.Euclidean(2), gm.Positive(1), gm.SL(2)], ids=repr)
def test_improper_target(space, kernel):
    small = gm.HMC(max_steps=32) if isinstance(kernel, gm.HMC) else gm.NUTS(max_depth=5)
    _, text = warned(
        space,
        lambda q: np.zeros(len(q)),
        gradient=np.zeros_like,
        reference="invariant",
        kernel=small,
        chains=4,
        draws=200,
    )
    assert "improper" in text


@both_kernels
@pytest.mark.parametrize("chains", [1, 4])
def test_chains_that_never_move(chains, kernel):
    options = {"kernel": type(kernel)(step_size=3.0), "chains": chains, "draws": 50}
    _, text = warned(gm.SO(3), **fisher(1e4), init=np.eye(3), **options)
    assert "stuck" in text


@both_kernels
@pytest.mark.parametrize(("chains", "strays"), [(4, 2), (200, 1)])
def test_chains_in_different_modes(chains, strays, kernel):
    start = np.outer(np.where(np.arange(chains) < strays, -1, 1), [0, 0, 1])
    _, text = warned(
        gm.Sphere(2),
        lambda x: 200 * x[:, 2] ** 2,
        gradient=lambda x: x * [0, 0, 400],
        init=start,
        chains=chains,
        kernel=kernel,
        draws=200,
    )
    assert "different mode" in text


@both_kernels
def test_divergences_in_a_funnel(kernel):
    def gradient(x):
        pull = np.exp(-x[:, :1])
        first = pull * x[:, 1:] ** 2 / 2 - 0.5 - x[:, :1] / 9
        return np.hstack([first, -pull * x[:, 1:]])

    result, text = warned(
        gm.Euclidean(2),
        lambda x: -(x[:, 0] ** 2 / 9 + x[:, 0] + np.exp(-x[:, 0]) * x[:, 1] ** 2) / 2,
        gradient=gradient,
        kernel=type(kernel)(step_size=0.8),  # which is never refined
        draws=100,
    )
    assert result.stats["diverging"].any()
    assert "target_acceptance" in text


def test_low_effective_sample_size():
    _, text = warned(gm.SO(3), **fisher(1), chains=2, draws=40)
    assert "(ESS) is only" in text


def test_one_slow_entry_among_thousands_is_found():
    scales = np.where(np.arange(2000) == 1234, 300.0, 1.0)
    result, text = warned(
        gm.Euclidean(2000),
        lambda x: -((x / scales) ** 2).sum(axis=-1) / 2,
        gradient=lambda x: -x / scales**2,
        kernel=gm.HMC(step_size=0.1, steps=14),
        chains=4,
    )
    assert "q[1234]" in text
    summary = result.summary()
    assert "q[1234]" in summary.names
    assert len(str(summary).splitlines()) < 40


def test_summary_is_that_of_arviz():
    result = draw(
        gm.SO(3), **fisher(2), observables={"trace": trace}, chains=4, draws=1000
    )
    summary, series = result.summary(), trace(result.draws)
    row, axes = summary.names.index("trace"), {"chain_axis": 0, "draw_axis": 1}
    assert summary.names[:2] == ("q[0,0]", "q[0,1]")
    assert summary.mean[1] == pytest.approx(result.draws[..., 0, 1].mean())
    assert summary.sd[row] == pytest.approx(series.std())
    assert summary.mcse[row] == pytest.approx(array_stats.mcse(series, **axes))
    assert summary.ess_bulk[row] == pytest.approx(
        array_stats.ess(series, **axes), rel=1e-3
    )
    assert summary.r_hat[row] == pytest.approx(
        array_stats.rhat(series, **axes), abs=1e-4
    )
    assert "<table" in result._repr_html_()


def test_summaries_use_what_is_meaningful():
    space = gm.Product(
        pose=gm.SE(3), plane=gm.Grassmann(4, 2), link=gm.SU(2), angle=gm.Torus(1)
    )
    weights = np.array([[3.0], [2], [0], [0]])

    def log_density(q):
        return (
            3 * trace(q["pose"])
            - (q["pose"][:, :3, 3] ** 2).sum(axis=-1)
            + (weights * q["plane"] ** 2).sum(axis=(1, 2))
            + trace(q["link"]).real
            - 30 * np.cos(q["angle"][:, 0])
        )

    def gradient(q):
        return {
            "pose": 3 * np.eye(4)
            - 2 * q["pose"] * np.outer([1, 1, 1, 0], [0, 0, 0, 1]),
            "plane": 2 * weights * q["plane"],
            "link": np.eye(2),
            "angle": 30 * np.sin(q["angle"]),
        }

    result = draw(space, log_density, gradient=gradient, chains=4, draws=1000)
    summary = result.summary(max_rows=None)
    assert {"pose[2,3]", "link.imag[0,0]", "angle.cos[0]"} <= set(summary.names)
    assert "pose[3,3]" not in summary.names
    assert summary.r_hat.max() < 1.02
    assert min(summary.ess_bulk.min(), summary.ess_tail.min()) > 300
    assert abs(abs(result.mean()["angle"][0]) - np.pi) < 0.02


def test_single_chain_has_an_r_hat():
    summary = draw(gm.SO(3), **fisher(2), chains=1, draws=1500).summary()
    assert (np.abs(summary.r_hat - 1) < 0.02).all()


def test_intrinsic_mean():
    mode = gm.SO(3).exp([0.0, 0, np.pi])
    result = draw(
        gm.SO(3), lambda q: 9 * trace(mode.T @ q), gradient=lambda q: 9 * mode
    )
    assert np.linalg.norm(gm.SO(3).log(mode.T @ result.mean())) < 0.01


@short_runs
def test_arviz_takes_complex_draws_and_products():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        arviz = pytest.importorskip("arviz")
    space = gm.Product(link=gm.SU(2), turn=gm.SO(2))
    result = draw(space, lambda q: trace(q["link"]).real, chains=2, draws=60, warmup=30)
    data = result.to_arviz()
    assert isinstance(data, xarray.DataTree) != arviz.__version__.startswith("0.")
    imaginary = data["posterior"]["link"].sel(part="imag")
    np.testing.assert_array_equal(imaginary, result.draws["link"].imag)
    assert len(arviz.summary(data)) == 12
    assert data["sample_stats"]["diverging"].dtype == bool

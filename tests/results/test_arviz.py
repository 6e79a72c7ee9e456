"""Named dimensions, leave-one-out, and the manual's NumPyro recipe."""

import dataclasses
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.stats
from support import assert_mean, draw

import geomech as gm

DATA = np.random.default_rng(0).normal(1.0, 1.0, 12)


@pytest.fixture(scope="module")
def arviz():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        return pytest.importorskip("arviz")


@pytest.fixture(scope="module")
def result():
    """Normal data of unit variance, with a standard normal prior on their mean."""
    return draw(
        gm.Euclidean(1),
        lambda x: -((DATA - x) ** 2).sum(axis=1) / 2 - x[:, 0] ** 2 / 2,
        gradient=lambda x: DATA.sum() - (len(DATA) + 1) * x,
        observables={
            "y": lambda x: -((DATA - x) ** 2 + np.log(2 * np.pi)) / 2,
            "grid": lambda x: x[:, None] * np.ones((2, 2)),
            "wave": lambda x: np.exp(1j * x * [1, 2, 3]),
        },
    )


@pytest.mark.parametrize("is_bare", [False, True])
def test_loo_is_the_exact_leave_one_out(arviz, result, is_bare):
    if is_bare:
        only = {"y": result.observables["y"]}
        result = dataclasses.replace(result, draws=None, observables=only)
    data = result.to_arviz(log_likelihood="y", dims={"y": ["case"]})
    assert "y" not in data["posterior"]
    loo = arviz.loo(data, pointwise=True)
    found = loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i
    assert found.dims == ("case",)
    count = len(DATA)
    exact = scipy.stats.norm((DATA.sum() - DATA) / count, np.sqrt(1 + 1 / count))
    # The estimate is the harmonic mean of each likelihood, which gives its error.
    ratios = np.exp(exact.logpdf(DATA) - result.observables["y"])
    assert_mean(ratios, 1.0, within=0.02)
    error = arviz.mcse(arviz.convert_to_dataset(ratios))["x"].values
    assert (np.abs(found.values - exact.logpdf(DATA)) < 4 * error).all()


def test_named_dimensions(arviz, result):
    data = result.to_arviz(
        dims={"grid": [None, "side"], "wave": "harmonic", "y": ("case",)},
        coords={"side": ["left", "right"], "harmonic": range(1, 4), "q_dim_0": ["mu"]},
        log_likelihood=["y"],
    )
    posterior = data["posterior"]
    assert posterior["grid"].dims == ("chain", "draw", "grid_dim_0", "side")
    found = posterior["wave"].sel(harmonic=2, part="imag")
    np.testing.assert_allclose(found, np.sin(2 * result.draws[..., 0]))
    assert list(arviz.summary(data, var_names="q", kind="stats").index) == ["q[mu]"]
    assert "y" in result.to_arviz()["posterior"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dims": ["row"]}, "must be a dict"),
        ({"dims": {"x": ["row"]}}, "the variables are"),
        ({"dims": {"q": [1]}}, "list of names"),
        ({"dims": {"q": ["chain", "draw", "row"]}}, "not chain or draw"),
        ({"dims": {"wave": ["row", "kind"]}}, r"has the shape \(3,\)"),
        ({"dims": {"q": ["draw"]}}, "a name of its own"),
        ({"dims": {"grid": ["row", "row"]}}, "a name of its own"),
        ({"dims": {"q": ["grid"]}}, "names a variable"),
        ({"dims": {"q": ["row"], "grid": ["row"]}}, "different names"),
        ({"coords": {"row": [1]}}, "the dimensions are"),
        ({"coords": {"grid_dim_0": "ab"}}, "one label for each"),
        ({"coords": {"grid_dim_0": [1, 2, 3]}}, "has 2 entries"),
        ({"log_likelihood": "z"}, "the observables are"),
        ({"log_likelihood": "wave"}, "complex"),
        ({"log_likelihood": True}, "name of an observable"),
        ({"log_likelihood": np.ones(3)}, "name of an observable"),
    ],
)
def test_bad_options(result, options, message):
    with pytest.raises(gm.GeomechError, match=message):
        result.to_arviz(**options)


@pytest.mark.slow
def test_numpyro_recipe_against_quadrature(arviz):
    pytest.importorskip("numpyro")
    page = (Path(__file__).parents[2] / "docs" / "results.md").read_text("utf-8")
    blocks = re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    names = {"np": np, "gm": gm, "arviz": arviz}
    exec(next(block for block in blocks if "import numpyro" in block), names)
    points, draws = names["points"], names["result"].draws
    # Given the precision, the direction has a von Mises-Fisher density.
    tau, total = np.linspace(0.01, 30, 20_000), points.sum(axis=0)
    kappa = tau * np.linalg.norm(total)
    log_weight = scipy.stats.gamma(2).logpdf(tau) + points.size / 2 * np.log(tau)
    log_weight += kappa - np.log(kappa) + np.log1p(-np.exp(-2 * kappa))
    log_weight -= tau * ((points**2).sum() + len(points)) / 2
    weight = scipy.special.softmax(log_weight)
    length = weight @ (1 / np.tanh(kappa) - 1 / kappa)
    assert_mean(draws["precision"].reshape(4, -1), weight @ tau, within=0.02)
    assert_mean(
        draws["direction"], length * total / np.linalg.norm(total), within=0.005
    )
    normal = scipy.stats.norm(
        draws["direction"][0, 0], draws["precision"][0, 0] ** -0.5
    )
    found = names["data"]["log_likelihood"]["points"][0, 0]
    np.testing.assert_allclose(found, normal.logpdf(points).sum(axis=1))

"""Modes, covariances and summaries on constrained spaces, similarities and scalars."""

import numpy as np
import pytest

import geomech as gm
from geomech.results._poses import pose_rows


def dirichlet(counts):
    return {"target": lambda p: counts @ np.log(p), "gradient": lambda p: counts / p}


@pytest.mark.parametrize("reference", [None, "lebesgue"])
def test_a_dirichlet_mode_has_no_jacobian(reference):
    counts, space = np.array([1.0, 3.0, 0.5]), gm.Simplex(3)
    init = np.full(3, 1 / 3)
    mode = gm.optimize(space, **dirichlet(counts), init=init, reference=reference)
    np.testing.assert_allclose(p := mode.point, counts / counts.sum(), atol=1e-12)
    rates = space.tangent(p, np.eye(2))
    exact = (np.diag(p) - np.outer(p, p)) / counts.sum()
    np.testing.assert_allclose(rates.T @ mode.covariance() @ rates, exact, atol=1e-9)


def test_constrained_factors_and_scalars_together():
    space = gm.Product(
        p=gm.Interval(0, 1),
        c=gm.Correlation(2),
        s=gm.Positive(()),
        a=gm.Euclidean((2, 2)),
    )

    def log_density(q):
        beta = 2 * np.log(q["p"][0]) + 6 * np.log1p(-q["p"][0])
        rest = 4 * np.log(q["s"]) - q["s"] - ((q["a"] - 1) ** 2).sum()
        return beta + rest - (q["c"][0, 1] - 0.6) ** 2

    init = {"p": [0.9], "c": np.eye(2), "s": 1.0, "a": np.zeros((2, 2))}
    mode = gm.optimize(space, log_density, init=init)
    found = mode.point["p"][0], mode.point["c"][0, 1], mode.point["s"]
    np.testing.assert_allclose(found, [0.25, 0.6, 4], atol=1e-8)
    np.testing.assert_allclose(mode.covariance("s"), [[0.25]], atol=1e-7, strict=True)
    np.testing.assert_allclose(mode.covariance("a"), np.eye(4) / 2, atol=1e-7)


@pytest.mark.parametrize("has_gradient", [True, False])
@pytest.mark.parametrize(
    "counts", [[2, 3, 0], [2, 3, 0, 0], [2, 3, -0.5], [0, 0, 1]], ids=str
)
def test_a_mode_on_the_boundary_is_none(counts, has_gradient):
    options = dirichlet(np.array(counts, float))
    options["gradient"] = options["gradient"] if has_gradient else None
    init = np.full(len(counts), 1 / len(counts))
    with pytest.raises(gm.GeomechError, match=r"not converge.*boundary"):
        gm.optimize(gm.Simplex(len(counts)), **options, init=init)


@pytest.mark.parametrize(
    ("name", "arguments", "target", "init"),
    [
        ("Interval", (2, 3), lambda x: -((x - 4) ** 2), [2.5]),
        ("Interval", (0, 1), lambda x: -((x - 1) ** 2), [0.5]),
        ("Ordered", (2,), lambda x: -((x - [1, 0]) ** 2).sum(), [0, 1]),
        ("Correlation", (3,), np.sum, np.eye(3)),
    ],
)
def test_other_boundaries(name, arguments, target, init):
    with pytest.raises(gm.GeomechError, match=r"not converge.*boundary"):
        gm.optimize(getattr(gm, name)(*arguments), target, init=init)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_path_that_brushes_the_boundary_comes_back(seed):
    """This density is finite on the boundary, where the chart makes it level."""
    rng, space = np.random.default_rng(seed), gm.Interval(0, 1, 20)
    best, init = rng.uniform(0.1, 0.9, 20), rng.uniform(0.02, 0.98, 20)
    design = rng.standard_normal((21, 20)) * rng.uniform(0.3, 10, 20)

    def target(x):
        errors = (x - best) @ design.T
        return -(errors**2).sum(axis=1) / 2, -errors @ design

    mode = gm.optimize(space, target, gradient=True, vectorized=True, init=init)
    np.testing.assert_allclose(mode.point, best, atol=1e-10)


def test_covariance_in_a_chart_and_of_a_scalar():
    rng, space = (
        np.random.default_rng(0),
        gm.Product(p=gm.Simplex(3), x=gm.Euclidean(())),
    )
    draws = {"p": rng.dirichlet([0.1] * 3, (2, 50)), "x": rng.normal(size=(2, 50))}
    result = gm.Result(draws=draws, stats={}, observables={}, last={}, space=space)
    logs = gm.Simplex(3).log(draws["p"]).reshape(-1, 2)
    np.testing.assert_allclose(result.covariance("p"), np.cov(logs.T))
    exact = [[draws["x"].var(ddof=1)]]
    np.testing.assert_allclose(result.covariance("x"), exact, strict=True)


def test_similarities_and_extended_poses_in_a_summary():
    signs = np.array([1.0, -1.0] * 10).reshape(2, 10, 1)
    turns = gm.SO(2).exp(np.radians(30 + 2 * signs))
    similar, extended = (np.tile(np.eye(n), (2, 10, 1, 1)) for n in (3, 4))
    similar[..., :2, :2] = (3 + signs[..., None] / 2) * turns
    extended[..., :2, :2], extended[..., :2, 3] = turns, signs + np.array([5, 6])
    space = gm.Product(s=gm.Sim(2), e=gm.SE(2, translations=2), a=gm.Affine(2))
    rows = pose_rows(space, {"s": similar, "e": extended, "a": similar}, None)[0]
    exact = {
        "s.degrees": [[30], [2]],
        "s.scale": [[3], [0.5]],
        "s.translation": np.zeros((2, 2)),
        "e.degrees": [[30], [2]],
        "e.translation[0]": np.zeros((2, 2)),
        "e.translation[1]": [[5, 6], [1, 1]],
    }
    assert list(rows) == list(exact)
    for label, row in exact.items():
        np.testing.assert_allclose(rows[label], row, atol=1e-10)


def test_a_similarity_has_no_modular_term():
    group = gm.Sim(2)
    centre = group.exp([1.0, 0.7, 3.0, -2.0])
    mode = gm.optimize(
        group,
        lambda q: -((q - centre) ** 2).sum() / 2,
        gradient=lambda q: centre - q,
        init=group.identity,
    )
    np.testing.assert_allclose(mode.point, centre, atol=1e-12)
    exact = np.diag([0.5, 0.5, 1, 1]) * np.exp(-1.4)
    np.testing.assert_allclose(mode.covariance(), exact, atol=1e-8)

"""Draws on every group against an exact moment."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.spatial.transform import Rotation
from scipy.special import iv
from support import (
    assert_mean,
    both_kernels,
    draw,
    fisher,
    fisher_trace,
    third_party,
    trace,
    transpose,
)

import geomech as gm


def expectation(function, weight, low, high):
    return (
        quad(lambda x: function(x) * weight(x), low, high)[0]
        / quad(weight, low, high)[0]
    )


def squares(q):
    return (np.abs(q) ** 2).sum(axis=(-2, -1))


def weyl_trace(group, beta):
    """E Re tr q under exp(beta Re tr q), by Weyl's integration formula."""
    rank = {"SO": group.n // 2, "SU": group.n - 1, "U": group.n}[type(group).__name__]
    grid = np.meshgrid(*[np.arange(40) * np.pi / 20] * rank)
    if isinstance(group, gm.SO):  # of even size
        roots, traces = np.cos(grid), 2 * np.cos(grid).sum(axis=0)
    else:
        roots = np.exp(1j * np.array([*grid, -sum(grid)][: group.n]))
        traces = roots.real.sum(axis=0)
    weight = np.exp(beta * traces)
    for i, j in zip(*np.triu_indices(len(roots), 1), strict=True):
        weight = weight * np.abs(roots[i] - roots[j]) ** 2
    return (weight * traces).sum() / weight.sum()


@both_kernels
def test_so3(kernel):
    result = draw(gm.SO(3), **fisher(1.5), kernel=kernel)
    assert_mean(trace(result.draws), fisher_trace(1.5), within=0.02)
    assert_mean(trace(result.draws) ** 2, fisher_trace(1.5, 2), within=0.06)
    np.testing.assert_allclose(
        result.stats["lp"], 1.5 * trace(result.draws), atol=1e-12
    )


@pytest.mark.parametrize(
    "group",
    [gm.SO(2), gm.SO(4), gm.SU(2), gm.SU(3), gm.SU(4), gm.U(1), gm.U(2)],
    ids=repr,
)
def test_compact_groups(group):
    mode = group.random_uniform(rng=1)  # so that a wrong conjugation would show

    def log_density(q):
        return 1.5 * (mode.conj() * q).real.sum(axis=(-2, -1))

    result = draw(group, log_density, gradient=lambda q: 1.5 * mode)
    assert_mean(log_density(result.draws) / 1.5, weyl_trace(group, 1.5), within=0.02)
    assert group.contains(result.last, atol=1e-12).all()


@both_kernels
@pytest.mark.parametrize("group", [gm.SL(2), gm.Sp(2)], ids=repr)
def test_sl2(group, kernel):
    # Haar measure is uniform in |q|^2 = 2 cosh 2r, for singular values e^r and e^-r.
    result = draw(
        group,
        lambda q: -2 * squares(q),
        gradient=lambda q: -4 * q,
        kernel=kernel,
        draws=600,
    )
    assert_mean(squares(result.draws), 2 + 1 / 2, within=0.015)


def test_lorentz():
    # q[0, 0] is cosh r of a point of hyperbolic 3-space, whose measure is sinh^2 r.
    corner = np.diag([1.0, 0, 0, 0])
    result = draw(
        gm.Lorentz(1, 3), lambda q: -6 * q[:, 0, 0], gradient=lambda q: -6 * corner
    )
    exact = expectation(
        np.cosh, lambda r: np.sinh(r) ** 2 * np.exp(-6 * np.cosh(r)), 0, 5
    )
    assert_mean(result.draws[..., 0, 0], exact, within=0.006)


@pytest.mark.parametrize(("reference", "exact"), [("lebesgue", 16), ("invariant", 12)])
def test_gl2(reference, exact):
    # Under det^p times a Gaussian against Lebesgue measure, E |q|^2 = 4 + 2 p.
    result = draw(
        gm.GL(2),
        lambda q: 6 * np.log(np.linalg.det(q)) - squares(q) / 2,
        gradient=lambda q: 6 * transpose(np.linalg.inv(q)) - q,
        reference=reference,
    )
    assert_mean(squares(result.draws), exact, within=0.15)


@both_kernels
@pytest.mark.parametrize(("reference", "exact"), [("invariant", 8), ("lebesgue", 10)])
def test_affine_group_is_not_unimodular(reference, exact, kernel):
    def log_density(q):
        return 9 * np.log(q[:, 0, 0]) - q[:, 0, 0] - q[:, 0, 1] ** 2 / 2

    def gradient(q):
        out = np.zeros_like(q)
        out[:, 0, 0], out[:, 0, 1] = 9 / q[:, 0, 0] - 1, -q[:, 0, 1]
        return out

    result = draw(
        gm.Affine(1), log_density, gradient=gradient, reference=reference, kernel=kernel
    )
    assert_mean(result.draws[..., 0, 0], exact, within=0.08)
    assert_mean(result.draws[..., 0, 1] ** 2, 1, within=0.04)
    np.testing.assert_allclose(result.stats["lp"][0], log_density(result.draws[0]))


@pytest.mark.parametrize("n", [2, 3])
def test_rigid_motions(n):
    def gradient(q):
        out = np.zeros_like(q)
        out[:, :n, :n], out[:, :n, n] = 2 * np.eye(n), 3 - q[:, :n, n]
        return out

    result = draw(
        gm.SE(n),
        lambda q: 2 * trace(q) - ((q[:, :n, n] - 3) ** 2).sum(axis=-1) / 2,
        gradient=gradient,
    )
    exact = fisher_trace(2) if n == 3 else 2 * iv(1, 4) / iv(0, 4)
    assert_mean(trace(result.draws) - 1, exact, within=0.02)
    assert_mean(result.draws[..., :n, n] ** 2, 10, within=0.12)


def test_group_from_a_basis():
    e = np.eye(3)
    upper = np.triu(np.ones((3, 3)), 1)
    group = gm.MatrixLieGroup([np.outer(e[i], e[j]) for i, j in np.argwhere(upper)])
    result = draw(
        group, lambda q: -squares(q * upper) / 2, gradient=lambda q: -q * upper
    )
    assert_mean(result.draws[..., upper > 0] ** 2, 1, within=0.04)


def test_correlated_gaussian():
    covariance = np.array([[1, 0.99 * 30], [0.99 * 30, 900]])
    precision = np.linalg.inv(covariance)
    result = draw(
        gm.Euclidean(2),
        lambda x: -((x @ precision) * x).sum(axis=-1) / 2,
        gradient=lambda x: -x @ precision,
    )
    products = result.draws[..., None] * result.draws[..., None, :]
    assert_mean(products / covariance, 1, within=0.03)


@pytest.mark.parametrize(("reference", "exact"), [("lebesgue", 7), ("invariant", 6)])
def test_gamma(reference, exact):
    result = draw(
        gm.Positive(2),
        lambda x: (6 * np.log(x) - x).sum(axis=-1),
        gradient=lambda x: 6 / x - 1,
        reference=reference,
    )
    assert_mean(result.draws, exact, within=0.05)


@both_kernels
def test_angles_around_the_cut(kernel):
    kappa = np.array([0.5, 20])
    result = draw(
        gm.Torus(2),
        lambda x: -np.cos(x) @ kappa,
        gradient=lambda x: kappa * np.sin(x),
        kernel=kernel,
    )
    assert_mean(-np.cos(result.draws), iv(1, kappa) / iv(0, kappa), within=0.02)
    assert (np.abs(result.draws) <= np.pi).all()


def test_metropolis_corrects_a_coarse_step():
    # Unadjusted, this step size would give the variance 1 / (1 - h^2 / 4) = 2.3.
    result = draw(
        gm.Euclidean(1),
        lambda x: -(x[:, 0] ** 2) / 2,
        gradient=lambda x: -x,
        kernel=gm.HMC(step_size=1.5, steps=1),
        integrator=gm.Leapfrog(),
    )
    assert_mean(result.draws**2, 1, within=0.03)
    assert (result.stats["n_steps"] == 1).all()
    assert (result.stats["step_size"] == 1.5).all()


@pytest.mark.parametrize("step_size", [0.25, 1.3])
def test_nuts_is_exact_at_any_step_size(step_size):
    result = draw(
        gm.SO(3),
        **fisher(0.7),
        kernel=gm.NUTS(step_size=step_size),
        chains=256,
        warmup=20,
    )
    assert_mean(trace(result.draws), fisher_trace(0.7), within=0.008)


@pytest.mark.slow
@both_kernels
def test_nested_products_and_powers(kernel):
    space = gm.Product(
        joints=gm.Power(gm.Product(turn=gm.SO(3), size=gm.Positive(1)), 2),
        frame=gm.CartanMetric(gm.SL(2)),
        pointers=gm.Power(gm.Power(gm.Sphere(2), 1), (2,)),
    )
    kappa, strength = np.array([1.5, 30]), np.array([[[0, 0, 2.0]], [[0, 0, 50.0]]])

    def log_density(q):
        size = q["joints"]["size"]
        return (
            trace(q["joints"]["turn"]) @ kappa
            + (9 * np.log(size) - size).sum(axis=(1, 2))
            - 2 * squares(q["frame"])
            + (strength * q["pointers"]).sum(axis=(1, 2, 3))
        )

    def gradient(q):
        turn, size = kappa[:, None, None] * np.eye(3), 9 / q["joints"]["size"] - 1
        joints = {"turn": turn, "size": size}
        return {"joints": joints, "frame": -4 * q["frame"], "pointers": strength}

    found = draw(
        space,
        log_density,
        gradient=gradient,
        reference="lebesgue",
        kernel=type(kernel)(target_acceptance=0.97),  # SL(2) has very stiff tails
        chains=16,
        draws=600,
    )
    joints, pull = found.draws["joints"], strength[..., 2]
    assert_mean(trace(joints["turn"]), [*map(fisher_trace, kappa)], within=0.03)
    assert_mean(joints["size"], 10, within=0.1)
    assert_mean(squares(found.draws["frame"]), 2.5, within=0.015)
    assert_mean(
        found.draws["pointers"][..., 2], 1 / np.tanh(pull) - 1 / pull, within=0.02
    )
    assert space.factors["joints"].contains(
        space.factors["joints"].mean(found.last["joints"])
    )
    with pytest.raises(
        gm.GeomechError, match="too widely"
    ):  # it is uniform round SO(2)
        gm.SL(2).mean(found.last["frame"])


def test_drill_posterior():
    table = np.genfromtxt(
        third_party("drill_quaternions.csv"), delimiter=",", dtype=str
    )
    rows = table[(table[:, 1] == "Wrist") & (table[:, 2] == "1"), 4:]
    rows = rows[~np.isin(rows, ["", "NA"]).any(axis=1)].astype(float)
    assert len(rows) == 36
    total = 5 * Rotation.from_quat(rows, scalar_first=True).as_matrix().sum(axis=0)
    result = gm.sample(
        gm.SO(3), lambda R: np.sum(total * R), gradient=lambda R: total, rng=0
    )
    reference = [
        [0.96961, -0.21278, -0.08604],
        [0.22778, 0.93743, 0.24992],
        [0.02758, -0.26310, 0.96070],
    ]
    assert_mean(result.draws, reference, within=0.0015)
    assert_mean(result.stats["lp"], 426.644, within=0.04)

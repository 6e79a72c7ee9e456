"""Hard targets, with nothing tuned by hand."""

import numpy as np
import pytest
from anisotropy import efficiency
from arviz_stats.base import array_stats
from scipy.special import ive
from support import (
    assert_mean,
    both_kernels,
    draw,
    fisher,
    fisher_trace,
    short_runs,
    trace,
)

import geomech as gm

DEFAULTS = {"chains": 4, "warmup": 500, "draws": 1000}


def smallest_ess(series):
    return array_stats.ess(series, chain_axis=0, draw_axis=1).min()


@both_kernels
@pytest.mark.parametrize(
    ("space", "square"),
    [
        (gm.SO(3), 1 / 3),
        (gm.SO(8), 1 / 8),
        (gm.SU(3), 1 / 3),
        (gm.Torus(2), np.pi**2 / 3),
        (gm.Sphere(2), 1 / 3),
        (gm.Stiefel(5, 2), 1 / 5),
    ],
    ids=repr,
)
def test_flat_density(space, square, kernel):
    result = draw(
        space,
        lambda q: np.zeros(len(q)),
        gradient=np.zeros_like,
        kernel=kernel,
        draws=300,
    )
    assert result.stats["acceptance_rate"].min() > 1 - 1e-9
    assert result.stats["step_size"].max() < 2 * np.pi
    assert result.stats["n_steps"].mean() < 8
    first = result.draws.reshape(32, 300, -1)[..., 0]
    assert_mean(first.real, 0, within=0.04)
    assert_mean(np.abs(first) ** 2, square, within=0.03 * square)


@both_kernels
def test_von_mises_fisher_in_256_dimensions(kernel):
    pull = 100 * np.eye(256)[0]
    result = draw(
        gm.Sphere(255),
        lambda x: x @ pull,
        gradient=lambda x: pull,
        kernel=kernel,
        **DEFAULTS,
    )
    assert_mean(result.draws[..., 0], ive(128, 100) / ive(127, 100), within=0.002)


@both_kernels
def test_concentration_of_1e8(kernel):
    result = draw(gm.SO(3), **fisher(1e8), kernel=kernel, **DEFAULTS)
    assert_mean(1e8 * (3 - trace(result.draws)), 1.5, within=0.05)


@both_kernels
@pytest.mark.parametrize("joined", [False, True], ids=["product", "SE(3)"])
def test_hundredth_of_a_radian_with_a_hundred_units(joined, kernel):
    def parts(q):
        return (q[..., :3, :3], q[..., :3, 3]) if joined else (q["turn"], q["shift"])

    def log_density(q):
        turn, shift = parts(q)
        return 5000 * trace(turn) - (shift**2).sum(axis=-1) / 2e4

    def gradient(q):
        out = np.zeros_like(q) if joined else {k: np.zeros_like(q[k]) for k in q}
        parts(out)[0][:], parts(out)[1][:] = 5000 * np.eye(3), -parts(q)[1] / 1e4
        return out

    space = gm.SE(3) if joined else gm.Product(turn=gm.SO(3), shift=gm.Euclidean(3))
    options = DEFAULTS | {"chains": 8}
    result = draw(space, log_density, gradient=gradient, kernel=kernel, **options)
    turn, shift = parts(result.draws)
    assert_mean(1e4 * (3 - trace(turn)), 1e4 * (3 - fisher_trace(5000)), within=0.1)
    assert_mean(shift**2 / 1e4, 1, within=0.05)


@pytest.mark.parametrize(
    ("group", "widest", "kernel"),
    [
        (gm.SO(3), 1e-2, gm.HMC()),
        pytest.param(gm.SO(3), 1e-2, gm.NUTS(), marks=pytest.mark.slow),
        (gm.SE(3), 1e-3, gm.HMC()),
    ],
    ids=repr,
)
def test_thousandfold_oblique_spreads_cost_less_than_twice(group, widest, kernel):
    # Much wider, and the group's curvature bends the ridge by more than its width.
    isotropic, _ = efficiency(group, np.full(group.dim, widest), kernel, 0)
    oblique, _ = efficiency(
        group, np.geomspace(widest / 1000, widest, group.dim), kernel, 0
    )
    assert oblique > isotropic / 2


@short_runs
@pytest.mark.parametrize("start", [None, np.zeros(101)], ids=["random", "zeros"])
def test_warm_up_does_not_fall_into_the_neck_of_a_funnel(start):
    def target(x):
        v, pull = x[:, :1], np.exp(-x[:, :1]) * x[:, 1:]
        squares = (pull * x[:, 1:]).sum(axis=1, keepdims=True)
        value = -(v**2 / 9 + 100 * v + squares)[:, 0] / 2
        return value, np.hstack([squares / 2 - 50 - v / 9, -pull])

    options = {"init": start, "draws": 1, "kernel": gm.HMC(max_steps=16), "chains": 8}
    result = draw(gm.Euclidean(101), target, gradient=True, **options)
    assert np.abs(result.last[:, 0]).max() < 9  # three deviations; the mode is at -450


@both_kernels
def test_dense_metric_couples_factors(kernel):
    def gap(q):
        return (q["turn"][:, 1, 0] - q["shift"][:, 0]) / 2e-4

    def gradient(q):
        turn = np.tile(500.0 * np.eye(2), (len(q["turn"]), 1, 1))
        turn[:, 1, 0] = -gap(q) / 2e-4
        return {"turn": turn, "shift": gap(q)[:, None] / 2e-4}

    space = gm.Product(turn=gm.SO(2), shift=gm.Euclidean(1))
    result = draw(
        space,
        lambda q: 500 * trace(q["turn"]) - gap(q) ** 2 / 2,
        gradient=gradient,
        kernel=kernel,
        init={"turn": np.eye(2), "shift": 0.0},
        **DEFAULTS,
    )
    # A diagonal metric would need over 100 steps for each effective draw.
    assert result.stats["n_steps"].sum() / smallest_ess(result.draws["shift"]) < 20


@both_kernels
def test_one_chain_from_far_away(kernel):
    scales = np.array([1e-3, 1.0, 1e3])
    result = draw(
        gm.Euclidean(3),
        lambda x: -((x / scales) ** 2).sum(axis=-1) / 2,
        gradient=lambda x: -x / scales**2,
        init=[1e4, -1e6, 1e8],
        kernel=kernel,
        **DEFAULTS | {"chains": 1, "draws": 4000},
    )
    assert_mean((result.draws / scales) ** 2, 1, within=0.1)
    assert result.stats["n_steps"].mean() < 8


@both_kernels
def test_a_straggler_in_a_stiff_tail_catches_up(kernel):
    result = draw(
        gm.Positive(1),
        lambda x: (20 * np.log(x) - x)[:, 0],
        gradient=lambda x: 20 / x - 1,
        reference="invariant",
        init=[[1e12], [1e-12], *[[20.0]] * 30],
        kernel=kernel,
    )
    assert_mean(result.draws, 20, within=0.1)


def test_many_scales_get_a_diagonal_metric():
    scales = np.geomspace(1e-2, 1e2, 300)
    result = draw(
        gm.Euclidean(300),
        lambda x: -((x / scales) ** 2).sum(axis=-1) / 2,
        gradient=lambda x: -x / scales**2,
        **DEFAULTS,
    )
    assert_mean(((result.draws / scales) ** 2).mean(axis=-1), 1, within=0.003)
    assert result.stats["n_steps"].mean() < 12


def test_tuning_ends_with_warm_up():
    result = draw(gm.SO(3), **fisher(3), kernel=gm.NUTS(), draws=100)
    assert np.ptp(result.stats["step_size"]) == 0


def test_tuned_trajectories_are_jittered():
    stats = draw(gm.SO(3), **fisher(3), draws=100).stats
    duration = stats["step_size"] * stats["n_steps"]
    assert duration.max() > 1.5 * duration.min()


@pytest.mark.parametrize(
    "kernel",
    [gm.HMC(step_size=0.1), gm.HMC(steps=3), gm.HMC(jitter=0.2, max_steps=2)],
    ids=repr,
)
def test_what_is_given_is_kept_and_the_rest_is_tuned(kernel):
    result = draw(gm.SO(3), **fisher(3), kernel=kernel)
    assert_mean(trace(result.draws), fisher_trace(3), within=0.015)
    steps, sizes = result.stats["n_steps"], result.stats["step_size"]
    assert kernel.step_size is None or (sizes == 0.1).all()
    assert kernel.steps is None or (steps == 3).all()
    assert steps.max() <= kernel.max_steps


def test_a_metric_keeps_its_own_geodesics():
    calls = []

    class Watched(gm.InertiaMetric):
        def drift(self, q, v, t):
            calls.append(len(q))
            return super().drift(q, v, t)

    result = draw(Watched(gm.SO(3), [1.0, 2, 3]), **fisher(1.5))
    assert_mean(trace(result.draws), fisher_trace(1.5), within=0.03)
    assert sum(calls) > result.stats["n_steps"].sum()

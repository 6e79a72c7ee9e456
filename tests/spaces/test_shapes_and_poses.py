"""Exact moments on scalars and arrays, on similarities, and on extended poses."""

import numpy as np
import pytest
from spaces.specimens import close
from support import assert_mean, draw, fisher_trace, trace

import geomech as gm
from geomech.drifts._actions import OnGroup, action


@pytest.mark.parametrize("shape", [(), (2, 3)])
def test_gammas_of_any_shape(shape):
    a = 2 + np.arange(np.prod(shape)).reshape(shape)
    result = draw(
        gm.Positive(shape),
        lambda x: ((a - 1) * np.log(x) - x).reshape(len(x), -1).sum(axis=1),
        gradient=lambda x: (a - 1) / x - 1,
        reference="lebesgue",
        init=np.ones(shape).tolist(),
    )
    assert result.draws.shape == (32, 400, *shape)
    assert result.mean().shape == shape
    assert_mean(result.draws, a, within=0.05)


def test_a_lone_scalar_with_no_gradient(tmp_path):
    result = gm.sample(gm.Euclidean(()), lambda x: -((x - 3) ** 2) / 2, init=0, rng=0)
    assert_mean(result.draws, 3, within=0.03)
    assert result.summary().names == ("q", "lp")
    result.save(tmp_path / "scalar.nc")
    assert gm.load(tmp_path / "scalar.nc").last.shape == (4,)


@pytest.mark.parametrize(
    ("n", "reference", "power"),
    [
        (3, None, -3),
        pytest.param(3, "lebesgue", 1, marks=pytest.mark.slow),
        pytest.param(2, "invariant", -2, marks=pytest.mark.slow),
    ],
)
def test_the_measure_of_the_scale_of_a_similarity(n, reference, power):
    """Against ``s^power d(log s)``, a normal in log s moves by power * variance."""

    def density(q):
        block, shift, gradient = q[:, :n, :n], q[:, :n, n], np.zeros_like(q)
        square = (block**2).sum(axis=(1, 2), keepdims=True)
        log_scale = np.log(square / n) / 2
        gradient[:, :n, :n], gradient[:, :n, n] = (
            -log_scale * block / square / 0.09,
            -shift,
        )
        return -(log_scale[:, 0, 0] ** 2) / 0.18 - (shift**2).sum(axis=1) / 2, gradient

    # Untuned, so that warm-up cannot trade the drift for one with no modular term.
    kernel = gm.HMC(step_size=0.2, steps=8)
    q = draw(
        gm.Sim(n), density, gradient=True, reference=reference, kernel=kernel
    ).draws
    assert_mean(np.linalg.slogdet(q)[1] / n, 0.09 * power, within=0.006)
    assert_mean(q[..., :n, n] ** 2, 1, within=0.04)
    assert gm.Sim(n).contains(q[:, -1], atol=1e-11).all()


def test_an_extended_pose():
    centre = np.array([[1.0, -40], [2, 50], [3, 60]])

    def density(q):
        miss, gradient = q[:, :3, 3:] - centre, np.zeros_like(q)
        gradient[:, :3, :3], gradient[:, :3, 3:] = 5 * np.eye(3), -miss
        return 5 * trace(q[:, :3, :3]) - (miss**2).sum(axis=(1, 2)) / 2, gradient

    q = draw(gm.SE(3, translations=2), density, gradient=True).draws
    assert_mean(trace(q[..., :3, :3]), fisher_trace(5), within=0.006)
    assert_mean((q[..., :3, 3:] - centre) ** 2, 1, within=0.04)


@pytest.mark.parametrize(("n", "k"), [(2, 2), (3, 2), (3, 3)])
def test_the_action_with_several_translations(n, k):
    group, rng = gm.SE(n, translations=k), np.random.default_rng(0)
    centre, *points = group.exp(rng.standard_normal((4, group.dim)))
    q, v = np.array(points), rng.standard_normal((3, group.dim))
    drift, gradient = action(group, centre), rng.standard_normal(q.shape)
    expected = centre @ group.exp(0.7 * v) @ np.linalg.solve(centre, q)
    close(drift.move(q, v, 0.7)[0], expected)
    close(drift.pull(q, gradient), OnGroup(group, centre).pull(q, gradient))

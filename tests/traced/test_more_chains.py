"""The compiled program on constrained spaces, similarities, scalars and arrays."""

import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_mean, fisher_trace, trace
from traced import test_chains

import geomech as gm

slow = pytest.mark.slow
CONSTRAINED = gm.Product(
    p=gm.Power(gm.Simplex(3), 2),
    r=gm.Correlation(3),
    i=gm.Interval(-1, 2, 2),
    o=gm.Ordered(3),
)
SHAPED = gm.Product(
    a=gm.Euclidean(()), b=gm.Power(gm.Positive(()), 2), c=gm.Positive((2, 2))
)
POSES = gm.Product(
    a=gm.Sim(3), b=gm.SE(3, translations=2), c=gm.SE(2, translations=2), d=gm.Sim(2)
)


@pytest.mark.parametrize(
    ("space", "acts"),
    [
        (CONSTRAINED, False),
        pytest.param(SHAPED, True, marks=slow),
        pytest.param(POSES, False, marks=slow),
        pytest.param(POSES, True, marks=slow),
    ],
    ids=["constrained", "shaped", "poses", "poses by the action"],
)
def test_both_paths_make_the_same_transitions(space, acts):
    test_chains.test_both_paths_make_the_same_transitions(space, acts)


@slow
def test_a_whole_run_is_compiled_and_exact():
    alpha = np.array([0.05, 0.05, 3.0, 0.5])
    space = gm.Product(p=gm.Simplex(4), r=gm.Correlation(3), s=gm.Positive(()))

    def log_density(q):
        assert q["s"].shape == ()
        lkj = jnp.linalg.slogdet(q["r"])[1]
        return (alpha - 1) @ jnp.log(q["p"]) + lkj + 2 * jnp.log(q["s"]) - q["s"]

    result = gm.sample(space, log_density, autodiff="jax", reference="lebesgue", rng=0)
    p, r, s = result.draws.values()
    assert not result.notes
    assert_mean(p, alpha / alpha.sum(), within=0.01)
    assert_mean(r[..., [0, 0, 1], [1, 2, 2]] ** 2, 1 / 6, within=0.007)
    assert_mean(s, 3, within=0.06)
    lp = np.log(p) @ (alpha - 1) + np.linalg.slogdet(r)[1] + 2 * np.log(s) - s
    np.testing.assert_allclose(result.stats["lp"], lp, atol=1e-9)


@slow
def test_mass_beyond_the_digits_of_an_interval_is_reported():
    """A third of it is, and the steps grow too short ever to cross the last digits."""
    low, high = 1e6, 1e6 + 1

    def log_density(x):
        return -0.95 * (jnp.log(x - low) + jnp.log(high - x)).sum()

    with pytest.warns(gm.SamplingWarning) as caught:
        gm.sample(gm.Interval(low, high), log_density, autodiff="jax", rng=0)
    assert any("missing from the draws" in str(each.message) for each in caught)


@slow
def test_a_density_made_of_a_similaritys_own_methods():
    """Left Haar measure is the same about any centre, and in s it is ds / s^4."""
    group = gm.Sim(3)
    centre = group.exp([0.3, -1, 0.5, 1, 20, -30, 10])

    def log_density(q):
        seen = group.product(group.inverse(centre), q)
        scale = group.log(seen)[3]
        turn = 3 * jnp.trace(seen[:3, :3]) / jnp.exp(scale)
        return turn - (scale / 0.3) ** 2 / 2 - (seen[:3, 3] ** 2).sum() / 2

    result = gm.sample(group, log_density, autodiff="jax", init=centre, rng=0)
    seen = np.linalg.solve(centre, result.draws)
    scale = np.cbrt(np.linalg.det(seen))
    assert not result.notes
    assert_mean(np.log(scale), -3 * 0.3**2, within=0.01)
    assert_mean(trace(seen[..., :3, :3]) / scale, fisher_trace(3), within=0.02)

"""Finer steps and stretched steps keep the target's law, and are counted."""

import numpy as np
import pytest
from scipy import stats
from support import both_kernels, short_runs

import geomech as gm
from geomech._kernels import transitions as rows
from geomech.densities._target import target_hamiltonian
from geomech.drifts._motion import Motion
from geomech.transitions._kernel import Chains, Dynamics, Tuning
from geomech.transitions._system import System


def evolved(space, target, start, kernel, tuning, rounds):
    """Independent exact draws after some transitions, and the mean statistics."""
    motion, rng = Motion.on(space), np.random.default_rng(1)
    hamiltonian = target_hamiltonian(motion, target, True, None, True, "invariant")
    dynamics = Dynamics(system := System(hamiltonian, motion), gm.Leapfrog(), motion)
    chains, tables = Chains.on(system, start), []
    with np.errstate(all="ignore"):
        for _ in range(rounds):
            chains, table = kernel._transition(dynamics, chains, tuning, rng)
            tables.append(table)
    return chains.position, np.mean(tables, axis=(0, 2))


def assert_share(happened, exact):
    assert abs(happened.mean() - exact) < 4 * np.sqrt(
        exact * (1 - exact) / len(happened)
    )


@pytest.mark.parametrize("kernel", [gm.HMC(steps=2), gm.NUTS(max_depth=2)], ids=repr)
def test_finer_steps_keep_a_funnel(kernel):
    def target(x):
        pull = np.exp(-x[:, :1]) * x[:, 1:]
        spread = pull * x[:, 1:]
        value = -(x[:, :1] ** 2 / 4 + x[:, :1] + spread) / 2
        return value[:, 0], np.hstack([(spread - 1) / 2 - x[:, :1] / 4, -pull])

    start = np.random.default_rng(0).standard_normal((20_000, 2)) * [2, 1]
    start[:, 1] *= np.exp(start[:, 0] / 2)
    tuning = Tuning(1.5, refinements=3)
    end, means = evolved(gm.Euclidean(2), target, start, kernel, tuning, 12)
    for level in (-2.5, -1, 1):
        assert_share(end[:, 0] < level, stats.norm(0, 2).cdf(level))
    assert means[rows.GRADIENTS] > 2 * means[rows.STEPS]  # so many steps were refined
    assert np.mean(end[start[:, 0] < -2.5, 0] > -2.5) > 0.3  # and the neck was left


@pytest.mark.parametrize("kernel", [gm.HMC(steps=2), gm.NUTS(max_depth=2)], ids=repr)
def test_finer_steps_keep_a_jump_and_an_edge_on_the_sphere(kernel):
    """The height is uniform a priori: none below -0.5, and e^3 times more above 0.5."""

    def target(x):
        value = np.where(x[:, 2] > -0.5, 3.0 * (x[:, 2] > 0.5), -np.inf)
        return value, np.zeros_like(x)

    rng, upper = np.random.default_rng(0), np.exp(3) / (2 + np.exp(3))
    z = np.where(
        rng.random(8000) < upper, rng.uniform(0.5, 1, 8000), rng.random(8000) - 0.5
    )
    start = np.column_stack([np.sqrt(1 - z * z), 0 * z, z])
    end, means = evolved(
        gm.Sphere(2), target, start, kernel, Tuning(0.5, refinements=4), 10
    )
    assert_share(end[:, 2] > 0.5, upper)
    assert means[rows.GRADIENTS] < 4 * means[rows.STEPS]  # it soon gives up on both


def test_stretched_steps_keep_a_cauchy():
    def target(x):
        return -np.log1p(x[:, 0] ** 2), -2 * x / (1 + x**2)

    start = np.random.default_rng(0).standard_cauchy((40_000, 1))
    tuning = Tuning(1.0, refinements=1, tail_rate=0.5, tail_level=1.0)
    end = evolved(gm.Euclidean(1), target, start, gm.HMC(steps=2), tuning, 20)[0][:, 0]
    for size in (1, 5, 50):
        assert_share(np.abs(end) > size, 2 * stats.cauchy.sf(size))
    assert np.mean(np.abs(end[np.abs(start[:, 0]) > 200]) < 200) > 0.3


@short_runs
@both_kernels
@pytest.mark.parametrize("integrator", [gm.BCSS(2), gm.ForceGradient()], ids=repr)
def test_every_gradient_of_a_draw_is_counted(kernel, integrator):
    def run(draws):
        calls = []

        def gradient(x):
            calls.append(len(x))
            return 1 - np.exp(x)

        call = {"kernel": kernel, "integrator": integrator, "warmup": 50, "thin": 2}
        call |= {"gradient": gradient, "vectorized": True, "draws": draws, "rng": 0}
        result = gm.sample(
            gm.Euclidean(2), lambda x: (x - np.exp(x)).sum(axis=1), **call
        )
        return result.stats, sum(calls)

    (_, early), (found, late) = run(1), run(200)
    assert found["n_gradients"][:, 1:].sum() == late - early
    assert (found["n_gradients"] > integrator.cost * found["n_steps"]).any()


@short_runs
def test_a_lattice_is_never_refined():
    action = gm.lattice.WilsonAction(gm.SU(2), (6, 6, 6), beta=4.0)
    coarse = gm.HMC(target_acceptance=0.3)
    found = gm.sample(action.space, action, kernel=coarse, warmup=40, draws=50, rng=0)
    assert (abs(found.stats["energy_error"]) > 2).any()
    np.testing.assert_array_equal(
        found.stats["n_gradients"], 2 * found.stats["n_steps"]
    )


@short_runs
def test_rounding_never_gets_a_wild_step_accepted():
    """Among these are a few whose kinetic energy is computed as hugely negative."""
    exact = stats.wishart(6, np.eye(4)).rvs(4000, np.random.default_rng(0))
    kernel = gm.HMC(step_size=4.0, steps=1, jitter=0.5)
    options = {"init": exact, "chains": 4000, "warmup": 0, "draws": 20, "rng": 0}
    result = gm.sample(gm.SPD(4), gm.Wishart(6, np.eye(4)), kernel=kernel, **options)
    assert np.trace(result.draws, axis1=-2, axis2=-1).max() < 100  # of chi2(24)

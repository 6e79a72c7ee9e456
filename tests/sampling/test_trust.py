"""Hard targets are right or loud, easy ones are quiet, and each remedy works."""

import known
import numpy as np
import pytest
from arviz_stats.base import array_stats
from support import assert_mean, both_kernels, draw, fisher, short_runs, trace
from trust import scores

import geomech as gm

slow = pytest.mark.slow


def assert_right(target, result, *, within):
    series, exact = target.checks(result.draws)
    assert_mean(series, exact, within=within * series.std(axis=(0, 1)))


@both_kernels
@pytest.mark.parametrize(
    "start", [None, np.ones(20), np.full(20, 1e3)], ids=["random", "near", "far"]
)
def test_arrival_goes_by_mass_and_not_by_height(start, kernel):
    result = known.spike().sample(0, init=start, kernel=kernel)
    assert_mean((result.draws**2).mean(axis=-1), 0.999, within=0.02)


@pytest.mark.parametrize(
    "make", [known.concentration, known.mixed_units, known.map_pose]
)
@pytest.mark.parametrize("chains", [4, pytest.param(64, marks=slow)])
@pytest.mark.parametrize("seed", [2, pytest.param(3, marks=slow)])
def test_no_chain_is_left_behind(make, chains, seed):
    result = (target := make()).sample(seed, chains=chains, draws=4000 // chains + 100)
    assert_right(target, result, within=0.05)


@slow
@short_runs
@pytest.mark.parametrize(
    ("kernel", "draws", "within"),
    [
        (gm.HMC(), 1000, 0.15),
        (gm.HMC(), 8000, 0.06),
        (gm.NUTS(), 4000, 0.12),
    ],
    ids=repr,
)
def test_the_neck_of_a_funnel_is_reached(kernel, draws, within):
    result = (target := known.eight_schools()).sample(7, draws=draws, kernel=kernel)
    assert_right(target, result, within=within)
    assert result.draws["tau"].min() < 0.1


def test_trajectories_reach_into_heavy_tails():
    result = (target := known.student()).sample(0, chains=64)
    assert_right(target, result, within=0.015)


@short_runs
@pytest.mark.parametrize("seed", range(3))
def test_a_cauchy_is_right_or_loud(seed):
    result = (target := known.cauchy()).sample(seed)
    assert result.warnings or np.abs(scores(target, result)).max() < 4


@pytest.mark.parametrize("seed", range(5))
def test_stiff_tails_raise_no_alarm(seed):
    assert not known.hyperbolic().sample(seed).stats["diverging"].any()


def test_a_flag_manifold_raises_no_alarm():
    group, corner = gm.SU(3), np.diag([1.0, 0, 0])
    weights = [
        abs(b[0, 1]) + 2 * abs(b[0, 2]) + 3.5 * abs(b[1, 2]) or 1 for b in group.basis
    ]
    torus = [np.diag([1j, -1j, 0]), np.diag([0, 1j, -1j])]
    result = gm.sample(
        gm.Quotient(group, torus, inner_product=weights),
        lambda q: 3 * abs(q[:, 0, 0]) ** 2,
        gradient=lambda q: 6 * q * corner,
        vectorized=True,
        rng=0,
    )
    assert not result.stats["diverging"].any()


@pytest.mark.parametrize(("size", "chains", "draws"), [(2000, 16, 150), (3, 500, 12)])
def test_many_entries_or_short_chains_raise_no_alarm(size, chains, draws):
    call = {"gradient": np.negative, "chains": chains, "draws": draws}
    result = draw(gm.Euclidean(size), lambda x: -known.squares(x) / 2, **call)
    assert result.summary().r_hat.max() > 1.01
    assert not result.warnings


def warnings_of(run):
    with pytest.warns(gm.SamplingWarning):
        return " ".join(run().warnings)


def test_r_hat_is_held_to_one_percent():
    def run(gap):
        """Two modes that differ, in their second coordinate, by little."""

        def target(x):
            off = x - np.sign(x[:, :1]) * [20, gap / 2]
            return -known.squares(off) / 2, -off

        call = {"gradient": True, "chains": 4, "draws": 1000, "keep_draws": False}
        call |= {"init": [[20, 0], [20, 0], [-20, 0], [-20, 0]]}
        return draw(
            gm.Euclidean(2), target, observables={"y": lambda x: x[:, 1]}, **call
        )

    assert "R-hat is 1.02" in warnings_of(lambda: run(0.42))
    assert not run(0).warnings


def test_more_draws_cure_a_low_ess():
    def run(draws):
        return draw(gm.SO(3), **fisher(1), chains=4, draws=draws)

    assert "where reliable estimates need 400" in warnings_of(lambda: run(90))
    assert not run(900).warnings


@slow
@short_runs  # the remedy does not promise an ESS of 400, or no divergence
def test_thinning_or_a_non_centred_model_cures_a_low_bfmi():
    first = known.eight_schools().sample(0)
    (text,) = (text for text in first.warnings if "E-BFMI" in text)
    thin = int(text.partition("thin=")[2].partition(".")[0])
    second = known.eight_schools().sample(0, thin=thin)
    assert not any("E-BFMI" in text for text in second.warnings)
    before, after = (
        array_stats.ess(run.stats["lp"], chain_axis=0, draw_axis=1)
        for run in (first, second)
    )
    assert after > thin / 2 * before
    from defaults import eight_schools

    assert not gm.sample(**eight_schools(), rng=0).warnings


def test_a_tuned_step_cures_divergences_and_stuck_chains():
    def run(**options):
        return draw(gm.SO(3), **fisher(1e4), init=np.eye(3), kernel=gm.HMC(**options))

    text = warnings_of(lambda: run(step_size=0.5, steps=3))
    assert "Leave step_size to be tuned and raise target_acceptance" in text
    assert "stuck" in text
    assert not run(target_acceptance=0.99).warnings


def test_a_deeper_tree_cures_a_shallow_one():
    def run(depth):
        return draw(
            gm.SO(3), **fisher(3), kernel=gm.NUTS(step_size=0.1, max_depth=depth)
        )

    assert "maximum tree depth" in warnings_of(lambda: run(2))
    assert not run(8).warnings


def test_mass_below_the_smallest_float_is_said_to_be_missing():
    def on_positive(x):
        return 1e-3 * (np.log(x) - x)[:, 0], 1e-3 / x - 1e-3

    call = {"gradient": True, "reference": "invariant", "chains": 8, "draws": 100}
    call |= {"kernel": gm.HMC(max_steps=64)}
    text = warnings_of(lambda: draw(gm.Positive(1), on_positive, **call))
    assert "the mass that lies there is missing" in text
    assert "harmless" not in text


@slow
@short_runs
def test_its_logarithm_reaches_that_mass():
    def on_logarithms(u):
        return 1e-3 * (u - np.exp(u))[:, 0], 1e-3 * (1 - np.exp(u))

    result = draw(gm.Euclidean(1), on_logarithms, gradient=True, chains=16, draws=300)
    assert_mean(result.draws, -993.67, within=80)


def test_an_observable_that_moves_only_by_rounding_is_constant():
    observables = {
        "zero": lambda q: (q[:, 0] * q[:, 1]).sum(axis=1),
        "three": lambda q: (q * q).sum(axis=(1, 2)),
        "tiny": lambda q: 1e-20 * trace(q),
        "padded": lambda q: np.stack([trace(q), 0 * trace(q)], axis=1),
    }
    with pytest.warns(gm.SamplingWarning, match="zero = 0, three = 3 is constant"):
        result = draw(gm.SO(3), **fisher(1), observables=observables, keep_draws=False)
    assert result.observables["zero"].std() > 0
    summary = result.summary()
    assert summary.names == ("tiny", "padded[0]", "lp")
    assert "Constant: zero = 0, three = 3." in str(summary)


class Charged(gm.Hamiltonian):
    def __init__(self, field):
        super().__init__(gm.Euclidean(2))
        self.field = field

    def potential_energy(self, q):
        return known.squares(q) / 2

    def force(self, q):
        return q

    def drift(self, q, v, t, *, order=2):
        z, turn = v[..., 0] + 1j * v[..., 1], np.exp(-1j * self.field * t)
        way = z * (turn - 1) / (-1j * self.field) if self.field else z * t
        return q + way[..., None].view(float), (z * turn)[..., None].view(float)


class Lopsided(gm.SymplecticIntegrator):
    def step(self, hamiltonian, state, size):
        v = hamiltonian.kick(state.velocity, hamiltonian.force(state.position), size)
        return gm.State(*hamiltonian.drift(state.position, v, size))


@pytest.mark.parametrize(
    ("field", "integrator", "culprit"),
    [(2.0, None, "The drift of Charged"), (0.0, Lopsided(), "The integrator Lopsided")],
)
def test_dynamics_that_are_not_reversible_are_found(field, integrator, culprit):
    def run(field, integrator, kernel):
        sampler = gm.Sampler(Charged(field), kernel=kernel, integrator=integrator)
        return sampler.run(chains=32, warmup=50, draws=100, rng=0)

    with pytest.raises(gm.GeomechError, match=f"{culprit}.* not reversible"):
        run(field, integrator, gm.NUTS())
    assert culprit in warnings_of(lambda: run(field, integrator, gm.HMC()))
    assert not run(0.0, None, gm.NUTS()).warnings

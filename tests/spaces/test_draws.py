"""Draws on every space against exact moments."""

import numpy as np
import pytest
from scipy import integrate, special
from spaces.specimens import Projective, flags, half_plane, rotations_of
from support import assert_mean, both_kernels, trace

import geomech as gm

SCALE = np.array([[2.0, 0.6], [0.6, 1.0]])
# For tails that stiffen without bound, and for steps whose implicit solve may fail.
CAREFUL = gm.HMC(target_acceptance=0.97)


def sample(space, target, **options):
    usual = {"chains": 32, "warmup": 200, "draws": 400, "rng": 0, "progress": False}
    return gm.sample(space, target, vectorized=True, **usual | options)


def mean_cosine(n, concentration):
    return special.ive(n / 2, concentration) / special.ive(n / 2 - 1, concentration)


def tilted_beta_mean(a, b, tilt):
    ratio = special.hyp1f1(a + 1, a + b + 1, tilt) / special.hyp1f1(a, a + b, tilt)
    return a / (a + b) * ratio


def average(function, weight, end):
    total = integrate.quad(lambda r: function(r) * weight(r), 0, end)[0]
    return total / integrate.quad(weight, 0, end)[0]


def corner(x):
    unit = np.zeros(x.shape[-2:])
    unit[0, 0] = 1
    return np.broadcast_to(unit, x.shape)


def test_von_mises_fisher_in_256_dimensions():
    result = sample(gm.Sphere(255), gm.VonMisesFisher(np.eye(256)[0], 100))
    assert not result.stats["diverging"].any()
    assert_mean(result.draws[..., 0], mean_cosine(256, 100), within=1e-3)


def test_von_mises_on_the_circle():
    draws = sample(gm.Sphere(1), gm.VonMisesFisher([0, 1], 2)).draws
    assert_mean(draws, [0, mean_cosine(2, 2)], within=1e-2)


def test_bingham_on_a_manifold_of_geomstats():
    draws = sample(gm.Sphere(3).manifold, gm.Bingham([-4, 0, 0, 0])).draws
    assert_mean(draws[..., 0] ** 2, tilted_beta_mean(0.5, 1.5, -4), within=3e-3)


@pytest.mark.parametrize("metric", ["euclidean", "canonical"])
@pytest.mark.parametrize(
    "integrator", [gm.Leapfrog(), gm.Omelyan4(), gm.ForceGradient()], ids=repr
)
def test_matrix_fisher_on_frames(metric, integrator):
    space, target = gm.Stiefel(5, 2, metric=metric), np.eye(5, 2) * [6, 0]
    draws = sample(space, gm.MatrixFisher(target), integrator=integrator).draws
    cosine = mean_cosine(5, 6)
    assert_mean(draws[..., 0, 0], cosine, within=5e-3)
    assert_mean(draws[..., 0, 1] ** 2, cosine / 6, within=5e-3)


def test_matrix_fisher_on_square_frames():
    def weight(angle):
        return np.exp(3 * np.cos(angle)) * (1 - np.cos(angle))

    draws = sample(gm.Stiefel(3, 3), gm.MatrixFisher(1.5 * np.eye(3))).draws
    exact = average(lambda angle: 1 + 2 * np.cos(angle), weight, np.pi)
    assert_mean(trace(draws), exact, within=2e-2)


def test_matrix_bingham_on_subspaces():
    target = gm.MatrixBinghamVonMisesFisher([4, 0, 0, 0, 0], [1, 1])
    draws = sample(gm.Grassmann(5, 2), target).draws
    overlap = (draws[..., 0, :] ** 2).sum(axis=-1)
    assert_mean(overlap, tilted_beta_mean(1, 1.5, 4), within=5e-3)


@pytest.mark.parametrize(
    "space", [gm.Sphere(2), gm.Stiefel(4, 2), gm.Grassmann(4, 2)], ids=repr
)
@pytest.mark.parametrize(
    "kernel", [gm.HMC(), gm.NUTS(max_depth=6)], ids=["HMC", "NUTS"]
)
def test_a_flat_density_gives_uniform_draws(space, kernel):
    result = sample(
        space, lambda x: np.zeros(len(x)), gradient=np.zeros_like, kernel=kernel
    )
    assert result.stats["acceptance_rate"].min() > 1 - 1e-9
    assert result.stats["step_size"].max() < 10
    assert result.stats["n_steps"].mean() < 16
    row = result.draws.reshape(32, 400, space.shape[0], -1)[:, :, 0]
    assert_mean((row**2).mean(axis=-1), 1 / space.shape[0], within=5e-3)


@both_kernels
def test_wishart_against_either_measure(kernel):
    precision = np.linalg.inv(SCALE)
    lopsided = precision + np.array([[0, 1], [-1, 0]])
    invariant = sample(
        gm.SPD(2),
        lambda s: 2.5 * np.linalg.slogdet(s)[1] - trace(precision @ s) / 2,
        gradient=lambda s: 2.5 * np.linalg.inv(s) - lopsided / 2,
        reference="invariant",
        kernel=kernel,
    )
    for result in (invariant, sample(gm.SPD(2), gm.Wishart(5, SCALE), kernel=kernel)):
        assert_mean(result.draws, 5 * SCALE, within=0.1)


def test_wishart_of_size_one_is_chi_squared():
    draws = sample(gm.SPD(1), gm.Wishart(3, [1]), kernel=CAREFUL).draws
    assert_mean(draws, 3, within=0.05)


def test_a_function_on_matrices_must_name_its_reference():
    with pytest.raises(gm.GeomechError, match="reference"):
        sample(gm.SPD(2), lambda s: -trace(s))


def test_riemannian_normal_on_matrices():
    # The log eigenvalues have a normal sum and a difference with weight sinh(r / 2).
    gap = average(np.square, lambda r: np.exp(-(r**2) / 4) * np.sinh(r / 2), 30)
    draws = sample(gm.SPD(2), gm.RiemannianNormal(gm.SPD(2), SCALE, 1)).draws
    logs = np.log(np.linalg.eigvals(np.linalg.solve(SCALE, draws)).real)
    assert_mean((logs**2).sum(axis=-1), 1 + gap / 2, within=0.06)


def test_riemannian_normal_on_the_hyperboloid():
    space = gm.Hyperbolic(3)
    draws = sample(space, gm.RiemannianNormal(space, [3, 2, 2, 0], 0.8)).draws
    exact = average(lambda r: r, lambda r: np.exp(-(r**2) / 1.28) * np.sinh(r) ** 2, 30)
    assert_mean(np.arccosh(draws @ [3, -2, -2, 0]), exact, within=2e-2)


@pytest.mark.parametrize(("reference", "exact"), [(None, 3 / 2), ("lebesgue", 5 / 3)])
def test_the_time_coordinate_of_the_hyperboloid(reference, exact):
    draws = sample(
        gm.Hyperbolic(2),
        lambda x: -2 * x[:, 0],
        gradient=lambda x: np.broadcast_to([-2.0, 0, 0], x.shape),
        reference=reference,
        kernel=CAREFUL,
    ).draws
    assert_mean(draws[..., 0], exact, within=2e-2)


def test_projective_space():
    result = sample(
        Projective(2), lambda p: 3 * p[:, 0, 0], gradient=lambda p: 3 * corner(p)
    )
    assert_mean(result.draws[..., 0, 0], tilted_beta_mean(0.5, 1, 3), within=6e-3)


def sample_flags(**options):
    return sample(
        flags(),
        lambda g: 4 * np.abs(g[:, 0, 0]) ** 2,
        gradient=lambda g: 8 * g * corner(g),
        **options,
    )


@pytest.mark.filterwarnings("ignore:.*the flow is not finite")  # rare failed solves
def test_flags_with_three_weights():
    draws = sample_flags(kernel=CAREFUL).draws
    assert_mean(np.abs(draws[..., 0, 0]) ** 2, tilted_beta_mean(1, 2, 4), within=6e-3)


def test_a_failed_solve_is_a_counted_rejection():
    with pytest.warns(gm.SamplingWarning):
        result = sample_flags(kernel=gm.HMC(step_size=1.5, steps=1), warmup=0, draws=50)
    failed = result.stats["diverging"][:, 1:]
    assert 0 < failed.mean() < 1
    assert (np.abs(np.diff(result.draws, axis=1)[failed]) < 1e-12).all()
    assert flags().contains(result.draws).all()


def test_a_quotient_that_is_not_compact():
    space = gm.Quotient(gm.SL(2), gm.SO(2).basis)  # |g|^2 / 2 is the time coordinate
    draws = sample(
        space,
        lambda g: -(g**2).sum(axis=(1, 2)),
        gradient=lambda g: -2 * g,
        kernel=CAREFUL,
    ).draws
    assert_mean((draws**2).sum(axis=(2, 3)), 3, within=3e-2)


@pytest.mark.parametrize("n", [1, 2])
def test_a_quotient_of_a_group_that_is_not_unimodular(n):
    group = gm.Affine(n)
    space = half_plane() if n == 1 else gm.Quotient(group, rotations_of(group, 2))
    power = n + 1 + 4  # cancels left Haar measure, and leaves det(A)^4

    def log_density(g):
        return power * np.linalg.slogdet(g)[1] - (g**2).sum(axis=(1, 2)) / 2

    def gradient(g):
        return power * group.inverse(g).swapaxes(1, 2) - g

    draws = sample(space, log_density, gradient=gradient, kernel=CAREFUL).draws
    assert_mean((draws[..., :n, :n] ** 2).sum(axis=(2, 3)), n * (n + 4), within=0.1)


@pytest.mark.parametrize(
    "space",
    [gm.Grassmann(3, 1), gm.Grassmann(4, 2), gm.Quotient(gm.SO(3), [[0, 0, 1]])],
    ids=repr,
)
def test_a_density_that_is_not_invariant_is_refused(space):
    with pytest.raises(gm.GeomechError, match="invariant"):
        sample(space, lambda x: x[:, 0, 0], gradient=corner)

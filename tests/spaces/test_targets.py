"""The ready-made densities against scipy, geomstats and finite differences."""

import numpy as np
import pytest
from scipy import stats
from support import trace, transpose

import geomech as gm

_noise = np.random.default_rng(0).standard_normal((3, 4, 4))
A, B, C = _noise[0] @ _noise[0].T, (_noise[1] + _noise[1].T)[:2, :2], _noise[2, :, :2]
POLE, FAR = np.array([0.5, -0.5, 0.5, 0.5]), np.array([3.0, 2.0, 2.0])


def normal(space, mean):
    def log_density(x):
        return -space.manifold.metric.squared_dist(x, mean) / (2 * 0.7**2)

    return space, gm.RiemannianNormal(space, mean, 0.7), log_density


CASES = [
    (
        gm.Sphere(3),
        gm.VonMisesFisher(3 * POLE, 4),
        stats.vonmises_fisher(POLE, 4).logpdf,
    ),
    (gm.Sphere(3), gm.Bingham(A), lambda x: np.einsum("ni,ij,nj->n", x, A, x)),
    (gm.Sphere(3), gm.Bingham(POLE), lambda x: x**2 @ POLE),
    (gm.Stiefel(4, 2), gm.MatrixFisher(C), lambda x: trace(C.T @ x)),
    (gm.SO(4), gm.MatrixFisher(_noise[0]), lambda x: trace(_noise[0].T @ x)),
    (
        gm.Stiefel(4, 2),
        gm.MatrixBinghamVonMisesFisher(A, B, C),
        lambda x: trace(C.T @ x + B @ transpose(x) @ A @ x),
    ),
    (
        gm.Stiefel(4, 2),
        gm.MatrixBinghamVonMisesFisher(POLE, [1, 2]),
        lambda x: POLE @ x**2 @ [1, 2],
    ),
    (gm.SPD(4), gm.Wishart(6.5, A), lambda x: stats.wishart(6.5, A).logpdf(x.T)),
    normal(gm.SPD(4), A),
    normal(gm.Hyperbolic(2), FAR),
]
every_case = pytest.mark.parametrize(
    ("space", "target", "log_density"), CASES, ids=[repr(case[1]) for case in CASES]
)


def close(actual, desired, tolerance):
    np.testing.assert_allclose(
        actual, desired, rtol=tolerance, atol=tolerance, equal_nan=False
    )


def check_derivatives(space, target, x):
    rng = np.random.default_rng(1)
    geometry = gm.NaturalHamiltonian(space, target).geometry
    v = geometry.random_velocity(x, rng)
    u = geometry.tangent(x, v)
    ahead, behind = (geometry.drift(x, v, t)[0] for t in (1e-5, -1e-5))
    slope = (target.gradient(x) * u).reshape(len(x), -1).sum(axis=1)
    close(slope, (target.value(ahead) - target.value(behind)) / 2e-5, 1e-6)
    change = target.gradient(ahead) - target.gradient(behind)
    close(target.hessian_vector(x, u), change / 2e-5, 1e-6)


@every_case
def test_value_is_minus_the_log_density_up_to_a_constant(space, target, log_density):
    x = space.random_start((6,), np.random.default_rng(0))
    value, gradient = target.value_and_gradient(x)
    close(np.diff(value), -np.diff(log_density(x)), 1e-9)
    close(target.value(x.reshape(3, 2, *space.shape)), value.reshape(3, 2), 1e-13)
    close(target.value(x[0]), value[0], 1e-13)
    close(target.gradient(x[0]), gradient[0], 1e-13)
    check_derivatives(space, target, x)


@every_case
@pytest.mark.parametrize("poison", [np.nan, np.inf, 1e308, -1.0])
def test_a_broken_member_leaves_the_others_alone(space, target, log_density, poison):
    x = space.random_start((3,), np.random.default_rng(0))
    clean = *target.value_and_gradient(x), target.hessian_vector(x, x)
    x[1] = poison
    with np.errstate(all="ignore"):
        broken = *target.value_and_gradient(x), target.hessian_vector(x, x)
    for before, after in zip(clean, broken, strict=True):
        close(after[::2], before[::2], 1e-14)
    if np.isnan(poison) or isinstance(space, gm.SPD):
        assert not np.isfinite(broken[0][1])


@pytest.mark.parametrize(
    ("space", "mean"),
    [(gm.SPD(3), np.eye(3)), (gm.Hyperbolic(2), FAR)],
    ids=["SPD", "H"],
)
@pytest.mark.parametrize("distance", [0, 1e-8, 5e-3, 2e-2])
def test_the_normal_is_smooth_at_its_mean(space, mean, distance):
    target = gm.RiemannianNormal(space, mean, 1.0)
    u = space.random_velocity(mean[None], np.random.default_rng(0))
    x, _ = space.drift(mean, u / np.sqrt(2 * space.kinetic_energy(mean, u)), distance)
    assert np.sqrt(2 * target.value(x)) == pytest.approx(distance, abs=1e-13)
    check_derivatives(space, target, x)


@pytest.mark.parametrize(
    ("space", "target", "cause"),
    [
        (gm.Sphere(4), gm.VonMisesFisher(POLE, 1), r"Sphere\(3\)"),
        (gm.Hyperbolic(3), gm.Bingham(A), r"Sphere\(3\)"),
        (gm.Power(gm.Sphere(3), 2), gm.Bingham(A), r"Sphere\(3\)"),
        (gm.GL(4), gm.MatrixFisher(A), r"SO\(4\)"),
        (gm.Grassmann(4, 2), gm.MatrixFisher(C), "not K-invariant"),
        (gm.Grassmann(4, 2), gm.MatrixBinghamVonMisesFisher(A, B), "not K-invariant"),
        (gm.SPD(3), gm.Wishart(5, A), r"SPD\(4\)"),
        (gm.Sphere(2), gm.RiemannianNormal(gm.Hyperbolic(2), FAR, 1), "Hyperbolic"),
    ],
)
def test_a_space_that_does_not_fit_is_refused(space, target, cause):
    with pytest.raises(gm.GeomechError, match=cause):
        gm.NaturalHamiltonian(space, target)


@pytest.mark.parametrize(
    ("kind", "arguments", "cause"),
    [
        (gm.VonMisesFisher, ([0, 0], 1), "zero"),
        (gm.VonMisesFisher, (C, 1), "vector"),
        (gm.VonMisesFisher, (POLE, -1), "negative"),
        (gm.Bingham, (_noise[0],), "not symmetric"),
        (gm.Bingham, (C,), "square"),
        (gm.MatrixFisher, (C.T,), "n >= k"),
        (gm.MatrixFisher, (C * np.nan,), "NaN"),
        (gm.MatrixBinghamVonMisesFisher, (B, A), "Swap"),
        (gm.MatrixBinghamVonMisesFisher, (A, B, A), "c has shape"),
        (gm.Wishart, (3, A), "must exceed 3"),
        (gm.Wishart, (5, -A), "not positive definite"),
        (gm.RiemannianNormal, (gm.Sphere(3), POLE, 1), "SPD"),
        (gm.RiemannianNormal, (gm.SPD(4), -A, 1), "not positive definite"),
        (gm.RiemannianNormal, (gm.SPD(4), [A, A], 1), "one point"),
        (gm.RiemannianNormal, (gm.SPD(4), A, 0), "positive"),
    ],
)
def test_bad_parameters_are_refused_by_name(kind, arguments, cause):
    with pytest.raises(gm.GeomechError, match=cause):
        kind(*arguments)

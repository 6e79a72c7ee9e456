"""Evidences and the weights of modes, against exact values."""

import evidences
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats
from support import jax_programs, short_runs, trace

import geomech as gm

slow = pytest.mark.slow


def assert_evidence(result, exact, within=0.1):
    assert 0 < result.log_evidence_error < within
    assert abs(result.log_evidence - exact) < 4 * result.log_evidence_error


@pytest.mark.parametrize(
    "name",
    [
        name if name in ("matrix_fisher", "product") else pytest.param(name, marks=slow)
        for name in evidences.TARGETS
    ],
)
def test_exact_evidences(name):
    known = evidences.TARGETS[name](np.random.default_rng(0))
    assert_evidence(gm.anneal(**known.call, rng=0), known.log_evidence)


def test_each_of_24_unlike_modes_has_its_weight():
    known, shares, weights = evidences.cube(np.random.default_rng(0))
    result = gm.anneal(**known.call, rng=0)
    assert_evidence(result, 0.0)
    assert np.abs(shares(result.draws) - weights).max() < 0.02


def two_caps(size, widths, weights):
    """A normalised mixture about two opposite poles of a sphere."""
    kappa = 1 / np.square(widths)
    constants = np.log(weights) - evidences.log_mean_on_sphere(size, kappa)

    def both(x):
        terms = x[:, :1] * kappa * [1, -1] + constants
        pull = special.softmax(terms, axis=1) @ (kappa * [1, -1])
        return np.logaddexp(*terms.T), np.outer(pull, np.eye(size)[0])

    call = {"space": gm.Sphere(size - 1), "target": both}
    return call | {"gradient": True, "vectorized": True, "rng": 0}


def test_modes_of_very_unlike_widths_all_keep_moving():
    result = gm.anneal(**two_caps(2, [0.2, 0.002], [0.6, 0.4]))
    assert_evidence(result, 0.0)
    draws = result.draws.reshape(-1, 2)
    narrow = draws[:, 0] < -0.999
    assert narrow.mean() == pytest.approx(0.4, abs=0.04)
    assert len(np.unique(draws[:, 1])) > 0.99 * len(draws)
    for own, width in ((narrow, 0.002), (~narrow, 0.2)):
        assert draws[own, 1].std() == pytest.approx(width, rel=0.08)


@short_runs
def test_a_needle_that_every_particle_misses_is_named():
    call = two_caps(3, [0.2, 0.008], [0.6, 0.4]) | {"draws": 250, "chains": 2}
    runs = [gm.anneal(**call | {"rng": seed}) for seed in range(4)]
    missed = [run for run in runs if (run.draws[..., 0] > 0).all()]
    assert missed
    assert all("no particle is in" in run.warnings[-1] for run in missed)


@pytest.mark.parametrize("space", [gm.Stiefel(3, 2), gm.SE(2), gm.Affine(1)], ids=repr)
def test_jumps_keep_the_target(space):
    """Exact draws stay exact, and on Affine only if the left action is the one used."""
    from geomech.densities._target import target_hamiltonian
    from geomech.drifts._motion import Motion
    from geomech.transitions._jumps import jump

    rng, count = np.random.default_rng(0), 4000
    if space.is_compact:
        first = stats.vonmises_fisher([1.0, 0, 0], 4).rvs(count, rng)
        second = np.cross(first, rng.standard_normal((count, 3)))
        q = np.stack([first, second / np.linalg.norm(second, axis=1)[:, None]], -1)
        law, density = stats.truncexpon(8, scale=1 / 4), lambda q: 4 * q[:, 0, 0]
        scalar = lambda q: 1 - q[:, 0, 0]  # noqa: E731
    else:
        q, law = space.random_start((count,), rng), stats.norm()
        q[:, :-1, -1] = rng.standard_normal((count, space.n - 1))
        q[:, :-1, :-1] = space._linear.exp(rng.normal(0, 0.7, (count, 1)))

        def scalar(q):
            return space._linear.log(q[:, :-1, :-1])[:, 0] / 0.7

        def density(q):  # against left Haar measure, which is d(log a) db / a
            normal = scalar(q) ** 2 + (q[:, :-1, -1] ** 2).sum(axis=1)
            return np.log(np.linalg.det(q)) - normal / 2

    motion = Motion.on(space)
    target = target_hamiltonian(motion, density, None, None, True, "invariant")
    potential, total = target.potential_energy(q), 0.0
    for _ in range(25):
        q, potential, taken = jump(target, motion, q, potential, rng)
        total += taken
    assert total > 3
    assert space.contains(q).all()
    assert stats.kstest(scalar(q), law.cdf).pvalue > 1e-3


def gaussian(x):
    return -((x - 1) ** 2).reshape(len(x), -1).sum(axis=1) / 0.5


SIZE = 0.5 * np.log(np.pi / 2)  # of one entry of that
SCALE = np.array([[2.0, 0.5], [0.5, 1]])
CASES = {
    "normal": (gm.Euclidean(2), stats.norm([0, 3], 2), gaussian, 2 * SIZE),
    "no twin": (gm.Euclidean(1), stats.logistic(), gaussian, SIZE),
    "copies": (
        gm.Power(gm.Euclidean(2), 2),
        stats.multivariate_t([0, 0], SCALE, df=4),
        gaussian,
        4 * SIZE,
    ),
    "pose": (
        gm.SE(2),
        stats.multivariate_normal([0, 0], SCALE),
        lambda q: gaussian(q[:, :2, 2]) + 2 * q[:, 0, 0],
        2 * SIZE + np.log(special.i0(2)),
    ),
    "half of the matrices": (
        gm.GL(2),
        stats.matrix_normal(np.zeros((2, 2)), SCALE, SCALE),
        lambda q: -(q**2).sum(axis=(1, 2)) / 2,
        2 * np.log(2 * np.pi) - np.log(2),
    ),
    "hyperboloid": (
        gm.Hyperbolic(2),
        stats.t(5),
        lambda x: gaussian(x[:, 1:]),
        2 * SIZE,
    ),
    "covariance": (
        gm.SPD(2),
        stats.invwishart(4, SCALE),
        lambda S: 2 * np.linalg.slogdet(S)[1] - trace(S),
        special.multigammaln(3.5, 2),
    ),
    "circle": (
        gm.Torus(2),
        stats.vonmises(1, 2),
        lambda x: 3 * np.cos(x).sum(axis=1),
        2 * np.log(special.i0(3)),
    ),
    "sphere": (
        gm.Sphere(2),
        stats.vonmises_fisher([1.0, 0, 0], 2),
        lambda x: 5 * x[:, 2],
        np.log(np.sinh(5) / 5),
    ),
    "scalar": (gm.Euclidean(()), stats.norm(0, 3), gaussian, SIZE),
    "sorted": (gm.Ordered(3), stats.norm(0, 3), gaussian, 3 * SIZE - np.log(6)),
    "unsorted": (gm.Ordered(2), stats.norm([0, 1], 2), gaussian, 2 * SIZE - np.log(2)),
    "interval": (
        gm.Interval(1, 3),
        stats.beta(2, 2, 1, 2),
        lambda x: 8 * np.log(x[:, 0] - 1),
        np.log(2**9 / 9),
    ),
    "simplex": (
        gm.Simplex(3),
        stats.dirichlet([1, 2, 1]),
        lambda x: np.log(x) @ [9, 0, 2],
        special.gammaln([10, 1, 3]).sum() - special.gammaln(14),
    ),
    "correlation": (  # Lewandowski, Kurowicka and Joe's constant, for eta = 6
        gm.Correlation(3),
        None,
        lambda R: 5 * np.linalg.slogdet(R)[1],
        35 * np.log(2) + 2 * special.betaln(6.5, 6.5) + special.betaln(6, 6),
    ),
    "box": (
        gm.Euclidean(1),
        stats.uniform(-4, 10),
        lambda x: np.where(np.abs(x[:, 0] - 1) < 5, gaussian(x), -np.inf),
        SIZE,
    ),
}


@pytest.mark.parametrize(
    "case",
    [c if c in ("normal", "sphere") else pytest.param(c, marks=slow) for c in CASES],
)
def test_every_kind_of_base_gives_the_same_integral(case):
    space, base, density, exact = CASES[case]
    call = {"base": base, "vectorized": True, "reference": "lebesgue", "draws": 500}
    assert_evidence(gm.anneal(space, density, **call, rng=0), exact)


@pytest.mark.parametrize(("reference", "shape"), [("lebesgue", 5), ("invariant", 4)])
@pytest.mark.parametrize("autodiff", [None, pytest.param("jax", marks=slow)])
def test_the_evidence_is_against_the_stated_measure(reference, shape, autodiff):
    def density(q):
        size = q["size"][:, 0]
        log = (jnp if autodiff else np).log
        return 4 * log(size) - size + 3 * q["axis"][:, 0]

    with jax_programs() as programs:
        result = gm.anneal(
            gm.Product(size=gm.Positive(1), axis=gm.Sphere(2)),
            density,
            base={"size": stats.lognorm(1.5)},
            autodiff=autodiff,
            vectorized=True,
            reference=reference,
            draws=500,
            rng=0,
        )
    assert len(programs) == (2 if autodiff else 0)  # whatever the temperature
    assert_evidence(result, special.gammaln(shape) + np.log(np.sinh(3) / 3))
    assert abs(result.draws["size"].mean() - shape) < 4 * np.sqrt(shape / 1500)
    size = result.draws["size"][..., 0]
    lp = 4 * np.log(size) - size + 3 * result.draws["axis"][..., 0]
    np.testing.assert_allclose(result.stats["lp"], lp, atol=1e-9)


@slow
@pytest.mark.parametrize("kernel", [gm.NUTS(), gm.HMC(steps=3)], ids=repr)
def test_other_kernels(kernel):
    known = evidences.matrix_fisher(np.random.default_rng(0), (20.0, 10.0, 2.0))
    result = gm.anneal(**known.call, kernel=kernel, draws=400, rng=0)
    assert_evidence(result, known.log_evidence)


def test_a_summary_takes_its_errors_from_the_populations():
    rng = np.random.default_rng(0)
    lp = rng.standard_normal((4, 1000)) + np.array([-0.3, 0.1, 0.0, 0.2])[:, None]
    fields = {"draws": None, "observables": {}, "last": np.zeros(4), "space": None}
    result = gm.Result(
        **fields, stats={"lp": lp}, log_evidence=1, log_evidence_error=0.1
    )
    summary = result.summary()
    assert summary.mcse == pytest.approx(stats.sem(lp.mean(axis=1)))
    assert "4 populations" in summary.title


def test_populations_that_disagree_warn():
    """Only some find the narrow mode, which holds most of the mass."""
    with pytest.warns(gm.SamplingWarning) as caught:
        gm.anneal(**two_caps(4, [0.5, 0.04], [0.01, 0.99]), chains=8, draws=200)
    assert any("populations disagree" in str(each.message) for each in caught)


@short_runs
@pytest.mark.parametrize(
    ("density", "options", "warning"),
    [
        (gaussian, {"kernel": gm.HMC(step_size=50.0, steps=1)}, "are stuck"),
        (gaussian, {"chains": 1}, "One population"),
        (lambda x: np.where(x[:, 0] > -3, gaussian(x), np.nan), {}, "is NaN at"),
        pytest.param(lambda x: 0 * x[:, 0], {}, "improper", marks=slow),
    ],
)
def test_doubtful_runs_warn(density, options, warning):
    call = {"base": stats.norm(0, 3), "vectorized": True, "draws": 100, "chains": 2}
    result = gm.anneal(gm.Euclidean(1), density, **call | options, rng=0)
    assert any(warning in text for text in result.warnings)

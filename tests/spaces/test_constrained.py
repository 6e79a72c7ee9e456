"""Simplices, correlations, intervals and ordered vectors, against exact moments."""

import numpy as np
import pytest
import scipy.stats
from scipy.special import digamma, polygamma
from spaces.specimens import close
from support import assert_mean, draw, short_runs

import geomech as gm
from geomech.densities._boundary import boundary_warnings

slow = pytest.mark.slow
SPACES = [gm.Simplex(4), gm.Correlation(4), gm.Interval(-1, 3, 2), gm.Ordered(4)]


def dirichlet(alpha):
    alpha = np.asarray(alpha, float)
    return {
        "target": lambda p: np.log(p) @ (alpha - 1),
        "gradient": lambda p: (alpha - 1) / p,
    }


def beta(a, b, low=0.0, high=1.0):
    return {
        "target": lambda x: (
            (a - 1) * np.log(x - low) + (b - 1) * np.log(high - x)
        ).sum(axis=-1),
        "gradient": lambda x: (a - 1) / (x - low) - (b - 1) / (high - x),
    }


@pytest.mark.parametrize(
    "alpha",
    [
        [0.05] * 5,
        pytest.param([0.05, 0.05], marks=slow),
        pytest.param([1, 1, 1], marks=slow),
        pytest.param([0.1, 60, 0.1, 4, 0.1, 1000], marks=slow),
    ],
    ids=str,
)
def test_dirichlet(alpha):
    alpha, density = np.array(alpha), dirichlet(alpha)
    result = draw(gm.Simplex(len(alpha)), **density, draws=600)
    p, total = result.draws, alpha.sum()
    assert_mean(p, alpha / total, within=0.01)
    spread = np.sqrt(polygamma(1, alpha) - polygamma(1, total))
    scores = (np.log(p) - digamma(alpha) + digamma(total)) / spread
    assert_mean(scores, 0, within=0.03)
    assert_mean(scores**2, 1, within=0.08)
    close(result.stats["lp"], density["target"](p), 1e-9)
    close(p.sum(axis=-1), 1, 1e-14)
    close(result.mean(), p.mean(axis=(0, 1)))


@pytest.mark.parametrize(
    ("n", "eta"),
    [(4, 2), pytest.param(2, 0.6, marks=slow), pytest.param(10, 1, marks=slow)],
)
def test_lkj(n, eta):
    draws = draw(
        gm.Correlation(n),
        lambda r: (eta - 1) * np.linalg.slogdet(r)[1],
        gradient=lambda r: (eta - 1) * np.linalg.inv(r),
        draws=200,
    ).draws
    above = draws[..., *np.triu_indices(n, 1)]
    assert_mean(above, 0, within=0.02)
    assert_mean(above**2, 1 / (2 * eta + n - 1), within=0.01)
    # The determinant is a product of independent betas.
    k = np.arange(1, n)
    exact = digamma(eta + (n - 1 - k) / 2) - digamma(eta + (n - 1) / 2)
    assert_mean(np.linalg.slogdet(draws)[1], exact.sum(), within=0.06)
    np.testing.assert_array_equal(draws, draws.mT)
    assert (np.diagonal(draws, axis1=-2, axis2=-1) == 1).all()


@pytest.mark.parametrize(
    ("a", "b", "low", "high"),
    [
        (2, 5, -1, 3),
        pytest.param(0.05, 2, 0, 1, marks=slow),
        pytest.param(2, 0.05, -1e-6, 0, marks=slow),
    ],
)
def test_beta(a, b, low, high):
    x = draw(gm.Interval(low, high, 2), **beta(a, b, low, high)).draws
    for gap, own in ((x - low, a), (high - x, b)):
        share = gap / (high - low)
        assert_mean(share, own / (a + b), within=0.004)
        error = np.log(share) - digamma(own) + digamma(a + b)
        assert_mean(error, 0, within=0.03 * polygamma(1, own) ** 0.5)


def test_order_statistics():
    x = draw(
        gm.Ordered(5), lambda x: -(x**2).sum(axis=-1) / 2, gradient=np.negative
    ).draws
    assert_mean(scipy.stats.norm.cdf(x), np.arange(1, 6) / 6, within=0.004)
    assert_mean((x**2).sum(axis=-1), 5, within=0.08)


@slow
def test_mass_beyond_the_digits_of_an_interval_is_reported():
    space, density = gm.Interval(0, 1), beta(0.05, 0.05)
    with pytest.warns(gm.SamplingWarning) as caught:
        result = draw(space, **density, chains=4, draws=200, warmup=100)
    assert any("missing from the draws" in str(each.message) for each in caught)
    assert space.contains(result.draws).all()


@pytest.mark.parametrize(
    ("space", "near", "clear"),
    [
        (gm.Interval(0, 1), [1 - 1e-13], [1e-200]),
        (gm.Ordered(2), [1e6, 1e6 + 1e-7], [0, 1e-100]),
        (gm.Correlation(2), 1 - 1e-13 * np.eye(2)[::-1], 1 - 1e-6 * np.eye(2)[::-1]),
    ],
)
def test_draws_that_crowd_the_last_digits_are_noticed(space, near, clear):
    whole, x = gm.Product(x=gm.Power(space, 2)), np.array([[[clear] * 2] * 50] * 2)
    assert not list(boundary_warnings(whole, {"x": x}))
    x[0, :5, 1] = near
    (message,) = boundary_warnings(whole, {"x": x})
    assert message.startswith(f"5% of the draws on {space!r} (factor 'x')")


@pytest.mark.parametrize("space", SPACES, ids=repr)
def test_the_volume_is_the_jacobian_over_the_free_entries(space):
    """With its constant, on which an evidence depends."""
    v = np.random.default_rng(0).standard_normal(space.dim)
    ahead, behind = (space.exp(v + h * np.eye(space.dim)) for h in (1e-5, -1e-5))
    rates = (ahead - behind) / 2e-5
    free = rates[:, *np.triu_indices(4, 1)] if rates.ndim == 3 else rates[:, : len(v)]
    close(space.log_invariant_density(space.exp(v)), -np.linalg.slogdet(free)[1], 1e-8)


def test_tiny_entries_keep_their_digits():
    space, p = gm.Simplex(4), np.array([1e-200, 1, 1e-100, 1e-30])
    v = np.array([0.3, -0.2, 0.1])
    back = space.translate(space.translate(p, v), -v)
    np.testing.assert_allclose(back, p, rtol=1e-11)
    close(space.maurer_cartan(p, space.tangent(p, v)), v)


def test_the_coordinates_of_a_correlation_are_partial_correlations():
    space = gm.Correlation(4)
    r = np.corrcoef(np.random.default_rng(0).standard_normal((4, 6)))
    for (i, j), found in zip(np.argwhere(np.tri(4, k=-1)), space.log(r), strict=True):
        index = [i, j, *range(j)]
        k = np.linalg.inv(r[np.ix_(index, index)])
        close(np.tanh(found), -k[0, 1] / np.sqrt(k[0, 0] * k[1, 1]))


@pytest.mark.parametrize(
    ("space", "init", "message"),
    [
        (gm.Simplex(3), [0.5, 0.5, 0], "on or outside the boundary"),
        (gm.Simplex(3), [0.6, 0.5, -0.1], "on or outside the boundary"),
        (gm.Simplex(3), [1, 2, 3], "do not sum to one"),
        (gm.Interval(0, 1), 0, "on or outside the boundary"),
        (gm.Interval(0, 1), 1 - 1e-16, "on or outside the boundary"),
        (gm.Interval(0, 1, 2), [0.5, 2], "on or outside the boundary"),
        (gm.Ordered(3), [0, 1, 1], "on or outside the boundary"),
        (gm.Ordered(2), [1, 0], "on or outside the boundary"),
        (gm.Correlation(2), np.ones((2, 2)), "on or outside the boundary"),
        (gm.Correlation(3), 1.5 * np.eye(3) - 0.5, "on or outside the boundary"),
        (gm.Correlation(3), 1.9 * np.eye(3) - 0.9, "on or outside the boundary"),
        (gm.Correlation(2), 2 * np.eye(2), "diagonal is not one"),
        (gm.Correlation(2), [[1, 0], [0.6, 1]], "not symmetric"),
        (gm.Power(gm.Simplex(2), 2), [[0.5, 0.5], [1, 0]], r"copy \[1\].*boundary"),
    ],
)
def test_a_start_on_or_outside_the_boundary_is_refused(space, init, message):
    assert not space.contains(init)
    with pytest.raises(gm.GeomechError, match=f"The start of chain 0.*{message}"):
        gm.sample(space, lambda x: 0.0, init=init)


@pytest.mark.parametrize("reference", ["lebesgue", "invariant", {"s": "invariant"}])
def test_a_reference_is_for_the_other_factors(reference):
    space = gm.Power(gm.Product(p=gm.Simplex(2), s=gm.Positive(())), 3)

    class Flat(gm.Potential):
        def value(self, q):
            return np.zeros(len(q["s"]))

        def gradient(self, q):
            return {key: 0 * x for key, x in q.items()}

    Flat.reference = reference
    q = space.random_start((2,), np.random.default_rng(0))
    expected = gm.Simplex(2).log_invariant_density(q["p"])
    expected -= np.log(q["s"]) * (reference == "lebesgue")
    close(gm.NaturalHamiltonian(space, Flat()).potential_energy(q), expected.sum(1))


def test_asking_for_the_invariant_measure_brings_a_warning():
    with pytest.warns(gm.SamplingWarning, match="always against Lebesgue"):
        result = draw(gm.Simplex(2), **dirichlet([2, 4]), reference="invariant")
    assert_mean(result.draws[..., 0], 1 / 3, within=0.004)


@slow
@pytest.mark.parametrize(
    ("space", "options"),
    [
        (gm.Simplex(3), {"kernel": gm.NUTS()}),
        (gm.Simplex(3), {"gradient": None, "reference": "lebesgue"}),
        (gm.BiInvariantMetric(gm.Simplex(3), [1, 2]), {}),
    ],
)
def test_every_way_of_sampling_has_the_same_measure(space, options):
    p = draw(space, **dirichlet([1, 2, 5]) | options, draws=150).draws
    assert_mean(p, np.array([1, 2, 5]) / 8, within=0.005)


@short_runs
@pytest.mark.parametrize("vectorized", [False, True])
def test_files_checkpoints_and_summaries(vectorized, tmp_path):
    space = gm.Product(
        p=gm.Simplex(3),
        r=gm.Correlation(2),
        i=gm.Interval(-0.5, 1e3),
        o=gm.Ordered(2),
        mu=gm.Euclidean(()),
        s=gm.Power(gm.Positive(()), 2),
        w=gm.Euclidean((1, 2)),
        g=gm.Sim(3),
        x=gm.SE(3, translations=2),
    )

    def density(q):
        assert np.ndim(q["mu"]) == vectorized
        batch = np.shape(q["mu"])
        value = -sum((np.reshape(x, (*batch, -1)) ** 2).sum(-1) for x in q.values())
        return value / 2, {key: -x for key, x in q.items()}

    options = {"gradient": True, "reference": "lebesgue", "vectorized": vectorized}
    options |= {"chains": 2, "warmup": 4, "rng": 0, "kernel": gm.HMC(steps=2)}
    result = gm.sample(space, density, draws=12, **options)
    gm.sample(space, density, draws=5, checkpoint=tmp_path / "run", **options)
    resumed = gm.sample(
        space, density, draws=12, checkpoint=tmp_path / "run", **options
    )
    result.save(tmp_path / "result.nc")
    loaded = gm.load(tmp_path / "result.nc")
    assert repr(loaded.space) == repr(space)
    assert loaded.draws["mu"].shape == (2, 12)
    for other in (loaded, resumed):
        np.testing.assert_equal(other.draws, result.draws)
    assert space.contains(loaded.mean())
    names = set(loaded.summary(max_rows=None).names)
    assert {"mu", "s[1]", "w[0,1]", "r[0,1]", "x[2,4]"} <= names
    assert "r[1,0]" not in names

import numpy as np
import pytest
from scipy.special import iv, ivp
from support import assert_mean, short_runs, third_party, trace

import geomech as gm
from geomech.lattice import WilsonAction

ACTIONS = [
    WilsonAction(gm.U(1), (5, 3), beta=1.0),
    WilsonAction(gm.SU(2), (3, 2, 4), beta=2.0),
    WilsonAction(gm.SU(3), (2, 3, 1, 4), beta=5.7),
    WilsonAction(gm.SU(4), (3, 4), beta=9.0),
]
every_action = pytest.mark.parametrize("action", ACTIONS, ids=repr)


def dagger(matrices):
    return matrices.conj().swapaxes(-1, -2)


def walk(links, site, moves):
    """The product of the links along a path, one link at a time."""
    shape, site, product = links.shape[:-3], np.array(site), np.eye(links.shape[-1])
    for mu, sign in moves:
        site[mu] -= sign < 0
        link = links[(*site % shape, mu)]
        site[mu] += sign > 0
        product = product @ (link if sign > 0 else dagger(link))
    return np.trace(product) / len(product)


def rectangle(links, mu, nu, r, t):
    moves = [(mu, 1)] * r + [(nu, 1)] * t + [(mu, -1)] * r + [(nu, -1)] * t
    return np.mean([walk(links, x, moves).real for x in np.ndindex(links.shape[:-3])])


def exact_plaquette(group, beta):
    """In two dimensions and infinite volume, from determinants of Bessel functions."""
    n, x = group.n, beta / group.n
    charges = np.arange(-8, 9) if isinstance(group, gm.SU) else np.array([0])
    orders = charges[:, None, None] + np.subtract.outer(np.arange(n), np.arange(n))
    weights = np.linalg.det(iv(orders, x))
    slopes = trace(np.linalg.solve(iv(orders, x), ivp(orders, x)))
    return weights @ slopes / weights.sum() / n


@every_action
def test_action_and_loops_follow_their_definitions(action):
    links, count = action.hot_start(rng=0), len(action.shape)
    planes = list(zip(*np.triu_indices(count, 1), strict=True))
    plaquettes = np.array([rectangle(links, mu, nu, 1, 1) for mu, nu in planes])
    volume = np.prod(action.shape)
    assert action.plaquette(links) == pytest.approx(plaquettes.mean(), abs=1e-13)
    assert action.value(links) == pytest.approx(
        action.beta * volume * (1 - plaquettes).sum()
    )
    assert action.wilson_loop(links, 1, 1) == pytest.approx(
        plaquettes.mean(), abs=1e-13
    )
    loop = action.wilson_loop(links, 2, 3, plane=(-1, 0))
    assert loop == pytest.approx(rectangle(links, count - 1, 0, 2, 3), abs=1e-13)
    around = [(count - 1, 1)] * action.shape[-1]
    lines = [walk(links, x, around) for x in np.ndindex(action.shape)]
    assert action.polyakov_loop(links) == pytest.approx(np.mean(lines), abs=1e-13)
    assert action.value(action.cold_start()) == 0


@every_action
def test_gauge_invariance(action):
    links = action.hot_start(rng=0)
    gauge = action.group.random_uniform(action.shape, rng=1)
    ahead = np.stack([np.roll(gauge, -1, mu) for mu in range(len(action.shape))], -3)
    both = np.stack([links, gauge[..., None, :, :] @ links @ dagger(ahead)])
    for measure in (
        action.value,
        action.polyakov_loop,
        lambda q: action.wilson_loop(q, 2, 1),
    ):
        first, second = measure(both)
        assert first == pytest.approx(second, abs=1e-11)
        assert abs(first) > 1e-4


@every_action
def test_derivatives_match_finite_differences(action):
    links, direction = action.space.random_uniform(2, rng=0)
    ahead, behind = links + 1e-5 * direction, links - 1e-5 * direction
    slope = (action.value(ahead) - action.value(behind)) / 2e-5
    assert np.vdot(action.gradient(links), direction).real == pytest.approx(
        slope, abs=1e-6
    )
    bend = (action.gradient(ahead) - action.gradient(behind)) / 2e-5
    np.testing.assert_allclose(action.hessian_vector(links, direction), bend, atol=1e-7)


@pytest.mark.parametrize(
    ("group", "beta"),
    [
        (gm.U(1), 1.0),
        (gm.SU(2), 2.0),
        (gm.SU(3), 5.0),
        pytest.param(gm.SU(4), 6.0, marks=pytest.mark.slow),
    ],
    ids=repr,
)
def test_two_dimensions_are_exactly_solvable(group, beta):
    action = WilsonAction(group, (6, 5), beta=beta)  # finite size: 0.45^30
    loops = {
        "p": action.plaquette,
        "w": lambda q: action.wilson_loop(q, 2, 1, plane=(0, 1)),
    }
    options = {"chains": 8, "warmup": 100, "draws": 400, "rng": 0, "vectorized": True}
    result = gm.sample(
        action.space, action, observables=loops, keep_draws=False, **options
    )
    exact = exact_plaquette(group, beta)
    assert result.draws is None
    assert_mean(result.observables["p"], exact, within=0.005)
    assert_mean(result.observables["w"], exact**2, within=0.005)
    assert_mean(np.exp(-result.stats["energy_error"]), 1, within=0.03)
    assert result.stats["energy_error"].std() > 0.1


def test_milc_configuration():
    raw = np.fromfile(third_party("su3_milc_lat.sample.l8888"), "<c8", offset=96)
    links = raw.reshape(8, 8, 8, 8, 4, 3, 3).transpose(3, 2, 1, 0, 4, 5, 6)
    action = WilsonAction(gm.SU(3), (8, 8, 8, 8), beta=6.0)
    assert action.plaquette(links) == pytest.approx(0.593560, abs=5e-7)


@short_runs
def test_memory_does_not_follow_the_length_of_the_run():
    import tracemalloc

    action = WilsonAction(gm.SU(2), (24, 24), beta=2.0)

    def peak(draws):
        tracemalloc.start()
        kernel = gm.HMC(step_size=0.05, steps=1)
        options = {"warmup": 0, "chains": 1, "keep_draws": False, "thin": 2, "rng": 0}
        gm.sample(action.space, action, kernel=kernel, draws=draws, **options)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size / action.cold_start().nbytes

    peak(10)
    assert peak(200) < peak(10) + 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: WilsonAction(gm.SO(3), (4, 4), beta=1), "gauge group"),
        (lambda: WilsonAction(gm.SU(2), (4,), beta=1), "two to four"),
        (lambda: WilsonAction(gm.SU(2), (4, 0), beta=1), "at least 1"),
        (lambda: WilsonAction(gm.SU(2), (4, 4), beta=np.nan), "finite"),
        (lambda: WilsonAction(gm.SU(3), (10**4,) * 4, beta=6), "memory"),
        (lambda: gm.sample(gm.SU(2), ACTIONS[1]), r"its \.space"),
        (lambda: ACTIONS[1].plaquette(np.eye(2)), "shape"),
        (
            lambda: gm.sample(ACTIONS[2].space, ACTIONS[2], draws=10**9),
            "keep_draws=False",
        ),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(gm.GeomechError, match=message):
        make()

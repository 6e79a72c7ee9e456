"""Starts, gradients and functions as users give them, right and wrong."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from support import assert_mean, draw, fisher, fisher_trace, short_runs, trace

import geomech as gm

pytestmark = short_runs
ROTATION = Rotation.from_rotvec([0.3, -1.0, 0.5])
R = ROTATION.as_matrix()
MODE = gm.SU(2).random_uniform(rng=1)
STILL = {"kernel": gm.HMC(step_size=1e-12, steps=1), "warmup": 0, "draws": 1, "rng": 0}


def briefly(space, target=lambda q: 0.0, **options):
    return gm.sample(space, target, **STILL | options)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "start",
    [
        R.tolist(),
        R.astype(np.float32),
        R.round(3),
        read_only(R),
        np.asfortranarray(R),
        np.repeat(R, 2, axis=1)[:, ::2],
        pd.DataFrame(R),
        ROTATION,
        [ROTATION] * 4,
        Rotation.concatenate([ROTATION] * 4),
        np.tile(R, (4, 1, 1)),
    ],
    ids=lambda start: type(start).__name__,
)
def test_starts_in_any_form(start):
    before = repr(start)
    points = briefly(gm.SO(3), init=start).draws[:, 0]
    np.testing.assert_allclose(points, np.tile(R, (4, 1, 1)), atol=1e-3)
    np.testing.assert_allclose(points[0] @ points[0].T, np.eye(3), atol=1e-14)
    assert repr(start) == before


@pytest.mark.parametrize(
    "group",
    [
        gm.SO(2),
        gm.SU(3),
        gm.U(2),
        gm.SE(3),
        gm.SL(3),
        gm.Sp(4),
        gm.Lorentz(1, 2),
        gm.Affine(1),
    ],
    ids=repr,
)
def test_integer_and_rounded_starts_on_each_group(group):
    rounded = group.exp(np.linspace(-0.5, 0.6, group.dim)).round(3)
    for start in (np.eye(group.n, dtype=int), rounded):
        points = briefly(group, init=start, reference="invariant").last
        assert group.contains(points, atol=1e-12).all()
        np.testing.assert_allclose(points[0], start, atol=2e-3)


PAIR = gm.Product(turn=gm.SO(3), axis=gm.Sphere(2))


def test_product_starts_mix_shared_and_separate_factors():
    last = briefly(PAIR, init={"turn": ROTATION, "axis": np.eye(3)}, chains=3).last
    np.testing.assert_allclose(last["axis"], np.eye(3), atol=1e-9)
    listed = [{"turn": R, "axis": axis} for axis in np.eye(3)]
    np.testing.assert_allclose(
        briefly(PAIR, init=listed, chains=3).last["axis"], last["axis"]
    )


@pytest.mark.parametrize(
    ("space", "start", "message"),
    [
        (gm.SO(3), [R, R, -R, R], "chain 2 .* negative determinant"),
        (gm.SO(3), [R, R * np.nan, R, R], "chain 1 .* NaN"),
        (gm.SO(3), [R, R], "4 chains"),
        (gm.SO(3), "identity", "numbers"),
        (gm.SO(3), 1j * R, "complex"),
        (gm.SE(3), gm.SE(3).exp(np.ones(6)).T, "transposed"),
        (gm.Sphere(2), [0, 0, 0], "zero"),
        (gm.Positive(2), [1, 0], "zero or negative"),
        (gm.SPD(2), [[1, 2], [2, 1]], "definite"),
        (gm.Stiefel(5, 2), np.eye(2, 5), "transposed"),
        (PAIR, {"turn": [R, R, R, -R], "axis": [1, 0, 0]}, "chain 3 .* factor 'turn'"),
        (PAIR, {"trun": R}, "keys"),
        (gm.Power(gm.SO(3), 2), [R, -R], r"copy \[1\]"),
    ],
)
def test_bad_starts(space, start, message):
    with pytest.raises(gm.GeomechError, match=message):
        briefly(space, init=start, reference="invariant")


def test_start_outside_the_support():
    def log_density(x):
        return -x[0] if x[0] > 0 else -np.inf

    with pytest.raises(gm.GeomechError, match="-inf at the start of chain 1"):
        briefly(gm.Euclidean(1), log_density, init=[[1], [-1]], chains=2)
    assert (briefly(gm.Euclidean(1), log_density, chains=8).last > 0).all()


def bingham(q):
    return (np.array([1, 2, 5]) * q[0] ** 2).sum() + np.sum(R * q)


def bingham_gradient(q):
    return R + np.outer([2, 0, 0], [1, 2, 5] * q[0])


@pytest.mark.parametrize(
    ("gradient", "message"),
    [
        (lambda q: -bingham_gradient(q), "sign is wrong"),
        (lambda q: 2 * bingham_gradient(q), "2 times"),
        (lambda q: 0.95 * bingham_gradient(q), "0.95 times"),
        (lambda q: bingham_gradient(q).T, "transpose"),
        (lambda q: R, "missing term"),
        (np.zeros_like, "disagrees"),
        (lambda q: bingham_gradient(q)[0], r"shape \(3,\)"),
        (lambda q: None, "numbers"),
    ],
)
def test_wrong_gradients(gradient, message):
    with pytest.raises(gm.GeomechError, match=message):
        briefly(gm.SO(3), bingham, gradient=gradient)


def test_wrong_sign_is_caught_from_the_mode_and_can_be_waved_through():
    wrong = {"gradient": lambda q: -1e6 * np.eye(3), "init": np.eye(3)}
    with pytest.raises(gm.GeomechError, match="sign is wrong"):
        briefly(gm.SO(3), lambda q: 1e6 * np.trace(q), **wrong)
    result = briefly(
        gm.SO(3), lambda q: 1e6 * np.trace(q), check_gradient=False, **wrong
    )
    assert result.draws.shape == (4, 1, 3, 3)


def test_wrong_conjugation():
    with pytest.raises(gm.GeomechError, match="conjugation"):
        briefly(
            gm.SU(2), lambda q: np.vdot(MODE, q).real, gradient=lambda q: MODE.conj()
        )


def test_a_weak_factor_cannot_hide_behind_a_strong_one():
    with pytest.raises(gm.GeomechError, match="factor 'axis'"):
        briefly(
            PAIR,
            lambda q: 1e5 * np.trace(q["turn"]) + 0.1 * q["axis"][0],
            gradient=lambda q: {"turn": 1e5 * np.eye(3), "axis": [-0.1, 0, 0]},
        )


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("space", "target", "gradient", "start"),
    [
        (gm.SO(3), bingham, lambda q: bingham_gradient(q).astype(np.float32), None),
        (gm.SO(3), lambda q: np.float32(1e3 + bingham(q)), bingham_gradient, None),
        (gm.SO(3), lambda q: 1e12 + bingham(q), bingham_gradient, None),
        (gm.SO(3), lambda q: 1e8 * np.trace(q), lambda q: 1e8 * np.eye(3), np.eye(3)),
        (gm.SO(3), lambda q: np.sum(q * q), lambda q: 2 * q, None),
        (gm.Euclidean(2), lambda x: -np.abs(x).sum(), lambda x: -np.sign(x), [0, 0]),
        (gm.Euclidean(2), lambda x: -np.hypot(*x), lambda x: -x / np.hypot(*x), [0, 0]),
        (
            gm.Euclidean(1),
            lambda x: np.cos(1e5 * x),
            lambda x: -1e5 * np.sin(1e5 * x),
            0,
        ),
        (gm.Euclidean(1), lambda x: -((x - 1e9) ** 2), lambda x: 2e9 - 2 * x, 1e9),
    ],
)
def test_right_gradients_pass(space, target, gradient, start, seed):
    result = briefly(space, target, gradient=gradient, init=start, rng=seed)
    assert np.isfinite(result.stats["energy"]).all()


@pytest.mark.parametrize("chains", [1, 3, 4])
@pytest.mark.parametrize(
    "target",
    [
        lambda q: np.sum(R * q),
        np.trace,
        lambda q: (R * q).sum(axis=(0, 1)),
        lambda q: np.full(len(q), np.sum(R * q)),
    ],
)
def test_vectorized_function_that_sums_over_the_batch(target, chains):
    with pytest.raises(gm.GeomechError, match="sum over the batch"):
        briefly(gm.SO(3), target, vectorized=True, chains=chains)


def test_vectorized_gradient_that_sums_over_the_batch():
    with pytest.raises(gm.GeomechError, match="sum over the batch"):
        briefly(gm.SO(3), trace, gradient=lambda q: q.sum(axis=0), vectorized=True)


def test_function_that_changes_its_argument():
    def target(x):
        x -= 1
        return -x @ x

    with pytest.raises(gm.GeomechError, match="in place"):
        briefly(gm.Euclidean(2), target)


@pytest.mark.parametrize(
    "space",
    [
        gm.GL(2),
        gm.Positive(1),
        gm.Affine(1),
        gm.SPD(2),
        gm.Product(a=gm.Power(gm.GL(2), 2)),
    ],
    ids=repr,
)
def test_reference_must_be_named(space):
    with pytest.raises(ValueError, match=r'"lebesgue".*"invariant"'):
        briefly(space)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws must be at least 1"),
        ({"chains": 2.5}, "chains must be an integer"),
        ({"rng": "seed"}, "rng"),
        ({"reference": "haar"}, "reference must be"),
        ({"kernel": gm.NUTS}, "kernel must be"),
        ({"integrator": "leapfrog"}, "integrator must be"),
        ({"autodiff": "torch"}, "autodiff must be"),
        ({"autodiff": "jax", "gradient": np.zeros_like}, "not both"),
        ({"gradient": R}, "gradient must be a function"),
        ({"gradient": True}, "pair"),
        ({"observables": [np.trace]}, "dict"),
        ({"executor": 2}, "Executor"),
        ({"target": lambda q: q[0]}, "one number"),
        ({"target": lambda q: 1j}, "complex"),
        ({"target": 3.0}, "target must be"),
        ({"draws": 10**13}, "TiB.*keep_draws=False.*thin|PiB.*keep_draws=False.*thin"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(gm.GeomechError, match=message) as caught:
        briefly(gm.SO(3), **options)
    assert isinstance(caught.value, ValueError | TypeError)


def test_no_lebesgue_measure_on_sl():
    with pytest.raises(gm.GeomechError, match="no Lebesgue measure"):
        briefly(gm.SL(2), reference="lebesgue")


def test_value_and_gradient_from_one_evaluation():
    calls = []

    def joint(q):
        calls.append(len(q))
        return 2 * trace(q), 2 * np.eye(3)

    kernel = gm.HMC(step_size=0.3, steps=3)
    call = {"kernel": kernel, "integrator": gm.Leapfrog(), "init": np.eye(3)}
    result = draw(gm.SO(3), joint, gradient=True, **call)
    assert_mean(trace(result.draws), fisher_trace(2), within=0.02)
    assert 3 * 550 <= len(calls) < 3 * 550 + 30


@pytest.mark.parametrize("space", [gm.SO(3), gm.Stiefel(3, 3)], ids=repr)
def test_finite_differences_stay_on_the_space_and_say_what_they_cost(space):
    def target(q):
        assert np.abs(q @ q.swapaxes(1, 2) - np.eye(3)).max() < 1e-12
        return 2 * trace(q)

    result = draw(space, target, init=np.eye(3), draws=200)
    assert_mean(trace(result.draws), fisher_trace(2), within=0.02)
    assert result.stats["n_steps"].mean() < 4
    assert "finite differences" in str(result.summary())


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("library", ["jax", "autograd"])
def test_autodiff_follows_the_same_path_as_the_true_gradient(library, vectorized):
    xp = pytest.importorskip(f"{library}.numpy")
    space = gm.Product(link=gm.SU(2), size=gm.Positive(1))

    def target(q):
        overlap = xp.real(xp.sum(MODE.conj() * q["link"], axis=(-2, -1)))
        return q["size"][..., 0] * (overlap - 3) + 4 * xp.log(q["size"][..., 0])

    def gradient(q):
        overlap = np.vdot(MODE, q["link"]).real
        return {"link": q["size"] * MODE, "size": overlap - 3 + 4 / q["size"]}

    common = STILL | {
        "reference": "lebesgue",
        "kernel": gm.NUTS(step_size=0.2),
        "draws": 5,
    }
    common |= {"chains": 3}
    found = gm.sample(space, target, autodiff=library, vectorized=vectorized, **common)

    def plain(q):
        return q["size"][0] * (np.vdot(MODE, q["link"]).real - 3) + 4 * np.log(
            q["size"][0]
        )

    expected = gm.sample(space, plain, gradient=gradient, **common)
    for name in space.factors:  # float32 would be off by 1e-7
        np.testing.assert_allclose(found.draws[name], expected.draws[name], atol=1e-11)


def test_jax_explains_numpy_code_and_keeps_its_settings():
    jax = pytest.importorskip("jax")
    with pytest.raises(gm.GeomechError, match=r"jax\.numpy"):
        briefly(gm.SO(3), lambda q: np.linalg.det(q), autodiff="jax")
    assert not jax.config.jax_enable_x64


def test_a_sampler_assembled_by_hand():
    class Spring(gm.Hamiltonian):
        def potential_energy(self, q):
            return -2 * trace(q)

        def force(self, q):
            return self.geometry.force(q, -2 * np.eye(3))

    result = gm.Sampler(Spring(gm.SO(3))).run(chains=32, warmup=100, draws=300, rng=0)
    assert_mean(trace(result.draws), fisher_trace(2), within=0.02)


def test_seeds_and_generators():
    def draws(rng):
        return draw(gm.SO(3), **fisher(1), rng=rng, draws=5, warmup=20).draws

    np.testing.assert_array_equal(draws(1), draws(np.random.default_rng(1)))
    assert not np.allclose(draws(1), draws(2))


def test_progress_bar(capsys):
    briefly(gm.SO(3), gradient=np.zeros_like)
    assert capsys.readouterr().err == ""
    briefly(gm.SO(3), draws=7, progress=True)
    assert "7/7" in capsys.readouterr().err

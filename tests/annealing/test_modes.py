"""What ``sample`` says of modes that it missed, and of mere symmetries."""

import re

import evidences
import numpy as np
import pytest
from scipy import special
from support import short_runs

import geomech as gm
from geomech.results._diagnostics import _mixing
from geomech.results._series import variables

pytestmark = short_runs


def lopsided(weight, hook=lambda x: None, **options):
    """A narrow mode of this weight, with a small basin opposite a wide one."""
    kappa = np.array([8.0, 300])
    constants = np.log([1 - weight, weight]) - evidences.log_mean_on_sphere(3, kappa)

    def both(x):
        hook(x)
        terms = x[:, 2:] * kappa * [1, -1] + constants
        pull = special.softmax(terms, axis=1) @ (kappa * [1, -1])
        return np.logaddexp(*terms.T), np.outer(pull, [0, 0, 1])

    call = {"gradient": True, "vectorized": True, "rng": 0} | options
    return gm.sample(gm.Sphere(2), both, **call)


def missed(result):
    return [text for text in result.warnings if "another mode" in text]


def test_a_heavy_mode_that_no_chain_is_in_is_named():
    seen = 0
    for seed in range(4):
        result = lopsided(0.9, rng=seed)
        if (result.draws[..., 2] < -0.95).any():
            assert not missed(result)
        else:
            (text,) = missed(result)
            assert "anneal" in text
            assert 6 < float(re.search(r"roughly (\S+)", text)[1]) < 14
            seen += 1
    assert seen


def test_a_light_mode_or_a_given_start_raises_no_alarm():
    assert not lopsided(0.003).warnings
    assert not lopsided(0.9, init=[0, 0, 1]).warnings


def test_the_search_takes_at_most_a_tenth_of_the_run(monkeypatch):
    def cost():
        sizes = []
        lopsided(0.9, lambda x: sizes.append(len(x)))
        return sum(sizes)

    whole = cost()
    monkeypatch.setattr("geomech.sampling._outcome.missed_mode", lambda *_: None)
    assert 0.02 < whole / cost() - 1 < 0.1


def test_a_density_that_raises_in_the_search_loses_no_draws():
    def hook(x):
        if (x[:, 2] < -0.999).any():
            raise KeyError("the far pole")

    result = lopsided(0.9, hook)
    assert result.draws.shape == (4, 1000, 3)
    assert "the far pole" in result.notes[0]


def principal_axes(**options):
    scatter = np.diag([25.0, 4, 0.25, 0.25, 0.25, 0.25]) * 200
    target = gm.MatrixBinghamVonMisesFisher(scatter, (4 - 1 / np.array([25, 4])) / 2)
    return gm.sample(gm.Stiefel(6, 2), target, rng=0, draws=400, **options)


def test_signs_are_told_from_a_failure_and_the_remedy_ends_the_warning():
    text = principal_axes().warnings[0]
    assert "only by the signs of the columns of q" in text
    remedy = eval(re.search(r"identified=(lambda .*), and", text)[1])
    result = principal_axes(identified=remedy)
    assert not result.warnings
    np.testing.assert_array_equal(result.identified["identified"], result.draws**2)
    assert {name.partition("[")[0] for name in result.summary().names} == {
        "identified",
        "lp",
    }


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        (lambda x: -x, "only by the sign of U"),
        (lambda x: x[..., ::-1], "only by the order of the columns of U"),
        (lambda x: x[..., ::-1, :], "only by the order of the rows of U"),
        (
            lambda x: x[..., [1, 2, 0]] * [1, -1, 1],
            "only by the signs and order of the col",
        ),
        (lambda x: x[..., ::-1] + 0.1, "have not converged"),
    ],
)
def test_each_kind_of_symmetry_is_named_with_an_invariant(change, phrase):
    rng = np.random.default_rng(0)
    draws = rng.standard_normal((5, 3)) + 0.05 * rng.standard_normal((4, 200, 5, 3))
    changed, lp = np.r_[draws[:3], change(draws[3:])], rng.standard_normal((4, 200))
    text = next(_mixing(variables(None, {"U": changed}, lp, {}, {}), True))
    assert phrase in text
    if remedy := re.search(r"identified=(lambda .*), and", text):
        before, after = (eval(remedy[1])({"U": x[3, 0]}) for x in (draws, changed))
        np.testing.assert_allclose(before, after)
        lp[3] += 1  # so the modes are not alike after all
        text = next(_mixing(variables(None, {"U": changed}, lp, {}, {}), True))
        assert "have not converged" in text


def axis(**options):
    return gm.sample(gm.Sphere(2), gm.Bingham([60.0, 0, 0]), rng=0, **options)


def test_a_mirror_image_that_no_chain_is_in_suggests_identified():
    (text,) = axis(chains=1, draws=3000).warnings
    assert "another mode" in text
    assert "identified=" in text
    assert not axis(chains=1, draws=3000, identified=lambda x: np.outer(x, x)).warnings


def test_identified_dicts_are_saved_and_checkpointed(tmp_path):
    options = {"draws": 50, "warmup": 30, "checkpoint": tmp_path / "run"}

    def parts(x):
        return {"squares": x**2, "turn": {"phase": (x[1] + 1j * x[2]) ** 2}}

    result = axis(identified=parts, **options)
    assert list(result.identified) == ["squares", "turn.phase"]
    result.save(tmp_path / "result.nc")
    for again in (gm.load(tmp_path / "result.nc"), axis(identified=parts, **options)):
        np.testing.assert_equal(again.identified, result.identified)
        assert again.summary().names == result.summary().names
    with pytest.raises(gm.GeomechError, match="another identified"):
        axis(**options)


@pytest.mark.parametrize("bad", [3, lambda x: {}, lambda x: {0: x}, lambda x: "text"])
def test_a_bad_identified_function_is_refused(bad):
    with pytest.raises(gm.GeomechError, match="identified"):
        axis(identified=bad)


def test_an_init_may_name_only_some_factors():
    inner = gm.Product(a=gm.Euclidean(1), b=gm.Sphere(2))
    space = gm.Product(turn=gm.SO(3), inner=inner)
    still = {
        "kernel": gm.HMC(step_size=1e-9, steps=1),
        "warmup": 0,
        "draws": 1,
        "rng": 0,
    }

    def density(q):
        return 0.0 if q["inner"]["b"][0] > 0.5 else -np.inf

    for init in ({"inner": {"a": [7.0]}}, [{"inner": {"a": [7.0]}}] * 4):
        last = gm.sample(space, density, init=init, **still).last
        np.testing.assert_allclose(last["inner"]["a"], 7)
        assert last["turn"].std(axis=0).mean() > 0.2
        assert (last["inner"]["b"][:, 0] > 0.5).all()
    with pytest.raises(gm.GeomechError, match="trun"):
        gm.sample(space, density, init={"trun": np.eye(3)})

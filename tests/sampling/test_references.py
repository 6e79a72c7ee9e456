"""A measure for each factor."""

import numpy as np
import pytest
from support import assert_mean, draw, short_runs

import geomech as gm

H = gm.Hyperbolic(2)
NESTED = gm.Product(
    size=gm.Positive(1),
    cells=gm.Power(gm.Product(x=H, size=gm.Positive(1), turn=gm.SO(2)), (2, 3)),
)


def briefly(space, target=lambda q: 0.0, **options):
    kernel = gm.HMC(step_size=0.01, steps=1)
    return gm.sample(space, target, kernel=kernel, draws=1, warmup=0, rng=0, **options)


def zeros(q):
    return {k: zeros(v) for k, v in q.items()} if isinstance(q, dict) else 0 * q


class Flat(gm.Potential):
    def __init__(self, reference):
        self.reference = reference

    def value(self, q):
        return 0 * q["size"][..., 0]

    def gradient(self, q):
        return zeros(q)


def test_each_factor_follows_its_own_measure():
    def target(q):
        sizes = q["a"][:, 0], q["b"][:, 0]
        return sum(6 * np.log(x) - x for x in sizes) - 2 * q["x"][:, 0]

    def gradient(q):
        return {"a": 6 / q["a"] - 1, "b": 6 / q["b"] - 1, "x": np.array([-2.0, 0, 0])}

    result = draw(
        gm.Product(a=gm.Positive(1), b=gm.Positive(1), x=H),
        target,
        gradient=gradient,
        reference={"a": "lebesgue", "b": "invariant", "x": "lebesgue"},
        kernel=gm.HMC(target_acceptance=0.95),
    )
    assert_mean(result.draws["a"], 7, within=0.06)
    assert_mean(result.draws["b"], 6, within=0.06)
    assert_mean(result.draws["x"][..., 0], 5 / 3, within=0.02)  # and not 3 / 2
    last = {key: value[:, -1] for key, value in result.draws.items()}
    np.testing.assert_allclose(result.stats["lp"][:, -1], target(last))


@pytest.mark.parametrize(
    ("cells", "on_x", "on_size"),
    [
        ({"x": "lebesgue", "size": "invariant"}, 1, 0),
        ({"x": "lebesgue", "size": "lebesgue", "turn": "lebesgue"}, 1, 1),
        ("lebesgue", 0, 1),
        ("invariant", 0, 0),
    ],
)
def test_measures_inside_a_power_of_a_product(cells, on_x, on_size):
    potential = Flat({"size": "lebesgue", "cells": cells})
    system, rng = gm.NaturalHamiltonian(NESTED, potential), np.random.default_rng(0)
    q = NESTED.random_start((4,), rng)
    inner = on_x * np.log(q["cells"]["x"][..., 0])
    inner += on_size * np.log(q["cells"]["size"][..., 0])
    exact = -np.log(q["size"][:, 0]) - inner.sum(axis=(1, 2))
    np.testing.assert_allclose(system.potential_energy(q), exact)
    v = system.random_velocity(q, rng)
    ahead, behind = (
        system.potential_energy(system.drift(q, v, t)[0]) for t in (1e-5, -1e-5)
    )
    slope = (system.momentum(q, system.force(q)) * v).sum(axis=-1)
    np.testing.assert_allclose(slope, (ahead - behind) / 2e-5, rtol=1e-6)


@short_runs
@pytest.mark.parametrize(
    ("space", "reference", "advice"),
    [
        (gm.Product(x=H), "lebesgue", "{'x': 'lebesgue'}"),
        (gm.Power(gm.Product(r=gm.SO(2), m=gm.SL(2)), 2), "lebesgue", "'m': 'inv"),
        (gm.Product(a=gm.Product(x=H)), {"a": "lebesgue"}, "{'a': {'x': 'lebesgue'}}"),
    ],
)
def test_lebesgue_that_no_factor_takes_is_a_warning(space, reference, advice):
    with pytest.warns(gm.SamplingWarning, match="no factor") as caught:
        result = briefly(space, reference=reference)
    assert advice in result.warnings[0]
    assert tuple(str(each.message) for each in caught) == result.warnings
    assert caught[0].filename == __file__


@short_runs
@pytest.mark.parametrize(
    "space",
    [H, gm.Product(x=H, s=gm.Positive(1)), gm.Product(r=gm.SO(2), t=gm.Euclidean(1))],
    ids=repr,
)
def test_lebesgue_that_is_taken_or_invariant_is_quiet(space):
    assert "no factor" not in "".join(briefly(space, reference="lebesgue").warnings)


@pytest.mark.parametrize(
    ("space", "reference", "message"),
    [
        (NESTED, {"sizes": "lebesgue"}, "the key 'sizes', but the factors are"),
        (NESTED, {"size": "lebesgue"}, "no measure for the factor 'cells'"),
        (NESTED, {"size": "lebesgue", "cells": {}}, r"\['cells'\] has no .* 'size'"),
        (NESTED, {"size": "haar"}, r"reference\['size'\] must be"),
        (H, {"x": "lebesgue"}, "Only a product"),
        (gm.Product(m=gm.SL(2)), {"m": "lebesgue"}, r"\['m'\].* no Lebesgue measure"),
    ],
)
def test_a_wrong_dict_is_refused(space, reference, message):
    with pytest.raises(gm.GeomechError, match=message):
        briefly(space, reference=reference)


@short_runs
def test_a_potential_may_be_confirmed_but_not_contradicted():
    space = gm.Product(size=gm.Positive(1), x=H)
    stated = briefly(space, Flat("lebesgue"), reference={"size": "lebesgue"})
    given = briefly(space, Flat(None), reference={"size": "lebesgue"})
    np.testing.assert_equal(stated.stats, given.stats)
    with pytest.raises(gm.GeomechError, match="leave reference out"):
        briefly(
            space, Flat({"size": "lebesgue", "x": "lebesgue"}), reference="lebesgue"
        )

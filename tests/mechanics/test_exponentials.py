"""Rational approximations in place of the exponential."""

import numpy as np
import pytest
from mechanics.systems import (
    Well,
    advance,
    dense,
    distortions,
    gap,
    label,
    solve,
    start,
)

import geomech as gm

CAYLEY = gm.Cayley()
METRICS = [
    gm.BiInvariantMetric(gm.SO(4), exponential=CAYLEY),
    gm.BiInvariantMetric(gm.U(2), exponential=CAYLEY),
    gm.BiInvariantMetric(gm.SU(2), exponential=CAYLEY),
    gm.BiInvariantMetric(gm.SU(3), exponential=gm.Pade(1)),
    gm.BiInvariantMetric(gm.SU(3), exponential=gm.Pade(2)),
    gm.CartanMetric(gm.SL(2), exponential=CAYLEY),
    gm.CartanMetric(gm.Sp(4), exponential=CAYLEY),
    gm.CartanMetric(gm.SL(3), exponential=gm.Pade(2)),
    gm.CartanMetric(gm.GL(2), exponential=gm.Pade(3)),
    gm.ReductiveMetric(gm.SU(3), np.eye(8)[[2, 7]], weight=2, exponential=gm.Pade(1)),
    gm.InertiaMetric(gm.SE(3), dense(6), exponential=CAYLEY),
    gm.InertiaMetric(gm.Affine(1), dense(2), exponential=gm.Pade(1)),
]


@pytest.mark.parametrize("metric", METRICS, ids=label)
def test_drift_stays_in_the_group_and_keeps_its_structure(metric):
    q, v = start(metric.group)
    moved, u = metric.drift(q, v, 0.7)
    assert metric.group.contains(moved, atol=1e-13)
    assert gap(metric.drift(moved, -u, 0.7), (q, -v)) < 1e-13
    volume, form = distortions(metric, lambda *s: metric.drift(*s, 0.7), q, v)
    assert volume < 1e-9
    assert form < 1e-9 or isinstance(metric, gm.InertiaMetric)


@pytest.mark.parametrize("metric", METRICS, ids=label)
def test_drift_has_its_declared_order(metric):
    q, v = start(metric.group)
    coarse, fine = (
        gap(metric.drift(q, v, t), solve(metric, None, q, v, t)) for t in (0.2, 0.1)
    )
    assert np.log2(coarse / fine) - 1 == pytest.approx(metric.drift_order, abs=0.2)


@pytest.mark.parametrize("metric", [METRICS[5], METRICS[7]], ids=label)
def test_an_approximate_exponential_does_not_cap_the_integrators_order(metric):
    system, (q, v) = (
        gm.NaturalHamiltonian(metric, Well(metric.group)),
        start(metric.group),
    )
    exact = solve(metric, system.potential, q, v, 0.8)
    coarse, fine = (
        gap(advance(gm.ForceGradient(), system, q, v, 0.8 / n, n), exact)
        for n in (8, 16)
    )
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.2)


def test_cayley_turns_by_twice_the_arctangent_of_half_the_angle():
    turn = CAYLEY.translate(gm.SO(2), np.eye(2), np.array([7.0]), 1.0)
    assert np.arctan2(turn[1, 0], turn[0, 0]) == pytest.approx(2 * np.arctan(3.5))


def test_a_step_past_the_pole_is_lost_and_not_in_another_component():
    group = gm.Lorentz(1, 2)
    boosts = np.outer([1.9, 2.0, 3.0, -3.0], [1, 0, 0])
    moved = CAYLEY.translate(group, group.identity, boosts, 1.0)
    assert group.contains(moved[0])
    assert np.isnan(moved[1:]).all()


@pytest.mark.parametrize(
    "group", [gm.SU(3), gm.SL(3), gm.GL(2), gm.Affine(1), gm.Euclidean(2)], ids=label
)
def test_cayley_on_a_group_that_is_not_quadratic_is_an_error(group):
    with pytest.raises(ValueError, match="quadratic"):
        gm.left_invariant_metric(group, exponential=CAYLEY)


def test_other_bad_exponentials_are_refused():
    winding = gm.MatrixLieGroup([np.diag([1j, 2j])])
    with pytest.raises(ValueError, match="does not map"):
        gm.BiInvariantMetric(winding, exponential=gm.Pade())
    with pytest.raises(TypeError, match="instance"):
        gm.BiInvariantMetric(gm.SO(3), exponential="cayley")
    with pytest.raises(ValueError, match="at least 1"):
        gm.Pade(0)
    with pytest.raises(ValueError, match="at most"):
        gm.Pade(14)

"""Every metric and integrator draws from the right distribution."""

import numpy as np
import pytest
from mechanics.systems import INTEGRATORS, dense, inertia, label
from scipy.integrate import quad
from scipy.special import iv
from support import assert_mean, trace

import geomech as gm


class Trace(gm.Potential):
    def value(self, q):
        return -1.5 * trace(q).real

    def gradient(self, q):
        return 0 * q - 1.5 * np.eye(q.shape[-1])

    def hessian_vector(self, q, direction):
        return 0 * direction


class Gaussian(gm.Potential):
    def value(self, q):
        return (q**2).sum(axis=(-2, -1)) / 2

    def gradient(self, q):
        return q


def draw(metric, potential, step_size, steps, **options):
    return gm.sample(
        metric,
        potential,
        kernel=gm.HMC(step_size=step_size, steps=steps, jitter=0.3),
        draws=250,
        warmup=50,
        chains=32,
        rng=0,
        progress=False,
        **options,
    ).draws


def mean_rotation_trace():
    def moment(power):
        def term(angle):
            value = 1 + 2 * np.cos(angle)
            return value**power * np.exp(1.5 * value) * (1 - np.cos(angle))

        return quad(term, 0, np.pi)[0]

    return moment(1) / moment(0)


@pytest.mark.parametrize("integrator", INTEGRATORS, ids=label)
def test_every_integrator_samples_around_an_approximate_drift(integrator):
    draws = draw(inertia(gm.SO(3)), Trace(), 0.5, 3, integrator=integrator)
    assert_mean(trace(draws), mean_rotation_trace(), within=0.02)


@pytest.mark.parametrize(
    "metric",
    [
        gm.BiInvariantMetric(gm.SU(2)),
        gm.BiInvariantMetric(gm.SU(2), exponential=gm.Cayley()),
        gm.killing_metric(gm.SU(2), exponential=gm.Pade(2)),
        gm.ReductiveMetric(gm.SU(2), [[0, 0, 1]], weight=2.5),
        gm.InertiaMetric(gm.SU(2), dense(3), exponential=gm.Cayley()),
    ],
    ids=label,
)
def test_metrics_on_a_compact_group(metric):
    step_size = 0.35 * np.sqrt(metric.gram[0, 0])
    draws = draw(metric, Trace(), step_size, 3)
    assert_mean(trace(draws).real / 2, iv(2, 3) / iv(1, 3), within=0.01)


@pytest.mark.parametrize(
    "metric",
    [
        gm.CartanMetric(gm.SL(2)),
        gm.CartanMetric(gm.SL(2), exponential=gm.Cayley()),
        gm.ReductiveMetric(gm.SL(2), [[0, 1, -1]], weight=0.5),
        inertia(gm.SL(2)),
    ],
    ids=label,
)
def test_metrics_on_a_non_compact_group(metric):
    # Haar measure makes |q|^2 / 2 = cosh r uniform above one, so it is 1 + Exp(1).
    draws = draw(metric, Gaussian(), 0.2, 8)
    assert_mean(Gaussian().value(draws), 2, within=0.03)


def test_left_haar_measure_on_a_group_that_is_not_unimodular():
    # Against da db / a^2, the scale is Gamma(4) and the shift standard normal.
    class Scale(gm.Potential):
        reference = "invariant"

        def value(self, q):
            return q[..., 0, 0] - 5 * np.log(q[..., 0, 0]) + q[..., 0, 1] ** 2 / 2

        def gradient(self, q):
            gradient = np.zeros_like(q)
            gradient[..., 0, 0], gradient[..., 0, 1] = (
                1 - 5 / q[..., 0, 0],
                q[..., 0, 1],
            )
            return gradient

    draws = draw(gm.InertiaMetric(gm.Affine(1), [[4, 2], [2, 20]]), Scale(), 0.3, 6)
    assert_mean(draws[..., 0, 0], 4, within=0.05)
    assert_mean(draws[..., 0, 1] ** 2, 1, within=0.05)


def test_warm_up_tunes_a_given_metric_for_the_force_gradient():
    result = gm.sample(
        inertia(gm.SO(3)),
        Trace(),
        integrator=gm.ForceGradient(),
        draws=600,
        warmup=200,
        chains=16,
        rng=0,
        progress=False,
    )
    assert_mean(trace(result.draws), mean_rotation_trace(), within=0.02)

"""Opposing the last kinetic energy speeds up the log density and changes no law."""

import numpy as np
import pytest
import scipy.stats
from arviz_stats.base import array_stats
from support import assert_mean, both_kernels, draw

import geomech as gm
from geomech._kernels.transitions import overrelax


@pytest.mark.parametrize("shape", [0.5, 4.0, 5e4])
def test_the_move_keeps_the_gamma_law(shape):
    # At one half, the normal approximation alone is far off.
    rng, count = np.random.default_rng(0), 200_000
    old, new = rng.gamma(shape, size=(2, count))
    v = np.sqrt(2 * new)[:, None]
    overrelax(old, new, shape, rng.standard_normal(count), rng.random((2, count)), v)
    assert scipy.stats.kstest(new, scipy.stats.gamma(shape).cdf).pvalue > 1e-3
    assert shape < 4 or np.corrcoef(old, new)[0, 1] < -0.5
    np.testing.assert_allclose(v[:, 0] ** 2 / 2, new)


def gaussian(dim, kernel, **options):
    scales = np.linspace(1, 2, dim)
    return draw(
        gm.Euclidean(dim),
        lambda x: -((x / scales) ** 2).sum(axis=-1) / 2,
        gradient=lambda x: -x / scales**2,
        kernel=kernel,
        **options,
    )


@both_kernels
def test_both_moments_of_the_energy(kernel):
    result = gaussian(8, type(kernel)(step_size=1.5), chains=256, warmup=40)
    assert_mean(-result.stats["lp"], 4, within=0.015)
    assert_mean(result.stats["lp"] ** 2, 20, within=0.15)
    assert_mean(result.stats["energy"], 8, within=0.02)


def test_the_log_density_mixes_faster():
    def ess(overrelax):
        kernel = gm.HMC(step_size=0.7, steps=8, jitter=0.6, overrelax=overrelax)
        return array_stats.ess(
            gaussian(50, kernel).stats["lp"], chain_axis=0, draw_axis=1
        )

    assert ess(True) > 1.2 * ess(False)  # each is known to about 4%


def test_a_chain_sheds_a_huge_excess():
    kernel = gm.HMC(step_size=0.5, steps=4)
    with pytest.warns(gm.SamplingWarning):
        result = gaussian(8, kernel, init=np.full(8, 30.0), warmup=0, draws=200)
    assert result.stats["lp"][:, -1].min() > -20

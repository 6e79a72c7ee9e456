"""The compiled normal generator, against the normal distribution function."""

import numpy as np
import pytest
import scipy.stats

from geomech._kernels.normal import standard_normal


def test_ten_million_draws_fill_every_bin_and_both_tails():
    x = standard_normal(np.random.default_rng(0), (10_000, 1000)).ravel()
    inner = np.linspace(-4.4, 4.4, 441)
    counts = np.bincount(np.searchsorted(inner, x))
    expected = len(x) * np.diff(scipy.stats.norm.cdf([-np.inf, *inner, np.inf]))
    assert scipy.stats.chisquare(counts, expected).pvalue > 1e-3
    far = np.abs(x[np.abs(x) > 3.6])
    assert scipy.stats.kstest(far, scipy.stats.truncnorm(3.6, np.inf).cdf).pvalue > 1e-3
    squares = x**2 - 1
    for series in (x, squares, x[1:] * x[:-1], squares[1:] * squares[:-1]):
        assert abs(series.mean()) < 4 * series.std() / np.sqrt(len(series))


@pytest.mark.parametrize("bits", [np.random.MT19937, np.random.SFC64, np.random.Philox])
def test_any_bit_generator(bits):
    x = standard_normal(np.random.Generator(bits(0)), (20_000,))
    assert scipy.stats.kstest(x, "norm").pvalue > 1e-3

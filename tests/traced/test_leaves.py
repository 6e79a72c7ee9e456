"""The plain JAX functions that compiled chains call."""

import numpy as np
import pytest
import scipy.linalg

import geomech as gm

jax = pytest.importorskip("jax")

from geomech._jax import groups, matrices  # noqa: E402


@pytest.mark.parametrize(
    ("group", "exp"),
    [
        (gm.SO(3), groups.so3_exp),
        (gm.SE(2), groups.se2_exp),
        (gm.SE(3), groups.se3_exp),
        (gm.SU(2), groups.su2_exp),
    ],
    ids=["SO3", "SE2", "SE3", "SU2"],
)
def test_closed_forms_are_matrix_exponentials(group, exp):
    sizes = np.array([0, 1e-8, 0.2, 0.3, 1, 5])[:, None]
    v = sizes * np.random.default_rng(0).normal(size=(2, 6, group.dim))
    expected = scipy.linalg.expm(group.hat(v))
    np.testing.assert_allclose(jax.jit(exp)(v), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize(("n", "unit"), [(3, 1j), (6, 0)])
def test_expm_scales_each_matrix_alone_and_gives_nan_for_absurd_ones(n, unit):
    a, b = np.random.default_rng(1).normal(size=(2, 6, n, n))
    x = (a + unit * b) * np.array([0, 0.1, 1, 4, 1e9, np.nan])[:, None, None]
    found = np.asarray(jax.jit(matrices.expm)(x))
    for one, expected in zip(found, scipy.linalg.expm(x[:4]), strict=False):
        assert abs(one - expected).max() < 1e-13 * abs(expected).max()
    assert np.isnan(found[4:]).all()


def test_expm_has_the_frechet_derivative_in_reverse_mode():
    x, weights = np.random.default_rng(2).normal(size=(2, 3, 3))
    found = jax.jit(jax.grad(lambda x: (matrices.expm(x) * weights).sum()))(x)
    expected = scipy.linalg.expm_frechet(x.T, weights)[1]
    np.testing.assert_allclose(found, expected, rtol=1e-12)

"""The Jacobian of exp, against finite differences and scipy's Frechet derivative."""

import numpy as np
import pytest
from generic_groups import GALILEAN, SIM3, SL2C
from numpy.testing import assert_allclose
from scipy.linalg import expm_frechet

import geomech as gm
from geomech._core.arrays import derivative


class Bare(gm.LieGroup):
    """A group that gives only what it must."""

    def __init__(self, group):
        super().__init__(dim=group.dim, shape=group.shape)
        self.group = group

    def product(self, a, b):
        return self.group.product(a, b)

    def inverse(self, q):
        return self.group.inverse(q)

    def exp(self, v):
        return self.group.exp(v)

    def log(self, q):
        return self.group.log(q)


MATRICES = [gm.SO(2), gm.SO(3), gm.SO(4), gm.SE(2), gm.SE(3), gm.SU(2), gm.U(2)]
MATRICES += [gm.SL(2), gm.Affine(1), SIM3, GALILEAN, SL2C]


def direction(group):
    v = np.random.default_rng(0).normal(size=group.dim)
    return v / np.linalg.norm(v)


@pytest.mark.parametrize(
    "group", [*MATRICES, gm.Torus(2), gm.Positive(2), Bare(gm.SE(2))], ids=repr
)
def test_both_sides_match_finite_differences(group):
    v = np.reshape([0, 1e-8, 1.0, 2.5], (2, 2, 1)) * direction(group)
    axes, back = np.eye(group.dim), group.exp(-v[..., None, :])

    def moved(t):
        return group.exp(v[..., None, :] + t * axes)

    right = group.vee(derivative(lambda t: group.product(back, moved(t))))
    left = group.vee(derivative(lambda t: group.product(moved(t), back)))
    assert_allclose(group.jacobian(v), right.swapaxes(-1, -2), atol=1e-9)
    assert_allclose(group.jacobian(v, side="left"), left.swapaxes(-1, -2), atol=1e-9)


@pytest.mark.parametrize("group", MATRICES[:7], ids=repr)
@pytest.mark.parametrize("angle", [0, 1e-8, 0.999, 1.001, np.pi, 2 * np.pi, 20])
def test_it_is_accurate_to_rounding(group, angle):
    v = direction(group)
    v *= angle / np.abs(np.linalg.eigvals(group.hat(v))).max()
    rates = [expm_frechet(group.hat(v), x)[1] for x in group.basis]
    expected = group.vee(group.exp(-v) @ rates).T
    assert_allclose(group.jacobian(v), expected, rtol=0, atol=2e-15 * (1 + angle) ** 2)


@pytest.mark.parametrize("group", [gm.SE(3), SIM3], ids=repr)
@pytest.mark.parametrize("angle", [1e-8, np.pi])
def test_a_long_translation_costs_no_digits(group, angle):
    units = np.r_[np.ones(group.dim - 3), [1e12] * 3]
    v = direction(group) * np.where(units == 1, angle, 1)
    found = group.jacobian(v * units) / units[:, None] * units
    assert_allclose(found, group.jacobian(v), rtol=0, atol=1e-14)


@pytest.mark.parametrize("group", [gm.SE(3), gm.SL(2), gm.Euclidean(2)], ids=repr)
def test_odd_arguments(group):
    found = group.jacobian([np.full(group.dim, np.nan), np.zeros(group.dim)])
    assert np.isnan(found[0]).all()
    assert_allclose(found[1], np.eye(group.dim))
    assert group.jacobian(np.zeros((0, group.dim))).shape == (0, group.dim, group.dim)
    with pytest.raises(gm.GeomechError, match='"right" or "left"'):
        group.jacobian(np.zeros(group.dim), side="body")

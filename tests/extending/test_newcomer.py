"""A group and a space that the manual does not show, added by following it."""

import numpy as np
from scipy.special import hyp1f1
from support import assert_mean, draw

import geomech as gm
from geomech import testing


class Heisenberg(gm.MatrixLieGroup):
    def __init__(self):
        basis = np.zeros((3, 3, 3))
        basis[0, 0, 1] = basis[1, 1, 2] = basis[2, 0, 2] = 1
        super().__init__(basis)


class RealProjective(gm.HomogeneousSpace):
    def __init__(self, n):
        group = gm.SO(n + 1)
        super().__init__(group, [x for x in group.basis if not x[0, 1:].any()])

    def quotient_map(self, g):
        return g[..., :, :1] * g[..., None, :, 0]


def test_the_heisenberg_group():
    testing.check_group(Heisenberg())
    testing.check_metric(gm.left_invariant_metric(Heisenberg()))

    # Haar measure is dx dy dz, so x, y and z - x y / 2 are standard normal.
    def log_density(q):
        x, y, z = q[..., 0, 1], q[..., 1, 2], q[..., 0, 2]
        return -(x**2 + y**2 + (z - x * y / 2) ** 2) / 2

    # The quartic tails call for short steps.
    q = draw(Heisenberg(), log_density, kernel=gm.HMC(target_acceptance=0.97)).draws
    assert_mean(q[..., 0, 2] ** 2, 1.25, within=0.04)
    assert_mean(q[..., 0, 1] * q[..., 1, 2] * q[..., 0, 2], 0.5, within=0.04)


def test_real_projective_space():
    space = RealProjective(3)
    testing.check_space(space)

    # Uniformly, the first entry of the projector is Beta(1/2, 3/2).
    result = draw(
        space,
        lambda p: 4 * p[..., 0, 0],
        gradient=lambda p: np.broadcast_to(np.diag([4.0, 0, 0, 0]), p.shape),
    )
    exact = hyp1f1(1.5, 3, 4) / hyp1f1(0.5, 2, 4) / 4
    assert_mean(result.draws[..., 0, 0], exact, within=0.006)
    assert space.contains(result.mean())


class Tops(gm.HomogeneousSpace):
    """A space that is not naturally reductive, with an exact drift of its own."""

    def __init__(self):
        super().__init__(gm.SO(3), [], inner_product=[1, 1, 0.4])
        self.drift_order = None

    def quotient_map(self, g):
        return g[..., :2]

    def drift(self, q, v, t):
        top = gm.ReductiveMetric(self.group, [[0, 0, 1]], weight=0.4, inner_product=1)
        return top.drift(q, v, t)


def test_a_space_can_replace_the_default_drift():
    testing.check_space(Tops())

"""The code of mechanics.md, as release 0.1.0 printed it."""

import numpy as np
import geomech as gm


class Gravity(gm.Potential):
    """The height of a centre of mass on the body's third axis."""

    def value(self, q):
        return q[..., 2, 2]

    def gradient(self, q):
        return np.broadcast_to(np.diag([0.0, 0.0, 1.0]), q.shape)


group = gm.SO(3)
metric = gm.InertiaMetric(group, [1.0, 2.0, 3.0])
top = gm.NaturalHamiltonian(metric, Gravity())
q, v = group.exp(np.array([0.4, 0.0, 0.0])), np.array([0.2, 0.1, 2.0])

path = gm.simulate(top, q, v, step_size=0.01, steps=1000, integrator=gm.ForceGradient())
assert np.ptp(path.energies) < 1e-8

assert isinstance(gm.left_invariant_metric(group, [2, 2, 1]), gm.ReductiveMetric)
assert isinstance(gm.killing_metric(gm.SL(3)), gm.CartanMetric)
berger = gm.ReductiveMetric(gm.SU(2), [[0, 0, 1]], weight=0.3)

curve = metric.geodesic(q, v, np.linspace(0, 10, 200))
assert curve.shape == (200, 3, 3)

rational = gm.CartanMetric(gm.Sp(4), exponential=gm.Cayley())
assert rational.drift_order == 2

phase = gm.PhaseSpace(metric)


def vertical(q, v):
    return phase.spatial_momentum(q, v)[..., 2]


assert abs(phase.poisson_bracket(vertical, top.energy)(q, v)) < 1e-9
assert np.ptp(vertical(path.positions, path.velocities)) < 1e-11

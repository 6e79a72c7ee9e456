"""The code of spaces.md, as release 0.1.0 printed it."""

import numpy as np

import geomech as gm

frames = gm.Stiefel(5, 2)
x = frames.random_uniform(10, rng=0)  # shape (10, 5, 2)
assert frames.contains(frames.project(x.round(3))).all()

torus = [np.diag([1j, -1j, 0]), np.diag([0, 1j, -1j])]
flags = gm.Quotient(gm.SU(3), torus)
assert flags.dim == 6 and flags.is_naturally_reductive

class Projective(gm.HomogeneousSpace):
    """Lines through the origin, as projectors x x^T."""

    def __init__(self, dim):
        group = gm.SO(dim + 1)
        super().__init__(group, [x for x in group.basis if not x[0].any()])

    def quotient_map(self, g):
        return g[..., :, :1] * g[..., None, :, 0]


lines = gm.sample(Projective(2), lambda p: 3 * p[:, 0, 0], vectorized=True, rng=0)
assert lines.draws.shape == (4, 1000, 3, 3)

model = gm.Product(axes=gm.Power(gm.Sphere(2), 4), frame=frames)
point = model.random_uniform(rng=0)
assert point["axes"].shape == (4, 3) and point["frame"].shape == (5, 2)

# After geomech, which mends geomstats' import.
from geomstats.geometry.grassmannian import Grassmannian

planes = gm.from_geomstats(Grassmannian(5, 2))
projectors = planes.to_geomstats(x)  # shape (10, 5, 5)
distances = planes.manifold.metric.dist(projectors[0], projectors[1:])
assert planes.from_geomstats(projectors).shape == (10, 5, 2)

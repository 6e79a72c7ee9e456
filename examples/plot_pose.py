r"""
A robot's pose from one landmark
================================

A robot measures the range and bearing of a landmark well, but has a poor compass. The
posterior of its pose on ``SE(2)`` is a curved band that no Gaussian in
:math:`(x, y, \theta)` describes.
"""

# %%
# The posterior
# -------------
# A pose :math:`(R, t)` sees the landmark at the origin as :math:`-R^T t`. The range has
# Gaussian noise, the two angles have von Mises noise, and the prior is Haar measure.
# There are only three dimensions, so we leave the gradient to finite differences.
import matplotlib.pyplot as plt
import numpy as np

import geomech as gm
from geomech import plotting

group, rng = gm.SE(2), np.random.default_rng(1)
truth = np.array([[-1.0, 0.0, 0.5], [0.0, -1.0, -3.0], [0.0, 0.0, 1.0]])
range_noise, concentrations = 0.15, np.array([100.0, 8.0])


def observe(pose):
    """The range, and the bearing and heading."""
    x, y = -np.einsum("...ji,...j->i...", pose[..., :2, :2], pose[..., :2, 2])
    heading = np.arctan2(pose[..., 1, 0], pose[..., 0, 0])
    return np.hypot(x, y), np.stack([np.arctan2(y, x), heading], axis=-1)


distance, angles = observe(truth)
seen_distance = rng.normal(distance, range_noise)
seen_angles = rng.vonmises(angles, concentrations)


def log_posterior(pose):
    distance, angles = observe(pose)
    misfit = ((distance - seen_distance) / range_noise) ** 2 / 2
    return np.cos(angles - seen_angles) @ concentrations - misfit


result = gm.sample(group, log_posterior, vectorized=True, rng=0)
print(result.summary())

# %%
# The answer
# ----------
# The further round the landmark the robot stands, the further it must have turned.
# The headings straddle :math:`\pm\pi`, which is no special place on the group.
poses = result.draws.reshape(-1, 3, 3)
x, y = poses[:, :2, 2].T
heading = observe(poses)[1][:, 1]

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4.6), layout="constrained")
left.plot(x, y, ".", markersize=3, alpha=0.2)
some = [np.abs(x - place).argmin() for place in np.linspace(-1, 3, 6)]
left.quiver(x[some], y[some], *poses[some, :2, 0].T, width=0.005, scale=14, zorder=3)
left.plot(0, 0, "^", color="tab:green", label="landmark")
left.plot(
    *truth[:2, 2], "*", color="tab:orange", markersize=14, zorder=4, label="truth"
)
left.set(title="Positions, some with their headings", xlabel="x", ylabel="y")
left.set_aspect("equal", adjustable="datalim")
left.legend()
plotting.torus(np.column_stack([np.arctan2(y, x), heading]), ax=right)
right.set(title="Two angles", xlabel="direction from the landmark", ylabel="heading")
plt.show()

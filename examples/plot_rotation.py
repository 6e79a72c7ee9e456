"""
The rotation between two hands
==============================

Which rotation takes one hand skeleton to another? The fingers bend between the two
recordings, so no rotation fits exactly. We infer the rotation together with the size
of the misfit. The skeletons are from the SHREC 2017 data set (De Smedt et al.), which
geomstats ships.
"""

# %%
# The posterior
# -------------
# After centring, each joint is :math:`y = R x` plus Gaussian noise of scale
# :math:`\sigma`, taken to be independent between joints. Centring uses up three of the
# 66 coordinates. The priors are the invariant measures themselves: uniform for
# :math:`R`, and :math:`d\sigma / \sigma`.
import matplotlib.pyplot as plt
import numpy as np

import geomech as gm
from geomech import plotting

# isort: split
from geomstats.datasets.utils import load_hands

hands, _, bones = load_hands()
before, after = (hand - hand.mean(axis=0) for hand in hands[:2])
count = after.size - 3


def log_posterior_and_gradient(point):
    rotation, sigma = point["rotation"], point["noise"]
    residuals = after.T - rotation @ before.T
    misfit = (residuals**2).sum(axis=(1, 2))[:, None] / sigma**2
    return (-misfit / 2 - count * np.log(sigma))[:, 0], {
        "rotation": residuals @ before / sigma[:, None] ** 2,
        "noise": (misfit - count) / sigma,
    }


result = gm.sample(
    gm.Product(rotation=gm.SO(3), noise=gm.Positive(1)),
    log_posterior_and_gradient,
    gradient=True,
    vectorized=True,
    reference="invariant",
    rng=0,
)
print(result.summary())

# %%
# The answer
# ----------
# On the globe, each draw is three dots: where it takes the x, y and z axes.
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4.8), layout="constrained")
turned = before @ result.mean()["rotation"].T
for joints, colour, label in [
    (after, "black", "second"),
    (turned, "tab:orange", "first, turned"),
]:
    lines = left.plot(*joints[bones].T[:2], ".-", color=colour)
    lines[0].set_label(label)
left.set(title="The skeletons", xlabel="x", ylabel="y")
left.set_aspect("equal", adjustable="datalim")
plotting.rotations(result.draws["rotation"], ax=right)
right.set_title("Posterior of the rotation")
figure.legend(loc="outside lower center", ncols=5, frameon=False)
plt.show()

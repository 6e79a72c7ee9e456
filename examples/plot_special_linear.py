"""
Geodesics and draws on SL(2)
============================

``SL(2)`` is not compact and has no bi-invariant metric, so its geodesics are not
one-parameter subgroups. They still have a closed form, which ``CartanMetric`` follows.

To see the group, map :math:`q` to :math:`q q^T`. That forgets a rotation, and leaves a
point of the hyperbolic plane.
"""

# %%
# Geodesics
# ---------
# A velocity without spin projects to a straight line. Spin bends the path, as a
# magnetic field bends that of a charge, and enough of it closes the path into a circle.
import matplotlib.pyplot as plt
import numpy as np

import geomech as gm
from geomech import plotting

group = gm.SL(2)
metric = gm.CartanMetric(group)


def hyperboloid(q):
    s = q @ q.swapaxes(-1, -2)
    a, b, c = s[..., 0, 0], s[..., 0, 1], s[..., 1, 1]
    return np.stack([(a + c) / 2, (a - c) / 2, b], axis=-1)


figure, ax = plt.subplots(figsize=(7, 4.8), layout="constrained")
for spin, time in [(0, 3), (0.25, 3), (0.5, 4), (1, 40), (2, 1)]:
    v = group.vee(np.array([[1, -spin], [spin, -1]]))
    curve = metric.geodesic(np.eye(2), v, np.linspace(-time, time, 2000))
    plotting.poincare_disc(hyperboloid(curve), path=True, label=f"spin {spin}", ax=ax)
ax.set_title("Geodesics through the identity")
figure.legend(loc="outside right center", frameon=False)
plt.show()

# %%
# A posterior
# -----------
# An unknown map that preserves area moves ten points, which we see with noise. The
# prior is Haar measure. Passing the metric makes the chains follow the geodesics above.
rng, noise = np.random.default_rng(0), 0.4
truth = np.array([[1.5, 1.0], [0.2, 0.8]])
sources = rng.normal(size=(2, 10))
targets = truth @ sources + noise * rng.normal(size=(2, 10))

result = gm.sample(
    metric,
    lambda q: -((targets - q @ sources) ** 2).sum(axis=(1, 2)) / (2 * noise**2),
    gradient=lambda q: (targets - q @ sources) @ sources.T / noise**2,
    vectorized=True,
    rng=0,
)
print(result.summary())

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4.4), layout="constrained")
plotting.poincare_disc(hyperboloid(result.draws), label="posterior", ax=left)
plotting.poincare_disc(hyperboloid(truth), color="black", label="truth", ax=left)
plotting.ellipses(result.draws @ result.draws.swapaxes(-1, -2), ax=right)
plotting.ellipses(truth @ truth.T, color="black", linewidth=2, ax=right)
left.set_title("The draws in the hyperbolic plane")
right.set_title("What they make of the unit circle")
figure.legend(loc="outside lower center", ncols=2, frameon=False)
plt.show()

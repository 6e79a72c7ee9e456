"""
Two linked bodies
=================

Two bodies float in space, joined by a ball joint. They pass energy back and forth
through the joint, and their total angular momentum never changes.
"""

# %%
# The system
# ----------
# Each body has its centre of mass at ``arms[i]`` from the joint. Seen from their common
# centre of mass, only the two attitudes are left, and the joint adds the energy
# ``m |d'|^2 / 2``, where ``d = q_0 arm_0 - q_1 arm_1`` and m is the reduced mass. So
# the inertia depends on the position, which takes ``PhaseSpace.flow``.
import matplotlib.pyplot as plt
import numpy as np

import geomech as gm

group = gm.SO(3)
moments = np.array([[0.5, 0.7, 0.3], [0.3, 0.4, 0.2]])
arms, masses = np.array([[0.0, 0.0, 1.0], [0.0, 0.0, 0.7]]), np.array([1.0, 0.6])
reduced = masses.prod() / masses.sum()
levers = group.hat(arms * [[-1], [1]])
phase = gm.PhaseSpace(gm.InertiaMetric(gm.Power(group, 2), moments))


def spins(q, v):
    """The angular velocities that go with the canonical momenta ``moments * v``."""
    rates = np.concatenate(
        np.moveaxis(q @ levers, -3, 0), axis=-1
    )  # d' = rates @ spins
    inertia = np.diag(moments.ravel()) + reduced * rates.swapaxes(-1, -2) @ rates
    momenta = (moments * v).reshape(*v.shape[:-2], 6, 1)
    return np.linalg.solve(inertia, momenta).reshape(v.shape)


def energy(q, v):
    return (moments * v * spins(q, v)).sum(axis=(-2, -1)) / 2


start = group.exp(np.array([[0.0, 1.5, 0.0], [0.0, -0.9, 0.0]]))
path = phase.flow(
    energy, start, [[1.5, 2.0, 2.0], [0, 0, 0]], step_size=0.04, steps=600
)

# %%
# The motion
# ----------
# On the left, the two arms at intervals of 0.4, from light to dark.
figure, axes = plt.subplot_mosaic(
    [["arms", "energy"], ["arms", "momentum"]], figsize=(10, 4.6), layout="constrained"
)
centres = (path.positions @ arms[..., None])[..., 0]
joints = -masses @ centres / masses.sum()
for row in range(0, 101, 10):
    for i in range(2):
        ends = np.array([joints[row], joints[row] + centres[row, i]])[:, ::2]
        style = {"color": f"C{i}", "alpha": 0.15 + 0.85 * row / 100, "markevery": [1]}
        axes["arms"].plot(*ends.T, "o-", markersize=12 * masses[i] ** 0.5, **style)
axes["arms"].plot(*joints[:101, ::2].T, ":", color="0.3", label="the joint")
axes["arms"].set(aspect="equal", xlabel="x", ylabel="z")
axes["arms"].legend()

own = (moments * spins(path.positions, path.velocities) ** 2).sum(axis=-1) / 2
axes["energy"].plot(path.times, own, label=["first's spin", "second's"])
axes["energy"].plot(path.times, path.energies, color="0.2", label="total")
axes["energy"].set(ylabel="energy", xticklabels=[], ylim=(0, 1.3 * path.energies[0]))
axes["energy"].legend(ncols=3, loc="upper center")

momenta = phase.spatial_momentum(path.positions, path.velocities)
axes["momentum"].plot(path.times, momenta[..., 1])
axes["momentum"].plot(path.times, momenta[..., 1].sum(axis=-1), color="0.2")
axes["momentum"].set(ylabel="momentum about y", xlabel="time")
plt.show()

print(f"The energy varies by {np.ptp(path.energies) / path.energies[0]:.0e} of itself,")
print(f"and the total momentum by {np.ptp(momenta.sum(axis=1), axis=0).max():.0e}.")

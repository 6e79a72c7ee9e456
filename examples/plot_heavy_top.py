"""
The heavy top
=============

A symmetric top on a fixed pivot precesses about the vertical, and nods as it goes. The
push that it starts with decides whether its tip draws loops, cusps or waves.
"""

# %%
# The system
# ----------
# The potential is the height of the body's third axis. Two moments of inertia are
# equal, so ``left_invariant_metric`` finds a closed form for the free motion.
import matplotlib.pyplot as plt
import numpy as np

import geomech as gm
from geomech import plotting


class Gravity(gm.Potential):
    def value(self, q):
        return q[..., 2, 2]

    def gradient(self, q):
        return np.broadcast_to(np.diag([0.0, 0.0, 1.0]), q.shape)


group = gm.SO(3)
top = gm.NaturalHamiltonian(gm.left_invariant_metric(group, [1, 1, 0.5]), Gravity())
tilted = group.exp(np.array([0.8, 0.0, 0.0]))

figure, axes = plt.subplots(1, 3, figsize=(10, 3.7), layout="constrained")
pushes = {"Pushed back": -0.3, "Let go": 0.0, "Pushed on": 0.15}
for ax, (title, push) in zip(axes, pushes.items(), strict=True):
    path = gm.simulate(top, tilted, [0, push, 6], step_size=0.02, steps=880)
    tip = path.positions[..., 2]
    plotting.sphere(tip, path=True, view=[0, -0.15, 1], linewidth=1.5, ax=ax)
    ax.set_title(title)
plt.show()

# %%
# The energy
# ----------
# The error of these integrators oscillates and does not build up. Note the two scales.
figure, axes = plt.subplots(2, sharex=True, figsize=(8, 4.4), layout="constrained")
for ax, integrator in zip(axes, [gm.Leapfrog(), gm.ForceGradient()], strict=True):
    path = gm.simulate(
        top, tilted, [0, -0.3, 6], step_size=0.05, steps=1200, integrator=integrator
    )
    plotting.energy_error(path, ax=ax)
    ax.set_title(type(integrator).__name__)
    ax.label_outer()
plt.show()

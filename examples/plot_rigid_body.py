"""
The tumbling rigid body
=======================

A free body spins steadily about its axes of least and greatest inertia, but flips over
and over about the middle one. Its motion is a geodesic of a left-invariant metric on
``SO(3)``.
"""

# %%
# The momentum sphere
# -------------------
# The body momentum keeps its length, so it moves on a sphere, along a curve of constant
# energy. We follow many starts as one array.
import matplotlib.pyplot as plt
import numpy as np

import geomech as gm
from geomech import plotting

inertia = np.array([1.0, 2.0, 3.0])
body = gm.NaturalHamiltonian(gm.InertiaMetric(gm.SO(3), inertia))

angles = np.pi / 3 + np.linspace(0, 2 * np.pi, 30, endpoint=False) + np.pi / 30
momenta = np.column_stack([np.cos(angles), 0 * angles, np.sin(angles)])
orbits = gm.simulate(body, np.eye(3), momenta / inertia, step_size=0.1, steps=700)

# %%
# The flips
# ---------
# One more body starts very near the middle axis, y. That axis is a saddle on the
# sphere, so the momentum leaves it for the opposite pole, and returns.
start = np.array([0.0, 1.0, 0.01]) / np.hypot(1, 0.01)
tumble = gm.simulate(
    body,
    np.eye(3),
    start / inertia,
    step_size=0.1,
    steps=2000,
    integrator=gm.Omelyan4(),
)

figure, (left, right) = plt.subplots(
    1, 2, figsize=(10, 4.2), width_ratios=(1, 1.3), layout="constrained"
)
plotting.sphere(orbits.momenta, path=True, view=[0.6, 1, 0.5], color="0.4", ax=left)
plotting.sphere(tumble.momenta, path=True, color="tab:red", linewidth=2, ax=left)
left.set_title("Orbits of the body momentum")
right.plot(tumble.times, tumble.momenta, label=["x, least", "y, middle", "z, greatest"])
right.set(title="The red orbit in time", xlabel="time", ylabel="body momentum")
figure.legend(loc="outside lower right", ncols=3, frameon=False)
plt.show()

# %%
# Seen from outside, the angular momentum never moves.
spatial = np.einsum("tij,tj->ti", tumble.positions, tumble.momenta)
print(f"Change in spatial momentum: {np.ptp(spatial, axis=0).max():.0e}")
print(f"Change in energy:           {np.ptp(tumble.energies):.0e}")

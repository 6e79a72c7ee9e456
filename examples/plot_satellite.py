"""
A satellite brought to rest
===========================

A satellite tumbles freely for ten seconds. Then its thrusters come on, stop it, and
turn it to face the way that it should.
"""

# %%
# The controller
# --------------
# The torque pulls along the rotation that is left to make, and against the angular
# velocity. Each thruster has a limit. It is all one ``forcing``, in the body's frame.
import matplotlib.pyplot as plt
import numpy as np

import geomech as gm
from geomech import plotting

group = gm.SO(3)
satellite = gm.NaturalHamiltonian(gm.InertiaMetric(group, [4.0, 6.0, 9.0]))
switch_on, limit = 10.0, 0.6


def thrusters(t, q, v):
    wanted = -1.5 * group.vee(q) - 5.0 * v
    return (t >= switch_on) * np.clip(wanted, -limit, limit)


start = group.exp(np.array([1.0, -0.5, 0.8]))
path = gm.simulate(
    satellite,
    start,
    [0.3, 0.9, 0.2],
    step_size=0.02,
    steps=2500,
    forcing=thrusters,
    thin=5,
)
angles = np.degrees(np.linalg.norm(group.log(path.positions), axis=-1))
print(f"At the end it is {angles[-1]:.2g} degrees off, with {path.energies[-1]:.1g} J.")

# %%
# The manoeuvre
# -------------
# The globe shows where the antenna points, along the body's third axis.
figure, axes = plt.subplot_mosaic(
    [["globe", "spin"], ["globe", "torque"], ["globe", "angle"]],
    figsize=(10, 5),
    width_ratios=[1, 1.3],
    layout="constrained",
)
antenna, free = path.positions[..., 2], path.times <= switch_on
globe = {"path": True, "view": [0.3, -0.6, 1], "linewidth": 1.5, "ax": axes["globe"]}
plotting.sphere(antenna[free], color="0.55", label="tumbling", **globe)
plotting.sphere(antenna[free.sum() - 1 :], color="C3", label="controlled", **globe)
axes["globe"].legend(loc="lower left")

torques = thrusters(path.times[:, None], path.positions, path.velocities)
axes["spin"].plot(path.times, path.velocities, label=["x", "y", "z"])
axes["spin"].legend(ncols=3)
axes["torque"].plot(path.times, torques)
axes["angle"].plot(path.times, angles, color="C3")
axes["spin"].set(ylabel="spin (rad/s)", xticklabels=[])
axes["torque"].set(ylabel="torque (N m)", xticklabels=[])
axes["angle"].set(ylabel="error (degrees)", xlabel="time (s)")
plt.show()

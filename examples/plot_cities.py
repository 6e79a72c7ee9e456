"""
The mean direction of fifty cities
==================================

Where on the globe are the large cities centred, and how sure can one be? We model
their positions as von Mises-Fisher draws, and infer the mean direction on the sphere
together with the concentration.
"""

# %%
# The data
# --------
# geomstats stores the cities with their longitudes shifted by 180 degrees, so we turn
# them back.
import matplotlib.pyplot as plt
import numpy as np

import geomech as gm
from geomech import plotting

# isort: split
from geomstats.datasets.utils import load_cities

cities = load_cities()[0] * [-1, -1, 1]
count, total = len(cities), cities.sum(axis=0)

# %%
# The posterior
# -------------
# Each city has the density :math:`\kappa e^{\kappa \mu^T x} / (4 \pi \sinh \kappa)`.
# The prior is uniform for :math:`\mu`, and exponential with mean 10 for :math:`\kappa`.
# That is a density against :math:`d\kappa`, so the reference is Lebesgue measure.


def log_posterior(point):
    kappa = point["concentration"][:, 0]
    log_constant = np.log(kappa) - kappa - np.log(-np.expm1(-2 * kappa))
    return kappa * (point["direction"] @ total) + count * log_constant - kappa / 10


def gradient(point):
    kappa, alignment = point["concentration"], point["direction"] @ total
    slope = alignment[:, None] + count * (1 / kappa - 1 / np.tanh(kappa)) - 1 / 10
    return {"direction": kappa * total, "concentration": slope}


result = gm.sample(
    gm.Product(direction=gm.Sphere(2), concentration=gm.Positive(1)),
    log_posterior,
    gradient=gradient,
    vectorized=True,
    reference="lebesgue",
    rng=0,
)
print(result.summary())

# %%
# The answer
# ----------
directions = result.draws["direction"]
x, y, z = centre = result.mean()["direction"]
radius = np.degrees(np.quantile(np.arccos(directions @ centre), 0.95))
latitude, longitude = np.degrees([np.arcsin(z), np.arctan2(y, x)])
print(f"Mean direction: {latitude:.0f} N, {longitude:.0f} E")
print(f"95% of the posterior lies within {radius:.0f} degrees of it")

# %%
# The globe faces the mean, with north up. Cities on its far side are faint.
figure, ax = plt.subplots(figsize=(6.4, 5.2), layout="constrained")
plotting.sphere(directions, label="posterior draws", ax=ax)
plotting.sphere(cities, color="black", label="cities", ax=ax)
plotting.sphere(centre, marker="*", markersize=15, label="posterior mean", ax=ax)
ax.set_title("The mean direction of fifty large cities")
figure.legend(loc="outside lower center", ncols=3, frameon=False)
plt.show()

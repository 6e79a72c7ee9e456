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


def degrees(points):
    x, y, z = points.T
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(z))


directions = result.draws["direction"].reshape(-1, 3)
centre = gm.Sphere(2).mean(directions)
radius = np.degrees(np.quantile(np.arccos(directions @ centre), 0.95))
longitude, latitude = degrees(centre)
print(f"Mean direction: {latitude:.0f} N, {longitude:.0f} E")
print(f"95% of the posterior lies within {radius:.0f} degrees of it")

figure, axes = plt.subplots(
    figsize=(8, 4.8), subplot_kw={"projection": "mollweide"}, layout="constrained"
)
axes.scatter(*np.radians(degrees(directions)), s=3, alpha=0.3, label="posterior draws")
axes.scatter(*np.radians(degrees(cities)), s=16, color="black", label="cities")
axes.scatter(*np.radians(degrees(centre)), s=120, marker="*", label="posterior mean")
axes.set(title="The mean direction of fifty large cities", xticklabels=[])
axes.grid(alpha=0.4)
figure.legend(loc="outside lower center", ncols=3, frameon=False)
plt.show()

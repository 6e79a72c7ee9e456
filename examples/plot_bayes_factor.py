"""
One cluster of cities, or two?
==============================

Do fifty large cities scatter about one centre, or about two? The ratio of the two
models' evidences, the Bayes factor, says how far the data favour the second. The
cities are those that geomstats ships.
"""

# %%
# The models
# ----------
# Each is an even mixture of von Mises-Fisher densities. Centres are uniform, and
# concentrations are exponential with mean 10. An evidence needs every constant, of
# the likelihood and of the prior. A uniform prior needs none, because the evidence is
# against the uniform probability on a compact factor.
import matplotlib.pyplot as plt
import numpy as np
from scipy import special, stats

import geomech as gm
from geomech import plotting

# isort: split
from geomstats.datasets.utils import load_cities

cities = load_cities()[0] * [-1, -1, 1]  # stored with longitudes shifted by 180 degrees


def log_posterior_and_gradient(point):
    centres, kappa = point["centres"], point["concentrations"]
    cosines = centres @ cities.T - 1
    constant = np.log(kappa / (2 * np.pi * kappa.shape[1]) / -np.expm1(-2 * kappa))
    terms = kappa[..., None] * cosines + constant[..., None]
    each = special.logsumexp(terms, axis=1, keepdims=True)
    shares = np.exp(terms - each)
    slopes = cosines + (1 / kappa - 2 / np.expm1(2 * kappa))[..., None]
    prior = (-kappa / 10 - np.log(10)).sum(axis=1)
    return each.sum(axis=(1, 2)) + prior, {
        "centres": kappa[..., None] * shares @ cities,
        "concentrations": (shares * slopes).sum(axis=-1) - 1 / 10,
    }


def fit(count):
    return gm.anneal(
        gm.Product(
            centres=gm.Power(gm.Sphere(2), count), concentrations=gm.Positive(count)
        ),
        log_posterior_and_gradient,
        gradient=True,
        vectorized=True,
        reference="lebesgue",
        base={"concentrations": stats.expon(scale=10)},
        rng=0,
    )


one, two = fit(1), fit(2)
print(one, two, sep="\n")
gain = two.log_evidence - one.log_evidence
error = np.hypot(one.log_evidence_error, two.log_evidence_error)
print(f"The log Bayes factor for two clusters is {gain:.2f} +- {error:.2f}")

# %%
# The two centres
# ---------------
# The clusters' labels are arbitrary, so the posterior has each mode twice, and the
# evidence counts both. Here each draw's tighter cluster is put first.
tighter = two.draws["concentrations"].argsort(axis=-1)[..., ::-1, None]
centres = np.take_along_axis(two.draws["centres"], tighter, axis=2)
figure, ax = plt.subplots(figsize=(6.4, 5.2), layout="constrained")
plotting.sphere(centres[:, :, 0], label="the tighter cluster's centre", ax=ax)
plotting.sphere(centres[:, :, 1], label="the looser one's", ax=ax)
plotting.sphere(cities, color="black", label="cities", ax=ax)
figure.legend(loc="outside lower center", ncols=3, frameon=False)
plt.show()

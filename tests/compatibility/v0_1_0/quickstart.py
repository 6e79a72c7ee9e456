"""How far did a hand turn between two recordings, and how sure can one be?

The skeletons are from the SHREC 2017 data set (De Smedt et al.), which geomstats ships.
"""

import numpy as np

import geomech as gm

# isort: split
from geomstats.datasets.utils import load_hands

# Two skeletons of 22 joints, each centred. The model is after = R before + noise.
before, after = (hand - hand.mean(axis=0) for hand in load_hands()[0][:2])

# The fingers moved too, so take the noise from what the best rotation leaves over.
# Centring and rotating use up six of the 66 coordinates.
best = gm.SO(3).project(after.T @ before)
variance = np.sum((after - before @ best.T) ** 2) / (after.size - 6)


def log_density(rotation):
    return -np.sum((after - before @ rotation.T) ** 2) / (2 * variance)


def gradient(rotation):
    return (after - before @ rotation.T).T @ before / variance


result = gm.sample(gm.SO(3), log_density, gradient=gradient, rng=0)
print(result.summary())
print("Mean rotation:", result.mean().round(3), sep="\n")

angles = np.degrees(np.linalg.norm(gm.SO(3).log(result.draws), axis=-1))
print(f"The hand turned by {angles.mean():.1f} +- {angles.std():.1f} degrees,")
print(f"given noise of {variance**0.5:.4f} in each coordinate of a joint.")

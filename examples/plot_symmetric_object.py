"""
The pose of a nearly symmetric object
=====================================

A scanner sees some corners of a block, but not which corner is which. The block is
almost square and has one chipped corner, so eight poses fit well and differ only in
detail. Chains would each settle in one of them. Annealing weighs them all.
"""

# %%
# The posterior
# -------------
# Each point is one of the eight corners, moved by the pose, plus Gaussian noise.
import itertools

import matplotlib.pyplot as plt
import numpy as np
from scipy import special, stats
from scipy.spatial.transform import Rotation

import geomech as gm
from geomech import plotting

corners = np.array([*itertools.product([-1, 1], repeat=3)]) * [1.0, 0.96, 0.5]
corners[-1] *= 0.9
rng, noise = np.random.default_rng(0), 0.12
turn, shift = gm.SO(3).random_uniform(rng=rng), np.array([0.4, -0.2, 0.3])
scan = corners[rng.integers(8, size=12)] @ turn.T + shift
scan += noise * rng.standard_normal(scan.shape)
lifted = np.c_[corners, np.ones(8)]


def log_posterior_and_gradient(pose):
    placed = lifted @ pose[:, :3].mT
    squares = (placed**2).sum(axis=-1)[:, None] - 2 * scan @ placed.mT
    terms = -(squares + (scan**2).sum(axis=1)[:, None]) / (2 * noise**2)
    each = special.logsumexp(terms, axis=-1, keepdims=True)
    matches = np.exp(terms - each)
    pulls = matches.mT @ scan - matches.sum(axis=1)[..., None] * placed
    gradient = np.zeros(pose.shape)
    gradient[:, :3] = pulls.mT @ lifted / noise**2
    return each.sum(axis=(1, 2)), gradient


# %%
# Rotations start from the uniform distribution. Translations have none, so they need a
# base, which only has to cover the places where the block could be.
result = gm.anneal(
    gm.SE(3),
    log_posterior_and_gradient,
    gradient=True,
    vectorized=True,
    base=stats.norm(scan.mean(axis=0), 0.5),
    rng=0,
)

# %%
# The answer
# ----------
# Each draw is assigned to the nearest of the eight turns that map a square block to
# itself. The four populations are independent, so their scatter shows the error.
rotations = result.draws[..., :3, :3]
twins = turn @ Rotation.create_group("D4").as_matrix()
nearest = np.einsum("cdij,kij->cdk", rotations, twins).argmax(axis=-1)
weights = (nearest[..., None] == np.arange(8)).mean(axis=1)
order = np.argsort(-weights.mean(axis=0))
angles = np.degrees(Rotation.create_group("D4").magnitude())

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4.6), layout="constrained")
plotting.rotations(rotations, ax=left)
left.set_title("Where the draws take the block's axes")
right.bar(np.arange(8), weights.mean(axis=0)[order], color="lightsteelblue")
dots = right.plot(weights[:, order].T, "k.")
dots[0].set_label("one population")
right.set_xticks(np.arange(8), [f"{angle:.0f}°" for angle in angles[order]])
right.set(title="The weight of each pose", xlabel="Its angle from the true one")
figure.legend(loc="outside lower center", ncols=4, frameon=False)
plt.show()

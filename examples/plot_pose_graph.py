"""
A pose graph and its Laplace ellipses
=====================================

A robot drives twice round a yard. Its odometry drifts, and it recognises only its
starting place. The density below is a plain function of all 60 poses, with no hint that
each touches only a few others: warm-up finds that, and the mode, from the odometry.

A Gaussian about the mode gives each position an ellipse. The true posterior bends
away from it, since an error in one heading swings all later poses on an arc.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.patches import Ellipse
from scipy.optimize import least_squares

import geomech as gm

rng, group, count = np.random.default_rng(2), gm.SE(2), 60
spreads = np.array([0.08, 0.1, 0.1])  # of a heading, and of a position
lap = group.exp([2 * np.pi / 30, 1, 0])
truth = np.array([np.linalg.matrix_power(lap, k) for k in range(count)])
first, second = np.array(
    [*zip(range(count - 1), range(1, count), strict=True), (0, 30)]
).T
noise = group.exp(spreads * rng.standard_normal((len(first), 3)))
measured = group.inverse(truth[first]) @ truth[second] @ noise
weights = 1 / np.array([2**0.5 * spreads[0], 2**0.5 * spreads[0], spreads[1]])


def residuals(poses):
    """Each edge's misfit, and last the anchor that holds the first pose."""
    edges = (poses[..., second, :, :] - poses[..., first, :, :] @ measured) * weights
    return np.concatenate([edges, 100 * (poses[..., :1, :, :] - np.eye(3))], axis=-3)


def target(poses):
    misfit, gradient = residuals(poses), np.zeros_like(poses)
    pull = misfit[:, :-1] * weights
    np.subtract.at(gradient, (slice(None), second), pull)
    np.add.at(gradient, (slice(None), first), pull @ measured.swapaxes(1, 2))
    gradient[:, 0] -= 100 * misfit[:, -1]
    return -(misfit**2).sum(axis=(1, 2, 3)) / 2, gradient


odometry = [np.eye(3)]
for step in measured[: count - 1]:
    odometry.append(odometry[-1] @ step)
odometry = np.array(odometry)

result = gm.sample(
    gm.Power(group, count), target, gradient=True, vectorized=True, init=odometry, rng=0
)
print(result, f"{result.stats['n_gradients'].mean():.0f} gradients a draw", sep="\n")

# %%
# Laplace's approximation, in each pose's heading and position.


def poses_at(x):
    heading, place = np.split(x.reshape(count, 3), [1], axis=1)
    poses = group.exp(heading * [1, 0, 0])
    poses[:, :2, 2] = place
    return poses


start = np.column_stack([group.log(odometry)[:, 0], odometry[:, :2, 2]])
fit = least_squares(lambda x: residuals(poses_at(x)).ravel(), start.ravel())
mode, covariance = fit.x.reshape(count, 3), np.linalg.inv(fit.jac.T @ fit.jac)

fig, ax = plt.subplots(figsize=(7, 6), layout="constrained")
ax.plot(*odometry[:, :2, 2].T, ":", color="0.6", label="odometry")
ax.plot(*mode[:, 1:].T, ".-", color="0.25", markersize=3, linewidth=0.8, label="mode")
for k, colour in zip((8, 15, 38, 45, 53), ("C0", "C2", "C1", "C3", "C4"), strict=True):
    ax.plot(
        *result.draws[:, :, k, :2, 2].reshape(-1, 2).T,
        ".",
        color=colour,
        ms=1,
        alpha=0.35,
    )
    values, vectors = np.linalg.eigh(
        covariance[3 * k + 1 : 3 * k + 3, 3 * k + 1 : 3 * k + 3]
    )
    angle = np.degrees(np.arctan2(vectors[1, 0], vectors[0, 0]))
    widths = 2 * np.sqrt(5.99 * values)  # for 95%
    ax.add_patch(
        Ellipse(mode[k, 1:], *widths, angle=angle, fill=False, color=colour, lw=1.5)
    )
    ax.plot([], [], "o", color=colour, label=f"pose {k}")
ax.set(
    aspect="equal",
    title="Posterior draws, and 95% Laplace ellipses",
    xlabel="x",
    ylabel="y",
)
ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
plt.show()

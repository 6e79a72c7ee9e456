"""
A covariance matrix from brain connectomes
==========================================

geomstats ships the correlations between 28 brain networks in 86 people. We take eight
of the networks, model each person's matrix as a Wishart draw around one population
covariance, and infer that covariance with the degrees of freedom, which say how much
people differ.
"""

# %%
# The data
# --------
# The loader halves the entries off the diagonal, so we restore them.
import matplotlib.pyplot as plt
import numpy as np
from scipy.special import digamma, gammaln

import geomech as gm
from geomech import plotting

# isort: split
from geomstats.datasets.utils import load_connectomes

n = 8
matrices = (2 * load_connectomes()[0] - np.eye(28))[:, :n, :n]
people, average = len(matrices), matrices.mean(axis=0)
average_log_det = np.linalg.slogdet(matrices)[1].mean()

# %%
# The posterior
# -------------
# Each matrix is Wishart with :math:`\nu` degrees of freedom and mean :math:`\Sigma`.
# The priors are a Riemannian normal around the identity, and a standard normal for
# :math:`\log(\nu - n + 1) - 2`. Both are densities against the invariant measure.
prior = gm.RiemannianNormal(gm.SPD(n), np.eye(n), 1.0)


class Posterior(gm.Potential):
    reference = "invariant"

    def value(self, q):
        return self.value_and_gradient(q)[0]

    def gradient(self, q):
        return self.value_and_gradient(q)[1]

    def value_and_gradient(self, q):
        covariance, excess = q["covariance"], q["excess"]
        half = (excess + n - 1) / 2  # half the degrees of freedom
        shifted, log_excess = half - np.arange(n) / 2, np.log(excess) - 2
        # The prior is NaN on a proposal that has overflowed; keep those from inv.
        value, slope = prior.value_and_gradient(covariance)
        covariance = np.where(np.isfinite(slope), covariance, np.eye(n))
        precision = np.linalg.inv(covariance)
        misfit = (precision * average).sum(axis=(-2, -1)) - average_log_det
        misfit = (misfit + np.linalg.slogdet(covariance)[1])[..., None]

        each = half * (misfit - n * np.log(half)) + gammaln(shifted).sum(-1)[..., None]
        by_half = misfit - n * np.log(half) - n + digamma(shifted).sum(-1)[..., None]
        by_matrix = half[..., None] * (precision - precision @ average @ precision)
        return value + (people * each + log_excess**2 / 2)[..., 0], {
            "covariance": slope + people * by_matrix,
            "excess": people * by_half / 2 + log_excess / excess,
        }


space = gm.Product(covariance=gm.SPD(n), excess=gm.Positive(1))
result = gm.sample(space, Posterior(), init={"covariance": average, "excess": 5}, rng=0)
print(result.summary(max_rows=8))

# %%
# The answer
# ----------
draws = result.draws["covariance"].reshape(-1, n, n)
freedom = result.draws["excess"] + n - 1
print(f"Degrees of freedom: {freedom.mean():.1f} +- {freedom.std():.1f}")

rows, columns = np.triu_indices(n, 1)
order = np.argsort(average[rows, columns])
rows, columns, pairs = rows[order], columns[order], np.arange(len(order))
low, middle, high = np.quantile(draws[:, rows, columns], [0.025, 0.5, 0.975], axis=0)

figure, (left, right) = plt.subplots(
    1, 2, figsize=(10, 4), width_ratios=(1, 1.5), layout="constrained"
)
image = left.imshow(draws.mean(axis=0), cmap="RdBu_r", vmin=-1, vmax=1)
left.set(title="Posterior mean covariance", xlabel="network", ylabel="network")
figure.colorbar(image, shrink=0.8)
everyone = np.tile(pairs, people), matrices[:, rows, columns].ravel()
right.scatter(*everyone, s=4, color="0.75", label="one person")
right.errorbar(
    pairs,
    middle,
    [middle - low, high - middle],
    fmt=".",
    label="population, 95% interval",
)
right.set(title="Pairs of networks", xlabel="pair, by rank", ylabel="covariance")
right.legend(loc="lower right")
plt.show()

# %%
# For the most correlated pair, each 2 x 2 block is an ellipse. The population is known
# far better than any one person resembles it.
pair = [rows[-1], columns[-1]]
ax = plotting.ellipses(matrices[:, pair][:, :, pair], color="0.5", label="one person")
plotting.ellipses(draws[:, pair][:, :, pair], color="C0", label="population", ax=ax)
ax.set(xlabel=f"network {pair[0]}", ylabel=f"network {pair[1]}")
ax.legend(loc="upper left")
plt.show()

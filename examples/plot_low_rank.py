"""
A low-rank model on the Stiefel manifold
========================================

Forty noisy curves are mixtures of two unknown shapes. We infer the shapes as an
orthonormal frame, a point of ``Stiefel(30, 2)``, with the variance along each.
"""

# %%
# The data
# --------
# Each curve is Gaussian with covariance :math:`U \operatorname{diag}(\lambda) U^T + I`.
import matplotlib.pyplot as plt
import numpy as np

import geomech as gm

count, n, rng = 40, 30, np.random.default_rng(0)
grid = (np.arange(n) + 0.5) / n
shapes = np.sqrt(2 / n) * np.sin(np.pi * np.outer(grid, [1, 2]))
curves = rng.normal(size=(count, 2)) * [10, 4] @ shapes.T + rng.normal(size=(count, n))
scatter = curves.T @ curves

# %%
# The posterior
# -------------
# Because the columns are orthonormal, the likelihood needs no inverse or determinant.
# The prior is uniform for :math:`U`, and normal for :math:`\log \lambda` with mean 3
# and variance 4, which is a density against the invariant measure of ``Positive``.


def log_posterior_and_gradient(point):
    frame, variances = point["frame"], point["variances"]
    image, weights = scatter @ frame, variances / (1 + variances)
    explained, offset = (frame * image).sum(axis=1), np.log(variances) - 3
    terms = weights * explained - count * np.log1p(variances) - offset**2 / 4
    slope = explained / (1 + variances) ** 2 - count / (1 + variances)
    return terms.sum(axis=1) / 2, {
        "frame": image * weights[:, None],
        "variances": slope / 2 - offset / (4 * variances),
    }


# %%
# Swapping the columns or changing their signs leaves the density as it is. We therefore
# record what those changes leave alone, and let the diagnostics judge only that.


def loadings(point):
    scaled = point["frame"] * np.sqrt(point["variances"])[:, None]
    order = np.argsort(-point["variances"], axis=1)
    scaled = np.take_along_axis(scaled, order[:, None], axis=2)
    return scaled * np.sign((scaled * components).sum(axis=1, keepdims=True))


components = np.linalg.eigh(scatter)[1][:, [-1, -2]]
components *= np.sign(components[n // 4])
result = gm.sample(
    gm.Product(frame=gm.Stiefel(n, 2), variances=gm.Positive(2)),
    log_posterior_and_gradient,
    gradient=True,
    vectorized=True,
    reference="invariant",
    observables={"loadings": loadings},
    keep_draws=False,
    rng=0,
)
print(result.summary(max_rows=6))

# %%
# The answer
# ----------
low, high = np.quantile(result.observables["loadings"], [0.025, 0.975], axis=(0, 1))
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
left.plot(grid, curves.T, color="0.4", linewidth=0.5, alpha=0.6)
left.set(title="The curves", xlabel="position")
for k, name in enumerate(["first", "second"]):
    right.fill_between(grid, low[:, k], high[:, k], alpha=0.4, label=f"{name}, 95%")
right.plot(grid, shapes * [10, 4], "k--", linewidth=1, label=["truth", None])
right.set(title=r"The loadings $\sqrt{\lambda_k}\, u_k$", xlabel="position")
right.legend()
plt.show()

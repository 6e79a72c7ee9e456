"""Gradients per effective draw on constrained spaces, against NumPyro's NUTS.

Usage: python benchmarks/constrained.py [--seeds 3] [MODEL ...]

Needs the ``peers`` extra. Both samplers keep their defaults and draw 4 x 1000, and
NumPyro has its own distributions and transforms. A cost is the gradients after warm-up
over the least bulk ESS of any entry, and the table has the median over the seeds.
"""

import argparse
import statistics

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from arviz_stats.base import array_stats
from numpyro.infer import MCMC, NUTS

import geomech as gm

jax.config.update("jax_enable_x64", True)
CHAINS, DRAWS = 4, 1000


def dirichlet(size, prior):
    """100 counts, which fall in five of the categories."""
    counts = np.zeros(size)
    counts[np.random.default_rng(0).choice(size, 5, replace=False)] = 60, 25, 10, 4, 1

    def log_density(p):
        return (prior + counts - 1) @ jnp.log(p)

    def model():
        p = numpyro.sample("x", dist.Dirichlet(np.full(size, prior)))
        numpyro.factor("counts", counts @ jnp.log(p))

    return gm.Simplex(size), log_density, model, lambda p: p


def lkj(size, eta, rows):
    """Normal data, whose correlations are a draw from the prior."""
    truth = np.array(dist.LKJCholesky(size, eta).sample(jax.random.key(0)))
    data = np.random.default_rng(0).standard_normal((rows, size)) @ truth.T
    scatter = np.linalg.cholesky(data.T @ data)

    def likelihood(lower):
        white = jax.scipy.linalg.solve_triangular(lower, scatter, lower=True)
        return -rows * jnp.log(jnp.diag(lower)).sum() - (white**2).sum() / 2

    def log_density(matrix):
        lower = jnp.linalg.cholesky(matrix)
        return 2 * (eta - 1) * jnp.log(jnp.diag(lower)).sum() + likelihood(lower)

    def model():
        lower = numpyro.sample("lower", dist.LKJCholesky(size, eta))
        numpyro.deterministic("x", lower @ lower.T)
        numpyro.factor("data", likelihood(lower))

    above = np.triu_indices(size, 1)
    return gm.Correlation(size), log_density, model, lambda x: x[..., *above]


MODELS = {
    "dirichlet_20": lambda: dirichlet(20, 0.1),
    "lkj_10": lambda: lkj(10, 2.0, 50),
    "lkj_10_few_rows": lambda: lkj(10, 1.0, 12),
}


def ours(space, log_density, seed):
    result = gm.sample(
        space, log_density, autodiff="jax", chains=CHAINS, draws=DRAWS, rng=seed
    )
    return result.draws, result.stats["n_gradients"].sum()


def theirs(model, seed):
    run = MCMC(
        NUTS(model),
        num_warmup=1000,
        num_samples=DRAWS,
        num_chains=CHAINS,
        chain_method="vectorized",
        progress_bar=False,
    )
    run.run(jax.random.key(seed), extra_fields=["num_steps"])
    draws = run.get_samples(group_by_chain=True)["x"]
    return np.array(draws), int(run.get_extra_fields()["num_steps"].sum())


def main(models, seeds):
    axes = {"chain_axis": 0, "draw_axis": 1}
    print("| Model | geomech | NumPyro | Ratio | Largest gap of means, in errors |")
    print("|---|--:|--:|--:|--:|")
    for name in models:
        space, log_density, model, entries = MODELS[name]()
        costs, means, variances = [], [], []
        for sampler, given in ((ours, (space, log_density)), (theirs, (model,))):
            runs = [sampler(*given, seed) for seed in range(seeds)]
            each = [n / array_stats.ess(entries(x), **axes).min() for x, n in runs]
            costs.append(statistics.median(each))
            pooled = entries(np.concatenate([x for x, _ in runs]))
            means.append(pooled.mean(axis=(0, 1)))
            variances.append(array_stats.mcse(pooled, **axes) ** 2)
        gap = (np.abs(means[0] - means[1]) / np.sqrt(sum(variances))).max()
        figures = f"{costs[0]:.1f} | {costs[1]:.1f} | {costs[0] / costs[1]:.2f}"
        print(f"| {name} | {figures} | {gap:.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=MODELS)
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    main(given.models, given.seeds)

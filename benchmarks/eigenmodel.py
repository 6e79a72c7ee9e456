"""The network eigenmodel: its reference values, and a race with NumPyro.

Usage: python benchmarks/eigenmodel.py ADJACENCY.csv [SEEDS]

``examples/eigenmodel.py`` has the model and says where the data are. geomech runs with
every default. NumPyro runs one chain of NUTS, 400 + 1000 iterations, on a Gaussian
matrix whose QR factor is U; its compilation is not counted. The ESS is the smallest of
the sorted eigenvalues and the intercept, and gradients are counted after warm-up.
"""

import runpy
import sys
import time
import warnings
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats

import geomech as gm

EXAMPLE = runpy.run_path(Path(__file__).parents[1] / "examples" / "eigenmodel.py")
# From a separate run of NumPyro 0.22.
REFERENCE, REFERENCE_ERROR = [124.6, 86.4, -98.8, -2.565], [0.25, 0.25, 0.25, 0.002]


def geomech(adjacency, seed):
    space, target, start = EXAMPLE["model"](adjacency)
    options = {"gradient": True, "init": start, "rng": seed, "progress": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gm.SamplingWarning)
        gm.sample(space, target, **options, warmup=10, draws=1)  # compile
    begun = time.perf_counter()
    result = gm.sample(space, target, **options)
    seconds = time.perf_counter() - begun
    return result.draws, result.stats["n_gradients"].sum(), seconds


def numpyro(adjacency, seed):
    import jax
    import jax.numpy as jnp
    from numpyro.infer import MCMC, NUTS

    jax.config.update("jax_enable_x64", True)
    n, start = len(adjacency), EXAMPLE["model"](adjacency)[2]
    rows, columns = np.tril_indices(n, -1)
    signs = 2 * adjacency[rows, columns] - 1

    def potential(q):
        U, lam, c = jnp.linalg.qr(q["Z"])[0], q["lam"], q["c"]
        z = signs * (((U * lam) @ U.T)[rows, columns] + c)
        prior = (q["Z"] ** 2).sum() / 2 + lam @ lam / (2 * n) + c @ c / 200
        return prior - jax.scipy.special.log_ndtr(z).sum()

    def program(key):
        mcmc = MCMC(
            NUTS(potential_fn=potential),
            num_warmup=400,
            num_samples=1000,
            progress_bar=False,
        )
        first = {
            "Z": np.sqrt(n) * start["U"],
            "lam": start["lam"],
            "c": np.array([-2.0]),
        }
        mcmc.run(key, init_params=first, extra_fields=("num_steps",))
        return mcmc.get_samples(group_by_chain=True), mcmc.get_extra_fields()[
            "num_steps"
        ]

    compiled = jax.jit(program).lower(key := jax.random.key(seed)).compile()
    begun = time.perf_counter()
    draws, steps = jax.tree.map(np.asarray, compiled(key))
    return draws, steps.sum(), time.perf_counter() - begun


def main(path, seeds=3):
    adjacency, speeds = np.loadtxt(path, delimiter=",", skiprows=1), {}
    axes = {"chain_axis": 0, "draw_axis": 1}
    for sampler in (geomech, numpyro):
        for seed in range(int(seeds)):
            draws, gradients, seconds = sampler(adjacency, seed)
            series = EXAMPLE["identified"](draws)
            ess, mean = array_stats.ess(series, **axes).min(), series.mean(axis=(0, 1))
            error = np.hypot(array_stats.mcse(series, **axes), REFERENCE_ERROR)
            speeds.setdefault(sampler, []).append(ess / seconds)
            print(
                f"{sampler.__name__}, seed {seed}: {mean.round(3)}, "
                f"z = {((mean - REFERENCE) / error).round(1)}, ESS {ess:.0f} in "
                f"{seconds:.0f} s, {gradients / ess:.1f} gradients an effective draw",
                flush=True,
            )
    ours, theirs = map(np.median, speeds.values())
    print(f"Median ESS a second: {ours:.1f} against {theirs:.1f}, {ours / theirs:.1f}x")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*sys.argv[1:])

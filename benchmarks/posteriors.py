"""Gradients for an effective draw on real posteriors, with every default.

Usage: python benchmarks/posteriors.py [--data FOLDER] [--seeds 3] [NAME ...]
       python benchmarks/posteriors.py growth

The folder holds ``ecoli_230_adjacency.csv``, which ``examples/eigenmodel.py``
describes, and ``CSAIL.g2o``, ``intel.g2o`` and ``smallGrid3D.g2o`` from the data folder
of SE-Sync (Rosen, Carlone, Bandeira and Leonard). Without it those rows are left out.

The ESS is the smallest bulk ESS of the log density and of what each target reports.
Warm-up's gradients, checks included, are given as a share of the 1000 draws'.
"""

import argparse
import runpy
import time
import tracemalloc
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
from arviz_stats.base import array_stats
from pose_graph import posterior, read_g2o, simulated

import geomech as gm
from geomech._kernels.transitions import GRADIENTS
from geomech.compiled._runner import Runner
from geomech.densities._functions import batch_size
from geomech.densities._target import Guarded

EVERYDAY = [
    *("registration", "hand_eye", "single_index", "pca", "covariance", "directions"),
    "smoothing",
]
FROM_DATA = ["eigenmodel", "CSAIL", "smallGrid3D", "intel"]


def everyday(name, seed):
    import jax
    from models import MODELS

    jax.config.update("jax_enable_x64", True)
    model = MODELS[name](np.random.default_rng(seed))
    call = {"space": model.space, "target": model.log_density, "init": model.start}
    report = jax.vmap(jax.vmap(model.report))
    return call | {"autodiff": "jax", "reference": "lebesgue"}, lambda r: report(
        r.draws
    )


def bingham(seed):
    """On the 9-sphere, with oblique spreads from 0.002 to 0.2."""
    axes = gm.SO(10).random_uniform(rng=seed)
    form = axes[:, 1:] * (-0.5 / np.geomspace(0.002, 0.2, 9) ** 2) @ axes[:, 1:].T

    def target(x):
        return (x @ form * x).sum(axis=1), 2 * x @ form

    def report(result):
        along = result.draws @ axes
        return along[..., 1:] * np.sign(along[..., :1])

    call = {"space": gm.Sphere(9), "target": target}
    return call | {"gradient": True, "vectorized": True}, report


def eigenmodel(path):
    example = runpy.run_path(Path(__file__).parents[1] / "examples" / "eigenmodel.py")
    space, target, start = example["model"](np.loadtxt(path, delimiter=",", skiprows=1))
    call = {"space": space, "target": target, "gradient": True, "init": start}
    return call, lambda result: example["identified"](result.draws)


def pose_graph(edges):
    """From the odometry, scored by the positions of 40 poses spread along it."""
    space, target, odometry = posterior(edges)
    chosen = np.linspace(1, len(odometry) - 1, 40).astype(int)
    places = {"places": lambda q: q[:, chosen][..., :-1, -1].reshape(len(q), -1)}
    call = {"space": space, "target": target, "gradient": True, "vectorized": True}
    call |= {"init": odometry, "observables": places, "keep_draws": False}
    return call, lambda result: result.observables["places"]


def case(name, seed, data):
    if name in EVERYDAY:
        return everyday(name, seed)
    if name == "bingham":
        return bingham(seed)
    if name == "eigenmodel":
        return eigenmodel(data / "ecoli_230_adjacency.csv")
    return pose_graph(read_g2o(data / f"{name}.g2o"))


def counted(**call):
    """A run, and all the gradients that it took."""
    count = [0]

    def counting(method):
        def wrapper(potential, q):
            count[0] += batch_size(q)
            return method(potential, q)

        return wrapper

    def compiled(*arguments, run=Runner.run, **options):
        stretch = run(*arguments, **options)
        count[0] += stretch.stats[..., GRADIENTS].sum()
        return stretch

    names = ("gradient", "value_and_gradient")
    wrappers = {name: counting(getattr(Guarded, name)) for name in names}
    with patch.multiple(Guarded, **wrappers), patch.object(Runner, "run", compiled):
        return gm.sample(**call, progress=False), count[0]


def table(names, seeds, data):
    print("| Target | Gradients for an effective draw | Warm-up | Mean log density |")
    print("|---|--:|--:|--:|")
    for name in names:
        rows = []
        for seed in range(seeds):
            call, report = case(name, seed, data)
            result, total = counted(**call, rng=seed)
            lp, spent = result.stats["lp"], result.stats["n_gradients"].sum()
            series = np.dstack([lp, report(result)])
            ess = array_stats.ess(series, chain_axis=0, draw_axis=1).min()
            rows.append((spent / ess, total / spent - 1, lp.mean()))
        cost, share, lp = np.array(rows).T
        each = ", ".join(f"{x:.1f}" for x in cost)
        figures = f"{np.median(cost):.1f} ({each}) | {share.max():.2f} | {lp[0]:.1f}"
        print(f"| {name} | {figures} |", flush=True)


def growth():
    """Time for each gradient, and peak memory, of whole runs on simulated graphs."""
    figures = []
    for count in (100, 1000, 10_000):  # the first only compiles
        call = pose_graph(simulated(count, np.random.default_rng(0)))[0] | {"rng": 0}
        begun = time.perf_counter()
        result, total = counted(**call, draws=200)
        seconds = time.perf_counter() - begun
        tracemalloc.start()
        gm.sample(**call, warmup=100, draws=1, progress=False)
        figures.append((seconds / total, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
        print(
            f"{count} poses: {1e6 * seconds / total:.0f} us a gradient, "
            f"{result.stats['n_gradients'].mean():.1f} gradients a draw, a peak of "
            f"{figures[-1][1] / 2**20:.0f} MiB"
        )
    print("Tenfold: time {:.1f}x, memory {:.1f}x".format(*np.divide(*figures[:0:-1])))


if __name__ == "__main__":
    warnings.simplefilter("ignore", gm.SamplingWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--data", type=Path)
    given = parser.parse_args()
    if given.names == ["growth"]:
        growth()
    else:
        usual = [*EVERYDAY, "bingham", *FROM_DATA * bool(given.data)]
        table(given.names or usual, given.seeds, given.data)

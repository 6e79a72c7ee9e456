"""Which kernel and integrator should be the default?

Usage: python benchmarks/defaults.py [SEEDS]

Each pair samples a varied set of targets with 4 chains and every other default. The
score is the smallest bulk ESS over the log density and up to 12 features of each
variable, per second of the whole call and per gradient after warm-up. The last rows
are geometric means relative to the first pair, and the count of runs that warned.
"""

import sys
import time
import warnings

import numpy as np
from arviz_stats.base import array_stats
from workloads import workloads

import geomech as gm

PAIRS = [
    (gm.HMC(), gm.Leapfrog()),
    (gm.HMC(), gm.BCSS(2)),
    (gm.HMC(), gm.BCSS(3)),
    (gm.HMC(), gm.Omelyan()),
    (gm.HMC(), gm.ForceGradient()),
    (gm.NUTS(), gm.Leapfrog()),
    (gm.NUTS(), gm.BCSS(2)),
]


def plain(space, log_density, gradient, **options):
    return {"space": space, "target": log_density, "gradient": gradient} | options


def robust_pose():
    """A pose from matched points with Student t errors."""
    rng = np.random.default_rng(0)
    source = np.vstack([rng.normal(size=(3, 20)) + 3, np.ones(20)])
    pose = gm.SE(3).exp([0.5, -1, 0.3, 2, 0, 1])
    seen = pose @ source + 0.05 * rng.standard_t(3, source.shape) * [[1], [1], [1], [0]]

    def log_density(q):
        return -2 * np.log1p(((seen - q @ source) / 0.05) ** 2 / 3).sum()

    def gradient(q):
        error = seen - q @ source
        return 4 * error / (3 * 0.05**2 + error**2) @ source.T

    return plain(gm.SE(3), log_density, gradient, init=pose)


def eight_schools():
    """Rubin's hierarchical model, non-centred, with a half-Cauchy scale."""
    y = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
    variance = np.array([15.0, 10, 16, 11, 9, 11, 10, 18]) ** 2

    def target(q):
        mu, tau, z = q["mu"][0], q["tau"][0], q["z"]
        error = y - mu - tau * z
        pull = error / variance
        value = -(error @ pull + z @ z + mu**2 / 25) / 2 - np.log1p(tau**2 / 25)
        slope = pull @ z - 2 * tau / (25 + tau**2)
        return value, {"mu": pull.sum() - mu / 25, "tau": slope, "z": tau * pull - z}

    space = gm.Product(mu=gm.Euclidean(1), tau=gm.Positive(1), z=gm.Euclidean(8))
    return plain(space, target, True, reference="lebesgue")


def targets():
    found = {}
    for name, w in workloads().items():
        n, k = w.F.shape
        space = gm.SO(n) if n == k else gm.Stiefel(n, k)
        found[name] = plain(space, w.log_density, w.gradient)
    weights = np.geomspace(1, 100, 12)[:, None]
    action = gm.lattice.WilsonAction(gm.SU(2), (8, 8), beta=2.0)
    return found | {
        "robust pose": robust_pose(),
        "eight schools": eight_schools(),
        "SL(3)": plain(gm.SL(3), lambda q: -np.sum(q * q), lambda q: -2 * q),
        "gamma": plain(
            gm.Positive(1),
            lambda x: np.log(x) - x,
            lambda x: 1 / x - 1,
            reference="lebesgue",
        ),
        "Wishart": {
            "space": gm.SPD(4),
            "target": gm.Wishart(7, np.diag([1, 4, 9, 99])),
        },
        "Bingham": plain(
            gm.Grassmann(12, 2),
            lambda x: np.sum(weights * x * x),
            lambda x: 2 * weights * x,
        ),
        "SU(2) lattice": {"space": action.space, "target": action},
    }


def smallest_ess(result):
    series = [result.stats["lp"][..., None]]
    for values in result.space.features(result.draws).values():
        flat = values.reshape(*values.shape[:2], -1)
        series.append(flat[..., np.linspace(0, flat.shape[-1] - 1, 12).astype(int)])
    return array_stats.ess(np.concatenate(series, -1), chain_axis=0, draw_axis=1).min()


def measure(options, kernel, integrator, seed):
    start = time.process_time()
    result = gm.sample(
        **options, kernel=kernel, integrator=integrator, rng=seed, progress=False
    )
    seconds, ess = time.process_time() - start, smallest_ess(result)
    gradients = result.stats["n_gradients"].sum()
    return ess / seconds, ess / gradients, bool(result.warnings)


def show(label, cells):
    print(f"| {label:14} | " + " | ".join(f"{c:>14}" for c in cells) + " |", flush=True)


def main(seeds):
    warnings.simplefilter("ignore", gm.SamplingWarning)
    names = [f"{k!r} {i!r}".replace("()", "").split("(lam")[0] for k, i in PAIRS]
    show("ESS/s, ESS/grad", names)
    rows = []
    for name, options in targets().items():
        for kernel, integrator in PAIRS:  # compile first
            measure(options | {"draws": 8, "warmup": 10}, kernel, integrator, 0)
        runs = np.array(
            [[measure(options, *pair, seed) for pair in PAIRS] for seed in range(seeds)]
        )
        rows.append(np.column_stack([np.median(runs, 0)[:, :2], runs[..., 2].sum(0)]))
        show(name, [f"{a:.0f}, {b:.3f}{'!' * int(c)}" for a, b, c in rows[-1]])
    table = np.array(rows)
    relative = np.exp(np.log(table[..., :2] / table[:, :1, :2]).mean(axis=0))
    show("relative", [f"{a:.2f}, {b:.2f}" for a, b in relative])
    show("warned (!)", [f"{count:.0f}" for count in table[..., 2].sum(axis=0)])


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 3)

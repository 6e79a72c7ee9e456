"""How often is a run with every default wrong, and does it say so?

Usage: python benchmarks/trust.py [--seeds 40] [--first 0] [--jobs 2] [TARGET ...]

``known.py`` has the targets. A run is right if the mean of a scalar, its mean absolute
deviation and a tail probability each lie within four of their Monte Carlo standard
errors of the exact value. It is silently wrong if it is not right and gave no warning.
"""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import repeat

import known
import numpy as np
from arviz_stats.base import array_stats

import geomech as gm

TARGETS = {make.__name__: cache(make) for make in known.EASY + known.HARD}


def scores(target, result):
    """Each estimate's error, in its standard errors."""
    series, exact = target.checks(result.draws)
    error = array_stats.mcse(series, chain_axis=0, draw_axis=1, method="mean")
    with np.errstate(all="ignore"):
        return np.nan_to_num((series.mean(axis=(0, 1)) - exact) / error, nan=np.inf)


def run(name, seed):
    warnings.simplefilter("ignore", gm.SamplingWarning)
    result = (target := TARGETS[name]()).sample(seed, progress=False)
    z, gradients = scores(target, result), result.stats["n_gradients"].mean()
    return np.abs(z).max() < 4, bool(result.warnings), gradients, np.mean(z**2)


def main(names, seeds, jobs):
    print("| Target | Right | Warned | Silently wrong | RMS error | Gradients a draw |")
    print("|---|--:|--:|--:|--:|--:|")
    silent, alarms, easy = [], [], {make.__name__ for make in known.EASY}
    with ProcessPoolExecutor(jobs) as pool:
        for name in names:
            right, warned, gradients, squares = np.array(
                list(pool.map(run, repeat(name), seeds))
            ).T
            silent += list(quiet := (1 - right) * (1 - warned))
            alarms += list(warned[right > 0]) * (name in easy)
            counts = " | ".join(f"{x.sum():.0f}" for x in (right, warned, quiet))
            figures = f"{np.sqrt(squares.mean()):.2f} | {np.median(gradients):.1f}"
            print(f"| {name} | {counts} | {figures} |", flush=True)
    print(f"\nSilently wrong: {sum(silent):.0f} of {len(silent)} runs.")
    print(
        f"Right runs on easy targets that warned: {sum(alarms):.0f} of {len(alarms)}."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", default=list(TARGETS))
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    if unknown := set(given.targets) - set(TARGETS):
        sys.exit(f"{unknown} are not among {list(TARGETS)}.")
    main(given.targets, range(given.first, given.first + given.seeds), given.jobs)

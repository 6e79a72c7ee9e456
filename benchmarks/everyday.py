"""Every default on seven everyday models in JAX, against NumPyro and nutpie.

Usage: python benchmarks/everyday.py [--seeds 3] [--limit 300] [MODEL ...]

Needs the ``peers`` extra. Each run is a new process of ``entrants.py``. Warm-up, checks
and diagnostics count; imports and compilation count only in the time to the first 1000
effective draws. A peer that crashes or passes the limit in seconds is not run again on
that model, and nor is one under a third as fast as the best on the first seed.
"""

import argparse
import json
import statistics
import subprocess
import sys
import time
from math import nan
from pathlib import Path

from posteriors import EVERYDAY

PEERS = ("numpyro", "numpyro_dense", "nutpie_low_rank")


def launch(entrant, model, seed, limit):
    script = Path(__file__).with_name("entrants.py")
    command = [sys.executable, script, entrant, model, str(seed), str(time.time())]
    try:
        done = subprocess.run(command, capture_output=True, check=True, timeout=limit)
    except subprocess.SubprocessError as error:
        print(model, seed, entrant, error, file=sys.stderr)
        return None
    print(
        model,
        seed,
        entrant,
        line := done.stdout.decode().splitlines()[-1],
        file=sys.stderr,
    )
    return json.loads(line)


def race(model, seeds, limit):
    runs = {name: [launch(name, model, 0, limit)] for name in ("geomech", *PEERS)}
    runs = {name: each for name, each in runs.items() if each[0]}
    if "geomech" not in runs or len(runs) < 2:
        sys.exit(f"Too few entrants finished {model}; raise --limit.")
    best = max(runs[name][0]["ess_per_second"] for name in runs if name in PEERS)
    for name, each in runs.items():
        if name == "geomech" or 3 * each[0]["ess_per_second"] > best:
            each += filter(
                None, (launch(name, model, s, limit) for s in range(1, seeds))
            )
    ours = runs["geomech"]
    for name, each in runs.items():
        for own, other in zip(ours, each, strict=False):
            gap, error = (
                abs(own["lp"] - other["lp"]),
                own["lp_error"] + other["lp_error"],
            )
            if other["r_hat"] < 1.05 and gap > 5 * error:
                print(f"{name} disagrees on the mean log density of {model}.")
    return runs


def main(models, seeds, limit):
    print(
        "| Model | ESS per second | Best peer's | Ratio "
        "| First 1000 effective draws | NumPyro's |"
    )
    print("|---|--:|--:|--:|--:|--:|")
    ratios, sooner = [], 0
    for model in models:
        runs = race(model, seeds, limit)
        speeds, waits = (
            {
                name: statistics.median(run[key] for run in each)
                for name, each in runs.items()
            }
            for key in ("ess_per_second", "wait")
        )
        ours, wait = speeds.pop("geomech"), waits.pop("geomech")
        ratios.append(ours / (best := max(speeds.values())))
        theirs = min((s for name, s in waits.items() if "numpyro" in name), default=nan)
        sooner += not wait > theirs
        figures = f"{ours:,.0f} | {best:,.0f} | {ratios[-1]:.1f}"
        print(f"| {model} | {figures} | {wait:.1f} s | {theirs:.1f} s |", flush=True)
    mean = statistics.geometric_mean(ratios)
    print(f"\nThe worst ratio is {min(ratios):.1f}, and the geometric mean {mean:.1f}.")
    return ratios, sooner


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=EVERYDAY)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--limit", type=float, default=300)
    given = parser.parse_args()
    main(given.models, given.seeds, given.limit)

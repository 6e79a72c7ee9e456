"""geomech against Mici, NumPyro and BlackJAX, in effective draws per second.

Usage: python benchmarks/race.py [--seeds 3] [--workloads so3 so10] [--log FILE]
                                 [--peers numpyro_nuts blackjax_chees_256]

Needs the ``peers`` extra. Every run is a new process. Warm-up and geomech's own checks
count; imports and compilation count only in the time to the first 1000 effective draws.
A run whose mean log density is not that of the others has not converged. Such a peer,
or one that takes over five minutes, is not run again on that workload.
"""

import argparse
import importlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings

# Chains, warm-up and draws, which are all that is chosen for geomech.
SETTINGS = {
    "so3": (256, 60, 3000),
    "so10": (128, 100, 1500),
    "sphere100": (256, 100, 1500),
    "stiefel100x5": (64, 100, 1500),
}
PEERS = {
    "mici_nuts": ["mici"],
    "numpyro_nuts": ["numpyro.infer"],
    "blackjax_chees": ["blackjax", "optax"],
    "blackjax_chees_256": ["blackjax", "optax"],
}
OURS = ("geomech", "geomech_defaults")


def geomech(w, seed, tuned):
    import geomech as gm

    n, k = w.F.shape
    options = {"gradient": w.gradient, "rng": seed, "progress": False}
    if tuned:
        counts = zip(("chains", "warmup", "draws"), SETTINGS[w.name], strict=True)
        options |= dict(counts, vectorized=True)

    def run(**changes):
        start, space = time.perf_counter(), gm.SO(n) if n == k else gm.Stiefel(n, k)
        draws = gm.sample(space, w.log_density, **options | changes).draws
        return draws, time.perf_counter() - start

    if tuned:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gm.SamplingWarning)
            run(warmup=20, draws=10)  # loads the kernels
    first = None if tuned else run()[1]
    draws, seconds = run()
    return draws, seconds, first or seconds


def entrant(name, workload, seed, spawned):
    """One run, in this process."""
    for module in PEERS.get(name, ["geomech", "arviz_stats.base"]):
        importlib.import_module(module)
    importing = time.time() - float(spawned)
    import peers
    from workloads import score, workloads

    w = workloads(int(seed))[workload]
    if name in OURS:
        draws, seconds, first = geomech(w, int(seed), name == "geomech")
    else:
        draws, seconds, first = peers.PEERS[name](w, int(seed))
    ess, mean = score(w, draws)
    # A peer is credited with a run cut down to 1000 effective draws, warm-up and all.
    share = max(1000 / ess, 1) if name in OURS else 1000 / ess
    figures = {"speed": ess / seconds, "mean": mean, "compiling": first - seconds}
    figures["error"] = float(w.log_density(draws).std() / ess**0.5)
    print(json.dumps(figures | {"wait": importing + first - seconds + share * seconds}))


def launch(name, workload, seed, **environment):
    command = [sys.executable, __file__, "--entrant", name, workload, str(seed)]
    try:
        done = subprocess.run(
            [*command, str(time.time())],
            stdout=subprocess.PIPE,
            check=True,
            timeout=300,
            env=os.environ | environment,
        )
    except subprocess.TimeoutExpired:
        return None
    return json.loads(done.stdout.splitlines()[-1])


def agrees(run, other):
    return abs(run["mean"] - other["mean"]) < 5 * (run["error"] + other["error"])


def race(workload, seeds, peers, log):
    """The runs of each entrant, which for a peer end at the first that fails."""
    with tempfile.TemporaryDirectory() as empty:
        cold = launch("geomech_defaults", workload, 0, NUMBA_CACHE_DIR=empty)
    launch("geomech_defaults", workload, 0)  # fills the usual cache
    runs = {name: [] for name in (*OURS, *peers)}
    for seed in range(seeds):
        for name in (name for name in runs if None not in runs[name]):
            run = launch(name, workload, seed)
            print(workload, seed, name, json.dumps(run), file=log, flush=True)
            # Judged against Mici or NumPyro, whose constraints are their own.
            trusted = [runs[peer][seed:] for peer in peers if "nuts" in peer]
            witnesses = [each[0] for each in trusted if each and each[0]]
            if run and "blackjax" in name:
                tight = run | {"error": min(w["error"] for w in witnesses)}
                run = run if any(agrees(tight, w) for w in witnesses) else None
            runs[name].append(run)
        for name in OURS:
            if not all(agrees(runs[name][seed], w) for w in witnesses):
                sys.exit(f"{name} disagrees with the peers on {workload}, seed {seed}.")
    return runs, cold["compiling"]


def report(results):
    def median(runs, names, key, best):
        good = [runs[name] for name in names if None not in runs.get(name, [None])]
        values = [statistics.median(run[key] for run in each) for each in good]
        return best(values, default=None)

    def figure(value):
        return "-" if value is None else f"{float(f'{value:.2g}'):,.0f}"

    print(
        "| Workload | Mici | NumPyro | BlackJAX, best | geomech | Against the fastest |"
    )
    print("|---|--:|--:|--:|--:|--:|")
    for workload, (runs, _) in results.items():
        groups = [["mici_nuts"], ["numpyro_nuts"], list(PEERS)[2:], ["geomech"]]
        speeds = [median(runs, names, "speed", max) for names in groups]
        ratio = speeds[-1] / median(runs, PEERS, "speed", max)
        print(f"| {workload} | {' | '.join(map(figure, speeds))} | {ratio:.1f}× |")  # noqa: RUF001
    print(
        "\n| Workload | Defaults | Against Mici | First 1000 | Best peer | Compiling |"
    )
    print("|---|--:|--:|--:|--:|--:|")
    for workload, (runs, compiling) in results.items():
        plain, mici = (median(runs, [n], "speed", max) for n in (OURS[1], "mici_nuts"))
        ours, theirs = (median(runs, names, "wait", min) for names in (OURS[1:], PEERS))
        ratio = f"{plain / mici:.0f}×" if mici else "-"  # noqa: RUF001
        waits = f"{ours:.1f} s | {theirs:.1f} s | {compiling:.1f} s"
        print(f"| {workload} | {figure(plain)} | {ratio} | {waits} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--workloads", nargs="+", choices=SETTINGS, default=SETTINGS)
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=PEERS)
    parser.add_argument("--log", type=argparse.FileType("w"), default=sys.stderr)
    parser.add_argument("--entrant", nargs=4, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.entrant:
        entrant(*given.entrant)
    else:
        if not any("nuts" in peer for peer in given.peers):
            parser.error(
                "--peers needs Mici or NumPyro, by which the others are judged"
            )
        choices = given.seeds, given.peers, given.log
        report({name: race(name, *choices) for name in given.workloads})

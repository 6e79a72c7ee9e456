"""Gauge fields: the cost of a step, peak memory, and two published plaquettes.

Usage: python benchmarks/lattice.py [cost | cores | plaquettes]

A step's cost is the difference between two calls of ``sample`` that differ only in
their number of leapfrog steps. Peak memory is measured in a new process.
"""

import os
import resource
import subprocess
import sys
import time
import timeit
import warnings

import psutil

import geomech as gm

# Boyd et al., hep-lat/9602007, on 16^4; Athenodorou and Teper, JHEP 12 (2021) 082, on
# 12^3 x 16. The smaller volume here is allowed a further 0.001.
PUBLISHED = [(gm.SU(3), 6.0, 0.593678), (gm.SU(2), 2.2986, 0.6018259)]


def run(action, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gm.SamplingWarning)
        usual = {"chains": 1, "keep_draws": False, "rng": 0, "progress": False}
        return gm.sample(action.space, action, **usual | options)


def su3(side):
    return gm.lattice.WilsonAction(gm.SU(3), (side,) * 4, beta=6.0)


def step_cost(side, steps, repeats=3):
    """Seconds per link for a leapfrog step, and for one stacked product."""
    action = su3(side)
    links = run(su3(2), warmup=20, draws=1).last[0]  # thermal, and now compiled
    for axis in range(4):
        links = links.take([i % 2 for i in range(side)], axis)

    def seconds(count):
        kernel, start = gm.HMC(step_size=0.01, steps=count), time.perf_counter()
        options = {"warmup": 0, "draws": 2, "check_gradient": False, "init": links}
        run(action, kernel=kernel, integrator=gm.Leapfrog(), **options)
        return time.perf_counter() - start

    short, long = (
        min(seconds(count) for _ in range(repeats)) for count in (1, steps + 1)
    )
    other = links.copy()
    product = min(timeit.repeat(lambda: links @ other, number=1, repeat=9))
    return (long - short) / (2 * steps * 4 * side**4), product / (4 * side**4)


def peak_fields(tuned):
    run(su3(2), warmup=20, draws=1, init=su3(2).cold_start())
    before, action = psutil.Process().memory_info().rss, su3(16)
    if tuned:
        run(action, warmup=12, draws=2, kernel=gm.HMC(max_steps=4))
    else:
        kernel = gm.HMC(step_size=0.01, steps=3)
        run(action, kernel=kernel, warmup=0, draws=3, init=action.cold_start())
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # Linux counts KiB
    return (peak - before) / (16**4 * 4 * 9 * 16)


def cost():
    for kind in ("fixed", "tuned"):  # first, as a child inherits this process's peak
        subprocess.run([sys.executable, __file__, "memory", kind], check=True)
    os.environ["OMP_NUM_THREADS"] = "1"
    (small, product), (large, _) = step_cost(8, 100), step_cost(16, 20)
    del os.environ["OMP_NUM_THREADS"]
    print(f"8^4: {small * 1e9:.0f} ns a link, matmul {product * 1e9:.0f} ns")
    print(f"step / matmul = {small / product:.2f} (target 6)")
    print(f"16^4 / 8^4 = {large / small:.2f} (target 1.5)")


def cores():
    seconds = {}
    for _ in range(3):
        for threads in "12":
            os.environ["OMP_NUM_THREADS"] = threads
            seconds[threads] = min(step_cost(16, 20, 1)[0], seconds.get(threads, 1))
    print(f"16^4: two threads over one = {seconds['1'] / seconds['2']:.2f}")
    del os.environ["OMP_NUM_THREADS"]
    return seconds["1"] / seconds["2"]


def plaquettes():
    for group, beta, published in PUBLISHED:
        action, start = gm.lattice.WilsonAction(group, (8,) * 4, beta=beta), time.time()
        result = run(action, warmup=100, draws=400, observables={"p": action.plaquette})
        summary = result.summary()
        mean, error = summary.mean[0], summary.mcse[0]
        verdict = "agrees" if abs(mean - published) < 0.001 + 3 * error else "DISAGREES"
        print(
            f"{action}: {mean:.5f} +- {error:.5f} against {published}, {verdict} "
            f"(ESS {summary.ess_bulk[0]:.0f}, {time.time() - start:.0f} s)",
            flush=True,
        )


if __name__ == "__main__":
    if sys.argv[1:2] == ["memory"]:
        fields = peak_fields(sys.argv[2] == "tuned")
        print(f"16^4, {sys.argv[2]}: a peak of {fields:.1f} fields (target 10)")
    else:
        for part in (cost, cores, plaquettes):
            if sys.argv[1:] in ([], [part.__name__]):
                part()

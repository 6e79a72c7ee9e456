"""Time and memory of one leapfrog step as a sphere or a frame grows tenfold.

Run ``python benchmarks/scaling.py``. It fails if either grows more than twelvefold.
"""

import sys
import timeit
import tracemalloc
from functools import partial

import numpy as np

import geomech as gm

LIMIT = 12
STEPS = 20
ROUNDS = 200
PAIRS = [
    (gm.Sphere(1000), gm.Sphere(10_000)),
    (gm.Stiefel(1000, 5), gm.Stiefel(10_000, 5)),
    (
        gm.Stiefel(1000, 5, metric="canonical"),
        gm.Stiefel(10_000, 5, metric="canonical"),
    ),
]


def trajectory(space):
    """A call that integrates one chain under a Fisher density, already compiled."""
    rng = np.random.default_rng(0)
    mode, x = space.random_uniform(rng=rng), space.random_uniform(1, rng=rng)
    target = (
        gm.VonMisesFisher(mode, 100) if mode.ndim == 1 else gm.MatrixFisher(100 * mode)
    )
    run = partial(
        gm.Leapfrog().integrate,
        gm.NaturalHamiltonian(space, target),
        gm.State(x, space.random_velocity(x, rng)),
        0.5 / np.sqrt(len(mode)),  # the same angle per step at every size
        STEPS,
    )
    run()
    return run


def peak_bytes(run):
    """The most memory held at once. Kernels allocate through NumPy, so all is seen."""
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    print(f"{'space':<40}{'us per step':>12}{'peak KiB':>12}")
    worst = 0.0
    for pair in PAIRS:
        runs = [trajectory(space) for space in pair]
        # The two sizes take turns, so that a busy machine slows both alike.
        times = [[timeit.timeit(run, number=1) for run in runs] for _ in range(ROUNDS)]
        micros = 1e6 * np.min(times, axis=0) / STEPS
        memory = np.array([peak_bytes(run) for run in runs]) / 1024
        for space, time, size in zip(pair, micros, memory, strict=True):
            print(f"{space!r:<40}{time:>12.1f}{size:>12.0f}")
        growth = micros[1] / micros[0], memory[1] / memory[0]
        print(f"{'  growth':<40}{growth[0]:>11.1f}x{growth[1]:>11.1f}x")
        worst = max(worst, *growth)
    if worst > LIMIT:
        sys.exit(f"A cost grew {worst:.1f} times, which exceeds {LIMIT}.")


if __name__ == "__main__":
    main()

"""How right ``anneal`` is with every default, and how fast beside BlackJAX and dynesty.

Usage: python benchmarks/evidence.py [accuracy | race] [--seeds N] [--jobs N]

The race needs the ``peers`` extra. The time to an error of 0.1 is that of one run,
times the square of its root mean square error over 0.1. The peers anneal a standard
normal vector whose direction is the point, or its quaternion. BlackJAX is compiled
beforehand, learns a mass from its particles, and runs with six settings of its step
size and moves. dynesty has its defaults, one seed, and the error that it states.
"""

import argparse
import itertools
import time
import warnings

import numpy as np
from evidences import TARGETS, cube
from joblib import Parallel, delayed
from scipy.special import ndtri

import geomech as gm

RACED = ("von_mises_fisher", "bingham", "matrix_fisher")
LIMIT = 60  # seconds for dynesty


def one(name, seed):
    rng, off = np.random.default_rng(seed), np.nan
    known, shares, weights = cube(rng) if name == "cube" else (TARGETS[name](rng), 0, 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gm.SamplingWarning)
        result = gm.anneal(**known.call, rng=seed, progress=False)
    if shares:
        off = np.abs(shares(result.draws) - weights).max()
    gap = result.log_evidence - known.log_evidence
    return gap, result.log_evidence_error, bool(result.warnings), off


def accuracy(seeds, jobs):
    print("| Target | Within 3 errors | RMS error | Stated | Its largest | Warned |")
    print("|---|--:|--:|--:|--:|--:|")
    for name in (*TARGETS, "cube"):
        runs = Parallel(jobs)(delayed(one)(name, seed) for seed in range(seeds))
        gaps, errors, warned, off = np.transpose(runs)
        right, rms = np.sum(np.abs(gaps) < 3 * errors), np.sqrt(np.mean(gaps**2))
        stated = f"{np.median(errors):.3f} | {errors.max():.3f}"
        print(
            f"| {name} | {right} | {rms:.3f} | {stated} | {warned.sum():.0f} |",
            flush=True,
        )
    print(f"\nThe cube's worst weight is off by {np.median(off):.3f} in the median")
    print(f"run, and by {off.max():.3f} in the worst.")


def flat(known, xp):
    """The log density of a vector, and its length."""
    space, target = known.call["space"], known.call["target"]

    def point(z):
        z = z / xp.sqrt(z @ z)
        if isinstance(space, gm.Sphere):
            return z
        skew = xp.cross(xp.eye(3), z[1:])
        return xp.eye(3) + 2 * z[0] * skew + 2 * skew @ skew

    return lambda z: target(point(z)), space.dim + 1


def cost(run, exact, seeds):
    run(seeds.stop)
    start = time.perf_counter()
    gaps = np.array([float(run(seed)) for seed in seeds]) - exact
    return (time.perf_counter() - start) / len(seeds) * np.mean(gaps**2) / 0.1**2


def blackjax_smc(known, step_size, moves, particles=1000):
    import blackjax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    log_likelihood, size = flat(known, jnp)

    def temperature(carry):
        state, key, total = carry
        z, (key, own) = state.particles, jax.random.split(key)
        tuning = {
            "step_size": jnp.asarray(step_size),
            "inverse_mass_matrix": jnp.cov(z.T) if size <= 10 else z.var(axis=0),
            "num_integration_steps": 4,
        }
        smc = blackjax.adaptive_tempered_smc(
            lambda z: -z @ z / 2,
            log_likelihood,
            blackjax.hmc.build_kernel(),
            blackjax.hmc.init,
            blackjax.smc.extend_params(tuning),
            blackjax.smc.resampling.systematic,
            0.8,
            num_mcmc_steps=moves,
        )
        state, info = smc.step(own, state)
        return state, key, total + info.log_likelihood_increment

    @jax.jit
    def run(seed):
        first, key = jax.random.split(jax.random.key(seed))
        state = blackjax.smc.tempered.init(jax.random.normal(first, (particles, size)))
        going = lambda carry: carry[0].tempering_param < 1  # noqa: E731
        return jax.lax.while_loop(going, temperature, (state, key, 0.0))[2]

    return run


def dynesty_cost(known):
    """``None`` if it passes the limit."""
    import dynesty

    log_likelihood, size = flat(known, np)
    start = time.perf_counter()

    rng = np.random.default_rng(0)
    sampler = dynesty.NestedSampler(log_likelihood, ndtri, size, rstate=rng)
    for _ in sampler.sample(dlogz=0.51):  # which is run_nested's for 500 live points
        if time.perf_counter() > start + LIMIT:
            return None
    sampler.add_final_live(print_progress=False)
    return (time.perf_counter() - start) * (sampler.results.logzerr[-1] / 0.1) ** 2


def race(seeds):
    print("| Target | geomech | BlackJAX: best | Median | dynesty | Against the best |")
    print("|---|--:|--:|--:|--:|--:|")
    for name in RACED:
        known = TARGETS[name](np.random.default_rng(0))

        def run(seed, call=known.call):
            return gm.anneal(**call, rng=seed, progress=False).log_evidence

        programs = [
            blackjax_smc(known, *settings)
            for settings in itertools.product((0.15, 0.3, 0.5), (1, 3))
        ]
        trials = [cost(p, known.log_evidence, range(seeds // 2)) for p in programs]
        # The least of six noisy figures is too low, so the winner runs on new seeds.
        ours, smc = (
            cost(each, known.log_evidence, range(seeds, 2 * seeds))
            for each in (run, programs[np.nanargmin(trials)])
        )
        nested = dynesty_cost(known)
        shown = f"{nested:.3g} s" if nested else f"over {LIMIT} s"
        ratio = min(smc, nested or np.inf) / ours
        times = " | ".join(f"{x:.3g} s" for x in (ours, smc, np.median(trials)))
        print(f"| {name} | {times} | {shown} | {ratio:.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["accuracy", "race"])
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--jobs", type=int, default=1)
    given = parser.parse_args()
    if given.part != "race":
        accuracy(given.seeds or 40, given.jobs)
    if given.part != "accuracy":
        race(given.seeds or 24)

"""Time against error for an asymmetric heavy top, beside scipy's DOP853.

    python benchmarks/heavy_top.py

Each method takes the longest step, or the loosest tolerance, that meets each error: the
largest in any entry of the final attitude or angular velocity. geomech takes whichever
integrator then needs the fewest gradients, and its time includes building the system
and checking the gradient. In a batch, DOP853 solves a few of the systems one by one,
and both errors are measured on those.
"""

import time

import numpy as np
from scipy.integrate import solve_ivp

import geomech as gm

INERTIA, CENTRE, DURATION = np.array([1.0, 2.0, 2.5]), np.array([0.3, -0.2, 1.0]), 20.0
SLOPE = np.outer([0.0, 0.0, 1.0], CENTRE)
GROUP = gm.SO(3)
LEVER = GROUP.hat(CENTRE)
INTEGRATORS = [gm.Omelyan4(), gm.BlanesMoan(4), gm.BlanesMoan(6)]
BATCH, MEASURED = 1000, 4
TARGETS = {1: 2, BATCH: 50}


class Gravity(gm.Potential):
    def value(self, q):
        return q[..., 2, :] @ CENTRE

    def gradient(self, q):
        return np.broadcast_to(SLOPE, q.shape)


def rates(t, y):
    """Euler's and Poisson's equations, without ``numpy.cross``, which is slow."""
    attitude, w = y[:9].reshape(3, 3), y[9:]
    a, b, c = w.tolist()
    spin = np.array([[0.0, -c, b], [c, 0.0, -a], [-b, a, 0.0]])
    torque = (INERTIA * w) @ spin + attitude[2] @ LEVER
    return np.concatenate([(attitude @ spin).ravel(), torque / INERTIA])


def by_scipy(starts, tolerance):
    """The ends, and the mean number of evaluations."""
    runs = [
        solve_ivp(rates, (0, DURATION), y, "DOP853", rtol=tolerance, atol=tolerance)
        for y in starts.reshape(-1, 12)
    ]
    return np.array([run.y[:, -1] for run in runs]), np.mean([r.nfev for r in runs])


def by_geomech(starts, integrator, steps):
    top = gm.NaturalHamiltonian(gm.InertiaMetric(GROUP, INERTIA), Gravity())
    q, v = starts[..., :9].reshape(*starts.shape[:-1], 3, 3), starts[..., 9:]
    path = gm.simulate(
        top,
        q,
        v,
        step_size=DURATION / steps,
        steps=steps,
        thin=steps,
        integrator=integrator,
    )
    return np.hstack(
        [path.positions[-1].reshape(-1, 9), path.velocities[-1].reshape(-1, 3)]
    )


def loosest(settings, solve, exact, error):
    """The first setting that meets the error, as does the next; so not by luck."""
    previous = None
    for setting in settings:
        found = np.abs(solve(setting) - exact).max()
        if found <= error and previous:
            return previous
        previous = (setting, found) if found <= error else None
    raise RuntimeError(f"No setting reaches an error of {error:g}.")


def least_times(*runs, repeats):
    """The runs take turns, so that a busy moment does not favour one."""
    times = np.empty((repeats, len(runs)))
    for repeat, index in np.ndindex(times.shape):
        began = time.perf_counter()
        runs[index]()
        times[repeat, index] = time.perf_counter() - began
    return times.min(axis=0)


def compare(starts, error):
    count, few = starts.size // 12, starts if starts.ndim == 1 else starts[:MEASURED]
    exact = by_scipy(few, 1e-13)[0]
    tolerances = 3 * error / 1.3 ** np.arange(60)
    tolerance, their_error = loosest(
        tolerances, lambda x: by_scipy(few, x)[0], exact, error
    )
    counts = np.unique((8 * 1.07 ** np.arange(100)).astype(int))
    options = [
        (
            one,
            *loosest(counts, lambda n, one=one: by_geomech(few, one, n), exact, error),
        )
        for one in INTEGRATORS
    ]
    integrator, steps, our_error = min(options, key=lambda x: x[0].cost * x[1])
    theirs, ours = least_times(
        lambda: by_scipy(few, tolerance),
        lambda: by_geomech(starts, integrator, steps),
        repeats=15 if count == 1 else 5,
    ) / [len(exact), count]
    evaluations = by_scipy(few, tolerance)[1]
    print(
        f"| {count} | {error:.0e} | {their_error:.1e} | {evaluations:.0f} "
        f"| {1e3 * theirs:.3g} | {integrator!r} | {our_error:.1e} "
        f"| {integrator.cost * steps} | {1e3 * ours:.3g} | {theirs / ours:.1f} "
        f"| {TARGETS[count]} |"
    )


def main():
    noise = 0.02 * np.random.default_rng(0).standard_normal((2, BATCH, 3))
    noise[:, 0] = 0
    q, v = GROUP.exp(noise[0] + [0.4, 0.0, 0.0]), noise[1] + [1.0, -0.5, 3.0]
    starts = np.hstack([q.reshape(-1, 9), v])
    print(
        "| Systems | Error wanted | DOP853's error | Evaluations | ms a system "
        "| Integrator | Its error | Gradients | ms a system | Ratio | Target |"
    )
    print("|---" * 11 + "|")
    for chosen in (starts[0], starts):
        for error in (1e-4, 1e-7):
            compare(chosen, error)


if __name__ == "__main__":
    main()

"""Energy and Noether momenta over long runs.

    python benchmarks/conservation.py [steps]

The default is 100,000 steps. The energy's range is relative to its start, and its drift
is the mean of the last tenth less that of the first. The momenta are those of each
system's symmetries, and their range is relative to the largest of them.
"""

import sys

import numpy as np
from heavy_top import Gravity

import geomech as gm

SO3, SE3, MOMENTS = gm.SO(3), gm.SE(3), np.array([1.0, 2.0, 2.5])
TILTED, SPIN = SO3.exp([0.4, 0.0, 0.0]), [0.5, -0.3, 0.8]


def off_centre(added):
    lever = SO3.hat([0.1, 0.2, 0.5])
    gram = np.block([[-lever @ lever, lever], [-lever, np.eye(3)]])
    return gm.InertiaMetric(SE3, 3 * gram + np.diag([*MOMENTS, *added]))


def gyrostat(q, v):
    """With a charge in a vertical field, and an inertia that depends on the tilt."""
    up = q[..., 2, :]
    free = MOMENTS * v - [0.3, -0.2, 0.7] - up / 2
    return (1 + up[..., 0] ** 2) * (free**2 @ (1 / MOMENTS)) / 2 + up[..., 2]


def runs(steps):
    """The name, metric and path of each system, and what picks its momenta."""
    body, long = gm.InertiaMetric(SO3, MOMENTS), {"steps": steps, "thin": 10}

    def free(metric, q, v, **options):
        system = gm.NaturalHamiltonian(metric)
        return metric, gm.simulate(system, q, v, step_size=0.01, **long, **options)

    top = gm.NaturalHamiltonian(body, Gravity())
    for integrator, step in ((gm.Leapfrog(), 0.01), (gm.BlanesMoan(6), 0.1)):
        path = gm.simulate(
            top, TILTED, SPIN, step_size=step, integrator=integrator, **long
        )
        yield f"Heavy top, {integrator!r}", body, path, lambda m: m[:, 2]
    fast, slow = [*SPIN, 100, 0, 0], [*SPIN, 2, 0, 0]
    yield (
        "Off centre, at 100 m/s",
        *free(off_centre([0] * 3), np.eye(4), fast),
        np.array,
    )
    yield "Added mass", *free(off_centre([0.2, 1, 1.5]), np.eye(4), slow), np.array

    gram = np.diag([*MOMENTS, 0.5])
    gram[2, 3] = gram[3, 2] = 0.5
    craft = gm.InertiaMetric(gm.Product(hull=SO3, wheel=gm.Torus(1)), gram)
    start = {"hull": TILTED, "wheel": [0.0]}, {"hull": SPIN, "wheel": [2.0]}
    yield "Hull and wheel", *free(craft, *start), craft.as_velocity

    def motor(t, q, v):
        return {"hull": np.zeros(3), "wheel": [np.cos(t)]}

    yield "The same, driven", *free(craft, *start, forcing=motor), lambda m: m["hull"]
    path = gm.PhaseSpace(body).flow(gyrostat, TILTED, SPIN, step_size=0.01, **long)
    yield "Gyrostat, by flow", body, path, lambda m: m[:, 2]


def main(steps=100_000):
    print("| System | Energy's range | Its drift | Momenta's range |")
    print("|---|---|---|---|")
    for name, metric, path, pick in runs(steps):
        momenta = pick(
            gm.PhaseSpace(metric).spatial_momentum(path.positions, path.velocities)
        )
        energies, tenth = path.energies / path.energies[0], len(path.times) // 10
        drift = energies[-tenth:].mean() - energies[:tenth].mean()
        spread = np.ptp(momenta, axis=0).max() / np.abs(momenta).max()
        print(
            f"| {name} | {np.ptp(energies):.0e} | {drift:.0e} | {spread:.0e} |",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

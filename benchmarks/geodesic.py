"""Time one geodesic of a left-invariant metric on SO(3), against geomstats.

Run ``python benchmarks/geodesic.py``. For each setting of geomstats' solver, geomech
gets the loosest tolerance at which its error is no larger. Errors are the largest
entry of the difference from a tight ODE solve of Euler's equations.
"""

import timeit
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

import geomech as gm

MOMENTS = np.array([1.0, 2.0, 3.0])
VELOCITIES = ([0.3, -0.2, 0.4], [1.0, 1.0, 1.0], [2.0, -3.0, 1.5])
SETTINGS = {"default": {}, "tight": {"rtol": 1e-10, "atol": 1e-12}}
TARGET = 100


def reference(v: gm.Array) -> gm.Array:
    def field(_: float, y: gm.Array) -> gm.Array:
        q, spin = y[:9].reshape(3, 3), y[9:]
        return np.append(np.cross(q, spin), np.cross(MOMENTS * spin, spin) / MOMENTS)

    start = np.append(np.eye(3), v)
    found = solve_ivp(field, (0, 1), start, method="DOP853", rtol=3e-14, atol=1e-15)
    return found.y[:9, -1].reshape(3, 3)


def geomstats_exp(options: dict[str, float]) -> Callable[..., gm.Array]:
    # Importing geomech first is what lets geomstats load on a recent NumPy.
    from geomstats.geometry.invariant_metric import InvariantMetric
    from geomstats.geometry.special_orthogonal import SpecialOrthogonal

    space = SpecialOrthogonal(3, equip=False)
    space.equip_with_metric(InvariantMetric, metric_mat_at_identity=np.diag(MOMENTS))
    space.metric.exp_solver.integrator.options.update(options)
    return space.metric.exp


def seconds(call: Callable[[], object], number: int) -> float:
    return min(timeit.repeat(call, number=number, repeat=5)) / number


def main() -> None:
    group = gm.SO(3)
    metric, q = gm.InertiaMetric(group, MOMENTS), np.eye(3)
    print("solver   speed  geomstats: error       ms  geomech: error     us    ratio")
    ratios = []
    for name, options in SETTINGS.items():
        for v in map(np.array, VELOCITIES):
            exact = reference(v)
            theirs = partial(geomstats_exp(options), group.hat(v), q)
            their_error = np.abs(theirs() - exact).max()
            for tolerance in 10.0 ** -np.arange(1, 16):
                ours = partial(metric.geodesic, q, v, tolerance=tolerance)
                if (our_error := np.abs(ours() - exact).max()) <= their_error:
                    break
            else:
                raise SystemExit(f"geomech did not reach an error of {their_error:.1e}")
            slow, fast = seconds(theirs, 1), seconds(ours, 500)
            ratios.append(slow / fast)
            print(
                f"{name:8} {np.linalg.norm(v):5.2f} {their_error:17.1e} "
                f"{1e3 * slow:8.1f} {our_error:15.1e} {1e6 * fast:6.1f} "
                f"{slow / fast:8.0f}"
            )
    verdict = "met" if min(ratios) >= TARGET else "missed"
    print(f"Smallest ratio {min(ratios):.0f}; the target of {TARGET} is {verdict}.")


if __name__ == "__main__":
    main()

"""Effective draws per gradient for each integrator, each at its best step size.

Run ``python benchmarks/integrators.py``; it takes a few minutes. Every figure is a
count, so it does not depend on the machine.

A target fixes the metric and the duration of a trajectory. Short runs find the number
of steps that moves the log density furthest per gradient. A longer run with another
seed then measures the bulk ESS of the log density, so the choice cannot flatter it.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from arviz_stats.base import array_stats

import geomech as gm

CHAINS, GROUPS, PILOT_DRAWS = 32, 8, 60
INTEGRATORS = {
    "Leapfrog()": gm.Leapfrog(),
    "Omelyan()": gm.Omelyan(),
    'Omelyan(first="drift")': gm.Omelyan(first="drift"),
    "BCSS(2)": gm.BCSS(2),
    "BCSS(3)": gm.BCSS(3),
    "Omelyan4()": gm.Omelyan4(),
    "ForceGradient()": gm.ForceGradient(),
}


class Springs(gm.Potential[gm.Array]):
    """Half the weighted sum of the squares of a point's entries."""

    def __init__(self, stiffness: gm.Array) -> None:
        self.stiffness = stiffness

    def value(self, q: gm.Array, /) -> gm.Array:
        return np.tensordot(q * q, self.stiffness / 2, self.stiffness.ndim)

    def gradient(self, q: gm.Array, /) -> gm.Array:
        return self.stiffness * q


@dataclass(frozen=True)
class Target:
    space: Any
    potential: gm.Potential[gm.Array]
    duration: float
    draws: int

    def run(
        self, integrator: Any, steps: int, init: Any, draws: int, rng: int, **more: Any
    ) -> Any:
        return gm.sample(
            self.space,
            self.potential,
            kernel=gm.HMC(
                step_size=self.duration / steps,
                steps=steps,
                jitter=0.1,
                overrelax=False,
            ),
            integrator=integrator,
            init=init,
            draws=draws,
            warmup=0,
            chains=CHAINS,
            rng=rng,
            progress=False,
            check_gradient=False,
            **more,
        )


def targets() -> dict[str, Target]:
    wilson = gm.lattice.WilsonAction(gm.SU(2), (16, 16), beta=4.0)
    fisher = gm.MatrixFisher(np.diag(np.geomspace(1, 100, 12)))
    normal = Springs(np.linspace(1, 8, 1000) ** 2)
    shears = gm.Power(gm.CartanMetric(gm.SL(2)), 30)
    return {
        "SL(2)^30": Target(shears, Springs(np.ones((30, 2, 2))), 1.5, 1000),
        "SO(12)": Target(gm.BiInvariantMetric(gm.SO(12)), fisher, 1.0, 1000),
        "R^1000": Target(gm.Euclidean(1000), normal, 1.5, 1000),
        "SU(2) 16x16": Target(wilson.space, wilson, 1.0, 600),
    }


def acceptance(stats: dict[str, gm.Array]) -> float:
    return float((np.diff(stats["lp"]) != 0).mean())


def best_steps(target: Target, integrator: Any, init: gm.Array) -> int:
    scores, steps = {}, 1
    while True:
        stats = target.run(
            integrator, steps, init, PILOT_DRAWS, 1, keep_draws=False
        ).stats
        accepted = acceptance(stats)
        scores[steps] = (np.diff(stats["lp"]) ** 2).mean() / steps
        if accepted > 0.93:
            return max(scores, key=scores.__getitem__)
        steps = math.ceil(steps * (1.1 if accepted > 0.2 else 1.3))


def measure(target: Target, integrator: Any, init: gm.Array) -> tuple[float, float]:
    """Effective draws per thousand gradients, and their standard error."""
    steps = best_steps(target, integrator, init)
    stats = target.run(integrator, steps, init, target.draws, 2, keep_draws=False).stats
    gradients = stats["n_steps"].sum() * integrator.cost / GROUPS
    rates = [
        1000 * array_stats.ess(lp, chain_axis=0, draw_axis=1, method="bulk") / gradients
        for lp in np.split(stats["lp"], GROUPS)
    ]
    rate, error = float(np.mean(rates)), float(np.std(rates, ddof=1) / GROUPS**0.5)
    print(
        f"{rate:7.1f} +- {error:4.1f}   {steps:3} steps, "
        f"acceptance {acceptance(stats):.2f}",
        flush=True,
    )
    return rate, error


def main() -> None:
    for name, target in targets().items():
        print(f"\n{name}: effective draws per 1000 gradients")
        init = target.run(gm.Omelyan(), 40, None, 100, 0).draws[:, -1]
        found = {}
        for label, integrator in INTEGRATORS.items():
            print(f"  {label:24}", end="")
            found[label] = measure(target, integrator, init)
        (ours, our_error), (base, base_error) = found["Omelyan()"], found["Leapfrog()"]
        ratio = ours / base
        error = ratio * math.hypot(our_error / ours, base_error / base)
        verdict = "is not met" if ratio + 2 * error < 1.5 else "is within the error"
        verdict = "is exceeded" if ratio - 2 * error > 1.5 else verdict
        print(f"  2MN / leapfrog = {ratio:.2f} +- {error:.2f}: a gain of 50% {verdict}")


if __name__ == "__main__":
    with warnings.catch_warnings():
        # The search tries steps that are far too long, on purpose.
        warnings.simplefilter("ignore", gm.SamplingWarning)
        main()

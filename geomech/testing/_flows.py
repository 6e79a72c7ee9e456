"""What drifts, kicks and steps share: reversibility, volume, order; and velocities."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech.testing._calling import check_calls
from geomech.testing._points import require_members
from geomech.testing._probe import Flow, Probe, repeated
from geomech.testing._report import (
    DIFFERENCES,
    Report,
    centred,
    require,
    residual,
    same,
)

STEP = 0.3
"""The default time of a test step, at unit speed."""


def check_flow(
    report: Report,
    name: str,
    probe: Probe,
    method: Flow,
    t: float,
    *,
    order: int | None,
    symplectic: bool,
) -> None:
    """Check a one-step map of the given order; ``None`` claims that it is exact."""
    q, v = probe.q, probe.v
    check_calls(report, name, lambda q, v: method(q, v, t), q, v)

    def flow(q: Any, v: Array, t: float) -> tuple[Any, Array]:
        return method(copy.deepcopy(q), v.copy(), t)

    with report.holds(
        f"closure of {name}", "It must end on the space, with a tangent velocity."
    ):
        end, u = flow(q, v, t)
        require_members(probe.space, probe.geometry.point(tree.take(end, 0)))
        same(probe.geometry.to_tangent(end, u), u)
    with report.holds(
        f"reversibility of {name}",
        "Negating the velocity, or the time, must retrace the path. Compose the stages "
        "symmetrically, and solve implicit ones to rounding.",
    ):
        end, u = flow(q, v, t)
        same(probe.state(*flow(end, -u, t)), probe.state(q, -v))
        same(probe.state(*flow(end, u, -t)), probe.state(q, v))
    forms = None
    with report.holds(
        f"volume under {name}",
        "The Jacobian must be one, against the invariant measure times Lebesgue "
        "measure on velocities. Rescaling or projecting a velocity changes it.",
    ):
        forms = probe.forms(flow, t)
        before, after = (np.linalg.slogdet(form)[1] for form in forms)
        same(np.exp((after - before) / 2), 1.0, DIFFERENCES)
    if symplectic and forms is not None:
        with report.holds(
            f"symplecticity of {name}",
            "An exact flow preserves the symplectic form, and so must an integrator "
            "unless it sets is_symplectic = False.",
        ):
            same(forms[1], forms[0], DIFFERENCES, scale=0.0)

    def defect(h: float) -> float:
        halves = flow(*flow(q, v, h / 2), h / 2)
        return residual(probe.state(*flow(q, v, h)), probe.state(*halves))

    with report.holds(
        f"order of {name}",
        "Declare the order that it has. A drift is exact only if two half steps make "
        "one, and a scheme above order two must pass its order to each drift.",
    ):
        if order is None:
            gap = max(defect(t), defect(3 * t))
            require(gap <= 1e-9, f"declared exact, with residual {gap:.1e}")
        else:
            _require_order(defect, t, order)


def _require_order(defect: Callable[[float], float], t: float, order: int) -> None:
    """One step and two half steps differ by a multiple of h to the order plus one.

    The shortest pair of steps whose defects stand clear of rounding decides.
    """
    defects = [defect(t / 2**level) for level in range(5)]
    require(np.isfinite(defects), "the step is not finite")
    while len(defects) > 1 and defects[-1] < 1e-11:
        defects.pop()
    if len(defects) > 1:
        measured = math.log2(defects[-2] / defects[-1]) - 1
        require(measured > order - 0.3, f"measured {measured:.2f}, declared {order}")


def check_velocities(
    report: Report,
    probe: Probe,
    draw: Callable[[Any, np.random.Generator], Array],
    momentum: Callable[[Any, Array], Array],
) -> None:
    """Hold draws to exp(-T) by Stein's identity, E[f dT/dc] = E[df/dc]."""
    geometry = probe.geometry
    with report.holds(
        "random_velocity",
        "It must give one tangent velocity for each position, drawn from rng alone.",
    ):
        for index in ((0, 0), (0, slice(1)), ()):
            q = tree.take(probe.q, index)
            v = draw(q, np.random.default_rng(0))
            same(0 * v, 0 * probe.v[index])
            same(geometry.to_tangent(q, v), v)
            same(draw(q, np.random.default_rng(0)), v, 0.0)
    with report.holds(
        "law of random_velocity",
        "The density must be proportional to exp(-T), independently for each position: "
        "for a Gram matrix M, a normal law whose covariance is the inverse of M.",
    ):
        q = tree.take(probe.q, (0, 0))
        rows, many = probe.orthonormal_basis(q), repeated(q, 20_000)
        v = draw(many, probe.rng)
        axes = list(range(1, v.ndim))
        c, slopes = (
            np.tensordot(lower(many, v), rows, (axes, axes))
            for lower in (geometry.momentum, momentum)
        )
        centred(slopes)
        centred(c**3 * slopes - 3 * c**2)
        for column, unit in zip(c.T, np.eye(len(rows)), strict=True):
            centred(column[:, None] * slopes - unit)

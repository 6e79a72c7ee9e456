"""Why a search ended without a mode."""

from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech._core.errors import GeomechValueError
from geomech.adaptation._curvature import Curvature

_LEVEL = 1e-2  # the most change of the log density over one scale, where it is level
_MULTIPLES = 2.0 ** np.arange(-50, 11)  # further out, rounding would show as a slope
_FAILED = "optimize did not converge"


def unbounded(potential: float) -> GeomechValueError:
    return GeomechValueError(
        f"{_FAILED}: the log density has reached {-potential:.3g}, and seems to have "
        "no upper bound. Check its sign, or add a prior."
    )


def out_of_iterations(count: int, potential: float, gain: float) -> GeomechValueError:
    return GeomechValueError(
        f"{_FAILED} in {count} iteration{'s' * (count > 1)}: the log density is "
        f"{-potential:.10g}, and rose by {gain:.3g} in the last. It may rise for ever, "
        "towards a boundary or infinity. If it has a mode, raise max_iterations or "
        "give an init nearer to it."
    )


def stalled(fit: Curvature, position: Any, heading: Array) -> GeomechValueError:
    """The error for a search that no longer gains, after a last step ``heading``."""
    potential, force = fit.system.potential_and_force(position)
    where = f"the log density is {-potential[0]:z.10g}"
    rough = GeomechValueError(
        f"{_FAILED}: no step gains where {where}, but that is no smooth peak. The "
        "density may be highest on a boundary or at a kink, or be too noisy, or its "
        "gradient may be wrong. Mend that, try another init, or use geomech.sample."
    )
    soft = (
        fit.lowest_direction(fit.scales)
        if fit.precision is None
        else fit.misfit(position)
    )
    if soft is None or not np.abs(force * fit.scales).max() < _LEVEL:
        return rough
    soft = _unit(fit, soft)
    changes = _first_changes(fit, position, soft)
    if changes is not None and changes[1].min() < -np.abs(changes[1]).max() / 2:
        return GeomechValueError(
            f"optimize stopped at a saddle or a minimum, which is no mode: {where} "
            f"and level, but it rises along a direction{_place(fit, soft)}. A start "
            "on an axis of symmetry leads there; move init a little."
        )
    for direction in (soft, heading, fit.mass.solve(force)[0]):
        if _is_one_sided(_first_changes(fit, position, direction)):
            return GeomechValueError(
                f"{_FAILED}: {where}, and flattens out towards a boundary or infinity"
                f"{_place(fit, direction)}, so there is no mode inside the space. Add "
                "a prior that falls off there, or use geomech.sample."
            )
    # Along an axis, a flat direction hides in a scale that has grown to match it.
    widest = fit.lowest_direction(np.ones(len(soft)))
    for direction in (soft, soft if widest is None else widest):
        # With twice the distance, a kink falls twice as far and a peak four times.
        changes = _first_changes(fit, position, _unit(fit, direction))
        if changes is None or changes[1].sum() > 6 * changes[0].sum():
            return GeomechValueError(
                f"optimize found a flat direction{_place(fit, direction)}: where "
                f"{where}, its Hessian is singular as far as rounding can tell, so "
                "there is no isolated mode with a covariance. The cause is usually a "
                "symmetry, or an unknown that nothing determines. Add a prior that "
                "fixes it, such as one on the first pose of a graph."
            )
    return rough


def _unit(fit: Curvature, direction: Array) -> Array:
    return np.asarray(direction / np.abs(direction / fit.scales).max())


def _first_changes(fit: Curvature, position: Any, direction: Array) -> Array | None:
    """The potential's change both ways, just before and when it is beyond doubt."""
    start, earlier = fit.system.potential_energy(position)[0], np.zeros(2)
    for multiple in _MULTIPLES:
        lengths = np.array([multiple, -multiple])
        change = fit.potentials(position, direction, lengths) - start
        change = np.where(np.isfinite(change), change, earlier)
        if np.abs(change).max() > 1e-5 + 1e-12 * abs(start):
            return np.array([earlier, change])
        earlier = change
    return None


def _is_one_sided(changes: Array | None) -> bool:
    return changes is not None and abs(changes[1].min()) < 1e-2 * changes[1].max()


def _place(fit: Curvature, direction: Array) -> str:
    """The factors that a direction moves most, and the copy if there is only one."""
    shares, names = np.abs(direction / fit.scales), []
    for factor, span in zip(fit.motion.factors, fit.motion.spans, strict=True):
        own = shares[span].reshape(*factor.copies, -1).max(axis=-1, keepdims=True)
        moved = np.argwhere(own > shares.max() / 100)[:, :-1]
        parts = [f"copy {moved[0].tolist()}"] if len(moved) == 1 and moved.size else []
        parts += [repr(tree.join_names(*factor.path))] * bool(factor.path)
        names += [" of ".join(parts)] if len(moved) and parts else []
    more = f" and {len(names) - 4} more" * (len(names) > 4)
    return f" (in {', '.join(names[:4])}{more})" if names else ""

"""What is wrong with a finished run, in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.special

from geomech._core import tree
from geomech._core.arrays import Array
from geomech.results._series import (
    POINT_NAME,
    Variable,
    constant_observables,
    statistic,
)
from geomech.results._symmetry import symmetry

MAX_R_HAT = 1.01
MIN_ESS = 400
MIN_BFMI = 0.3
_FALSE_ALARM = 0.002  # the chance that R-hat passes its bar on a sound run
_SLOWEST = 10  # the most autocorrelation time for which that bar allows
_EXAMINED = 8000  # draws of a series that are examined at first
_APART = 5.0
_EXTREME = 1e200


def problems(
    stats: dict[str, Array], variables: list[Variable], points: Any, *, compact: bool
) -> tuple[str, ...]:
    """Each symptom, with its remedy. ``points`` are the draws, or the last ones."""
    found = [*_trajectories(stats, points), *_energy(stats["energy"])]
    if variables[0].draws < 8:
        return (
            *found,
            f"{variables[0].draws} draws a chain are too few for R-hat or an effective "
            "sample size (ESS). Take more draws.",
        )
    return (*found, *_mixing(variables, compact))


def _trajectories(stats: dict[str, Array], points: Any) -> Iterator[str]:
    total = stats["lp"].size
    outside = np.count_nonzero(stats["non_finite"])
    if diverged := np.count_nonzero(stats["diverging"]) - outside:
        yield (
            f"{diverged} of {total} trajectories diverged, so part of the target may "
            "be missed. Leave step_size to be tuned and raise target_acceptance, as in "
            "HMC(target_acceptance=0.99), or smooth or reparametrise the density."
        )
    if outside and _is_extreme(points):
        yield (
            f"{outside} of {total} trajectories diverged beyond the range of floats, "
            "so the mass that lies there is missing from the draws. Sample the "
            "logarithm on Euclidean instead, or use a prior with a lighter tail."
        )
    elif outside:
        yield (
            f"{outside} of {total} trajectories diverged to where the log density or "
            "the flow is not finite, and were rejected. Unless the density is zero "
            "there, that mass is missing from the draws. Use a space that has no such "
            "edge, such as Positive, or write the density so that it cannot overflow."
        )
    if stats["lp"].shape[1] >= 10:
        stuck = np.flatnonzero(stats["acceptance_rate"].mean(axis=1) < 0.01)
        if len(stuck):
            yield (
                f"{_chains(stuck)} stuck: almost every proposal was rejected. Leave "
                "step_size to be tuned, lengthen warmup, or start nearer the mode."
            )
    if "tree_depth" in stats and (deep := stats["reached_max_treedepth"].mean()) > 0.05:
        yield (
            f"{deep:.0%} of trajectories reached the maximum tree depth. Raise "
            "max_depth, lengthen warmup, or check that the density is proper."
        )


def _is_extreme(points: Any) -> bool:
    sizes = (
        np.abs(leaf[:, :: max(leaf.shape[1] // 1000, 1)])
        for leaf in tree.leaves(points)
    )
    return any(((x > _EXTREME) | ((x > 0) & (x < 1 / _EXTREME))).any() for x in sizes)


def _energy(energy: Array) -> Iterator[str]:
    """E-BFMI, pooled over the chains so that short ones raise no alarm by chance."""
    if energy.shape[1] < 32:
        return
    fraction = (np.diff(energy) ** 2).mean() / energy.var(axis=1).mean()
    if fraction < MIN_BFMI:
        yield (
            f"E-BFMI is only {fraction:.2f}: the energy changes too slowly for a "
            "funnel or a heavy tail to be explored. Use a non-centred model, or take "
            f"thin={int(np.ceil(2 / fraction)) if fraction > 0.02 else 100}."
        )


def _mixing(variables: list[Variable], compact: bool) -> Iterator[str]:
    chains, draws = variables[0].chains, variables[0].draws
    *others, lp = variables
    candidates = [(v, entry) for v in others for entry in v.worst_first[:4]]
    constants = constant_observables(variables)
    if others and not candidates and not (constants and len(lp.worst_first)):
        yield (
            "The chains are stuck: all draws are the same. Leave step_size to be "
            "tuned, and check that the target is smooth and not improper."
        )
        return
    if constants:
        yield (
            f"The observable {', '.join(constants)} is constant, to rounding, in all "
            "draws. If it can take other values, as a topological charge can, the "
            "chains never reach them: compare runs whose init differs in it."
        )
    candidates.sort(key=lambda pair: -pair[0].screen[0][pair[1]])
    # Thinning can only lower the ESS, so a long run that passes thinned has passed.
    thin = max(min(chains * draws // _EXAMINED, draws // 32), 1)
    candidates = candidates[: 3 if thin == 1 else 1] + [(lp, e) for e in lp.worst_first]
    if not candidates:
        return
    entries = sum(len(variable.worst_first) for variable in variables)
    r_hat, excess, bulk, tail = _examine(candidates, thin, entries)
    if thin > 1 and not (excess.max() < 0 and min(bulk.min(), tail.min()) > MIN_ESS):
        r_hat, excess, bulk, tail = _examine(candidates, 1, entries)
    labels = [variable.label(entry) for variable, entry in candidates]
    improper = "" if compact else " If they drift without end, the target is improper."
    if not excess[worst := excess.argmax()] < 0:
        figure = f"R-hat is {r_hat[worst]:.3f} for {labels[worst]}"
        if explanation := _only_symmetry(variables):
            yield f"{figure}, but {explanation}"
            return
        yield (
            f"{figure}: the chains have not converged, or sit in different modes. "
            "Lengthen warmup and draws, start in the mode that matters, or weigh the "
            f"modes with geomech.anneal.{improper}"
        )
    elif draws >= 32 and chains > 2:
        yield from _outliers(variables)
    name, ess = ("", bulk) if bulk.min() <= MIN_ESS else ("tail ", tail)
    if not ess.min() > MIN_ESS:
        yield (
            f"The {name}effective sample size (ESS) is only {ess.min():.0f} for "
            f"{labels[ess.argmin()]}, where reliable estimates need {MIN_ESS}. Take "
            "more draws or chains."
        )


def _only_symmetry(variables: list[Variable]) -> str | None:
    """The cause and the remedy, if signs or an order explain every disagreement."""
    entries = sum(len(variable.worst_first) for variable in variables)

    def agrees(variable: Variable) -> bool:
        candidates = [(variable, entry) for entry in variable.worst_first[:3]]
        return not candidates or bool(_examine(candidates, 1, entries)[1].max() < 0)

    *others, lp = variables
    found = []
    for variable in others if lp.chains > 1 and agrees(lp) else ():
        if not agrees(variable):
            if (each := symmetry(variable, agrees)) is None:
                return None
            found.append(each)
    if not found:
        return None
    name = found[0].variable.name
    array = "q" if name.startswith(POINT_NAME) and len(others) == 1 else f"q[{name!r}]"
    return (
        "the chains sit in different modes that differ only by "
        f"{', and '.join(map(str, found))}. If the model cannot tell those apart, the "
        "draws are sound, though their mean is not: pass a function of what it can "
        f"tell, as in identified=lambda q: {found[0].invariant(array)}, and that is "
        "judged instead. Otherwise weigh the modes with geomech.anneal."
    )


def _examine(
    candidates: list[tuple[Variable, int]], thin: int, entries: int
) -> tuple[Array, Array, Array, Array]:
    """R-hat, by how much it passes its bar, and the bulk and tail ESS."""
    series = np.concatenate(
        [variable.series(np.array([entry]), thin) for variable, entry in candidates], -1
    )
    r_hat = np.nan_to_num(statistic("rhat", series), nan=np.inf, posinf=np.inf)
    bulk = np.nan_to_num(statistic("ess", series))
    tail = statistic("ess", series, method="tail", prob=(0.05, 0.95))
    excess = r_hat - MAX_R_HAT
    if excess.max() >= 0:
        excess = r_hat - np.maximum(_r_hat_by_chance(series, entries), MAX_R_HAT)
    return r_hat, excess, bulk, np.where(np.isnan(tail), bulk, tail)


def _r_hat_by_chance(series: Array, entries: int) -> Array:
    """The most that sound chains give for the worst of so many entries.

    Between m half-chains of n effective draws, R-hat squared is about
    ``1 + chi2(m - 1) / ((m - 1) n)``. That passes 1.01 by chance where chains are short
    or entries many. n is judged within the halves, so that chains which disagree do not
    excuse themselves.
    """
    length = series.shape[1] // 2
    halves = series[:, : 2 * length].reshape(-1, length, series.shape[2])
    times = np.ones(series.shape[2])
    for values in (halves, np.abs(halves - np.median(halves, axis=(0, 1)))):
        centred = values - values.mean(axis=1, keepdims=True)
        own = values[..., 0].size / statistic("ess", centred)
        # Taking out each half's mean hides part of the autocorrelation.
        times = np.fmax(times, own * (1 + 4 * own / length))
    freedom = len(halves) - 1
    most = scipy.special.chdtri(freedom, _FALSE_ALARM / (2 * entries)) / freedom
    return np.asarray(np.sqrt(1 + most * np.minimum(times, _SLOWEST) / length))


def _outliers(variables: list[Variable]) -> Iterator[str]:
    """R-hat overlooks a few stray chains among many."""
    for variable in variables:
        for entry in np.flatnonzero((variable.screen[1] > _APART).any(axis=0))[:8]:
            series = variable.series(np.array([entry]))[..., 0]
            # Quantiles, so that one excursion into a heavy tail raises no alarm.
            low, high = np.quantile(series, [0.1, 0.9], axis=1)
            width = np.median(high - low)
            stray = (low > np.median(high) + width) | (high < np.median(low) - width)
            if width and stray.any():
                yield (
                    f"{_chains(np.flatnonzero(stray))} far from the others in "
                    f"{variable.label(int(entry))}, in a different mode or still on "
                    "the way. Lengthen warmup, or start in the mode that matters."
                )
                return


def _chains(index: Array) -> str:
    listed = ", ".join(map(str, index[:8])) + ", ..." * (len(index) > 8)
    return f"Chain {listed} is" if len(index) == 1 else f"Chains {listed} are"

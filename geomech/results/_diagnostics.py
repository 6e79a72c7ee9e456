"""What is wrong with a finished run, in words."""

from collections.abc import Iterator

import numpy as np

from geomech._core.arrays import Array
from geomech.results._series import Variable, statistic

MAX_R_HAT = 1.05
MIN_ESS = 200
_EXAMINED = 8000  # draws of a series that are examined at first
_APART = 5.0


def problems(
    stats: dict[str, Array], variables: list[Variable], *, compact: bool
) -> tuple[str, ...]:
    """Each symptom, with its remedy."""
    return (*_trajectories(stats), *_mixing(variables, compact))


def _trajectories(stats: dict[str, Array]) -> Iterator[str]:
    total = stats["lp"].size
    outside = np.count_nonzero(stats["non_finite"])
    if diverged := np.count_nonzero(stats["diverging"]) - outside:
        yield (
            f"{diverged} of {total} trajectories diverged, so part of the target may "
            "be missed. Raise the kernel's target_acceptance, as in "
            "HMC(target_acceptance=0.97), or smooth or reparametrise the density."
        )
    if outside:
        yield (
            f"{outside} of {total} trajectories diverged to where the log density or "
            "the flow is not finite, and were rejected. That is harmless at the edge "
            "of a density's support; otherwise raise the kernel's target_acceptance."
        )
    if stats["lp"].shape[1] >= 10:
        stuck = np.flatnonzero(stats["acceptance_rate"].mean(axis=1) < 0.01)
        if len(stuck):
            yield (
                f"{_chains(stuck)} stuck: almost every proposal was rejected. Start "
                "nearer the mode, lengthen warmup, and leave step_size to be tuned."
            )
    if "tree_depth" in stats and (deep := stats["reached_max_treedepth"].mean()) > 0.05:
        yield (
            f"{deep:.0%} of trajectories reached the maximum tree depth. Raise "
            "max_depth, lengthen warmup, or check that the density is proper."
        )


def _mixing(variables: list[Variable], compact: bool) -> Iterator[str]:
    chains, draws = variables[0].chains, variables[0].draws
    if draws < 8:
        yield (
            f"{draws} draws a chain are too few for R-hat or an effective sample size "
            "(ESS). Take more draws."
        )
        return
    candidates = [(v, entry) for v in variables for entry in v.worst_first[:4]]
    if not candidates or (len(variables) > 1 and candidates[0][0].name == "lp"):
        if len(variables) > 1:
            yield (
                "The chains are stuck: all draws are the same. Leave step_size to be "
                "tuned, and check that the target is smooth and not improper."
            )
        return
    candidates.sort(key=lambda pair: -pair[0].screen[0][pair[1]])
    # Thinning can only lower the ESS, so a long run that passes thinned has passed.
    thin = max(min(chains * draws // _EXAMINED, draws // 32), 1)
    candidates = candidates[: 4 if thin == 1 else 2]
    r_hat, ess = _examine(candidates, thin)
    if thin > 1 and not (r_hat.max() < MAX_R_HAT and ess.min() > MIN_ESS):
        r_hat, ess = _examine(candidates, 1)
    labels = [variable.label(entry) for variable, entry in candidates]
    improper = "" if compact else " If they drift without end, the target is improper."
    if not r_hat.max() < MAX_R_HAT:
        yield (
            f"R-hat is {r_hat.max():.2f} for {labels[r_hat.argmax()]}: the chains have "
            "not converged, or sit in different modes. Lengthen warmup and draws, or "
            f"start in the mode that matters.{improper}"
        )
    elif draws >= 32 and chains > 2:
        yield from _outliers(variables)
    if not ess.min() > MIN_ESS:
        yield (
            f"The effective sample size (ESS) is only {ess.min():.0f} for "
            f"{labels[ess.argmin()]}, too few for reliable estimates. Take more draws "
            "or chains."
        )


def _examine(candidates: list[tuple[Variable, int]], thin: int) -> tuple[Array, Array]:
    series = np.concatenate(
        [variable.series(np.array([entry]), thin) for variable, entry in candidates], -1
    )
    r_hat, ess = statistic("rhat", series), statistic("ess", series)
    return np.nan_to_num(r_hat, nan=np.inf, posinf=np.inf), np.nan_to_num(ess)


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

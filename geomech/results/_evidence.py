"""The evidence of several populations together, and what is wrong with them."""

import math
from collections.abc import Iterator

import numpy as np
import scipy.special

from geomech._core.arrays import Array
from geomech.results._series import Variable, statistic

_MAX_R_HAT = 1.025  # at which the pooled draws are worth about 70 independent ones
_MAX_ERROR = 0.5
_UNEXPECTED = 5.0  # times the scatter that the populations predict for themselves


def pooled_evidence(logs: Array, variances: Array) -> tuple[float, float]:
    """The log of the mean evidence, and its standard error.

    A few populations can agree by chance, so the error is never less than they
    predict from their own weights and moves.
    """
    count = len(logs)
    scatter = logs.var(ddof=1) if count > 1 else 0.0
    error = math.sqrt(max(scatter, variances.mean()) / count)
    return float(scipy.special.logsumexp(logs) - math.log(count)), error


def disagreements(
    variables: list[Variable], logs: Array, variances: Array
) -> Iterator[str]:
    """Autocorrelations mean nothing among particles, so populations are compared."""
    remedy = "Take more draws, or more moves at each temperature with thin=4."
    if len(logs) == 1:
        yield (
            "One population cannot be checked against another, so the error of the log "
            "evidence may be too small. Take chains=4."
        )
        return
    error = pooled_evidence(logs, variances)[1]
    surprise = logs.std(ddof=1) / math.sqrt(variances.mean() + 1e-20)
    if error > _MAX_ERROR or (surprise > _UNEXPECTED and error > 0.1):
        yield (
            f"The populations disagree on the log evidence, from {logs.min():.2f} to "
            f"{logs.max():.2f}. Some have missed part of the mass, and all may have, "
            f"so it can be too low by more than its error. {remedy}"
        )
    candidates = [(v, entry) for v in variables for entry in v.worst_first[:2]]
    if not candidates:
        return
    series = np.dstack([v.series(np.array([entry])) for v, entry in candidates])
    r_hat = np.nan_to_num(statistic("rhat", series), posinf=np.inf)
    # Even independent draws pass a fixed bar, where they are few.
    if r_hat.max() > max(_MAX_R_HAT, 1 + 4 / variables[0].draws):
        variable, entry = candidates[r_hat.argmax()]
        yield (
            f"The populations disagree: R-hat is {r_hat.max():.3f} for "
            f"{variable.label(entry)}, so the weights of the modes are uncertain. "
            + remedy
        )

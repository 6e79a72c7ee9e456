"""The scalar series of a run, and a quick search for those that mix worst."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech._core.space import Space, real_parts

POINT_NAME = "q"
_LAST_BITS = 1e-11
_SCREENED = 300_000  # values that the search looks at, if that is 32 draws a chain


@dataclass(frozen=True)
class Variable:
    """An array of real series with axes (chains, draws, ...)."""

    name: str
    read: Callable[[Any], Array]
    """Gives the values at an index into those two axes."""

    chains: int
    draws: int

    moves: int = 0
    """For an observable, how many different points the run has visited."""

    particles: bool = False
    """Whether each chain is a population, whose draws are in no order."""

    def label(self, entry: int) -> str:
        index = np.unravel_index(entry, self.shape)
        return f"{self.name}[{','.join(map(str, index))}]" if index else self.name

    def series(self, entries: Array, thin: int = 1) -> Array:
        """The chosen flat entries, with axes (chains, draws, entries)."""
        size = int(np.prod(self.shape)) * self.draws // thin
        step = max(2**22 // max(size, 1), 1)  # chains at a time, to bound memory
        index: Any = np.unravel_index(entries, self.shape or (1,))
        parts = []
        for first in range(0, self.chains, step):
            values = self.read(np.s_[first : first + step, ::thin])
            values = values if self.shape else values[..., None]
            parts.append(values[:, :, *index])
        return np.concatenate(parts).astype(float, copy=False)

    def estimates(self, entries: Array) -> Array:
        """Rows of the mean, deviation, MCSE, bulk and tail ESS, and R-hat."""
        series = self.series(entries)
        with np.errstate(all="ignore"):
            mean, sd = series.mean(axis=(0, 1)), series.std(axis=(0, 1))
            if self.particles:
                bulk = _population_ess(series)
                ends = np.quantile(series, [0.05, 0.95], axis=(0, 1))
                tail = np.fmin(*(_population_ess(series <= end) for end in ends))
                mcse = sd / np.sqrt(bulk)
            else:
                mcse = statistic("mcse", series, method="mean")
                bulk = statistic("ess", series, method="bulk")
                tail = statistic("ess", series, method="tail", prob=(0.05, 0.95))
        return np.array([mean, sd, mcse, bulk, tail, statistic("rhat", series)])

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.read(np.s_[:1, :1]).shape[2:])

    @cached_property
    def screen(self) -> tuple[Array, Array]:
        """For each entry: how slowly it mixes, and how far each chain sits apart.

        Slowness is the share of the variance that lies between quarters of chains, and
        is NaN for a constant. Distances are in typical within-chain deviations.
        """
        size = int(np.prod(self.shape))
        wanted = max(_SCREENED // max(size * self.chains, 1), 32)
        values = self.read(np.s_[:, :: max(self.draws // wanted, 1)])
        quarters = min(4, values.shape[1])
        length = values.shape[1] // quarters
        values = values[:, : quarters * length].reshape(
            self.chains, quarters, length, size
        )
        origin = values[0, 0, 0].astype(float)
        with np.errstate(all="ignore"):
            values = np.subtract(values, origin, order="C")
            means = np.einsum("cqde->cqe", values) / length
            squares = np.einsum("cqde,cqde->ce", values, values) / (quarters * length)
            centres = means.mean(axis=1)
            total = squares.mean(axis=0) - centres.mean(axis=0) ** 2
            slowness = np.nan_to_num(means.var(axis=(0, 1)) / total, nan=np.inf)
            # Rounding error, about a constant or about zero, is not variation.
            floor = 1e-14 * (
                np.abs(origin) + (np.abs(np.abs(origin) - 1) < 1e-12).any()
            )
            constant = np.isfinite(total) & (total <= floor**2) | self._is_rounding
            slowness[constant] = np.nan
            within = np.sqrt(np.median(squares - centres**2, axis=0))
            apart = np.abs(centres - np.median(centres, axis=0)) / within
        return slowness, np.where(constant | (within == 0), 0.0, apart)

    @cached_property
    def _is_rounding(self) -> bool:
        """Whether an observable varies only in its last bits, about any value.

        About zero there is no scale to judge by, but sums that cancel leave few values.
        """
        if not self.moves or not self.read(np.s_[:1, :1]).size:
            return False
        for index in (np.s_[:, :: max(self.draws // 16, 1)], np.s_[:, :]):
            values = self.read(index).astype(float, copy=False)
            size = np.maximum(np.abs(values[0, 0]), 1)
            if not (np.ptp(values, axis=(0, 1)) < _LAST_BITS * size).all():
                return False
        ordered = np.sort(values.reshape(self.chains * self.draws, -1), axis=0)
        return bool(
            2 * np.count_nonzero(np.diff(ordered, axis=0), axis=0).max() < self.moves
        )

    @property
    def worst_first(self) -> Array:
        """The entries that vary, from the slowest on."""
        slowness = self.screen[0]
        return np.argsort(-slowness)[: np.count_nonzero(~np.isnan(slowness))]


def variables(
    space: Space[Any] | None,
    draws: Any,
    lp: Array,
    observables: dict[str, Array],
    identified: dict[str, Array],
    *,
    particles: bool = False,
) -> list[Variable]:
    """What is meaningful about a run: features of the point, observables and lp."""

    def features(index: Any) -> dict[str, Array]:
        points = tree.take(draws, index)
        if space is not None:
            return space.features(points)
        return {
            tree.join_names(path, part): values
            for path, leaf in tree.named_leaves(points)
            for part, values in real_parts(leaf).items()
        }

    def add(name: str, read: Callable[[Any], Array], moves: int = 0) -> None:
        found.append(Variable(name, read, chains, length, moves, particles))

    found: list[Variable] = []
    chains, length = lp.shape
    for key in features(np.s_[:1, :1]) if draws is not None and not identified else ():
        name = key if isinstance(draws, dict) else tree.join_names(POINT_NAME, key)
        add(name, partial(lambda key, index: features(index)[key], key))
    moves = chains + np.count_nonzero(np.diff(lp)) if np.ptp(lp) else lp.size
    for records, count in ((identified, 0), (observables, int(moves))):
        for name, recorded in records.items():
            for part, values in real_parts(recorded).items():
                add(tree.join_names(name, part), values.__getitem__, count)
    add("lp", lp.__getitem__)
    return found


def _population_ess(series: Array) -> Array:
    """From the scatter of independent populations' means; at most all the draws."""
    populations, size, entries = series.shape
    if populations < 2:
        return np.full(entries, np.nan)
    between = series.mean(axis=1).var(axis=0, ddof=1)
    return np.asarray(populations * np.minimum(series.var(axis=(0, 1)) / between, size))


def constant_observables(variables: list[Variable]) -> list[str]:
    """The observables of which no entry varies, each with its value if it has one."""
    found = [v for v in variables if v.moves and not len(v.worst_first)]
    moving = {v.name.rpartition(".")[0] for v in variables if len(v.worst_first)}
    return [
        v.name
        if v.shape
        else f"{v.name} = {round(v.read(np.s_[:1, :1]).item(), 10) + 0:g}"
        for v in found
        if not (v.name.endswith((".real", ".imag")) and v.name[:-5] in moving)
    ]


def arviz_stats() -> Any:
    """ArviZ's diagnostics of arrays, whose import takes half a second."""
    from arviz_stats.base.array import array_stats

    return array_stats


def statistic(name: str, series: Array, **options: Any) -> Array:
    """An arviz-stats diagnostic of (chains, draws, entries); NaN for too few draws."""
    if name == "rhat" and len(series) == 1:  # which is defined only between chains
        half = series.shape[1] // 2
        series = series[0, : 2 * half].reshape(2, half, -1)
    if series.shape[1] < 4:
        return np.full(series.shape[2], np.nan)
    # ArviZ takes a range below 1e-15 for a constant, so the scale is taken out.
    scale = np.ptp(series, axis=(0, 1))
    scale = np.where(np.isfinite(scale) & (scale > 0), scale, 1.0)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        function = getattr(arviz_stats(), name)
        found = function(series / scale, chain_axis=0, draw_axis=1, **options)
    return np.asarray(found * scale if name == "mcse" else found)

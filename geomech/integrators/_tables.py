"""Checks of a splitting scheme's coefficients, and its leading error terms."""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from geomech._core.errors import GeomechValueError
from geomech._core.validation import as_finite

Table: TypeAlias = tuple[float, ...]
Stages: TypeAlias = tuple[tuple[str, float], ...]

KICK, DRIFT = "K", "D"
MAX_CHECKED_ORDER = 8


def as_table(value: object, name: str) -> Table:
    """Coefficients that read the same backwards and sum to one, made exactly so."""
    table = as_finite(value, name)
    if table.ndim != 1 or not table.size:
        raise GeomechValueError(
            f"{name} has shape {table.shape}; give a flat list of coefficients."
        )
    if not table.all():
        raise GeomechValueError(
            f"{name} holds a zero. Leave that stage out and join its neighbours; the "
            "longer of kicks and drifts comes first."
        )
    if np.abs(table - table[::-1]).max() > 1e-12:
        raise GeomechValueError(
            f"{name} must read the same backwards, or the scheme is not reversible, "
            f"but is {table.tolist()}. Give the whole step, not half of it."
        )
    if abs(table.sum() - 1) > 1e-9:
        raise GeomechValueError(
            f"{name} must sum to one, but sums to {table.sum():.12g}. Give fractions "
            "of a step, to at least ten digits."
        )
    return tuple(((table + table[::-1]) / 2).tolist())


def interleave(kicks: Table, drifts: Table) -> Stages:
    """The stages in order; the longer table gives the first and the last."""
    if abs(len(kicks) - len(drifts)) != 1:
        raise GeomechValueError(
            f"There are {len(kicks)} kicks and {len(drifts)} drifts. They alternate "
            "and the step ends as it starts, so give one more of either."
        )
    tagged = [(KICK, b) for b in kicks], [(DRIFT, a) for a in drifts]
    outer, inner = sorted(tagged, key=len, reverse=True)
    return (*itertools.chain(*zip(outer, inner, strict=False)), outer[-1])


def check_order(stages: Stages, order: int) -> None:
    """Refuse a declared order that the stages do not have."""
    if order % 2:
        raise GeomechValueError(
            f"A symmetric scheme has an even order, so order cannot be {order}."
        )
    if (found := order_reached(stages, order, quadratic=True)) < order:
        raise GeomechValueError(
            f"These coefficients have order {found}, not the declared "
            f"{order}. Check their digits, or pass order={found}."
        )


@lru_cache(256)
def order_reached(stages: Stages, order: int, *, quadratic: bool) -> int:
    """Compare the product of exponentials with exp(K + D), word by word.

    With ``quadratic``, words with two adjacent kicks are skipped. The conditions left
    are necessary also for schemes that rely on T being quadratic and on kicks that
    ignore the velocity, and up to order four sufficient.
    """
    for length in range(3, min(order, MAX_CHECKED_ORDER) + 1, 2):
        for word in map("".join, itertools.product(KICK + DRIFT, repeat=length)):
            if quadratic and 2 * KICK in word:
                continue
            if abs(_weight(stages, word) * math.factorial(length) - 1) > 1e-6:
                return length - 1
    return order


def error_coefficients(stages: Sequence[tuple[str, float]]) -> tuple[float, float]:
    """The factors of h^2 {T, {T, V}} and h^2 {V, {V, T}} in the shadow Hamiltonian."""
    return (
        _weight(stages, DRIFT + DRIFT + KICK) - 1 / 6,
        _weight(stages, KICK + KICK + DRIFT) - 1 / 6,
    )


def _weight(stages: Sequence[tuple[str, float]], word: str) -> float:
    """The coefficient of a word in the product of the stages' exponentials."""
    prefixes = [1.0] + [0.0] * len(word)
    for letter, size in stages:
        for end in range(len(word), 0, -1):
            start, factor = end, 1.0
            while start and word[start - 1] == letter:
                start -= 1
                factor *= size / (end - start)
                prefixes[end] += factor * prefixes[start]
    return prefixes[-1]

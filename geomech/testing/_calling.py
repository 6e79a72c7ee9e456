"""How every method must treat its arguments."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from geomech._core import tree
from geomech.testing._report import Report, arrays, require, same

BATCH = (3, 2)
"""The leading axes of all test inputs."""


def check_calls(
    report: Report,
    name: str,
    method: Callable[..., Any],
    *arguments: Any,
    broadcasts: bool = False,
    takes_nan: bool = True,
) -> None:
    """Check a method on arguments with the leading axes ``BATCH``."""

    def call(*given: Any) -> tuple[Any, ...]:
        return tuple(arrays(method(*copy.deepcopy(given))))

    def pick(values: tuple[Any, ...], index: Any) -> tuple[Any, ...]:
        return tuple(tree.take(value, index) for value in values)

    def replaced(position: int, value: Any) -> tuple[Any, ...]:
        return (*arguments[:position], value, *arguments[position + 1 :])

    with report.holds(
        f"batching of {name}",
        "Take any leading axes, or none: index from the end, and reduce over the "
        "point's own axes only.",
    ):
        together = call(*arguments)
        for result in together:
            found = f"shape {result.shape} for a batch of {BATCH}"
            require(result.shape[:2] == BATCH, found)
        for index in ((0, 1), (2, 0), (1, slice(1))):
            same(call(*pick(arguments, index)), pick(together, index))
        for position, value in enumerate(
            arguments if broadcasts and arguments[1:] else ()
        ):
            one = value[0, 0]
            spread = np.broadcast_to(one, value.shape)
            same(call(*replaced(position, one)), call(*replaced(position, spread)))

    try:
        given = copy.deepcopy(arguments)
        method(*given)
        together = call(*arguments)
    except Exception:
        return  # the check of batching has reported it

    with report.holds(f"mutation by {name}", "Work on a copy of each argument."):
        same(given, arguments, 0.0)

    if not takes_nan or any(x.shape[:2] != BATCH for x in together):
        return
    with report.holds(
        f"NaN in {name}",
        "A member of the batch that has overflowed must neither raise an error nor "
        "change the others.",
    ):
        for position, value in enumerate(copy.deepcopy(arguments)):
            for leaf in tree.leaves(value):
                leaf[0, 0] = np.nan
            rest = slice(1, None)
            same(pick(call(*replaced(position, value)), rest), pick(together, rest))

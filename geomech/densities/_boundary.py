"""A test of whether a run's draws crowd a boundary that floats do not resolve.

A trajectory that crosses the last digits is rejected and counted. But where much of the
mass lies there, warm-up may choose steps too short ever to cross them.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.space import Space
from geomech.groups import Interval
from geomech.mechanics._measure import constrained_factors

_NEAR = 2e-12  # ten thousand times the spacing of floats
_SHARE = 0.01
_EXAMINED = 2**20  # entries


def boundary_warnings(whole: Space[Any], points: Any) -> Iterator[str]:
    """``points`` have the axes (chains, draws, ...)."""
    arrays = dict(tree.named_leaves(points))
    for path, space in constrained_factors(whole).items():
        own = arrays[name := tree.join_names(*path)]
        own = own[:, :: -(-own.size // _EXAMINED)]
        share = (space._chart(np, own).clearance < _NEAR).mean(axis=(0, 1)).max()
        if share > _SHARE:
            where = f"{space!r}" + f" (factor {name!r})" * bool(name)
            remedy = (
                "Sample the shares of the interval on either side, on Simplex(2)."
                if isinstance(space, Interval)
                else "Use a prior that keeps further from it, or other parameters."
            )
            yield (
                f"{share:.0%} of the draws on {where} are almost within "
                "rounding of its boundary. Mass that is nearer than floats resolve is "
                f"missing from the draws. {remedy}"
            )

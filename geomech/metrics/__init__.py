"""Left-invariant metrics and their kinetic flows."""

from geomech.metrics._base import LeftInvariantMetric
from geomech.metrics._choice import killing_metric, left_invariant_metric
from geomech.metrics._closed_forms import (
    BiInvariantMetric,
    CartanMetric,
    ReductiveMetric,
)
from geomech.metrics._exponential import Cayley, Exponential, Pade
from geomech.metrics._inertia import InertiaMetric
from geomech.metrics._structure import (
    is_ad_invariant,
    is_naturally_reductive,
    is_reductive,
    is_symmetric,
)

__all__ = [
    "BiInvariantMetric",
    "CartanMetric",
    "Cayley",
    "Exponential",
    "InertiaMetric",
    "LeftInvariantMetric",
    "Pade",
    "ReductiveMetric",
    "is_ad_invariant",
    "is_naturally_reductive",
    "is_reductive",
    "is_symmetric",
    "killing_metric",
    "left_invariant_metric",
]

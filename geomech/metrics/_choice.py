"""Choosing the cheapest exact flow."""

from geomech.groups import LieGroup
from geomech.metrics._base import LeftInvariantMetric


def left_invariant_metric(group: LieGroup) -> LeftInvariantMetric:
    return LeftInvariantMetric(group)

"""Left-invariant metrics and their kinetic flows."""

from geomech.metrics._base import LeftInvariantMetric
from geomech.metrics._choice import left_invariant_metric

__all__ = ["LeftInvariantMetric", "left_invariant_metric"]

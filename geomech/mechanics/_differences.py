"""Derivatives of a function on a group's phase space, by finite differences."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from geomech._core.arrays import Array, largest
from geomech._core.errors import GeomechValueError
from geomech._core.validation import as_array
from geomech.metrics import LeftInvariantMetric
from geomech.metrics._factors import Factor, Factors

Function: TypeAlias = Callable[[Any, Any], Array]

# Six places along the group, then six across the velocities, for a rule of order six.
_OFFSETS = np.kron(np.eye(2), [[1], [2], [3], [-1], [-2], [-3]])
_WEIGHTS = np.array([45, -9, 1]) / 60
_ONE_CALL = 2**22  # the most bytes of states that the function is given at once


class Differences:
    """Differentiates at states whose velocities are flat, ``(..., dim)``."""

    def __init__(
        self, metric: LeftInvariantMetric, factors: Factors, spacing: float
    ) -> None:
        self.metric, self.factors, self.spacing = metric, factors, spacing

    def __call__(self, f: Function, q: Any, v: Array) -> tuple[Array, Array]:
        """The derivatives along the group and by ``v``, and their rounding errors.

        Both have the shape ``(..., 2, dim)``.
        """
        lengths, dim = self.factors.lengths, self.factors.dim
        units = np.empty((*v.shape[:-1], 2, dim))
        units[..., 0, :] = 1
        units[..., 1, :] = np.maximum(largest(v * lengths, 1), 1)[..., None]
        units *= self.spacing / lengths
        size = len(_OFFSETS) * max(v.size, dim) * (self.metric.group._nbytes + 8 * dim)
        stencils = (
            [self._whole_stencil]
            if size <= _ONE_CALL
            else map(self._stencil, _OFFSETS[:, None])
        )
        found = np.concatenate(
            [self._around(f, q, v, units[..., 1:, :], *each) for each in stencils], -1
        ).reshape(*v.shape[:-1], 2, 2, 3, dim)
        slopes = _WEIGHTS @ (found[..., 0, :, :] - found[..., 1, :, :])
        # Near a minimum, f may be a small difference of terms that are not. Its second
        # differences show their size.
        bends = found[..., 0, :].sum(axis=-2) - found[..., 2, :].sum(axis=-2)
        terms = largest(found, 4) + largest(bends, 2) / (8 * self.spacing**2)
        return slopes / units, 2e-16 * terms[..., None, None] / units

    def value(self, f: Function, q: Any, v: Array) -> Array:
        """``f`` at states, which it gets as users write them."""
        given = self.metric.unpack_velocity(self.factors.shaped(v))
        found = as_array(f(q, given), "The function's value")
        if found.shape != v.shape[:-1]:
            raise GeomechValueError(
                f"The function gave shape {found.shape} for states with the "
                f"leading axes {v.shape[:-1]}. It must take any leading axes and "
                "give one number for each state."
            )
        return found

    def _around(
        self, f: Function, q: Any, v: Array, strides: Array, turns: Any, shifts: Array
    ) -> Array:
        def moved(factor: Factor, own: Array, turn: Array) -> Array:
            return factor.group.product(
                own[(*[slice(None)] * (v.ndim - 1), None)], turn
            )

        near = self.factors.map(moved, q, turns)
        return self.value(f, near, v[..., None, :] + strides * shifts)

    def _stencil(self, offsets: Array) -> tuple[Any, Array]:
        """The group elements and changes of velocity that some offsets stand for."""
        factors = self.factors
        along, across = (np.kron(x[:, None], np.eye(factors.dim)) for x in offsets.T)
        along *= self.spacing / factors.lengths
        return factors.translate(factors.identity, along), across

    @cached_property
    def _whole_stencil(self) -> tuple[Any, Array]:
        return self._stencil(_OFFSETS)

"""Spaces whose point is a single array."""

from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from geomech._core.arrays import Array, Shape, expand, flatten, largest
from geomech._core.doubts import doubt
from geomech._core.errors import GeomechValueError
from geomech._core.sample import Sample
from geomech._core.space import Space, real_parts
from geomech._core.spec import ArraySpec
from geomech._core.validation import as_real

_NOT_FINITE = "holds NaN or infinity; give finite entries"
_ROUNDED = 3e-3  # how far off its space a point written with three decimals can be
_SEARCHED = 1000  # the most rows that a mean tests, where each test is a search


class ArraySpace(Space[Array]):
    """A space whose point is a single array."""

    shape: Shape
    """The shape of one point."""

    dtype: np.dtype[Any]
    """``float64`` or ``complex128``."""

    def __init__(self, *, dim: int, shape: Shape, dtype: DTypeLike = float) -> None:
        self.dim, self.shape, self.dtype = dim, shape, np.dtype(dtype)
        self._spec = ArraySpec(shape, self.dtype)
        self._require_room()

    def contains(self, points: Array, /, *, atol: float = 1e-8) -> Array:
        atol = atol if isinstance(atol, float) else as_real(atol, "atol")
        stack = points.reshape(-1, *self.shape)
        inside = self._is_finite(stack)
        if inside.any():
            inside[inside] = self._contains(stack[inside], atol)
        return inside.reshape(self.batch_shape(points))

    def project(self, points: Array, /) -> Array:
        self._refuse_faults(points)
        stack = points.reshape(-1, *self.shape)
        nearest = np.empty(stack.shape, self.dtype)
        for block in self._blocks(len(stack)):
            nearest[block] = self._project(stack[block])
        return nearest.reshape(points.shape)

    def faults(self, points: Array, /) -> dict[str, Array]:
        finite = self._is_finite(points)
        if not finite.all():
            return {_NOT_FINITE: np.asarray(~finite)}
        found = self._faults(points.reshape(-1, *self.shape))
        return {reason: mask.reshape(finite.shape) for reason, mask in found.items()}

    def features(self, points: Array, /) -> dict[str, Array]:
        return real_parts(points)

    def _sample(self, points: Array, *, batched: bool = False) -> Sample:
        """Points to average, with an error or a warning for rows off the space."""
        sample = Sample(self._spec, points, batched=batched)
        stride = -(-len(sample) // _SEARCHED) if self._searches else 1
        off, first_off = 0, None
        for first, block in sample.blocks():
            stack = block.reshape(-1, *self.shape)
            rows = first + np.arange(len(stack)) // max(len(stack) // len(block), 1)
            finite = self._is_finite(stack)
            faults = self._unusable(stack) if finite.all() else {_NOT_FINITE: ~finite}
            for reason, mask in faults.items():
                if mask.any():
                    raise GeomechValueError(
                        f"There is no mean on {self!r}: row {rows[mask][0]} {reason}, "
                        "or drop that row."
                    )
            tested = rows % stride == 0
            if stride > 1:  # a stray row is likely to have an extreme length
                lengths = np.linalg.norm(flatten(stack, len(self.shape)), axis=-1)
                tested[[lengths.argmin(), lengths.argmax()]] = True
            outside = rows[tested][~self._is_usual(stack[tested])]
            if len(outside) and first_off is None:
                first_off = outside[0]
            off += len(outside)
        if off:
            others = f", and so are {off - 1} more" * (off > 1)
            doubt(
                f"In the sample, row {first_off} is off {self!r}{others}, so the mean "
                "may be wrong. Drop such rows, or mend them with project."
            )
        return sample

    @property
    def _searches(self) -> bool:
        """Whether testing membership takes a numerical search."""
        return False

    def _is_usual(self, stack: Array) -> Array:
        """Which rows a mean takes without a warning."""
        return self.contains(stack, atol=_ROUNDED)

    def _unusable(self, stack: Array) -> dict[str, Array]:
        """The faults that leave a mean undefined."""
        return self._faults(stack)

    # The three hooks below see finite points stacked along exactly one axis.

    @abstractmethod
    def _project(self, stack: Array) -> Array: ...

    def _faults(self, stack: Array) -> dict[str, Array]:
        return {}

    def _contains(self, stack: Array, atol: float) -> Array:
        inside = np.ones(len(stack), dtype=bool)
        for mask in self._faults(stack).values():
            inside &= ~mask
        if inside.any():
            good = stack[inside]
            inside[inside] = self._gap(self._project(good), good) <= atol
        return inside

    def _scales(self, points: Array) -> Array:
        """What the error of each entry is relative to; at least one."""
        size = np.maximum(largest(points, len(self.shape)), 1)
        return np.broadcast_to(expand(np.asarray(size), points), points.shape)

    def _gap(self, found: Array, points: Array) -> Array:
        """The largest relative difference, with each part of a point judged alone."""
        return largest((found - points) / self._scales(points), len(self.shape))

    def _blocks(self, count: int) -> list[slice]:
        """Stretches of a stack that are short enough to keep temporaries small."""
        length = max(2**20 // self._spec.nbytes, 1)
        return [slice(first, first + length) for first in range(0, count, length)]

    def _is_finite(self, points: Array) -> Array:
        return np.asarray(flatten(np.isfinite(points), len(self.shape)).all(axis=-1))

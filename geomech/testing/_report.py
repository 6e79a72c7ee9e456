"""Comparisons, and the collecting of those that fail into one error."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from geomech._core.arrays import Array
from geomech._core.errors import GeomechTypeError

ROUNDING = 1e-9
"""The tolerance of an identity that holds in exact arithmetic."""

DIFFERENCES = 1e-7
"""The tolerance of a comparison with finite differences."""

STANDARD_ERRORS = 6.0
"""The tolerance of a mean, which a right law exceeds twice in a billion."""


class Violation(Exception):
    """A property does not hold; the message says by how much."""


class Report:
    """The properties that one object has failed so far."""

    def __init__(self) -> None:
        self.failures: list[str] = []
        self.first_error: Exception | None = None

    @contextmanager
    def holds(self, name: str, cause: str) -> Iterator[None]:
        """Record a failure of the enclosed property, and carry on."""
        try:
            yield
        except Violation as violation:
            self.failures.append(f"- {name}: {violation}. {cause}")
        except Exception as error:
            self.first_error = self.first_error or error
            text = " ".join(str(error).split()).rstrip(".")
            found = f"raised {type(error).__name__} ({text})"
            self.failures.append(f"- {name}: {found}. {cause}")


@contextmanager
def reporting(subject: object) -> Iterator[Report]:
    """Give a report to fill in, and raise its failures at the end."""
    report = Report()
    cause = "The remaining properties need this to work, and were not checked."
    with np.errstate(all="ignore"), report.holds("test inputs", cause):
        yield report
    if count := len(report.failures):
        kind = type(subject)
        name = kind.__name__ if kind.__repr__ is object.__repr__ else repr(subject)
        head = f"{name} fails {count} check{'s' * (count > 1)}"
        head += "; an early failure can cause the later ones" * (count > 1)
        message = "\n".join([f"{head}:", *report.failures])
        raise AssertionError(message) from report.first_error


def require_instance(value: object, kinds: tuple[type, ...], name: str) -> None:
    """Refuse an argument of the wrong type, which is misuse and not a failed check."""
    if not isinstance(value, kinds):
        wanted = " or ".join(f"geomech.{kind.__name__}" for kind in kinds)
        hint = " Call the class to make one." * isinstance(value, type)
        raise GeomechTypeError(
            f"{name} must be an instance of {wanted}, not {value!r}.{hint}"
        )


def arrays(value: Any) -> list[Array]:
    """The arrays in any nest of tuples and dicts."""
    if isinstance(value, dict):
        value = tuple(value[key] for key in sorted(value))
    if isinstance(value, tuple):
        return [array for part in value for array in arrays(part)]
    return [np.asarray(value)]


def residual(found: Any, expected: Any, scale: float = 1.0) -> float:
    """The largest difference, over the larger of ``scale`` and the expected entries."""
    left, right = arrays(found), arrays(expected)
    shapes, wanted = [a.shape for a in left], [b.shape for b in right]
    if shapes != wanted:
        raise Violation(f"shapes {shapes} in place of {wanted}")
    gaps = [
        (np.abs(a * 1.0 - b) / _sizes(b, scale)).max(initial=0)
        for a, b in zip(left, right, strict=True)
    ]
    return float(np.max(gaps))


def _sizes(expected: Array, scale: float) -> Array:
    """The largest entry; but a long translation does not speak for other columns."""
    sizes = np.abs(expected * 1.0)
    largest = sizes.max(initial=scale)
    columns = sizes.max(axis=tuple(range(sizes.ndim - 1)), initial=scale)
    # The rounding of the largest entry may still reach any other.
    return np.asarray(
        np.maximum(columns, max(min(largest, 100 * scale), 1e-4 * largest))
    )


def same(
    found: Any, expected: Any, tolerance: float = ROUNDING, *, scale: float = 1.0
) -> None:
    """Require two nests of arrays to agree in shape and value; NaN never agrees."""
    gap = residual(found, expected, scale)
    require(gap <= tolerance, f"residual {gap:.1e}, allowed {tolerance:.0e}")


def centred(samples: Array) -> None:
    """Require independent samples along the first axis to have a mean of zero."""
    error = samples.std(axis=0) / np.sqrt(len(samples)) + ROUNDING
    score = np.max(np.abs(samples.mean(axis=0)) / error)
    require(score <= STANDARD_ERRORS, f"a moment is {score:.3g} standard errors off")


def require(condition: object, finding: str) -> None:
    """Fail the current property with ``finding`` unless all of ``condition`` holds."""
    if not np.all(np.asarray(condition)):
        raise Violation(finding)

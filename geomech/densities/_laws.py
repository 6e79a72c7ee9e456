"""A distribution on one factor of a space, which fits it or is refused."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geomech._core.arrays import Array, Shape, flatten
from geomech._core.errors import GeomechError, GeomechTypeError, GeomechValueError
from geomech.densities._families import (
    Family,
    UniformCorrelation,
    Univariate,
    family,
    family_name,
)
from geomech.drifts._factors import Factor
from geomech.groups import (
    GL,
    SE,
    SO,
    Affine,
    Correlation,
    Euclidean,
    Interval,
    Ordered,
    Positive,
    Simplex,
    Torus,
    U,
)
from geomech.spaces import SPD, Hyperbolic, Sphere

_ON_LINES = ("multivariate_normal", "multivariate_t", "matrix_normal")
_UNIFORM = {"uniform_direction": Sphere, "special_ortho_group": SO, "unitary_group": U}


@dataclass(frozen=True)
class _Slot:
    """The entries of a point that a distribution is over, and what may go there."""

    example: str
    families: tuple[str, ...] = _ON_LINES
    bounds: tuple[Any, Any] | None = (-np.inf, np.inf)
    """The range of each entry, if a univariate distribution may stand for them."""
    index: tuple[Any, ...] = (...,)
    log_factor: float = 0.0
    """On the density: a compact space's volume, or the orders that sorting merges."""
    sorts: bool = False


def _slot(space: Any) -> _Slot | None:
    normal = "norm(0, 10)"
    if isinstance(space, Euclidean | GL | Ordered):
        return _Slot(normal)
    if isinstance(space, SE):
        n = space._linear.n
        return _Slot(
            normal, index=np.s_[..., :n, n if space.n == n + 1 else slice(n, None)]
        )
    if isinstance(space, Affine):
        return _Slot(normal, index=np.s_[..., :-1, :])
    if isinstance(space, Hyperbolic):
        return _Slot(normal, index=np.s_[..., 1:])
    if isinstance(space, Positive):
        return _Slot("gamma(2)", (), (0, np.inf))
    if isinstance(space, Interval):
        example = f"uniform({space.low}, {space.high - space.low})"
        return _Slot(example, (), (space.low, space.high))
    if isinstance(space, Simplex):
        return _Slot(f"dirichlet(np.ones({space.n}))", ("dirichlet",), None)
    if isinstance(space, SPD):
        example = f"wishart({space.n + 2}, np.eye({space.n}))"
        return _Slot(example, ("wishart", "invwishart"), None)
    if isinstance(space, Torus):
        log_volume = space.dim * math.log(2 * math.pi)
        return _Slot("vonmises(1)", ("vonmises",), None, log_factor=log_volume)
    if isinstance(space, Sphere):
        half = (space.dim + 1) / 2
        log_area = math.log(2) + half * math.log(math.pi) - math.lgamma(half)
        example = f"vonmises_fisher(np.eye({space.dim + 1})[0], 1)"
        return _Slot(example, ("vonmises_fisher",), None, log_factor=log_area)
    return None


class Law:
    """A density against Lebesgue measure, or on a compact space the uniform one.

    Points have the axes ``(count, *copies, ...)``.
    """

    def __init__(self, factor: Factor, slot: _Slot, family: Family) -> None:
        self.factor, self._slot, self.family = factor, slot, family

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Points, and which of them are on the space; the rest are only stand-ins."""
        space, size = self.factor.space, (count, *self.factor.copies)
        spare = space.random_start(size, rng)
        if isinstance(space, SE):
            turns = space._linear.random_uniform(size, rng=rng)
            spare[..., : turns.shape[-1], : turns.shape[-1]] = turns
        points, index = spare.copy(), self._slot.index
        points[index] = self.family.draw(points[index].shape, rng)
        if self._slot.sorts:
            points.sort(axis=-1)
        if isinstance(space, Hyperbolic):
            points[..., 0] = np.sqrt(1 + (points[index] ** 2).sum(axis=-1))
        off = np.any([np.zeros(size, bool), *space.faults(points).values()], axis=0)
        points[off] = spare[off]
        if isinstance(space, Torus):
            points = space.project(points)
        return points, np.asarray(~flatten(off, off.ndim - 1).any(axis=1))

    def beyond(self, points: Array) -> list[Array]:
        """The points, each with one entry moved to where the density is zero."""
        family, found = self.family, []
        if not isinstance(family, Univariate) or self._slot.bounds is None:
            return []
        entries = points[self._slot.index]
        one = (
            np.arange(entries[0].size)
            == np.arange(len(points))[:, None] % entries[0].size
        )
        edges = zip((family.low, family.high), self._slot.bounds, strict=True)
        for edge, bound in edges:
            step = np.clip((bound - edge) / 2, -family.scale / 100, family.scale / 100)
            chosen = one.reshape(entries.shape) & (edge != bound)
            moved = points.copy()
            moved[self._slot.index] = np.where(chosen, edge + step, entries)
            found.append(moved[chosen.reshape(len(points), -1).any(axis=1)])
        return [each for each in found if len(each)]

    def energy(self, xp: Any, points: Any) -> Any:
        each = self.family.log_density(xp, points[self._slot.index])
        factor = self.factor.count * self._slot.log_factor
        return -each.reshape(len(points), -1).sum(axis=1) - factor

    def gradient(self, points: Array) -> Array:
        out, index = np.zeros(points.shape), self._slot.index
        out[index] = -self.family.gradient(points[index])
        return out


def law(factor: Factor, given: object) -> Law | None:
    """``None`` stands for the uniform distribution."""
    space, slot = factor.space, _slot(factor.space)
    is_uniform = isinstance(space, _UNIFORM.get(family_name(given), ()))
    if is_uniform and getattr(given, "dim", 0) == space._spec.shape[0]:
        return None
    if given is None and space.is_compact:
        return None
    if given is None and isinstance(space, Correlation):
        return Law(factor, _Slot(""), UniformCorrelation(space))
    where = f"{space!r}" + f" (factor {'.'.join(factor.path)!r})" * bool(factor.path)
    if slot is None:
        raise GeomechValueError(
            f"No base fits {where}, which takes the uniform one. Leave it out."
            if space.is_compact or isinstance(space, Correlation)
            else f"anneal has no base for {where}. Write the model on a product of SO, "
            "GL, Euclidean and Positive, or use sample."
        )
    example = f"scipy.stats.{slot.example}"
    for key in reversed(factor.path):
        example = f"{{{key!r}: {example}}}"
    remedy = (
        f"Pass a frozen distribution that covers the target, as in base={example}; "
        "the prior is the usual choice."
    )
    if given is None:
        raise GeomechValueError(
            f"{where} is not compact, so it has no uniform base to start from. {remedy}"
        )

    def misfit(fault: str, kind: Any = GeomechValueError) -> GeomechError:
        return kind(f"The base does not fit {where}: {fault}. {remedy}")  # type: ignore[no-any-return]

    try:
        found = family(given)
    except (ValueError, np.linalg.LinAlgError) as error:
        raise misfit(f"it has no density ({error})") from error
    if found is None:
        fault = f"{family_name(given)} is no frozen continuous distribution of its kind"
        raise misfit(fault, GeomechTypeError)
    shape = np.broadcast_to(0, space._spec.shape)[slot.index].shape
    if wrong := _fault(found, slot, factor.copies + shape, len(shape)):
        raise misfit(wrong)
    is_even = isinstance(found, Univariate) and found.low.shape[-1:] in ((), (1,))
    if isinstance(space, Ordered) and is_even:  # otherwise the disordered get no weight
        slot = replace(slot, log_factor=math.lgamma(space.n + 1), sorts=True)
    return Law(factor, slot, found)


def _fault(found: Family, slot: _Slot, shape: Shape, axes: int) -> str | None:
    """``shape`` is that of the entries, whose last ``axes`` are one copy's."""
    is_univariate = isinstance(found, Univariate)
    if found.name not in slot.families and not (is_univariate and slot.bounds):
        return f"{found.name} is a distribution on another space"
    if not isinstance(found, Univariate):
        if found.shape != shape[len(shape) - min(axes, len(found.shape)) :]:
            return (
                f"its draws have shape {found.shape}, not {shape[len(shape) - axes :]}"
            )
        return None
    if np.isnan(found.low).any():
        return "its parameters are out of their range"
    given = found.low.shape
    fits = zip(given[::-1], shape[::-1], strict=False)
    if len(given) > len(shape) or any(a not in (1, b) for a, b in fits):
        return f"its parameters have shape {given}, and the entries {shape}"
    if slot.bounds is None:
        return None if (found.scale == 1).all() else "on a circle its scale must be 1"
    slack = 1e-12 * found.scale
    if (
        (found.low < slot.bounds[0] - slack) | (found.high > slot.bounds[1] + slack)
    ).any():
        return f"it has mass outside the range {slot.bounds[0]} to {slot.bounds[1]}"
    return None

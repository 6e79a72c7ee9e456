"""The path of densities from a base to a target: ``base^(1 - b) target^b``."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech._core.errors import GeomechValueError
from geomech.densities._functions import batch_size
from geomech.densities._laws import Law, law
from geomech.densities._target import is_isotropic
from geomech.drifts._motion import Motion
from geomech.mechanics import NaturalHamiltonian, Potential

_OUTSIDE = 64  # the points at which the target is tried where the base is zero


class Base(Potential[Any]):
    """Minus a normalised log density, against the same measure as the target's."""

    def __init__(self, target: NaturalHamiltonian[Any], given: object) -> None:
        assert isinstance(target.geometry, Motion)
        self._motion = motion = target.geometry
        _check_names(motion.space._spec, given, "base")
        self._each = [law(f, _part(given, f.path)) for f in motion.factors]
        self.laws = [each for each in self._each if each is not None]
        lebesgue = target._measure.corrected()
        self.converted = [
            each.factor
            for each in self.laws
            if each.factor.space.needs_reference and each.factor.path not in lebesgue
        ]
        """The factors on which the target is against an invariant measure."""

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Any, Array]:
        """Points, and which of them count; the rest fell off the space."""
        parts, valid = [], np.ones(count, dtype=bool)
        for factor, each in zip(self._motion.factors, self._each, strict=True):
            if each is None:
                size = (count, *factor.copies)
                parts.append(factor.space.random_uniform(size, rng=rng))
            else:
                points, on_space = each.draw(count, rng)
                parts.append(points)
                valid &= on_space
        return self._motion.assemble(parts), valid

    def require_cover(self, target: Potential[Any], rng: np.random.Generator) -> None:
        """Refuse a target that goes on beyond the edge of the base's support."""
        points = self.draw(_OUTSIDE, rng)[0] if self.laws else None
        for each in self.laws:
            for moved in each.beyond(each.factor.of(points)):
                parts = [
                    moved if f is each.factor else f.of(points)[: len(moved)]
                    for f in self._motion.factors
                ]
                if np.isfinite(target.value(self._motion.assemble(parts))).any():
                    raise GeomechValueError(
                        f"The base does not fit {each.factor.space!r}: it is zero "
                        "where the target is not, and that mass would be missed. Pass "
                        "a base that covers the space, such as scipy.stats.norm(0, 10) "
                        "on a line, or let the log density be -inf there."
                    )

    def value(self, q: Any, /) -> Array:
        total = np.zeros(batch_size(q))
        for each in self.laws:
            total += each.energy(np, each.factor.of(q))
        for factor in self.converted:
            logs = factor.space.log_invariant_density(factor.of(q))
            total += logs.reshape(len(total), -1).sum(axis=1)
        return total

    def gradient(self, q: Any, /) -> Any:
        return self._motion.assemble(list(self._gradients(q)))

    def _gradients(self, q: Any) -> Iterator[Any]:
        for factor, each in zip(self._motion.factors, self._each, strict=True):
            yield 0.0 if each is None else self._gradient(each, factor.of(q))

    def _gradient(self, each: Law, points: Array) -> Array:
        gradient = each.gradient(points)
        if each.factor in self.converted:
            gradient += each.factor.space.log_invariant_density_gradient(points)
        return gradient


class Tempered(Potential[Any]):
    """``(1 - temperature) base + temperature target``, with a temperature above 0."""

    def __init__(self, base: Base, target: Potential[Any], temperature: float) -> None:
        self._base, self._target, self._temperature = base, target, temperature
        self._is_pure = not base.laws or temperature == 1

    def value(self, q: Any, /) -> Array:
        return self._value(q, self._target.value(q))

    def gradient(self, q: Any, /) -> Any:
        return self._gradient(q, self._target.gradient(q))

    def value_and_gradient(self, q: Any, /) -> tuple[Array, Any]:
        value, gradient = self._target.value_and_gradient(q)
        return self._value(q, value), self._gradient(q, gradient)

    def _value(self, q: Any, own: Array) -> Array:
        return (
            self._mixed(own) if self._is_pure else self._mixed(own, self._base.value(q))
        )

    def _gradient(self, q: Any, own: Any) -> Any:
        others = [] if self._is_pure else [self._base.gradient(q)]
        return tree.map_leaves(self._mixed, own, *others)

    def _mixed(self, own: Array, base: Array | None = None) -> Array:
        share = self._temperature
        return share * own if base is None else share * own + (1 - share) * base


def tempered(
    target: NaturalHamiltonian[Any], base: Base, temperature: float
) -> NaturalHamiltonian[Any]:
    """The Hamiltonian at one temperature, with the target's measure and forces."""
    assert target.potential is not None
    potential: Any = Tempered(base, target.potential, temperature)
    potential._is_isotropic = is_isotropic(target)
    found = copy.copy(target)
    found.potential = potential
    return found


def _part(given: object, path: tuple[str, ...]) -> object:
    for key in path:
        given = given.get(key) if isinstance(given, Mapping) else None
    return given


def _check_names(spec: Any, given: object, name: str) -> None:
    if given is None or not isinstance(spec, dict):
        return
    example = f"as in {{{next(iter(spec))!r}: scipy.stats.norm(0, 10)}}"
    if not isinstance(given, Mapping):
        raise GeomechValueError(
            f"{name} must be a dict with a distribution for each of the factors "
            f"{list(spec)} that is not compact, {example}."
        )
    for key, branch in given.items():
        if key not in spec:
            raise GeomechValueError(
                f"{name} has the key {key!r}, but the factors are {list(spec)}. Use "
                f"their names, {example}."
            )
        _check_names(spec[key], branch, f"{name}[{key!r}]")

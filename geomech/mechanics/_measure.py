"""The measure that a density is against, factor by factor."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array, flatten
from geomech._core.errors import GeomechError, GeomechValueError
from geomech._core.space import Space
from geomech.groups._charted import Charted
from geomech.spaces import Power, Product

Path: TypeAlias = tuple[str, ...]


class Measure:
    """A ``reference`` on a space, as the energy that makes a density invariant.

    A word covers the whole space, where a product gives ``"lebesgue"`` only to the
    factors that need a reference. A dict has a word or another dict for each factor,
    and may leave out those that need none. A constrained factor, such as a simplex,
    has Lebesgue measure whatever is said.
    """

    def __init__(self, space: Space[Any], reference: object) -> None:
        self._space = space
        words = {} if reference is None else dict(_parts(space, reference, ()))
        self._lebesgue = {p: s for p, (s, word) in words.items() if word == "lebesgue"}
        self._invariant = [s for s, word in words.values() if word != "lebesgue"]
        self._constrained = constrained_factors(space)
        # A power of a product may be a term beside the constrained factors within it.
        self._terms = self._constrained | dict(
            term for part in self._lebesgue.items() for term in _terms(*part)
        )

    @property
    def is_invariant(self) -> bool:
        return not (self._lebesgue or self._constrained)

    def energy(self, points: Any) -> Array:
        """The log density of the invariant measure against this one."""
        axes = len(batch := self._space.batch_shape(points))
        total: Any = np.zeros(batch)
        for path, space in self._terms.items():
            values = np.asarray(space.log_invariant_density(_at(points, path)))
            if values.ndim > axes:  # the copies of the powers around this factor
                values = flatten(values, values.ndim - axes).sum(axis=-1)
            total = total + values
        return np.asarray(total)

    def plus_gradient(self, gradient: Any, points: Any) -> Any:
        """A gradient with the derivative of :meth:`energy` added, in new containers."""
        for path, space in self._terms.items():
            extra = space.log_invariant_density_gradient(_at(points, path))
            gradient = _added(gradient, path, extra)
        return gradient

    def corrected(self) -> set[Path]:
        """The factors on which this measure is not the invariant one."""
        return set(self._constrained) | {
            inner
            for path, space in self._lebesgue.items()
            for inner, factor in _leaves(space, path)
            if (inner == path or factor.needs_reference) and not _coincide(factor)
        }

    def warnings(self) -> Iterator[str]:
        """Of each word that no factor takes, where that matters."""
        for space in self._invariant:
            if not space.needs_reference and (found := constrained_factors(space)):
                example = next(iter(found.values()))
                yield (
                    f'reference="invariant" is ignored on {example!r}, where a '
                    "density is always against Lebesgue measure. Leave it out."
                )
        for path, space in self._lebesgue.items():
            if space.needs_reference or not _factors(space):
                continue
            dropped = {
                p: f
                for p, f in _leaves(space, path)
                if p not in self._constrained and not _coincide(f)
            }
            if dropped:
                first, factor = next(iter(dropped.items()))
                has_none = _densities(factor) is None
                word: object = "invariant" if has_none else "lebesgue"
                for key in reversed(first):
                    word = {key: word}
                names = ", ".join(repr(tree.join_names(*inner)) for inner in dropped)
                yield (
                    f'reference="lebesgue" is ignored: no factor of {space!r} takes '
                    f"it, so the density is against the invariant measure on {names}. "
                    + f"{factor!r} has no Lebesgue measure of its own. " * has_none
                    + f"Give a measure for each factor, as in reference={word}."
                )


def _parts(
    space: Space[Any], reference: object, path: Path
) -> Iterator[tuple[Path, tuple[Space[Any], str]]]:
    """The parts of a space for which ``reference`` has a word, with that word."""
    name = "reference" + "".join(f"[{key!r}]" for key in path)
    factors = _factors(space)
    if isinstance(reference, str) and reference in ("invariant", "lebesgue"):
        if (
            reference == "lebesgue"
            and path
            and not factors
            and _densities(space) is None
        ):
            raise GeomechValueError(
                f'{name} is "lebesgue", but {space!r} has no Lebesgue measure of '
                'its own. State the density against "invariant" there.'
            )
        yield path, (space, reference)
    elif not isinstance(reference, Mapping) or not factors:
        raise GeomechValueError(
            f'{name} must be "invariant" or "lebesgue", not {reference!r}. Only a '
            "product takes a dict, with a measure for each factor."
        )
    elif unknown := [key for key in reference if key not in factors]:
        raise GeomechValueError(
            f"{name} has the key {unknown[0]!r}, but the factors are {list(factors)}. "
            "Use their names, with a dict inside the dict for a nested product."
        )
    else:
        for key, factor in factors.items():
            if reference.get(key) is not None:
                yield from _parts(factor, reference[key], (*path, key))
            elif factor.needs_reference:
                raise GeomechValueError(
                    f"{name} has no measure for the factor {key!r}, but on {factor!r} "
                    f'a density depends on it. Add {key!r}: "lebesgue" or "invariant".'
                )


def _terms(path: Path, space: Space[Any]) -> Iterator[tuple[Path, Space[Any]]]:
    """The parts whose log densities a space would only add up."""
    if type(space) is not Product:
        yield path, space
        return
    for key, factor in space.factors.items():
        if factor.needs_reference:
            yield from _terms((*path, key), factor)


def constrained_factors(space: Space[Any]) -> dict[Path, Charted]:
    """One copy of each factor on which a density is always against Lebesgue measure."""
    leaves = ((path, _one_copy(factor)) for path, factor in _leaves(space, ()))
    return {path: factor for path, factor in leaves if isinstance(factor, Charted)}


def _one_copy(space: Space[Any]) -> Space[Any]:
    while isinstance(space, Power):
        space = space.base
    return space


def _added(whole: Any, path: Path, part: Any) -> Any:
    if path:
        return {**whole, path[0]: _added(whole[path[0]], path[1:], part)}
    return tree.map_leaves(np.add, whole, part)


def _factors(space: Space[Any]) -> dict[str, Space[Any]]:
    """Those of a product or of a power of one; other spaces have none."""
    space = _one_copy(space)
    return space.factors if isinstance(space, Product) else {}


def _leaves(space: Space[Any], path: Path) -> Iterator[tuple[Path, Space[Any]]]:
    if not (factors := _factors(space)):
        yield path, space
    for key, factor in factors.items():
        yield from _leaves(factor, (*path, key))


def _at(points: Any, path: Path) -> Any:
    for key in path:
        points = points[key]
    return points


def _densities(space: Space[Any]) -> Array | None:
    """The invariant measure at two points; ``None`` with no Lebesgue measure."""
    space = _one_copy(space)
    points = space.random_start((2,), np.random.default_rng(0))
    try:
        return space.log_invariant_density(points)
    except GeomechError:
        return None


def _coincide(space: Space[Any]) -> bool:
    """Whether Lebesgue measure is invariant, so that there is nothing to choose."""
    densities = _densities(space)
    return densities is not None and not np.any(densities)

"""Where chains begin."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array, Shape, flatten
from geomech._core.errors import GeomechValueError
from geomech._core.space import Space, convert
from geomech.mechanics import Hamiltonian


def left_out(spec: Any, init: object) -> set[tuple[str, ...]]:
    """The paths of the arrays that start at random."""
    if not isinstance(spec, dict):
        return {()} if init is None else set()
    if isinstance(init, list | tuple):
        return set().union(*(left_out(spec, one) for one in init))
    if not isinstance(init, Mapping | None):
        return set()
    return {
        (key, *path)
        for key, branch in spec.items()
        for path in left_out(branch, None if init is None else init.get(key))
    }


def given_points(
    space: Space[Any], init: object, chains: int, rng: np.random.Generator | None = None
) -> Any:
    """A user's start as one point of the space for each chain, in fresh arrays.

    With ``rng``, the factors that it leaves out are drawn at random.
    """

    def whole(one: object, size: Shape) -> object:
        if rng is None or not left_out(space._spec, one):
            return one
        return _completed(one, space.random_start(size, rng))

    if isinstance(init, list | tuple) and init and _is_compound(init[0]):
        each = [
            space.as_points(whole(one, ()), name=f"init[{i}]")
            for i, one in enumerate(init)
        ]
        init = tree.map_leaves(lambda *parts: np.stack(parts), *each)
    points = _per_chain(space._spec, whole(init, (chains,)), chains)
    for reason, mask in space.faults(points).items():
        if mask.any():
            raise GeomechValueError(
                f"The start of chain {np.flatnonzero(mask)[0]} on {space!r} {reason}."
            )
    return tree.map_leaves(np.ascontiguousarray, space.project(points))


def _completed(given: object, random: Any) -> object:
    if not (isinstance(given, Mapping) and isinstance(random, dict)):
        return random if given is None else given
    if given.keys() - random.keys():
        return given  # whose conversion names the stray key
    return {key: _completed(given.get(key), part) for key, part in random.items()}


def _is_compound(value: object) -> bool:
    return isinstance(value, dict) or hasattr(value, "as_matrix")


def _per_chain(spec: Any, init: object, chains: int) -> Any:
    def spread(spec: Any, leaf: Array) -> Array:
        batch = leaf.shape[: leaf.ndim - len(spec.shape)]
        if batch not in ((), (1,), (chains,)):
            raise GeomechValueError(
                f"init holds points with the leading axes {batch}, but there are "
                f"{chains} chains. Give one point, or one for each chain."
            )
        return np.broadcast_to(leaf, (chains, *spec.shape))

    return tree.map_leaves(spread, spec, convert(spec, init, "init"))


def usable_positions(
    hamiltonian: Hamiltonian[Any],
    q: Any,
    rng: np.random.Generator,
    fresh: Callable[[], Any] | None,
) -> Any:
    """Positions at which the density and its gradient are finite.

    Random starts are drawn again, by ``fresh``, until they are. A given start must have
    a finite density, and is nudged if it sits on a kink where there is no gradient.
    """
    geometry, given = hamiltonian.geometry, fresh is None
    potential = hamiltonian.potential_energy(q)
    for _ in range(100):
        if fresh is None or (good := np.isfinite(potential)).all():
            break
        q = tree.where(good, q, fresh())
        potential = hamiltonian.potential_energy(q)
    if not given and (good := np.flatnonzero(np.isfinite(potential))).size:
        index = np.arange(len(potential))
        index = np.where(np.isfinite(potential), index, good[index % len(good)])
        q, potential = tree.take(q, index), potential[index]
    if not np.isfinite(potential).all():
        chain = np.flatnonzero(~np.isfinite(potential))[0]
        value = "NaN" if np.isnan(potential[chain]) else -potential[chain]
        where = "" if given else ", and at 100 other random points"
        raise GeomechValueError(
            f"The log density is {value} at the start of chain {chain}{where}. Give "
            f"an init at which it is finite{'' if given else ', or to anneal a base'}."
        )
    for distance in (1e-8, 1e-6, 0.0):
        force = hamiltonian.force(q)
        good = np.asarray(np.isfinite(flatten(force, force.ndim - 1)).all(axis=-1))
        if good.all():
            return q
        nudged = geometry.drift(q, geometry.random_velocity(q, rng), distance)[0]
        keep = good | ~np.isfinite(hamiltonian.potential_energy(nudged))
        q = tree.where(keep, q, nudged)
    raise GeomechValueError(
        f"The gradient holds NaN or infinity at and around the start of chain "
        f"{np.flatnonzero(~good)[0]}, though the log density is finite. Mend the "
        "gradient, or give another init."
    )

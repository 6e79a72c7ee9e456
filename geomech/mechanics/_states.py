"""Between a user's points and velocities and a batch of states."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array, Shape, expand
from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech._core.geometry import Geometry
from geomech._core.space import P, Space
from geomech._kernels.vectors import dot
from geomech.groups import SO
from geomech.mechanics._hamiltonian import Hamiltonian
from geomech.metrics._factors import warn_of_matrices


def as_state(hamiltonian: Hamiltonian[P], q: object, v: object) -> tuple[P, Array]:
    """The same as :func:`state_on`, for what should be a Hamiltonian."""
    if not isinstance(hamiltonian, Hamiltonian):
        raise GeomechTypeError(
            f"Expected a geomech.Hamiltonian, not {hamiltonian!r}. Make one with "
            "NaturalHamiltonian(space or metric, potential); the potential is optional."
        )
    return state_on(hamiltonian.geometry, q, v)


def state_on(geometry: Geometry[P], q: object, v: object) -> tuple[P, Array]:
    """Positions over the nearest points and tangent velocities, in one batch shape."""
    space = geometry.space
    points = _nearest(space, space.as_points(q, name="The position"))
    velocity = geometry.as_velocity(v)
    if not np.isfinite(velocity).all():
        raise GeomechValueError(
            "The velocity holds NaN or infinity; give finite numbers."
        )
    warn_of_matrices(geometry, points, velocity)
    own = space.batch_shape(points)
    split = velocity.ndim - len(geometry.velocity_shape)
    batch = common_batch(own, velocity.shape[:split])

    def spread(array: Array, axes: int) -> Any:
        return np.array(np.broadcast_to(array, batch + array.shape[axes:]), order="C")

    position = geometry.lift(tree.map_leaves(lambda x: spread(x, len(own)), points))
    return position, geometry.to_tangent(position, spread(velocity, split))


def as_rows(geometry: Geometry[P], q: P, v: Array) -> tuple[P, P, Array]:
    """The points under positions, with the state that :func:`state_on` would make."""
    points, lifted = under(geometry, q)
    return points, lifted, carried(geometry, q, lifted, v)


def under(geometry: Geometry[P], q: P) -> tuple[P, P]:
    """The points under positions, and their own lift; that is ``q`` if they are."""
    points = geometry.point(q)
    if all(map(operator.is_, tree.leaves(points), tree.leaves(q))):
        return points, q
    return points, geometry.lift(points)


def carried(geometry: Geometry[P], q: P, other: P, v: Array) -> Array:
    """The velocity at another lift of the same points that moves them as ``v`` does."""
    if other is q:
        return v

    def normal(position: P, u: Array) -> Array:
        return geometry.pullback(other, geometry.tangent(position, u))

    return solve_for_velocity(geometry, other, partial(normal, other), normal(q, v))


def solve_for_velocity(
    geometry: Geometry[P], q: P, lower: Callable[[Array], Array], wanted: Array
) -> Array:
    """Invert a positive map from velocities to momenta, by conjugate gradients.

    The metric is the preconditioner.
    """
    axes = len(geometry.velocity_shape)

    def ratio(a: Array, b: Array) -> Array:
        quotient = np.where(active, a, 0) / np.where(active, b, 1)
        return expand(np.asarray(quotient), wanted)

    residual, direction = wanted, geometry.velocity(q, wanted)
    found = 0 * direction
    size = first = dot(residual, direction, axes)
    for _ in range(4 * geometry.space.dim):
        if not (active := size > 1e-26 * first).any():
            break
        image = lower(direction)
        length = ratio(size, dot(direction, image, axes))
        found, residual = found + length * direction, residual - length * image
        steepest = geometry.velocity(q, residual)
        size, previous = dot(residual, steepest, axes), size
        direction = steepest + ratio(size, previous) * direction
    return found


def common_batch(positions: Shape, velocities: Shape) -> Shape:
    """The shape to which the leading axes of positions and velocities broadcast."""
    try:
        return np.broadcast_shapes(positions, velocities)
    except ValueError as error:
        raise GeomechValueError(
            f"The positions have the leading axes {positions} and the velocities "
            f"{velocities}, which do not broadcast. Give one of each per system, or "
            "one for all."
        ) from error


def _nearest(space: Space[P], points: P) -> P:
    """Projecting rotations that need none would cost as much as a short path."""
    if type(space) is SO and isinstance(points, np.ndarray):
        errors = points @ points.swapaxes(-1, -2) - space.identity
        if (np.abs(errors) < 1e-14).all() and (np.linalg.det(points) > 0).all():
            return points
    return space.project(points)

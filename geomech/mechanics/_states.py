"""Between a user's points and velocities and a batch of states."""

import operator
from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array, Shape, expand
from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech._core.geometry import Geometry
from geomech._core.space import P
from geomech._kernels.vectors import dot
from geomech.mechanics._hamiltonian import Hamiltonian


def as_state(hamiltonian: Hamiltonian[P], q: object, v: object) -> tuple[P, Array]:
    """Positions over the nearest points and tangent velocities, in one batch shape."""
    if not isinstance(hamiltonian, Hamiltonian):
        raise GeomechTypeError(
            f"Expected a geomech.Hamiltonian, not {hamiltonian!r}. Make one with "
            "NaturalHamiltonian(space or metric, potential); the potential is optional."
        )
    geometry, space = hamiltonian.geometry, hamiltonian.geometry.space
    points = space.project(space.as_points(q, name="The position"))
    velocity = geometry.as_velocity(v)
    if not np.isfinite(velocity).all():
        raise GeomechValueError(
            "The velocity holds NaN or infinity; give finite numbers."
        )
    own = space.batch_shape(points)
    split = velocity.ndim - len(geometry.velocity_shape)
    batch = common_batch(own, velocity.shape[:split])

    def spread(array: Array, axes: int) -> Any:
        return np.array(np.broadcast_to(array, batch + array.shape[axes:]), order="C")

    position = geometry.lift(tree.map_leaves(lambda x: spread(x, len(own)), points))
    return position, geometry.to_tangent(position, spread(velocity, split))


def as_rows(geometry: Geometry[P], q: P, v: Array) -> tuple[P, P, Array]:
    """The points under positions, with the state that :func:`as_state` would make.

    A position that is a lift has moved along its fibre, so its velocity is rewritten
    for ``lift(points)``, as the one that moves the point in the same way.
    """
    points = geometry.point(q)
    if all(map(operator.is_, tree.leaves(points), tree.leaves(q))):
        return points, q, v
    lifted, axes = geometry.lift(points), len(geometry.velocity_shape)

    def ratio(a: Array, b: Array) -> Array:
        return expand(np.asarray(np.where(active, a, 0) / np.where(active, b, 1)), v)

    # Conjugate gradients on the normal equations, with the metric as preconditioner.
    residual = geometry.pullback(lifted, geometry.tangent(q, v))
    found, direction = np.zeros_like(v), geometry.velocity(lifted, residual)
    size = first = dot(residual, direction, axes)
    for _ in range(4 * geometry.space.dim):
        if not (active := size > 1e-26 * first).any():
            break
        image = geometry.pullback(lifted, geometry.tangent(lifted, direction))
        length = ratio(size, dot(direction, image, axes))
        found, residual = found + length * direction, residual - length * image
        steepest = geometry.velocity(lifted, residual)
        size, previous = dot(residual, steepest, axes), size
        direction = steepest + ratio(size, previous) * direction
    return points, lifted, found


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

"""Random states of a geometry, and measurements of maps between states."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array, derivative, expand, flatten, matvec
from geomech._core.errors import GeomechValueError
from geomech._core.geometry import Geometry
from geomech.testing._calling import BATCH
from geomech.testing._points import entries

Flow: TypeAlias = Callable[[Any, Array, float], tuple[Any, Array]]


def given_points(geometry: Geometry[Any], points: object) -> Any:
    """A user's points, repeated or cut to the leading axes ``BATCH``."""
    if points is None:
        return None
    space = geometry.space
    points = space.project(space.as_points(points, name="points"))
    batch = space.batch_shape(points)
    if 0 in batch:
        raise GeomechValueError("points is empty; give at least one point.")
    return tree.map_leaves(
        lambda x: np.resize(x, BATCH + x.shape[len(batch) :]), points
    )


class Probe:
    """Positions ``q`` with two velocities ``v`` and ``w``, in a batch of ``BATCH``.

    Positions are compared through the space's features, which are smooth where an
    angle wraps and the same for every representative of a point. The velocities move
    the features at unit speed, whatever the scale of the metric.
    """

    def __init__(
        self, geometry: Geometry[Any], rng: np.random.Generator, points: Any = None
    ) -> None:
        self.geometry, self.space, self.rng = geometry, geometry.space, rng
        if points is None:
            points = self.space.random_start(BATCH, rng)
        self.points, self.q = points, geometry.lift(points)
        self.v, self.w = (self._direction() for _ in range(2))

    def place(self, q: Any) -> Array:
        """The features of each position, as one real vector."""
        points = self.geometry.point(q)
        return entries(self.space.features(points), len(self.space.batch_shape(points)))

    def state(self, q: Any, v: Array) -> tuple[Array, Array]:
        """A state in a form that can be compared and differentiated."""
        return self.place(q), v

    def pair(self, momentum: Array, v: Array) -> Array:
        """The value of each momentum on each velocity."""
        axes = len(self.geometry.velocity_shape)
        return np.asarray(flatten(momentum * v, axes).sum(axis=-1))

    def slope(self, function: Callable[[Any], Array], q: Any, v: Array) -> Array:
        """The rate of change of a function of the position along ``v``."""
        return derivative(lambda t: function(self.geometry.drift(q, v.copy(), t)[0]))

    def field(self, flow: Flow, t: float) -> tuple[Array, Array]:
        """The first rates of features and velocity, for a flow smooth up to ``t``."""
        return (
            derivative(
                lambda s: self.place(flow(self.q, self.v.copy(), s)[0]), t / 150
            ),
            derivative(lambda s: flow(self.q, self.v.copy(), s)[1], t / 150),
        )

    def basis(self, q: Any) -> Array:
        """A well-conditioned basis of the velocities at one position."""
        dim, shape = self.space.dim, self.geometry.velocity_shape
        many = repeated(q, 2 * dim + 8)
        noise = self.rng.standard_normal((2 * dim + 8, *shape))
        rows = flatten(self.geometry.to_tangent(many, noise), len(shape))
        rows = np.linalg.svd(rows, full_matrices=False)[2][:dim]
        return self._at_unit_speed(repeated(q, dim), rows.reshape(dim, *shape))

    def orthonormal_basis(self, q: Any) -> Array:
        """A basis of the velocities at one position, orthonormal in the metric."""
        rows = self.basis(q)
        lowered = self.geometry.momentum(repeated(q, len(rows)), rows)
        lower = np.linalg.cholesky(self.pair(lowered[:, None], rows))
        return np.tensordot(np.linalg.inv(lower), rows, 1)

    def forms(self, flow: Flow, t: float) -> tuple[Array, Array]:
        """The symplectic form on a basis at one state, and on its image under a flow.

        The ratio of their determinants is the square of the flow's Jacobian.
        """
        geometry, q, v = self.geometry, tree.take(self.q, (0, 0)), self.v[0, 0]
        rows = self.basis(q)
        along, across = (
            np.concatenate([rows, 0 * rows]),
            np.concatenate([0 * rows, rows]),
        )

        def nearby(s: float) -> tuple[Any, Array]:
            moved = geometry.drift(repeated(q, len(along)), along.copy(), s)[0]
            return moved, geometry.to_tangent(moved, v + s * across)

        chart = self.place
        rates = self.slope(chart, repeated(q, len(rows)), rows)
        if np.linalg.matrix_rank(rates, rtol=1e-8) < len(rows):
            chart = self._entries  # the features are only a summary
        end = self.basis(flow(q, v.copy(), t)[0])
        return (
            self._form(chart, nearby, rows),
            self._form(chart, lambda s: flow(*nearby(s), t), end),
        )

    def _form(
        self,
        chart: Callable[[Any], Array],
        curves: Callable[[float], tuple[Any, Array]],
        rows: Array,
    ) -> Array:
        """dx ^ dp on the tangents of curves, for a chart x with the momentum p."""
        geometry = self.geometry

        def canonical(s: float) -> Array:
            q, v = curves(s)
            many = repeated(q, len(rows))
            frame = geometry.to_tangent(many, np.repeat(rows[:, None], len(v), axis=1))
            rates = self.slope(chart, many, frame).swapaxes(0, 1)
            momenta = self.pair(geometry.momentum(q, v), frame).T
            return np.array([chart(q), matvec(np.linalg.pinv(rates), momenta)])

        dx, dp = derivative(canonical)
        return np.asarray(dx @ dp.T - dp @ dx.T)

    def _entries(self, q: Any) -> Array:
        points = self.geometry.point(q)
        return entries(points, len(self.space.batch_shape(points)))

    def _direction(self) -> Array:
        noise = self.rng.standard_normal(BATCH + self.geometry.velocity_shape)
        return self._at_unit_speed(self.q, self.geometry.to_tangent(self.q, noise))

    def _at_unit_speed(self, q: Any, v: Array) -> Array:
        ahead, behind = (self.geometry.drift(q, v.copy(), t)[0] for t in (1e-6, -1e-6))
        speed = np.linalg.norm(self.place(ahead) - self.place(behind), axis=-1) / 2e-6
        return np.asarray(v / expand(speed, v))


def repeated(q: Any, count: int) -> Any:
    """Copies of positions along a new first axis."""
    return tree.map_leaves(lambda leaf: np.repeat(leaf[None], count, axis=0), q)

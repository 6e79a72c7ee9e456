"""The Riemannian maps of spheres, Stiefel manifolds and Grassmannians."""

from typing import TYPE_CHECKING

import numpy as np

from geomech import _geomstats
from geomech._core.arrays import Array, adjoint
from geomech._core.errors import GeomechValueError
from geomech._core.maps import ArrayMaps, integrate, unit
from geomech.groups import SO
from geomech.spaces._maps.stiefel import stiefel_log

if TYPE_CHECKING:
    from geomech.spaces._frames import FrameSpace


class FrameMaps(ArrayMaps):
    """What the three share."""

    space: "FrameSpace"

    def length(self, x: Array, y: Array) -> Array:
        return np.asarray(np.sqrt(2 * self.space.kinetic_energy(x, self.log(x, y))))

    def exp(self, x: Array, v: Array) -> Array:
        return self.space.drift(x, v, 1.0)[0]

    def tangent_part(self, x: Array, v: Array) -> Array:
        return self.space.to_tangent(x, v)


class SphereMaps(FrameMaps):
    """For vectors, or frames of one column."""

    def log(self, x: Array, y: Array) -> Array:
        return sphere_log(*_vectors(x, y)).reshape(x.shape)

    def exp(self, x: Array, v: Array) -> Array:
        found = _geomstats.any_sphere().metric.exp(*_vectors(v, x))
        return np.asarray(found).reshape(x.shape)

    def carry(self, x: Array, v: Array, w: Array) -> Array:
        found = _geomstats.any_sphere().metric.parallel_transport(*_vectors(w, x, v))
        return np.asarray(found).reshape(x.shape)


class GrassmannMaps(FrameMaps):
    """A tangent vector belongs to the frame that represents its base."""

    def log(self, x: Array, y: Array) -> Array:
        return grassmann_log(x, y)

    def carry(self, x: Array, v: Array, w: Array) -> Array:
        towards, angles, right = np.linalg.svd(v, full_matrices=False)
        angles = angles[:, None]
        turn = towards * (np.cos(angles) - 1) - x @ adjoint(right) * np.sin(angles)
        return np.asarray(w + turn @ (adjoint(towards) @ w))


class StiefelMaps(FrameMaps):
    """For two columns or more, under either metric."""

    def log(self, x: Array, y: Array) -> Array:
        n, k = self.space.shape
        if n == k:
            group = SO(n)
            return np.asarray(
                x @ group.hat(group.log(np.eye(n) + adjoint(x) @ (y - x)))
            )
        if (found := stiefel_log(x, y, self.space._weight)) is None:
            raise GeomechValueError(
                f"Two frames of {self.space!r} are so far apart that no geodesic "
                "between them could be proved the shortest. If columns are known only "
                "up to sign, align them first. Otherwise compare the frames by the "
                "norm of their difference, or their spans on Grassmann(n, k)."
            )
        return found

    def exp(self, x: Array, v: Array) -> Array:
        if self.space._weight == 2:
            return super().exp(x, v)
        return np.asarray(self.space._frames.metric.exp(v, x))

    def carry(self, x: Array, v: Array, w: Array) -> Array:
        space, (direction, speed), (w, size) = self.space, unit(v), unit(w)

        def rate(t: float, w: Array) -> Array:
            # The acceleration is Christoffel's form on (u, u), so polarise it.
            at, u = space.drift(x, v, float(t))
            u = np.divide(u, speed, out=direction.copy(), where=speed > 0)
            both = space.acceleration(at, np.stack([u + w, u - w]))
            return np.asarray(speed * (both[0] - both[1]) / 4)

        return np.asarray(size * integrate(rate, w))


def sphere_log(x: Array, y: Array) -> Array:
    """The shortest velocities from unit vectors to the direction of each ``y``."""
    cosine = np.vecdot(x, y)[..., None]
    # Subtracting the nearer of x and -x is exact where the normal part is small.
    normal = _normal(x, _normal(x, y - np.where(cosine < 0, -x, x)))
    sine = np.linalg.norm(normal, axis=-1, keepdims=True)
    angle = np.arctan2(sine, cosine)
    if (opposite := (sine < -1e-17 * cosine)).any():
        axis = np.arange(x.shape[-1]) == np.abs(x).argmin(axis=-1, keepdims=True)
        normal = np.where(opposite, _normal(x, 1.0 * axis), normal)
        sine = np.linalg.norm(normal, axis=-1, keepdims=True)
    return np.asarray(angle / np.where(sine > 0, sine, 1.0) * normal)


def grassmann_log(x: Array, y: Array) -> Array:
    """The shortest velocities from frames to the span of each ``y``."""
    left, cosines, right = np.linalg.svd(adjoint(x) @ y)
    chord = y - x
    normal = (chord - x @ (adjoint(x) @ chord)) @ adjoint(right)
    angles = np.arctan2(np.linalg.norm(normal, axis=-2), cosines)
    return np.asarray(normal / np.sinc(angles / np.pi)[..., None, :] @ adjoint(left))


def _normal(x: Array, v: Array) -> Array:
    return np.asarray(v - np.vecdot(x, v)[..., None] * x)


def _vectors(*stacks: Array) -> list[Array]:
    return [stack.reshape(len(stack), -1) for stack in stacks]

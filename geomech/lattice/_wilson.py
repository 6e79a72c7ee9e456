"""Wilson's gauge action."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import permutations
from typing import Any

import numpy as np

from geomech._core.arguments import Checked
from geomech._core.arrays import Array, Shape, adjoint, expand, flatten, largest
from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech._core.space import Space
from geomech._core.validation import Seed, as_count, as_real, as_shape
from geomech._kernels.jit import stack
from geomech._kernels.staples import plaquette_sums
from geomech.groups import SU, U
from geomech.mechanics import Potential
from geomech.spaces import Power


class WilsonAction(Checked, Potential[Array]):
    r"""The plaquette action of a gauge field on a periodic lattice.

    .. math:: V = \beta \sum_p (1 - \operatorname{Re}\operatorname{tr} U_p / N)

    Links have shape ``(..., *shape, len(shape), N, N)``. ``links[x][mu]`` joins site
    ``x`` to its neighbour along axis ``mu``, and
    :math:`U_p = U_\mu(x) U_\nu(x + \mu) U_\mu(x + \nu)^H U_\nu(x)^H`.

    Parameters
    ----------
    group : SU or U
        The gauge group, such as ``SU(3)`` or ``U(1)``.
    shape : sequence of int
        The sides of the lattice, in two to four dimensions.
    beta : float
        The inverse coupling.

    Examples
    --------
    >>> import geomech as gm
    >>> action = gm.lattice.WilsonAction(gm.SU(3), (4, 4, 6), beta=6.0)
    >>> float(action.plaquette(action.cold_start()))
    1.0
    """

    group: SU | U
    """The gauge group."""

    shape: Shape
    """The sides of the lattice."""

    beta: float
    """The inverse coupling."""

    space: Power[Array]
    """The space of gauge fields, to pass to :func:`geomech.sample`."""

    reference = "invariant"
    # Gauge invariance makes all directions alike, so warm-up has no metric to learn.
    _is_isotropic = True

    def __init__(self, group: SU | U, shape: Sequence[int], *, beta: float) -> None:
        if not isinstance(group, SU | U):
            raise GeomechTypeError(
                f"The gauge group must be geomech.SU(N) or geomech.U(N), not {group!r}."
            )
        self.group, self.shape = group, as_shape(shape, "shape", 1)
        self.beta = as_real(beta, "beta")
        if not 2 <= len(self.shape) <= 4:
            raise GeomechValueError(
                f"shape must list two to four sides, such as (8, 8, 8, 8), not {shape}."
            )
        self.space = Power(group, (*self.shape, len(self.shape)))
        self._plaquettes = math.prod(self.shape) * math.comb(len(self.shape), 2)

    def __repr__(self) -> str:
        return f"WilsonAction({self.group!r}, {self.shape}, beta={self.beta})"

    def check_space(self, space: Space[Array], /) -> None:
        if space._spec != self.space._spec:
            raise GeomechValueError(
                f"{self!r} is not a potential on {space!r}; sample on its .space."
            )

    def value(self, q: Array, /) -> Array:
        return self.beta * self._deficit(q)

    def gradient(self, q: Array, /) -> Array:
        return self.value_and_gradient(q)[1]

    def value_and_gradient(self, q: Array, /) -> tuple[Array, Array]:
        fields, batch = self._fields(q)
        gradient, weight = np.zeros(fields.shape, complex), self.beta / self.group.n
        sums = plaquette_sums(fields, self._ahead, -weight, gradient)
        shape = batch + self.space._spec.shape
        return weight * sums.reshape(batch), gradient.reshape(shape)

    def hessian_vector(self, q: Array, direction: Array, /) -> Array:
        # The gradient is a cubic in the links, so this five-point rule is exact.
        size = largest(direction, len(self.shape) + 3)
        h = expand(np.asarray(1 / np.maximum(size, 1e-100)), direction)
        near, far = (
            self.gradient(q + t * direction) - self.gradient(q - t * direction)
            for t in (h / 2, h)
        )
        return np.asarray((8 * near - far) / (6 * h))

    def cold_start(self) -> Array:
        """The field whose links are all the identity."""
        return np.tile(self.group.identity, (*self.space.copies, 1, 1))

    def hot_start(self, *, rng: Seed = None) -> Array:
        """A field of independent Haar links."""
        return self.space.random_uniform(rng=rng)

    def plaquette(self, links: Array, /) -> Array:
        """The mean of ``Re tr U_p / N`` over each field."""
        return np.asarray(1 - self._deficit(links) / self._plaquettes)

    def wilson_loop(
        self, links: Array, r: int, t: int, /, *, plane: tuple[int, int] | None = None
    ) -> Array:
        """The mean of ``Re tr W / N`` over the ``r`` by ``t`` rectangles of each field.

        Parameters
        ----------
        links : ndarray
            Gauge fields, with any leading axes.
        r, t : int
            The sides of the rectangle.
        plane : pair of int, optional
            The axes along which ``r`` and ``t`` lie; by default, all pairs.
        """
        links = self.space.as_points(links, name="links")
        r, t = as_count(r, "r"), as_count(t, "t")
        if max(r, t) > 2**32:
            raise GeomechValueError(
                "A loop of more than 2**32 links is lost in rounding; lower r and t."
            )
        planes = list(permutations(range(len(self.shape)), 2))
        if plane is not None:
            axes = tuple(self._axis(axis) for axis in as_shape(plane, "plane", -4))
            if axes not in planes:
                raise GeomechValueError(
                    f"plane must be two different axes, not {plane}."
                )
            planes = [axes]
        total = np.zeros(self.space.batch_shape(links))
        for mu, nu in planes:
            along, across = self._line(links, mu, r), self._line(links, nu, t)
            one_way = along @ self._shift(across, mu, r)
            other_way = across @ self._shift(along, nu, t)
            total += self._mean_trace(one_way @ adjoint(other_way)).real
        return np.asarray(total / len(planes))

    def polyakov_loop(self, links: Array, /, *, axis: int = -1) -> Array:
        """The complex mean of ``tr P / N`` over the lines that wind round an axis."""
        links, mu = self.space.as_points(links, name="links"), self._axis(axis)
        return self._mean_trace(self._line(links, mu, self.shape[mu]))

    def _twins(self) -> dict[str, Callable[..., Any]]:
        from geomech._jax import targets

        return {"value": partial(targets.wilson, self.beta, len(self.shape))}

    def _argument_spec(self, kind: str) -> Any:
        return self.space._spec

    def _deficit(self, links: Array) -> Array:
        fields, batch = self._fields(links)
        return plaquette_sums(fields, self._ahead).reshape(batch) / self.group.n

    def _fields(self, links: Array) -> tuple[Array, Shape]:
        links, axes = self.space.as_points(links, name="links"), len(self.shape) + 3
        fields = stack(links, axes)
        shape = (len(fields), len(self._ahead), *links.shape[-3:])
        return fields.reshape(shape), links.shape[:-axes]

    @cached_property
    def _ahead(self) -> Array:
        sites = np.arange(math.prod(self.shape)).reshape(self.shape)
        ahead = [np.roll(sites, -1, mu).ravel() for mu in range(sites.ndim)]
        return np.stack(ahead, axis=1)

    def _axis(self, axis: int) -> int:
        count = len(self.shape)
        if as_count(axis, "axis", -count) >= count:
            raise GeomechValueError(f"axis must be below {count}, not {axis}.")
        return axis % count

    def _shift(self, matrices: Array, mu: int, distance: int) -> Array:
        return np.roll(matrices, -distance % self.shape[mu], mu - len(self.shape) - 2)

    def _line(self, links: Array, mu: int, length: int) -> Array:
        """The product of ``length`` links along ``mu``, from every site."""
        line = step = links[..., mu, :, :]
        done = 1
        for digit in f"{length:b}"[1:]:
            line, done = line @ self._shift(line, mu, done), 2 * done
            if digit == "1":
                line, done = line @ self._shift(step, mu, done), done + 1
        return line

    def _mean_trace(self, matrices: Array) -> Array:
        traces = flatten(np.trace(matrices, axis1=-2, axis2=-1), len(self.shape))
        return np.asarray(traces.mean(axis=-1) / self.group.n)

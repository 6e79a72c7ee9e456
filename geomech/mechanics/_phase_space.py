"""The symplectic geometry of a group's phase space."""

from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array, largest, matvec
from geomech._core.doubts import doubt
from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech._core.validation import as_count, as_positive, require_memory
from geomech.groups import LieGroup
from geomech.mechanics._differences import Differences, Function
from geomech.mechanics._hamiltonian import State
from geomech.mechanics._midpoint import Midpoint, suzuki_shares
from geomech.mechanics._states import common_batch, state_on
from geomech.mechanics._trajectory import (
    Trajectory,
    as_schedule,
    not_finite,
    record,
    which,
)
from geomech.metrics import InertiaMetric, LeftInvariantMetric, left_invariant_metric
from geomech.metrics._factors import Factor, Factors
from geomech.spaces import Power, Product


class PhaseSpace:
    r"""The phase space :math:`G \times \mathfrak g` of a left-invariant metric.

    A state is a group element ``q`` with coordinates ``v`` in ``group.basis``. A vector
    at a state has ``2 * dim`` entries :math:`(a, b)`, meaning :math:`\dot q = q a` and
    :math:`\dot v = b`. A function on phase space is a callable ``f(q, v)`` that takes
    any leading axes and gives one real number for each state.

    Parameters
    ----------
    metric : LeftInvariantMetric, LieGroup, Power or Product
        A bare group takes ``left_invariant_metric(group)``. On a power or product of
        groups or their metrics, ``q``, ``v`` and momenta are as :func:`simulate` gives
        them, and a and b each join the coordinates of the parts in order.
    spacing : float
        Functions are differentiated by sixth-order differences of this relative size.
        The default gives about twelve digits where they vary on a scale of one, and
        each nested bracket loses three.

    Examples
    --------
    The body momenta of a rigid body obey :math:`\{\mu_1, \mu_2\} = -\mu_3`:

    >>> import geomech as gm, numpy as np
    >>> phase = gm.PhaseSpace(gm.InertiaMetric(gm.SO(3), [1, 2, 3]))
    >>> bracket = phase.poisson_bracket(
    ...     lambda q, v: phase.legendre(v)[..., 0],
    ...     lambda q, v: phase.legendre(v)[..., 1],
    ... )
    >>> round(float(bracket(np.eye(3), np.ones(3))), 9)
    -3.0
    """

    metric: LeftInvariantMetric
    """The metric."""

    group: LieGroup
    """Its group."""

    def __init__(
        self,
        metric: LeftInvariantMetric | LieGroup | Power[Any] | Product[Any],
        *,
        spacing: float = 2e-3,
    ) -> None:
        if isinstance(metric, LieGroup):
            metric = left_invariant_metric(metric)
        elif isinstance(metric, Power | Product):
            metric = InertiaMetric(metric, _gram(metric))
        if not isinstance(metric, LeftInvariantMetric):
            raise GeomechTypeError(
                "PhaseSpace needs a group such as geomech.SO(3), a left-invariant "
                f"metric on one, or a power or product of these, not {metric!r}."
            )
        self.metric, self.group = metric, metric.group
        self._spacing = as_positive(spacing, "spacing")
        self._factors = Factors(self.group)
        self._differences = Differences(metric, self._factors, self._spacing)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.metric!r}, spacing={self._spacing!r})"

    # The four pictures of phase space

    def legendre(self, v: Array, /) -> Array:
        r"""From :math:`\mathfrak g` to :math:`\mathfrak g^*`: :math:`\mu = M v`.

        This body momentum is also the momentum map of right translations. Its part
        along a subalgebra is conserved if that subgroup leaves V and M invariant.
        """
        return self.metric.unpack_velocity(self._lower(self.metric.as_velocity(v)))

    def inverse_legendre(self, momentum: Array, /) -> Array:
        r"""From :math:`\mathfrak g^*` to :math:`\mathfrak g`."""
        momentum = self.metric.as_velocity(momentum, name="The momentum")
        return self.metric.unpack_velocity(self._raise(momentum))

    def to_tangent_bundle(self, q: Array, v: Array, /) -> Array:
        r"""From :math:`G \times \mathfrak g` to TG: the rate of change of ``q``."""
        return self.group.tangent(*self._state(q, v))

    def from_tangent_bundle(self, q: Array, tangent: Array, /) -> Array:
        r"""From TG to :math:`G \times \mathfrak g`, by the Maurer-Cartan form."""
        given = self.group.as_points(q), self.group.as_points(tangent)
        v: Array = self._factors.map(
            lambda f, *own: f.group.maurer_cartan(*own), *given
        )
        return v

    def to_cotangent_bundle(self, q: Array, momentum: Array, /) -> Array:
        r"""From :math:`G \times \mathfrak g^*` to :math:`T^*G`.

        A covector has the shape of a point and pairs with a tangent by
        ``Re tr(A^H B)``. Of the arrays that stand for it, this is the tangent one.
        """

        def covector(factor: Factor, own: Array, m: Array) -> Array:
            entries = matvec(np.linalg.pinv(factor.group._frame(own)), m)
            return np.ascontiguousarray(entries).view(own.dtype).reshape(own.shape)

        q, momentum = self._state(q, momentum)
        found: Array = self._factors.map(
            covector, q, self.metric.unpack_velocity(momentum)
        )
        return found

    def from_cotangent_bundle(self, q: Array, covector: Array, /) -> Array:
        r"""From :math:`T^*G` to :math:`G \times \mathfrak g^*`."""
        return self.metric.unpack_velocity(self.group.pullback(q, covector))

    def spatial_momentum(self, q: Array, v: Array, /) -> Array:
        r"""The momentum map of left translations, :math:`\operatorname{Ad}_q^{-T} M v`.

        By Noether's theorem its pairing with :math:`\xi` is conserved if
        :math:`V(\exp(t \xi) q) = V(q)`. On SO(3) it is the angular momentum in the
        fixed frame.
        """

        def spatial(factor: Factor, own: Array, momentum: Array) -> Array:
            action = factor.group.Ad(factor.group.inverse(own))
            return matvec(action.swapaxes(-1, -2), momentum)

        q, v = self._state(q, v)
        found: Array = self._factors.map(spatial, q, self.legendre(v))
        return found

    # The symplectic structure

    def symplectic_form(self, v: Array, /) -> Array:
        r"""The matrix of :math:`\omega`, shape ``(..., 2 * dim, 2 * dim)``.

        It does not depend on the position:

        .. math::

            \omega((a, b), (a', b')) = \langle a, b' \rangle - \langle b, a' \rangle
            + \langle v, [a, a'] \rangle.
        """
        momentum = self._factors.flat(self._lower(self.metric.as_velocity(v)))
        twist = self._factors.coadjoint(np.eye(self.group.dim), momentum[..., None, :])
        gram = np.broadcast_to(self.metric.gram, twist.shape)
        return np.block([[twist, gram], [-gram, np.zeros_like(twist)]])

    def differential(self, f: Function, q: Array, v: Array, /) -> Array:
        """The derivatives of ``f`` along the group and by ``v``, ``(..., 2 * dim)``."""
        q, v = self._state(q, v)
        slopes = self._differences(f, q, self._factors.flat(v))[0]
        return slopes.reshape(*slopes.shape[:-2], 2 * self.group.dim)

    def vector_field(self, f: Function, q: Array, v: Array, /) -> Array:
        r"""The Hamiltonian vector field of ``f``, shape ``(..., 2 * dim)``.

        It is defined by :math:`\omega(X_f, \cdot) = df`, which gives

        .. math::

            a = M^{-1} \partial_v f, \qquad
            b = \operatorname{ad}^*_a v - M^{-1} (e_i f).
        """
        slopes = np.split(self.differential(f, q, v), 2, axis=-1)
        force, a = (self._raise(self._factors.shaped(part)) for part in slopes)
        b = self.metric.ad_star(a, self.metric.as_velocity(v)) - force
        return np.concatenate([self._factors.flat(a), self._factors.flat(b)], axis=-1)

    def poisson_bracket(self, f: Function, g: Function, /) -> Function:
        r"""The function :math:`\{f, g\} = \omega(X_f, X_g)`.

        It is the rate of change of ``f`` along the flow of ``g``. Brackets can be
        nested. For those of T and V, :func:`poisson_brackets` is cheaper.
        """
        if not (callable(f) and callable(g)):
            raise GeomechTypeError(
                f"A Poisson bracket takes two functions of (q, v), not {f!r} and {g!r}."
            )

        def bracket(q: Array, v: Array) -> Array:
            terms = self.differential(f, q, v) * self.vector_field(g, q, v)
            return np.asarray(terms.sum(axis=-1))

        return bracket

    def flow(
        self,
        f: Function,
        q: object,
        v: object,
        *,
        step_size: float,
        steps: int,
        thin: int = 1,
        order: int = 2,
    ) -> Trajectory[Any]:
        r"""Follow the Hamiltonian vector field of any function, symplectically.

        Each step is the implicit midpoint rule of a variational principle on the group.
        It conserves the momentum of every left or right translation that leaves ``f``
        unchanged. Here ``v`` stands for the canonical momentum :math:`\mu = M v`, and
        :math:`q^{-1} \dot q = \partial f / \partial \mu` need not equal it.

        Parameters
        ----------
        f : callable
            The Hamiltonian ``f(q, v)``, smooth and on any leading axes.
        q, v, step_size, steps, thin
            As for :func:`simulate`, which is far quicker where ``f`` is T + V.
        order : {2, 4, 6}
            The order of accuracy. Each two above two take five times the work.

        Returns
        -------
        Trajectory
            Its ``energies`` are the values of ``f``.

        Raises
        ------
        GeomechError
            If the equations of a step cannot be solved, as when it is too long.

        Examples
        --------
        A gyrostat, whose rotor holds a momentum of 0.5 about the third axis:

        >>> import geomech as gm, numpy as np
        >>> inertia, rotor = np.array([1, 2, 3]), np.array([0, 0, 0.5])
        >>> phase = gm.PhaseSpace(gm.InertiaMetric(gm.SO(3), inertia))
        >>> def energy(q, v):
        ...     return ((phase.legendre(v) - rotor) ** 2 / inertia).sum(axis=-1) / 2
        >>> path = phase.flow(energy, np.eye(3), [1, 0, 1], step_size=0.05, steps=20)
        >>> phase.spatial_momentum(path.positions[-1], path.velocities[-1]).round(9) + 0
        array([1., 0., 3.])
        """
        if not callable(f):
            raise GeomechTypeError(f"flow takes a function of (q, v), not {f!r}.")
        step_size, steps, thin = as_schedule(step_size, steps, thin)
        if as_count(order, "order") not in (2, 4, 6):
            raise GeomechValueError(f"order must be 2, 4 or 6, not {order}.")
        with np.errstate(all="ignore"):
            start = State(*state_on(self.metric, q, v))
            self._check_smooth(f, start.position, self._factors.flat(start.velocity))
            walk = Midpoint(
                self._differences, f, start, step_size, suzuki_shares(order)
            )
            return record(walk, start, step_size, steps, thin)

    def _check_smooth(self, f: Function, q: Any, v: Array) -> None:
        slopes, noise = self._differences(f, q, v)
        if (lost := not_finite(slopes, v.shape[:-1])).any():
            raise GeomechValueError(
                f"The function is not finite around the start{which(lost)}. Start "
                "where it is, or give PhaseSpace a smaller spacing."
            )
        finer = Differences(self.metric, self._factors, self._spacing / 3)(f, q, v)[0]
        gap = np.abs(finer - slopes) - 1e3 * noise
        if (gap > 1e-5 * largest(finer, 1)[..., None]).any():
            doubt(
                "The function's derivatives at the start depend on the spacing of "
                f"their differences, {self._spacing:g}, so the path may be wrong. "
                "Check that it is smooth and in double precision. If it varies on a "
                "scale far below one, give PhaseSpace a smaller spacing."
            )

    def _lower(self, v: Array) -> Array:
        return self.metric.momentum(self._factors.identity, v)

    def _raise(self, momentum: Array) -> Array:
        return self.metric.velocity(self._factors.identity, momentum)

    def _state(self, q: Array, v: Array) -> tuple[Array, Array]:
        q, v = self.group.as_points(q), self.metric.as_velocity(v)
        own, shape = self.group.batch_shape(q), self.metric.velocity_shape
        batch = common_batch(own, v.shape[: -len(shape)])
        return (
            tree.map_leaves(
                lambda x: np.broadcast_to(x, batch + x.shape[len(own) :]), q
            ),
            np.broadcast_to(v, batch + shape),
        )


def _gram(space: Power[Any] | Product[Any]) -> Array:
    """The Gram matrix that the metrics of the parts make, or its diagonal."""
    factors, remedy = Factors(space), "Give PhaseSpace an InertiaMetric instead."
    require_memory(24 * space.dim**2, f"The Gram matrix of {space!r}", remedy)
    units = factors.shaped(np.eye(space.dim))
    gram = factors.flat(space.momentum(factors.identity, units))
    return np.diagonal(gram) if np.count_nonzero(gram) == len(gram) else gram

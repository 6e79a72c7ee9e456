"""The symplectic geometry of a group's phase space."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from geomech._core.arrays import Array, derivative, largest, matvec
from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech._core.validation import as_array, as_positive
from geomech.groups import LieGroup
from geomech.mechanics._states import common_batch
from geomech.metrics import LeftInvariantMetric, left_invariant_metric

Function: TypeAlias = Callable[[Array, Array], Array]


class PhaseSpace:
    r"""The phase space :math:`G \times \mathfrak g` of a left-invariant metric.

    A state is a group element ``q`` with coordinates ``v`` in ``group.basis``. A vector
    at a state has ``2 * dim`` entries :math:`(a, b)`, meaning :math:`\dot q = q a` and
    :math:`\dot v = b`. A function on phase space is a callable ``f(q, v)`` that takes
    any leading axes and gives one real number for each state.

    Parameters
    ----------
    metric : LeftInvariantMetric or LieGroup
        A bare group takes ``left_invariant_metric(group)``.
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
        self, metric: LeftInvariantMetric | LieGroup, *, spacing: float = 2e-3
    ) -> None:
        if isinstance(metric, LieGroup):
            metric = left_invariant_metric(metric)
        if not isinstance(metric, LeftInvariantMetric):
            raise GeomechTypeError(
                "PhaseSpace needs a group or a left-invariant metric on one, such as "
                f"geomech.SO(3), not {metric!r}."
            )
        self.metric, self.group = metric, metric.group
        self._spacing = as_positive(spacing, "spacing")

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.metric!r}, spacing={self._spacing!r})"

    # The four pictures of phase space

    def legendre(self, v: Array, /) -> Array:
        r"""From :math:`\mathfrak g` to :math:`\mathfrak g^*`: :math:`\mu = M v`.

        This body momentum is also the momentum map of right translations. Its part
        along a subalgebra is conserved if that subgroup leaves V and M invariant.
        """
        return self.metric.momentum(self.group.identity, self.metric.as_velocity(v))

    def inverse_legendre(self, momentum: Array, /) -> Array:
        r"""From :math:`\mathfrak g^*` to :math:`\mathfrak g`."""
        momentum = self.metric.as_velocity(momentum, name="The momentum")
        return self.metric.velocity(self.group.identity, momentum)

    def to_tangent_bundle(self, q: Array, v: Array, /) -> Array:
        r"""From :math:`G \times \mathfrak g` to TG: the rate of change of ``q``."""
        return self.group.tangent(*self._state(q, v))

    def from_tangent_bundle(self, q: Array, tangent: Array, /) -> Array:
        r"""From TG to :math:`G \times \mathfrak g`, by the Maurer-Cartan form."""
        return self.group.maurer_cartan(q, tangent)

    def to_cotangent_bundle(self, q: Array, momentum: Array, /) -> Array:
        r"""From :math:`G \times \mathfrak g^*` to :math:`T^*G`.

        A covector has the shape of a point and pairs with a tangent by
        ``Re tr(A^H B)``. Of the arrays that stand for it, this is the tangent one.
        """
        q, momentum = self._state(q, momentum)
        entries = matvec(np.linalg.pinv(self.group._frame(q)), momentum)
        return np.ascontiguousarray(entries).view(self.group.dtype).reshape(q.shape)

    def from_cotangent_bundle(self, q: Array, covector: Array, /) -> Array:
        r"""From :math:`T^*G` to :math:`G \times \mathfrak g^*`."""
        return self.group.pullback(q, covector)

    def spatial_momentum(self, q: Array, v: Array, /) -> Array:
        r"""The momentum map of left translations, :math:`\operatorname{Ad}_q^{-T} M v`.

        By Noether's theorem its pairing with :math:`\xi` is conserved if
        :math:`V(\exp(t \xi) q) = V(q)`. On SO(3) it is the angular momentum in the
        fixed frame.
        """
        q, v = self._state(q, v)
        action = self.group.Ad(self.group.inverse(q))
        return matvec(action.swapaxes(-1, -2), self.legendre(v))

    # The symplectic structure

    def symplectic_form(self, v: Array, /) -> Array:
        r"""The matrix of :math:`\omega`, shape ``(..., 2 * dim, 2 * dim)``.

        It does not depend on the position:

        .. math::

            \omega((a, b), (a', b')) = \langle a, b' \rangle - \langle b, a' \rangle
            + \langle v, [a, a'] \rangle.
        """
        twist = np.tensordot(self.legendre(v), self.group.structure_constants, 1)
        gram = np.broadcast_to(self.metric.gram, twist.shape)
        return np.block([[twist, gram], [-gram, np.zeros_like(twist)]])

    def differential(self, f: Function, q: Array, v: Array, /) -> Array:
        """The derivatives of ``f`` along the group and by ``v``, ``(..., 2 * dim)``."""
        group, (q, v) = self.group, self._state(q, v)
        q, v = group._per_direction(q), v[..., None, :]
        axes, lengths = np.eye(group.dim), np.sqrt(group._frobenius_diagonal)
        strides = np.maximum(largest(v * lengths, 1), 1)[..., None] / lengths
        strides = strides[..., 0, :]

        def value(q: Array, v: Array) -> Array:
            q, v = self._state(q, v)
            found = as_array(f(q, v), "The function's value")
            if found.shape != v.shape[:-1]:
                raise GeomechValueError(
                    f"The function gave shape {found.shape} for states with the "
                    f"leading axes {v.shape[:-1]}. It must take any leading axes and "
                    "give one number for each state."
                )
            return found

        along = derivative(
            lambda t: value(group.translate(q, axes / lengths, t), v), self._spacing
        )
        across = derivative(
            lambda t: value(q, v + t * strides[..., None] * axes), self._spacing
        )
        return np.concatenate([along * lengths, across / strides], axis=-1)

    def vector_field(self, f: Function, q: Array, v: Array, /) -> Array:
        r"""The Hamiltonian vector field of ``f``, shape ``(..., 2 * dim)``.

        It is defined by :math:`\omega(X_f, \cdot) = df`, which gives

        .. math::

            a = M^{-1} \partial_v f, \qquad
            b = \operatorname{ad}^*_a v - M^{-1} (e_i f).
        """
        along, across = np.split(self.differential(f, q, v), 2, axis=-1)
        a = self.inverse_legendre(across)
        b = self.metric.ad_star(a, v) - self.inverse_legendre(along)
        return np.concatenate([a, b], axis=-1)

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

    def _state(self, q: Array, v: Array) -> tuple[Array, Array]:
        group = self.group
        q, v = group.as_points(q), self.metric.as_velocity(v)
        batch = common_batch(group.batch_shape(q), v.shape[:-1])
        return (
            np.broadcast_to(q, batch + group.shape),
            np.broadcast_to(v, (*batch, group.dim)),
        )

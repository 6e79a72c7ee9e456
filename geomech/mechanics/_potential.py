"""Potential energies."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Generic, Literal, TypeAlias

from geomech._core.arrays import Array
from geomech._core.errors import GeomechTypeError
from geomech._core.space import P, Space

Reference: TypeAlias = Literal["invariant", "lebesgue"] | Mapping[str, "Reference"]


class Potential(ABC, Generic[P]):
    """A potential energy V on points; as a target, V is minus the log density.

    A subclass defines :meth:`value` and :meth:`gradient` on any leading axes. In typed
    code, derive from ``Potential[geomech.Array]``, or on a product from
    ``Potential[dict[str, geomech.Array]]``.

    Examples
    --------
    >>> import geomech as gm, numpy as np
    >>> class Height(gm.Potential):
    ...     def value(self, q):
    ...         return q[..., 2, 2]
    ...     def gradient(self, q):
    ...         return np.broadcast_to(np.diag([0.0, 0.0, 1.0]), q.shape)
    >>> float(Height().value(np.eye(3)))
    1.0
    """

    reference: Reference | None = None
    """The measure against which ``exp(-V)`` is a density.

    It is ``"invariant"``, ``"lebesgue"``, or on a product a dict of these by factor.
    ``None`` leaves it to the ``reference`` of :func:`sample`, and otherwise means the
    invariant measure.
    """

    @abstractmethod
    def value(self, q: P, /) -> Array:
        """V at each point; the result has the batch's shape."""

    @abstractmethod
    def gradient(self, q: P, /) -> P:
        """The derivative of V by the point's entries, in the point's shape.

        For complex entries it is d/dRe + i d/dIm. Any smooth extension of V off the
        space will do.
        """

    def value_and_gradient(self, q: P, /) -> tuple[Array, P]:
        """Both at once; override it where they share work."""
        return self.value(q), self.gradient(q)

    def hessian_vector(self, q: P, direction: P, /) -> P:
        """The derivative of :meth:`gradient` as the entries move along ``direction``.

        Only the exact force-gradient integrator needs it.
        """
        raise GeomechTypeError(
            f"{type(self).__name__} has no Hessian-vector product. Define "
            "hessian_vector(q, direction) on it, or use the Hessian-free "
            "ForceGradient()."
        )

    def check_space(self, space: Space[P], /) -> None:
        """Raise an error if this potential makes no sense on ``space``.

        A Hamiltonian calls it once, when it is built. The default accepts any space.
        """
        return

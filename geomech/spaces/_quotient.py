"""Quotients whose points are representatives in the group."""

from functools import cached_property

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from geomech._core.arrays import Array, adjoint, real_view
from geomech._core.errors import GeomechTypeError, GeomechValueError
from geomech.groups import MatrixLieGroup
from geomech.metrics._exponential import Exponential, as_exponential
from geomech.spaces._generic import logs_of_cosets
from geomech.spaces._homogeneous import HomogeneousSpace


class Quotient(HomogeneousSpace):
    r"""The space G/K of cosets :math:`g K`, each given by any of its elements.

    K is the connected subgroup with the given algebra. A density must be K-invariant:
    :math:`f(g k) = f(g)`.

    Parameters
    ----------
    group : MatrixLieGroup
        The group G.
    subalgebra : array_like, shape (m, group.dim) or (m, n, n)
        A basis of the algebra of K, as coordinates or as matrices.
    inner_product : array_like, shape (group.dim, group.dim) or (group.dim,), optional
        A K-invariant Gram matrix on the whole algebra, or its diagonal. The default is
        :math:`\operatorname{Re}\operatorname{tr}(A^H B)`, averaged over K. It must be
        positive on the orthogonal complement of K's algebra. On that algebra it need
        only be non-degenerate, so the Killing form serves a non-compact group.
    exponential : Exponential, optional
        What the drift uses for exp; by default the exact one. With an approximation
        the drift is reversible and preserves volume, but need not be symplectic.

    Examples
    --------
    >>> import geomech as gm, numpy as np
    >>> torus = [np.diag([1j, -1j, 0]), np.diag([0, 1j, -1j])]
    >>> flags = gm.Quotient(gm.SU(3), torus)
    >>> flags.dim, flags.shape
    (6, (3, 3))
    >>> killing = gm.SL(2).killing_form
    >>> plane = gm.Quotient(gm.SL(2), gm.SO(2).basis, inner_product=killing)
    >>> plane.dim, plane.is_naturally_reductive
    (2, True)
    """

    _has_representatives = True

    exponential: Exponential
    """What the drift uses for exp."""

    def __init__(
        self,
        group: MatrixLieGroup,
        subalgebra: ArrayLike,
        *,
        inner_product: ArrayLike | None = None,
        exponential: Exponential | None = None,
    ) -> None:
        if not isinstance(group, MatrixLieGroup):
            raise GeomechTypeError(
                f"Quotient needs a group of matrices, such as geomech.SO(3), not "
                f"{group!r}. For any other group, subclass HomogeneousSpace."
            )
        self.exponential = as_exponential(exponential)
        self.exponential.check_group(group)
        super().__init__(group, subalgebra, inner_product=inner_product)
        if self.exponential.order is not None:
            if not group.is_unimodular:
                raise GeomechValueError(
                    f"{group!r} is not unimodular, so on its quotients {exponential!r} "
                    "would not preserve volume. Use the exact exponential."
                )
            self.drift_order = self.drift_order or self.exponential.order

    def __repr__(self) -> str:
        if type(self.exponential) is Exponential:
            return super().__repr__()
        return f"{super().__repr__()[:-1]}, exponential={self.exponential!r})"

    def quotient_map(self, g: Array, /) -> Array:
        """The element itself, which represents its coset."""
        return g

    def lift(self, points: Array, /) -> Array:
        """The points, which are already group elements."""
        return points

    def drift(self, q: Array, v: Array, t: float, /) -> tuple[Array, Array]:
        if self.is_naturally_reductive:
            return self.exponential.translate(self.group, q, v, t), v
        return self._reduction.drift(q, v, t, self.exponential)

    def pullback(self, q: Array, gradient: Array, /) -> Array:
        return self.group.pullback(q, gradient)

    def tangent(self, q: Array, v: Array, /) -> Array:
        return self.group.tangent(q, v)

    def force_rate(self, q: Array, v: Array, gradient: Array, /) -> Array:
        return self.force(self.tangent(q, v), gradient)  # the force is linear in q

    def random_representative(
        self, points: Array, rng: np.random.Generator, /
    ) -> Array:
        return self._reduction.along_fibre(points, rng)

    def features(self, points: Array, /) -> dict[str, Array]:
        """Linearly independent functions of the coset alone.

        They are entries of ``g x``, ``g A g^-1``, ``g B g^H`` and ``g C g^T``, for a
        fixed vector x and fixed matrices that K leaves unchanged.
        """
        return {"invariants": self._invariants(points)[..., self._informative]}

    def _project(self, stack: Array) -> Array:
        return self.group._project(stack)

    def _faults(self, stack: Array) -> dict[str, Array]:
        return self.group._faults(stack)

    def _contains(self, stack: Array, atol: float) -> Array:
        return self.group._contains(stack, atol)

    def _scales(self, points: Array) -> Array:
        return self.group._scales(points)

    @property
    def _searches(self) -> bool:
        return self.group._searches

    def _unusable(self, stack: Array) -> dict[str, Array]:
        singular = np.linalg.slogdet(stack)[0] == 0
        return {"is singular; give an invertible matrix": singular}

    def _embed(self, points: Array) -> Array:
        return self._invariants(points)

    def _image_scales(self, embedded: Array) -> Array:
        return np.ones(embedded.shape)

    def _element(self, point: Array) -> Array:
        return (
            point if self.contains(point, atol=1e-13) else self._project(point[None])[0]
        )

    def _logs(self, centre: Array, points: Array) -> Array:
        assert isinstance(self.group, MatrixLieGroup)
        return logs_of_cosets(self.group, self._reduction, centre, points)

    def _invariants(self, g: Array) -> Array:
        vector, commuting, another, hermitian, bilinear = self._fixed_tensors
        inverse = self.group.inverse(g)
        parts = (
            g @ vector,
            g @ commuting @ inverse,
            g @ another @ inverse,  # one matrix alone has a centraliser larger than K
            g @ hermitian @ adjoint(g),
            g @ bilinear @ g.swapaxes(-1, -2),
        )
        return np.concatenate([real_view(part, 2) for part in parts], axis=-1)

    @cached_property
    def _fixed_tensors(self) -> list[Array]:
        """A generic solution T of ``x T + T y(x) = 0`` on k, for each kind of y."""
        n, rng = self.shape[0], np.random.default_rng(0)
        xs = self.group.hat(self.subalgebra)
        xs = xs / np.linalg.norm(xs, axis=(1, 2), keepdims=True)
        tensors = []
        for ys in (np.zeros((len(xs), 1, 1)), -xs, -xs, adjoint(xs), xs.swapaxes(1, 2)):
            width = ys.shape[-1]
            square = np.zeros((n * width,) * 2, self.dtype)
            for x, y in zip(xs, ys, strict=True):
                action = np.kron(x, np.eye(width)) + np.kron(np.eye(n), y.T)
                square += adjoint(action) @ action
            values, vectors = np.linalg.eigh(square)
            fixed = vectors[:, values < 1e-11]
            tensor = fixed @ (adjoint(fixed) @ rng.standard_normal(n * width))
            tensors.append(tensor.reshape(n, width))
        return tensors

    @cached_property
    def _informative(self) -> Array:
        """The invariants that are neither constant nor combinations of the others."""
        count = 2 * len(self._invariants(self.group.identity))
        values = self._invariants(self.random_start((count,), np.random.default_rng(0)))
        triangle, order = scipy.linalg.qr(values - values[0], mode="r", pivoting=True)
        sizes = np.abs(np.diagonal(triangle))
        return np.sort(order[sizes > 1e-7 * np.abs(values).max()])

"""The abstract Lie group."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike

from geomech._core.array_space import ArraySpace
from geomech._core.arrays import (
    Array,
    Shape,
    derivative,
    frozen,
    largest,
    matvec,
    real_view,
)
from geomech._core.sample import Function, Sample
from geomech._core.spec import real
from geomech._core.validation import as_count, as_shape, require_memory
from geomech.groups._mean import feature_alignment, group_mean
from geomech.groups._search import bounded_entries, nearest_element, scales_by_kind


class LieGroup(ArraySpace):
    r"""A connected Lie group whose elements are arrays.

    Elements of the algebra are real coordinate vectors of length ``dim``, and all
    velocities are left-trivialised: :math:`\dot q = q v`. Every method takes any
    leading axes, which broadcast.

    A subclass gives :meth:`product`, :meth:`inverse`, :meth:`exp` and :meth:`log`. The
    rest is derived from them, by finite differences where needed. For a group of
    matrices, subclass :class:`MatrixLieGroup`, which needs only a basis.

    Parameters
    ----------
    dim : int
        The dimension of the group.
    shape : tuple of int
        The shape of one element.
    dtype : {float, complex}
        The type of its entries.
    """

    def __init__(self, *, dim: int, shape: Shape, dtype: DTypeLike = float) -> None:
        dim, shape = as_count(dim, "dim"), as_shape(shape, "shape", 1)
        super().__init__(dim=dim, shape=shape, dtype=np.result_type(dtype, float))

    def __repr__(self) -> str:
        return f"{type(self).__name__}(dim={self.dim}, shape={self.shape})"

    @abstractmethod
    def product(self, a: Array, b: Array, /) -> Array:
        """The group product ``a b``."""

    @abstractmethod
    def inverse(self, q: Array, /) -> Array:
        """The inverse of each element."""

    @abstractmethod
    def exp(self, v: Array, /) -> Array:
        """The group exponential of coordinates ``v``, shape ``(..., dim)``.

        It follows a one-parameter subgroup, which is a geodesic only for a
        bi-invariant metric.
        """

    @abstractmethod
    def log(self, q: Array, /) -> Array:
        """Coordinates ``v`` with ``exp(v) = q``, on the principal branch."""

    @cached_property
    def identity(self) -> Array:
        """The neutral element."""
        return frozen(self.exp(np.zeros(self.dim)))

    @cached_property
    def basis(self) -> Array:
        """The basis of the algebra as tangents at the identity, ``(dim, *shape)``."""
        size = self.dim * self._spec.nbytes
        require_memory(size, f"The basis of {self!r}", "Use hat and vee instead.")
        return frozen(self._make_basis())

    @property
    def is_compact(self) -> bool:
        """Whether the group is compact; by default, whether it is also semisimple."""
        return bool(np.linalg.eigvalsh(self.killing_form)[-1] < -1e-8)

    @cached_property
    def is_unimodular(self) -> bool:
        """Whether left and right Haar measure agree."""
        size = largest(self.structure_constants, 3)
        return bool(largest(self._ad_traces, 1) <= 1e-9 * size)

    def hat(self, v: Array, /) -> Array:
        """The element of the algebra with coordinates ``v``, in a point's shape."""
        flat = v @ self.basis.reshape(self.dim, -1)
        return np.asarray(flat.reshape(v.shape[:-1] + self.shape))

    def vee(self, x: Array, /) -> Array:
        """The coordinates of the algebra element nearest ``x``; undoes :meth:`hat`."""
        return np.asarray(real_view(x, len(self.shape)) @ self._dual_basis)

    def translate(self, q: Array, v: Array, t: float = 1.0, /) -> Array:
        """Move along a one-parameter subgroup: ``q exp(t v)``."""
        return self.product(q, self.exp(t * v))

    def tangent(self, q: Array, v: Array, /) -> Array:
        """The rate of change of the entries of ``q exp(t v)`` at ``t = 0``."""
        speed = np.maximum(largest(v, 1), 1e-300)
        slope = derivative(lambda t: self.translate(q, v / speed[..., None], t))
        return np.asarray(slope * speed.reshape(speed.shape + (1,) * len(self.shape)))

    def maurer_cartan(self, q: Array, tangent: Array, /) -> Array:
        r"""The coordinates of :math:`q^{-1} \dot q`; undoes :meth:`tangent`."""
        frame = self._frame(q)
        finite = np.isfinite(frame).all(axis=(-2, -1), keepdims=True)
        dual = np.linalg.pinv(np.where(finite, frame, 0.0)).swapaxes(-1, -2)
        dual = np.where(finite, dual, np.nan)
        return matvec(dual, real_view(tangent, len(self.shape)))

    def pullback(self, q: Array, gradient: Array, /) -> Array:
        r"""The derivatives :math:`e_i V = \frac{d}{dt} V(q \exp(t \xi_i))` at zero.

        ``gradient`` is the derivative of V by the entries of ``q``; for complex
        entries, d/dRe + i d/dIm.
        """
        return matvec(self._frame(q), real_view(gradient, len(self.shape)))

    def Ad(self, q: Array, /) -> Array:
        r"""The matrix of :math:`v \mapsto q v q^{-1}`, shape ``(..., dim, dim)``."""
        q = self._per_direction(q)
        inverse, axes = self.inverse(q), np.eye(self.dim)
        rates = derivative(
            lambda t: self.product(self.translate(q, axes, t), inverse), 1e-3
        )
        return self.vee(rates).swapaxes(-1, -2)

    def ad(self, v: Array, /) -> Array:
        r"""The matrix of :math:`w \mapsto [v, w]`, shape ``(..., dim, dim)``."""
        return np.tensordot(v, self.structure_constants, (-1, 1))

    def jacobian(
        self, v: Array, /, *, side: Literal["right", "left"] = "right"
    ) -> Array:
        r"""The derivative of :meth:`exp`, as a matrix on coordinates.

        To first order in :math:`\delta`,

        .. math:: \exp(v + \delta) = \exp(v) \exp(J_r \delta)
                  = \exp(J_l \delta) \exp(v),

        where :math:`J_l(v) = J_r(-v) = \sum_k \operatorname{ad}_v^k / (k + 1)!`. The
        derivative of :meth:`log` is its inverse.

        Parameters
        ----------
        v : array_like, shape (..., dim)
            Coordinates in :attr:`basis`.
        side : {"right", "left"}
            The side of ``exp(v)`` on which the small factor stands.

        Returns
        -------
        ndarray, shape (..., dim, dim)

        Examples
        --------
        >>> import geomech as gm
        >>> gm.SE(2).jacobian([0, 2, 0])[:, 0]  # a turn adds a sideways step
        array([1., 0., 1.])
        """
        from geomech.groups._jacobian import jacobian

        with np.errstate(all="ignore"):
            return np.asarray(jacobian(np, self, v, side=side))

    def bracket(self, u: Array, v: Array, /) -> Array:
        """The Lie bracket ``[u, v]``, in coordinates."""
        return matvec(self.ad(u), v)

    @cached_property
    def structure_constants(self) -> Array:
        r"""``c[k, i, j]`` with :math:`[\xi_i, \xi_j] = \sum_k c^k_{ij} \xi_k`."""
        what = f"The structure constants of {self!r}"
        require_memory(32 * self.dim**3, what, "Use bracket instead.")
        constants = self._make_structure_constants()
        return frozen((constants - constants.swapaxes(1, 2)) / 2)

    @cached_property
    def killing_form(self) -> Array:
        r"""The matrix of :math:`B(u, v) = \operatorname{tr}(ad_u ad_v)`."""
        constants = self.structure_constants
        return frozen(np.tensordot(constants, constants, ((0, 2), (2, 0))))

    def log_det_Ad(self, q: Array, /) -> Array:
        """``log |det Ad(q)|``, the log density of right against left Haar measure."""
        if self.is_unimodular:
            return np.zeros(self.batch_shape(q))
        return np.asarray(np.linalg.slogdet(self.Ad(q))[1])

    def restore(self, q: Array, /) -> Array:
        """Cheaply remove the rounding error that a long product has gathered."""
        return q

    def random_start(self, size: Shape, rng: np.random.Generator, /) -> Array:
        """Haar draws on a compact group; otherwise points around the identity."""
        shape, lengths = (*size, self.dim), np.sqrt(self._frobenius_diagonal)
        if not self.is_compact:
            spread = 1 / (lengths * math.sqrt(2 * self.shape[0]))
            return self.exp(spread * rng.uniform(-1, 1, shape))
        # A product of wide random factors tends to Haar measure at a geometric rate,
        # here by a factor of two or more each time.
        q = self.identity
        for _ in range(54):
            q = self.translate(q, rng.standard_normal(shape) / lengths, 10.0)
        return self.restore(q)

    def mean(self, points: Array, /) -> Array:
        """The group mean: the element m for which ``log(m^-1 q)`` averages to zero.

        It moves with the frame: the mean of ``a q b`` is ``a m b``. Points that have no
        one centre bring a :class:`SamplingWarning`.
        """
        with np.errstate(all="ignore"):
            return group_mean(self, self._sample(points))

    @property
    def _turning_entries(self) -> Array:
        """A mask of the entries that a translation leaves alone, if there are any."""
        return self._bounded_entries | (not self._bounded_entries.any())

    def _alignment(self, sample: Sample, centre: Array) -> Function | None:
        """Each row's cosines from the centre, where the group has circles."""
        return feature_alignment(self, sample) if self.is_compact else None

    @property
    def _searches(self) -> bool:
        return True

    def _project(self, stack: Array) -> Array:
        return nearest_element(self, stack, scales=self._scales(stack))

    def _scales(self, points: Array) -> Array:
        return scales_by_kind(points, self._bounded_entries)

    @cached_property
    def _bounded_entries(self) -> Array:
        return bounded_entries(self)

    @cached_property
    def _amplifies_rounding(self) -> bool:
        """See ``Geometry``. Only a group that can restore itself has any use for it."""
        return type(self).restore is not LieGroup.restore and not self.is_compact

    def _mended(self, q: Array) -> tuple[Array, Array]:
        restored = self.restore(q)
        return restored, ~self._is_finite(restored)

    def _make_basis(self) -> Array:
        return derivative(lambda t: self.exp(t * np.eye(self.dim)))

    def _make_structure_constants(self) -> Array:
        lengths = np.sqrt(self._frobenius_diagonal)
        ads = derivative(lambda t: self.Ad(self.exp(t * np.diag(1 / lengths))), 1e-2)
        return np.asarray(ads.swapaxes(0, 1) * lengths[:, None])

    @cached_property
    def _dual_basis(self) -> Array:
        dual = np.linalg.pinv(real_view(self.basis, len(self.shape)))
        # Rounding in place of a zero would leak a long translation into an angle.
        return np.where(np.abs(dual) > 1e-14 * np.abs(dual).max(axis=0), dual, 0.0)

    @cached_property
    def _frobenius(self) -> Array:
        """The Gram matrix of Re tr(A^H B), as a vector if it is diagonal."""
        flat = real_view(self.basis, len(self.shape))
        gram = flat @ flat.T
        diagonal = np.diagonal(gram)
        tolerance = 1e-14 * np.sqrt(np.outer(diagonal, diagonal))
        return diagonal if (abs(gram - np.diag(diagonal)) <= tolerance).all() else gram

    @property
    def _frobenius_diagonal(self) -> Array:
        gram = self._frobenius
        return gram if gram.ndim == 1 else np.diagonal(gram)

    @cached_property
    def _ad_traces(self) -> Array:
        """tr ad of each basis element: the derivative of :meth:`log_det_Ad`."""
        return np.asarray(np.trace(self.structure_constants, axis1=0, axis2=2))

    @cached_property
    def _reach(self) -> Array:
        """The largest spread that each coordinate can usefully have."""
        lengths = np.sqrt(self._frobenius_diagonal)
        return np.asarray(1.5 / lengths if self.is_compact else np.inf * lengths)

    def _argument_spec(self, kind: str) -> Any:
        return real((self.dim,)) if kind == "velocity" else self._spec

    def _twins(self) -> dict[str, Callable[..., Any]]:
        import jax.numpy as jnp

        from geomech.groups._jacobian import jacobian
        from geomech.groups._traced import twins

        return twins(self) | {"jacobian": partial(jacobian, jnp, self)}

    def _per_direction(self, q: Array) -> Array:
        return np.expand_dims(self.as_points(q), -1 - len(self.shape))

    def _frame(self, q: Array) -> Array:
        """The left-invariant frame at ``q`` as real rows, ``(..., dim, entries)``."""
        rates = self.tangent(self._per_direction(q), np.eye(self.dim))
        return real_view(rates, len(self.shape))

"""Exponential families on unit vectors and orthonormal frames."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from geomech._core.arguments import Checked
from geomech._core.arrays import Array, Shape, fingerprint, frozen
from geomech._core.errors import GeomechValueError
from geomech._core.space import Space
from geomech._core.spec import real
from geomech._core.validation import as_finite, as_real
from geomech._kernels.vectors import dot
from geomech.groups import SO
from geomech.mechanics import Potential
from geomech.spaces import Grassmann, Sphere, Stiefel
from geomech.targets._arguments import as_symmetric, unsuitable


class _Quadratic(Checked, Potential[Array]):
    """``V = -<C, X> - tr(B X^T A X)``, where either term may be absent.

    A point is a vector or a frame. A and B are symmetric, or vectors for diagonals.
    """

    reference = "invariant"

    def __init__(
        self, shape: Shape, c: Array | None, a: Array | None, b: Array | None = None
    ) -> None:
        self._shape = shape
        self._slope = None if c is None else -c
        self._rows, self._columns = None if a is None else -2 * a, b

    def value(self, q: Array, /) -> Array:
        if self._rows is None:
            return dot(q, self.gradient(q), len(self._shape))
        return self.value_and_gradient(q)[0]

    def gradient(self, q: Array, /) -> Array:
        gradient = self.hessian_vector(q, q)
        if self._slope is not None:
            gradient += self._slope
        return gradient

    def value_and_gradient(self, q: Array, /) -> tuple[Array, Array]:
        gradient = self.gradient(q)
        doubled = gradient if self._slope is None else gradient + self._slope
        return np.asarray(0.5 * dot(q, doubled, len(self._shape))), gradient

    def hessian_vector(self, q: Array, direction: Array, /) -> Array:
        x, a, b = direction, self._rows, self._columns
        if a is None:
            return np.zeros(x.shape)
        if len(self._shape) == 1:
            return np.asarray(x * a if a.ndim == 1 else x @ a)
        rate = a[:, None] * x if a.ndim == 1 else a @ x
        if b is not None:
            rate = rate * b if b.ndim == 1 else rate @ b
        return np.asarray(rate)

    def check_space(self, space: Space[Array], /) -> None:
        n, *columns = self._shape
        if not columns:
            fits, wanted = isinstance(space, Sphere), f"Sphere({n - 1})"
        else:
            fits = isinstance(space, Stiefel | SO | Grassmann)
            wanted = f"Stiefel({n}, {columns[0]})" + f" or SO({n})" * (columns == [n])
        if not fits or getattr(space, "shape", None) != self._shape:
            raise unsuitable(self, space, wanted)
        if isinstance(space, Grassmann) and not self._depends_only_on_span():
            raise GeomechValueError(
                f"This {type(self).__name__} is not K-invariant on {space!r}: it "
                f"depends on the frame, and not only on its span. Use {wanted}."
            )

    def _twins(self) -> dict[str, Callable[..., Any]]:
        from geomech._jax import targets

        terms = self._slope, self._rows, self._columns
        return {"value": partial(targets.quadratic, len(self._shape), *terms)}

    def _argument_spec(self, kind: str) -> Any:
        return real(self._shape)

    def _depends_only_on_span(self) -> bool:
        if self._slope is not None and self._slope.any():
            return False
        if self._columns is None:
            return True
        b = self._columns if self._columns.ndim == 2 else np.diag(self._columns)
        return bool((b == b[0, 0] * np.eye(len(b))).all())


class VonMisesFisher(_Quadratic):
    r"""The density :math:`\exp(\kappa\, \mu^T x)` on the sphere.

    Parameters
    ----------
    mean : array_like, shape (n,)
        The mean direction :math:`\mu`, which is scaled to unit length.
    concentration : float
        :math:`\kappa \ge 0`.

    Examples
    --------
    >>> import geomech as gm, numpy as np
    >>> float(gm.VonMisesFisher([0, 0, 1], 5.0).value(np.array([0.0, 0.0, 1.0])))
    -5.0
    """

    def __init__(self, mean: ArrayLike, concentration: float) -> None:
        direction = as_finite(mean, "mean")
        if direction.ndim != 1 or len(direction) < 2:
            raise GeomechValueError(
                f"mean has shape {direction.shape}; give a vector of two or more "
                "entries. For frames, use MatrixFisher."
            )
        if not direction.any():
            raise GeomechValueError("mean is zero; give a unit vector.")
        self.concentration = as_real(concentration, "concentration")
        if self.concentration < 0:
            raise GeomechValueError(
                f"concentration must not be negative, but is {concentration}; change "
                "the sign of mean instead."
            )
        direction = direction / np.abs(direction).max()
        self.mean = frozen(direction / np.linalg.norm(direction))
        super().__init__(self.mean.shape, self.concentration * self.mean, None)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({fingerprint(self.mean)}, {self.concentration})"


class Bingham(_Quadratic):
    r"""The density :math:`\exp(x^T A x)` on the sphere, the same at x and -x.

    Parameters
    ----------
    matrix : array_like, shape (n, n) or (n,)
        The symmetric matrix :math:`A`, or its diagonal. The modes lie along the
        eigenvector of its largest eigenvalue.

    Examples
    --------
    >>> import geomech as gm, numpy as np
    >>> gm.Bingham([3.0, 1.0]).value(np.eye(2))
    array([-3., -1.])
    """

    def __init__(self, matrix: ArrayLike) -> None:
        self.matrix = as_symmetric(matrix, "matrix")
        super().__init__(self.matrix.shape[:1], None, self.matrix)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({fingerprint(self.matrix)})"


class MatrixFisher(_Quadratic):
    r"""The density :math:`\exp \operatorname{tr}(F^T X)` on frames or rotations.

    Parameters
    ----------
    matrix : array_like, shape (n, k)
        :math:`F`. The space is ``Stiefel(n, k)``, or ``SO(n)`` if it is square.

    Examples
    --------
    >>> import geomech as gm, numpy as np
    >>> float(gm.MatrixFisher(np.diag([3.0, 2.0, 1.0])).value(np.eye(3)))
    -6.0
    """

    def __init__(self, matrix: ArrayLike) -> None:
        self.matrix = _as_tall(matrix, "matrix")
        super().__init__(self.matrix.shape, self.matrix, None)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({fingerprint(self.matrix)})"


class MatrixBinghamVonMisesFisher(_Quadratic):
    r"""The density :math:`\exp \operatorname{tr}(C^T X + B X^T A X)` on frames.

    The space is ``Stiefel(n, k)``, or ``SO(n)`` if k = n. If C is zero and B is a
    multiple of the identity, only the span counts and ``Grassmann(n, k)`` fits too.

    Parameters
    ----------
    a : array_like, shape (n, n) or (n,)
        The symmetric matrix :math:`A`, or its diagonal.
    b : array_like, shape (k, k) or (k,)
        The symmetric matrix :math:`B`, or its diagonal.
    c : array_like, shape (n, k), optional
        The matrix :math:`C`; zero by default.

    Examples
    --------
    >>> import geomech as gm, numpy as np
    >>> target = gm.MatrixBinghamVonMisesFisher([3.0, 2.0, 1.0], [1.0, 0.5])
    >>> float(target.value(np.eye(3)[:, :2]))
    -4.0
    """

    def __init__(self, a: ArrayLike, b: ArrayLike, c: ArrayLike | None = None) -> None:
        self.a, self.b = as_symmetric(a, "a"), as_symmetric(b, "b")
        shape = (len(self.a), len(self.b))
        if shape[0] < shape[1]:
            raise GeomechValueError(
                f"a has size {shape[0]} and b has size {shape[1]}, but a frame has no "
                "more columns than rows. Swap a and b."
            )
        self.c = _as_tall(np.zeros(shape) if c is None else c, "c")
        if self.c.shape != shape:
            raise GeomechValueError(
                f"c has shape {self.c.shape}, but a and b make it {shape}."
            )
        super().__init__(shape, None if c is None else self.c, self.a, self.b)

    def __repr__(self) -> str:
        arrays = ", ".join(map(fingerprint, (self.a, self.b, self.c)))
        return f"{type(self).__name__}({arrays})"


def _as_tall(value: ArrayLike, name: str) -> Array:
    matrix = as_finite(value, name)
    if matrix.ndim != 2 or not matrix.shape[0] >= matrix.shape[1] > 0:
        raise GeomechValueError(
            f"{name} has shape {matrix.shape}; give an n x k matrix with n >= k, in "
            "the shape of a frame."
        )
    return frozen(matrix)

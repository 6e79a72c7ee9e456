"""The block triangular form of a matrix group, by which its tolerances are judged.

A pose holds a rotation, whose entries are at most one, beside a translation of any
size. One norm for both would hide every error in the rotation.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components

from geomech._core.arrays import Array, expand
from geomech._kernels import matrices


class Blocks:
    """The finest block triangular form that all matrices with a given support share.

    A *part* of a matrix is the entries in one block's rows and one block's columns.
    """

    def __init__(self, support: Array) -> None:
        n = len(support)
        self.count, labels = connected_components(support, connection="strong")
        reached = support | np.eye(n, dtype=bool)
        for _ in range(n.bit_length() if self.count > 1 else 0):
            reached = reached.astype(float) @ reached > 0
        self.diagonal: Array = labels[:, None] == labels
        self.above: Array = reached & ~self.diagonal
        # In this order of rows and columns, the form is upper triangular.
        self._order = np.lexsort((labels, -reached.sum(axis=1)))
        self._undo = np.argsort(self._order)
        starts = np.diff(labels[self._order], prepend=-1) != 0
        self._starts = np.flatnonzero(starts)
        self._labels = (np.cumsum(starts) - 1)[self._undo]
        self._ordered = bool((self._order == np.arange(n)).all())
        self.indices: list[Array] = np.split(self._order, self._starts[1:])

    def sizes(self, q: Array) -> Array:
        """At each entry, the largest absolute entry of its part."""
        rows = np.maximum.reduceat(np.abs(q[..., self._order, :]), self._starts, -2)
        parts = np.maximum.reduceat(rows[..., self._order], self._starts, -1)
        return np.asarray(parts[..., self._labels[:, None], self._labels])

    def scales(self, q: Array) -> Array:
        """What the error of each entry of a group element is relative to."""
        sizes = self.sizes(q)
        shifts = sizes * self.above
        # A position that is a velocity times a time inherits the rounding of both.
        outer = np.maximum(np.maximum(sizes, shifts @ shifts), 1)
        return np.where(self.diagonal, np.maximum(sizes, 1e-300), outer)

    def inverse(self, q: Array) -> Array:
        """Invert without pivoting one part into another; NaN for a singular matrix."""
        if not self._ordered:
            q = q[..., self._order[:, None], self._order]
        try:
            inverse = np.linalg.inv(q)
        except np.linalg.LinAlgError:
            with np.errstate(all="ignore"):
                singular = expand(~np.isfinite(np.linalg.slogdet(q)[1]), q)
            inverse = np.linalg.inv(np.where(singular, np.eye(q.shape[-1]), q))
            inverse = np.where(singular, np.nan, inverse)
        if not self._ordered:
            inverse = inverse[..., self._undo[:, None], self._undo]
        return np.asarray(inverse)

    def exp(self, x: Array) -> Array:
        """The exponential, in units that make the parts above the diagonal small.

        Otherwise a long translation costs squarings, each of which doubles the error.
        """
        bits = np.where(self.above, np.frexp(self.sizes(x))[1], -(2**20))
        units = np.zeros(x.shape[:-1], dtype=int)
        for _ in range(self.count - 1):
            units = np.maximum((units[..., :, None] + bits).max(axis=-2), 0)
        powers = np.clip(units[..., :, None] - units[..., None, :], -1022, 1022)
        factors = np.ldexp(1.0, np.where(self.above, powers, 0))
        return np.asarray(matrices.exp(x * factors) / factors)


def blocks_of(basis: Array) -> Blocks:
    """The form of the group that a basis generates."""
    sizes = np.abs(basis)
    return Blocks((sizes > 1e-14 * sizes.max(axis=(1, 2), keepdims=True)).any(axis=0))

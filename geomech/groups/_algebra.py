"""What can be read off a basis of matrices."""

from fractions import Fraction

import numpy as np
import scipy.linalg

from geomech._core.arrays import Array, real_view
from geomech._core.errors import GeomechValueError
from geomech._core.validation import as_array, as_finite, require_memory


def checked_basis(value: object) -> Array:
    """A user's basis, once it is known to span a real Lie algebra."""
    basis = as_array(value, "basis", None)
    if basis.ndim != 3 or basis.shape[1] != basis.shape[2] or not basis.size:
        raise GeomechValueError(
            f"basis has shape {basis.shape}; give square matrices stacked as "
            "(dim, n, n)."
        )
    require_memory(6 * basis.nbytes, "Checking this basis", "Check its shape.")
    basis = as_finite(basis, "basis", None)
    lengths = np.linalg.norm(basis, axis=(1, 2))
    unit = basis / np.where(lengths > 0, lengths, 1)[:, None, None]
    span = scipy.linalg.orth(real_view(unit, 2).T, rcond=1e-10)
    if span.shape[1] < len(basis):
        raise GeomechValueError(
            f"The {len(basis)} matrices of basis are linearly dependent over the "
            f"reals: they span {span.shape[1]} dimensions. Drop the redundant ones."
        )
    for i, x in enumerate(unit):
        brackets = real_view(x @ unit - unit @ x, 2)
        outside = np.linalg.norm(brackets - brackets @ span @ span.T, axis=-1)
        if outside.max() > 1e-9:
            raise GeomechValueError(
                f"basis is not closed under the bracket: the commutator of elements "
                f"{i} and {outside.argmax()} lies outside its real span. Add the "
                "missing directions."
            )
    return basis


def generates_compact_group(basis: Array, constants: Array, killing: Array) -> bool:
    """Whether the Killing form is negative off the centre, and the centre a torus."""
    dim = len(basis)
    lengths = np.linalg.norm(basis, axis=(1, 2))
    scaled = constants * lengths[:, None, None] / np.outer(lengths, lengths)
    _, singular, directions = np.linalg.svd(
        scaled.reshape(-1, dim), full_matrices=False
    )
    centre = directions[singular < 1e-9] / lengths
    eigenvalues = np.linalg.eigvalsh(killing / np.outer(lengths, lengths))
    if np.count_nonzero(eigenvalues < -1e-9) != dim - len(centre):
        return False
    return not len(centre) or _generates_torus(np.tensordot(centre, basis, 1))


def _generates_torus(commuting: Array) -> bool:
    mixture = np.random.default_rng(0).standard_normal(len(commuting))
    _, vectors = np.linalg.eig(np.tensordot(mixture, commuting, 1))
    if np.linalg.cond(vectors) > 1e6:
        return False
    weights = np.diagonal(np.linalg.solve(vectors, commuting @ vectors), 0, 1, 2)
    if np.abs(weights.real).max() > 1e-9:
        return False
    # The subgroup closes up exactly when its frequencies span a rational subspace.
    pivots = scipy.linalg.qr(weights.imag, pivoting=True)[2][: len(commuting)]
    ratios = np.linalg.solve(weights.imag[:, pivots], weights.imag).ravel().tolist()
    return all(abs(Fraction(r).limit_denominator(1000) - r) < 1e-10 for r in ratios)

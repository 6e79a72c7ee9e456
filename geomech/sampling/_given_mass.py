"""A mass that the user gives."""

from typing import Any, cast

import numpy as np
import scipy.sparse

from geomech._core import tree
from geomech._core.arrays import fingerprint
from geomech._core.errors import GeomechValueError
from geomech._core.validation import as_finite
from geomech.adaptation._state import Preconditioner
from geomech.drifts._actions import has_action
from geomech.drifts._layout import FREE
from geomech.drifts._motion import Motion
from geomech.transitions._mass import Dense, Diagonal, Mass, Sparse


def given_mass(value: Any, home: Motion, init: Any) -> Preconditioner:
    """The mass, with the action about the first position of ``init``, if any."""
    motion = home
    if init is not None:
        first = tree.take(init, 0)
        motion = home.about(
            [
                np.array(f.of(first)) if has_action(f.given) else None
                for f in home.factors
            ]
        )
    for factor, span in zip(motion.factors, motion.spans, strict=True):
        if motion.blocks[span.start] != FREE:
            raise GeomechValueError(
                f"On {factor.given!r} the coordinates of mass are those at init; give "
                "an init."
                if has_action(factor.given)
                else f"{factor.given!r} keeps its own geodesics, which no other mass "
                "fits. Pass its group in its place, or leave mass out."
            )
    matrix, order = _checked(value, motion), motion.nested_order
    try:
        return Preconditioner(motion.centres, _simplest(matrix[order][:, order]))
    except np.linalg.LinAlgError:
        raise GeomechValueError(
            "mass is not positive definite; give a precision matrix whose eigenvalues "
            "are all above zero. A Hessian with a flat direction needs a prior's "
            "precision added."
        ) from None


def mass_fingerprint(mass: Mass) -> list[str]:
    """To a few digits, so that a mass that is computed anew is recognised."""
    return [fingerprint(a.astype(np.float32)) for a in mass.arrays().values()]


def _checked(value: Any, motion: Motion) -> Any:
    matrix: Any
    if scipy.sparse.issparse(value):
        matrix = scipy.sparse.csr_array(cast(Any, value), copy=True)
        matrix.data = as_finite(matrix.data, "mass")
    else:
        matrix = as_finite(value, "mass")
    if matrix.shape != (size := motion.size, size):
        hint = " For a diagonal, pass np.diag(mass)." * (matrix.shape == (size,))
        raise GeomechValueError(
            f"mass has shape {matrix.shape}, but {motion!r} has {size} dimensions; "
            f"give a matrix of that size, {size} x {size}.{hint}"
        )
    diagonal = np.abs(matrix.diagonal())
    scales = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
    if abs((matrix - matrix.T) * scales * scales[:, None]).max() > 1e-6:
        raise GeomechValueError(
            "mass is not symmetric; give a symmetric positive definite matrix, such as "
            "(M + M.T) / 2."
        )
    return (matrix + matrix.T) / 2


def _simplest(matrix: Any) -> Mass:
    diagonal, is_sparse = np.array(matrix.diagonal()), scipy.sparse.issparse(matrix)
    entries = matrix.count_nonzero() if is_sparse else np.count_nonzero(matrix)
    if entries == np.count_nonzero(diagonal):
        return Diagonal(diagonal)
    return Sparse(matrix) if is_sparse else Dense(matrix)

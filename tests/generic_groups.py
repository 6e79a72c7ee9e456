"""Groups that users would build from a basis."""

import numpy as np

import geomech as gm


def unit(n, row, column):
    return np.outer(np.eye(n)[row], np.eye(n)[column])


def with_shifts(linear, columns, *extra):
    """A linear algebra in the corner, with some columns of translations beside it."""
    size = len(linear[0])
    n = size + columns
    shifts = [unit(n, i, j) for j in range(size, n) for i in range(size)]
    corner = np.pad(linear, [(0, 0), (0, columns), (0, columns)])
    return gm.MatrixLieGroup([*corner, *shifts, *extra])


def conjugated(group):
    frame = np.eye(group.n) + 0.4 * np.random.default_rng(0).normal(size=group.shape)
    return gm.MatrixLieGroup(frame @ group.basis @ np.linalg.inv(frame))


SPINS = gm.SO(3).basis
SIM3 = with_shifts([*SPINS, np.eye(3)], 1)
SE23 = with_shifts(SPINS, 2)
GALILEAN = with_shifts(SPINS, 2, unit(5, 3, 4))
POINCARE = with_shifts(gm.Lorentz(1, 2).basis, 1)
ROW_POSES = gm.MatrixLieGroup(gm.SE(3).basis.swapaxes(1, 2))
SL2C = gm.MatrixLieGroup([*gm.SL(2).basis, *(1j * gm.SL(2).basis)])
# SL(2) acting on quartics, which no bilinear form pins down.
_RAISE = np.diag(np.sqrt([4.0, 6, 6, 4]), 1)
QUARTICS = gm.MatrixLieGroup([_RAISE, _RAISE.T, np.diag([4.0, 2, 0, -2, -4])])

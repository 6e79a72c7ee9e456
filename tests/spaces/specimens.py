"""Spaces that users would build, and a comparison, for the tests of this folder."""

import numpy as np

import geomech as gm

TORUS = [np.diag([1j, -1j, 0]), np.diag([0, 1j, -1j])]


class Projective(gm.HomogeneousSpace):
    def __init__(self, dim):
        group = gm.SO(dim + 1)
        super().__init__(group, [x for x in group.basis if not x[0].any()])

    def quotient_map(self, g):
        return g[..., :, :1] * g[..., None, :, 0]


def flags(weights=(1.0, 2.0, 3.5)):
    group = gm.SU(3)
    table = np.zeros((3, 3))
    table[np.triu_indices(3, 1)] = weights
    diagonal = [table[x != 0].max() or 1.0 for x in group.basis]
    return gm.Quotient(group, TORUS, inner_product=diagonal)


def rotations_of(group, size):
    """The generators of SO(size) in the top left corner of a group's matrices."""
    return np.pad(gm.SO(size).basis, [(0, 0), *[(0, group.n - size)] * 2])


def half_plane():
    """The group ax + b is not unimodular; over nothing, it is the hyperbolic plane."""
    return gm.Quotient(gm.Affine(1), [])


def close(actual, desired, tolerance=1e-10):
    np.testing.assert_allclose(actual, desired, rtol=0, atol=tolerance, equal_nan=False)

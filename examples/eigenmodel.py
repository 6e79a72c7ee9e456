"""Hoff's eigenmodel of a network: a frame, three eigenvalues and an intercept.

Usage: python eigenmodel.py ADJACENCY.csv

The file is a symmetric matrix of zeros and ones under one header row. The protein
interactions of Butland et al. (2005), 230 by 230, are the data set ``Y_Pro`` of Peter
Hoff's R package ``eigenmodel`` on CRAN; set their diagonal to zero.

For i > j, Y[i, j] is Bernoulli with probability Phi(c + (U diag(lam) U^T)[i, j]). The
priors are uniform for U, N(0, n) for each lam and N(0, 100) for c.
"""

import sys

import numpy as np
from scipy.special import log_ndtr, ndtr

import geomech as gm


def model(adjacency):
    """The space, the log density with its gradient, and a start."""
    n = len(adjacency)
    pairs = np.flatnonzero(np.tri(n, k=-1))
    signs = 2 * adjacency.ravel()[pairs] - 1

    def target(q):
        U, lam, c = q["U"], q["lam"], q["c"]
        z = signs * (((U * lam) @ U.T).ravel()[pairs] + c)
        log_p = np.log(ndtr(z)) if z.min() > -30 else log_ndtr(z)
        slopes = np.zeros((n, n))
        slopes.ravel()[pairs] = signs * np.exp(-(z**2) / 2 - log_p) / np.sqrt(2 * np.pi)
        pull = slopes @ U + slopes.T @ U
        gradient = {
            "U": pull * lam,
            "lam": (U * pull).sum(axis=0) / 2 - lam / n,
            "c": slopes.sum() - c / 100,
        }
        return log_p.sum() - lam @ lam / (2 * n) - c @ c / 200, gradient

    # Poorer modes have other signs of lam, so begin from the data's own eigenpairs.
    values, vectors = np.linalg.eigh(adjacency - adjacency.mean())
    start = {"U": vectors[:, [-1, -2, 0]], "lam": values[[-1, -2, 0]], "c": -2}
    space = gm.Product(U=gm.Stiefel(n, 3), lam=gm.Euclidean(3), c=gm.Euclidean(1))
    return space, target, start


def identified(q):
    """The sorted eigenvalues and the intercept; the columns of U can swap."""
    return np.concatenate([-np.sort(-q["lam"], axis=-1), q["c"]], axis=-1)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    space, target, start = model(np.loadtxt(sys.argv[1], delimiter=",", skiprows=1))
    result = gm.sample(
        space,
        target,
        gradient=True,
        init=start,
        observables={"lam_and_c": identified},
        keep_draws=False,
        rng=0,
    )
    print(result.summary())

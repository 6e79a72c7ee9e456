"""Learning the metric from how the gradient changes over one step.

A probe moves by a random velocity z and records the change g of the left-trivialised
gradient, so g is about H z for the Hessian H. The new metric solves
``M E[z z^T] M = E[g g^T]``. On a Gaussian that is H exactly, from ``dim`` probes taken
anywhere, so the estimate needs neither a logarithm nor chains that have converged.
Sums are kept in the coordinates that the current metric whitens.
"""

from typing import Any

import numpy as np

from geomech._core.arrays import Array
from geomech._core.geometry import FREE, Layout
from geomech._core.inner_product import InnerProduct
from geomech.adaptation._mass import Mass
from geomech.mechanics import Hamiltonian
from geomech.transitions._kernel import Chains

Sums = dict[str, Array]
_SOFTEST = 1e-4  # one update may shrink the mass by at most this factor
PROBES = 64  # enough for one estimate, unless the mass is large and dense


def lightness(layout: Layout) -> Array:
    """The share of its curvature that each entry takes as its mass.

    The largest block sets the step size, which leaves the small ones room to move
    faster. They need it: coupling to a large block makes them wider than their own
    curvature says. The free coordinates count as one block.
    """
    sizes = np.bincount(layout.block - FREE)
    return np.asarray(
        np.maximum((sizes / sizes.max()) ** (1 / 6), 0.4)[layout.block - FREE]
    )


def probe(
    base: Hamiltonian[Any],
    mass: Mass,
    lightness: Array,
    chains: Chains,
    step_size: float,
    rng: np.random.Generator,
) -> Sums:
    """Probe once from each chain, and return the sums that :func:`refit` needs."""
    geometry, q = base.geometry, chains.position
    v = mass.act(InnerProduct.colour, geometry.random_velocity(q, rng))
    if chains.force is None:
        before = base.force(q)
    else:
        before = mass.act(InnerProduct.apply, chains.force)
    moved, _ = geometry.drift(q, v, step_size)
    change = geometry.to_tangent(q, (base.force(moved) - before) / step_size)

    change = change * lightness.reshape(change.shape[1:])

    def whitened(vector: Array) -> tuple[Array, Array]:
        """Its whitened entries, and each one's share of the squared length."""
        raised, lowered = (
            mass.act(InnerProduct.whiten, u).reshape(len(u), -1)
            for u in (vector, geometry.momentum(q, vector))
        )
        return raised, raised * lowered

    z, z_squares = whitened(mass.act(InnerProduct.apply, v))
    g, g_squares = whitened(change)
    # A weight on each pair keeps one wild probe from deciding the estimate.
    weight = 1 / (z_squares + g_squares).sum(axis=1)
    good = weight > 0
    weight, z, g = weight[good], z[good][:, mass.index], g[good][:, mass.index]
    return {
        "count": np.array(len(weight)),
        "z": weight @ z_squares[good],
        "g": weight @ g_squares[good],
        "zz": z.T * weight @ z,
        "gg": g.T * weight @ g,
        "bent": (change.reshape(len(change), -1)[good] != 0).sum(axis=0)[mass.index],
    }


def refit(mass: Mass, layout: Layout, sums: Sums) -> tuple[Mass, float]:
    """The new mass, and the largest factor by which it differs from the old."""
    if sums["count"] < len(mass.index) + 2:
        return mass, 1.0
    # No direction of a compact space is wider than the uniform distribution.
    floor = layout.reach**-2.0
    free = layout.block == FREE
    group = np.where(free, layout.block.max() + np.cumsum(free), layout.block)

    def pooled(values: Array) -> Array:
        return np.asarray((np.bincount(group, values) / np.bincount(group))[group])

    ratio = np.sqrt(np.maximum(pooled(sums["g"]), 0) / pooled(sums["z"]))
    # Where a line is exactly flat, as inside a box, there is no scale to learn.
    unknown = ~np.isfinite(ratio) | ((ratio == 0) & (floor == 0))
    ratio = np.where(unknown, 1.0, np.maximum(ratio, _SOFTEST))
    diagonal = np.clip(mass.diagonal * ratio + pooled(floor), 1e-100, 1e100)
    diagonal[mass.index] = 1.0
    changes, dense = diagonal / mass.diagonal, mass.dense
    if len(mass.index):
        flat = (sums["bent"] == 0) & (floor[mass.index] == 0)
        try:
            dense, factors = _refit_dense(dense, sums, floor[mass.index], flat)
        except np.linalg.LinAlgError:
            return mass, 1.0
        changes = np.concatenate([changes, factors])
    return Mass(diagonal, mass.index, dense), max(changes.max(), 1 / changes.min())


def _refit_dense(
    old: Array, sums: Sums, floor: Array, flat: Array
) -> tuple[Array, Array]:
    root = np.linalg.cholesky(sums["zz"])
    values, vectors = np.linalg.eigh(root.T @ sums["gg"] @ root)
    half = np.linalg.solve(root.T, vectors) * np.maximum(values, 0) ** 0.25
    values, vectors = np.linalg.eigh(half @ half.T)
    # Squaring the Hessian has lost whatever lies far below its largest eigenvalue.
    values = np.maximum(values, max(_SOFTEST, 1e-7 * values[-1]))
    lower = np.linalg.cholesky(old)
    half = lower @ vectors * np.sqrt(values)
    new = half @ half.T + np.diag(floor)
    new[flat], new[:, flat] = 0.0, 0.0
    new[flat, flat] = old[flat, flat]
    if not 1e-100 < np.diagonal(new).min() <= np.diagonal(new).max() < 1e100:
        raise np.linalg.LinAlgError
    relative = np.linalg.solve(lower, np.linalg.cholesky(new))
    return new, np.linalg.svd(relative, compute_uv=False) ** 2

"""What every space promises about its points."""

from typing import Any

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array, real_view
from geomech._core.space import Space
from geomech.testing._calling import check_calls
from geomech.testing._report import DIFFERENCES, Report, arrays, require, same


def noise_like(points: Any, rng: np.random.Generator) -> Any:
    """Standard normal entries, real or complex as those of ``points`` are."""

    def noise(leaf: Array) -> Array:
        real, imaginary = rng.standard_normal((2, *leaf.shape))
        return np.asarray(real + 1j * imaginary if np.iscomplexobj(leaf) else real)

    return tree.map_leaves(noise, points)


def entries(values: Any, leading: int) -> Array:
    """All that follows the leading axes in a nest of arrays, as one real vector."""
    parts = [real_view(x, x.ndim - leading) for x in arrays(values)]
    return np.concatenate(parts, axis=-1)


def require_members(space: Space[Any], points: Any) -> None:
    """Require ``contains`` to accept every point."""
    inside = np.asarray(space.contains(points))
    require(inside, f"{np.count_nonzero(~inside)} of {inside.size} points lie outside")


def check_points(
    report: Report, space: Space[Any], points: Any, rng: np.random.Generator
) -> None:
    """Check membership, projection and features, given a batch of points."""
    check_calls(report, "features", space.features, points, takes_nan=False)
    with report.holds(
        "random_start", "It must give points of the space, drawn from rng alone."
    ):
        for size in ((), (1,), (3, 2)):
            first = space.random_start(size, np.random.default_rng(0))
            found = space.batch_shape(first)
            require(found == size, f"leading axes {found} in place of {size}")
            same(space.random_start(size, np.random.default_rng(0)), first, 0.0)
        require_members(space, first)

    two = tree.take(points, 0)
    with report.holds(
        "projection",
        "project must fix the points of the space and bring nearby arrays onto it, "
        "and contains must tell the two apart.",
    ):
        same(space.project(two), two, DIFFERENCES)
        near = tree.map_leaves(lambda x, e: x + 1e-4 * e, two, noise_like(two, rng))
        nearest = space.project(near)
        same(nearest, two, 1e-2)
        require_members(space, nearest)
        moved = np.abs(entries(nearest, 1) - entries(near, 1)).max(axis=-1) > 1e-6
        require(~(moved & space.contains(near)), "contains accepts what project moves")

    if (others := space.random_representative(points, rng)) is not None:
        with report.holds(
            "K-invariance of features",
            "Features must be the same for every representative of a point.",
        ):
            same(space.features(others), space.features(points))


def check_density(
    report: Report, space: Space[Array], points: Array, frames: Array
) -> None:
    """Check the invariant density, given frames ``(*BATCH, dim, *shape)`` at points.

    Each frame has the same invariant volume. The density's value can be checked where
    the space is open in a flat one, since only there is Lebesgue measure unambiguous.
    """
    rows = entries(frames, 3)
    span = np.linalg.matrix_rank(rows.reshape(-1, rows.shape[-1]), rtol=DIFFERENCES)
    if span > space.dim:
        return
    with report.holds(
        "log_invariant_density",
        "It is the log density of the left-invariant measure against Lebesgue "
        "measure, and log_invariant_density_gradient is its derivative.",
    ):
        volumes = np.linalg.slogdet(rows @ rows.swapaxes(-1, -2))[1] / 2
        constant = space.log_invariant_density(points) + volumes
        same(constant - constant[0, 0], np.zeros_like(volumes), DIFFERENCES)
        step = 1e-5 * frames.sum(axis=2)
        ahead, behind = map(space.log_invariant_density, (points + step, points - step))
        gradient = entries(space.log_invariant_density_gradient(points), 2)
        slope = (gradient * rows.sum(axis=2)).sum(axis=-1)
        same(slope, (ahead - behind) / 2e-5, 10 * DIFFERENCES)

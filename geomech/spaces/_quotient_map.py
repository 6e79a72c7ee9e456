"""What a homogeneous space asks of its subclass's quotient map."""

from typing import TYPE_CHECKING

import numpy as np

from geomech._core.arrays import largest, real_view
from geomech._core.errors import GeomechValueError

if TYPE_CHECKING:
    from geomech.spaces._homogeneous import HomogeneousSpace


def check_quotient_map(space: "HomogeneousSpace") -> None:
    """Refuse a map that is not batched, not K-invariant or of too low a rank."""
    name, axes = f"{type(space).__name__}.quotient_map", len(space.shape)
    rng = np.random.default_rng(0)
    g = space.group.random_start((2, 3), rng)
    try:
        points = np.asarray(space.quotient_map(g))
    except (IndexError, ValueError) as error:
        raise _not_batched(name) from error
    tolerance = 1e-8 * np.abs(points).max()
    if points.shape != (2, 3, *space.shape) or (
        largest(points[1, 2] - space.quotient_map(g[1, 2]), axes) > tolerance
    ):
        raise _not_batched(name)
    others = space.quotient_map(space._reduction.along_fibre(g, rng))
    if not (space._has_representatives or np.abs(others - points).max() <= tolerance):
        raise GeomechValueError(
            f"{name} is not K-invariant: it changes from g to g exp(x) for x in "
            "the subalgebra. Give the subalgebra that fixes its value at the "
            "identity; K acts on the right."
        )
    frame = real_view(space._frame(space.group.identity), axes)
    if (rank := np.linalg.matrix_rank(frame, rtol=1e-9)) < space.dim:
        raise GeomechValueError(
            f"{name} varies in {rank} directions, but the quotient has {space.dim}. "
            "Add the directions that leave it unchanged to the subalgebra."
        )


def _not_batched(name: str) -> GeomechValueError:
    return GeomechValueError(
        f"{name} must take group elements with any leading axes. Index from the end, "
        "as in g[..., :, 0], and transpose with g.swapaxes(-1, -2)."
    )

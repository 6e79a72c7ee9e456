"""The front door to a mode and Laplace's approximation there."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar, overload

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array
from geomech._core.doubts import doubt
from geomech._core.errors import GeomechValueError
from geomech._core.geometry import Geometry
from geomech._core.space import P, Space
from geomech._core.validation import as_count
from geomech.adaptation._mode import find_mode
from geomech.adaptation._objective import Objective, free_motion
from geomech.densities._precision import (
    double_precision,
    in_double_precision,
    precision_warnings,
)
from geomech.densities._target import (
    FiniteDifferences,
    target_hamiltonian,
    users_potential,
)
from geomech.mechanics import Potential
from geomech.mechanics._potential import Reference
from geomech.results._covariance import Frame, Laplace
from geomech.sampling._preparation import checked_starts
from geomech.sampling._sample import Manifold, Target

P_co = TypeVar("P_co", covariant=True)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Mode(Generic[P_co]):
    """A strict local maximum of a density, as :func:`optimize` returns it."""

    point: P_co
    """Where it is: an array, or a dict of them on a product."""

    lp: float
    """Your own log density there, or minus your potential."""

    _laplace: Laplace

    def __repr__(self) -> str:
        return f"<Mode on {self._laplace.space!r}, log density {self.lp:z.10g}>"

    def covariance(self, name: str | None = None, *, frame: Frame = "body") -> Array:
        r"""The covariance of Laplace's approximation, in a stated frame.

        On a group it is the inverse Hessian of :math:`-\log p(m \exp v)` at the mode m,
        with v in ``group.basis``. Each matrix is a block of the whole inverse, so it is
        a marginal covariance. A sparse Hessian is never made dense for it.

        Parameters
        ----------
        name : str, optional
            On a product, the factor; within a nested one, such as ``"robot.pose"``.
        frame : {"body", "world"}
            As in :meth:`Result.covariance`, whose coordinates these are on any space.

        Returns
        -------
        ndarray, shape (..., size, size)
            One matrix for each copy in a :class:`Power`. On a group, size is ``dim``.

        Examples
        --------
        >>> import geomech as gm, numpy as np
        >>> mode = gm.optimize(gm.Sphere(2), lambda x: 4 * x[2], init=[1, 0, 1])
        >>> np.allclose(mode.covariance(), np.diag([0.25, 0.25, 0]))
        True
        """
        return self._laplace.covariance(name, frame)


@overload
def optimize(
    space: Space[P] | Geometry[P],
    target: Target[P],
    *,
    init: object,
    gradient: Callable[[Any], object] | bool | None = ...,
    autodiff: Literal["jax", "autograd"] | None = ...,
    vectorized: bool = ...,
    reference: Reference | None = ...,
    check_gradient: bool = ...,
    max_iterations: int = ...,
) -> Mode[P]: ...


@overload
def optimize(
    space: Manifold,
    target: Target[Array],
    *,
    init: object,
    gradient: Callable[[Any], object] | bool | None = ...,
    autodiff: Literal["jax", "autograd"] | None = ...,
    vectorized: bool = ...,
    reference: Reference | None = ...,
    check_gradient: bool = ...,
    max_iterations: int = ...,
) -> Mode[Array]: ...


def optimize(
    space: object,
    target: Target[Any],
    *,
    init: object,
    gradient: Callable[[Any], object] | bool | None = None,
    autodiff: Literal["jax", "autograd"] | None = None,
    vectorized: bool = False,
    reference: Reference | None = None,
    check_gradient: bool = True,
    max_iterations: int = 1000,
) -> Mode[Any]:
    """Climb from ``init`` to the nearest mode of a density, as it is written.

    No Jacobian or other term for a measure is added, on any space. The method is
    Newton's, with a Hessian from differences of the gradient, which is sparse if the
    density is. It runs until only rounding error is left, and is deterministic.

    Parameters
    ----------
    space, target
        As for :func:`sample`. A metric stands for its group.
    init
        One point, which is moved to the nearest point of the space.
    gradient, autodiff, vectorized, check_gradient
        As for :func:`sample`. With no gradient, one Hessian costs ``16 dim**2``
        evaluations of the density.
    reference : {"invariant", "lebesgue"} or dict, optional
        It changes nothing, and is taken so that one set of options serves this
        function and :func:`sample`.
    max_iterations : int
        The most Hessians to measure. It takes two to confirm a mode.

    Returns
    -------
    Mode
        The point, its log density and Laplace's covariance.

    Raises
    ------
    GeomechError
        For bad input; and if the search ends at a saddle, finds a flat direction or
        does not converge, as when the density is highest on a boundary.

    Examples
    --------
    >>> import geomech as gm, numpy as np
    >>> mode = gm.optimize(gm.Positive(1), lambda x: 4 * np.log(x) - x, init=[1.0])
    >>> mode.point.round(8), mode.covariance().round(8)  # the variance of log x
    (array([4.]), array([[0.25]]))
    """
    max_iterations = as_count(max_iterations, "max_iterations")
    home = free_motion(space)
    if reference is None and home.space.needs_reference:
        reference = None if isinstance(target, Potential) else "lebesgue"  # never used
    hamiltonian = target_hamiltonian(
        home, target, gradient, autodiff, vectorized, reference
    )
    potential, own = hamiltonian.potential, users_potential(hamiltonian)
    assert potential is not None
    assert own is not None
    differenced = isinstance(hamiltonian, FiniteDifferences)
    objective = Objective(home, potential, differenced=differenced)

    def checked_start() -> Any:
        q, rng = home.lift(_one_point(home.space, init)), np.random.default_rng(0)
        return checked_starts(hamiltonian, q, rng, None, check_gradient)

    with np.errstate(all="ignore"):
        start = in_double_precision(checked_start)
        for text in precision_warnings(own.value, own.gradient):
            doubt(text)
        with double_precision():
            position, fit = find_mode(objective, start, max_iterations)
            lp = -float(fit.system.potential_energy(position)[0])
    assert fit.precision is not None
    point = tree.map_leaves(np.array, tree.take(home.point(position), 0))
    laplace = Laplace(home.space, fit.motion, position, fit.precision)
    return Mode(point=point, lp=lp, _laplace=laplace)


def _one_point(space: Space[Any], init: object) -> Any:
    """The start, as a batch of one in fresh arrays."""
    if init is None:
        raise GeomechValueError(
            "optimize finds the mode nearest a start, so init cannot be None. Give a "
            "point of the space."
        )
    point = space.as_points(init, name="init")
    if (batch := space.batch_shape(point)) not in ((), (1,)):
        raise GeomechValueError(
            f"init holds points with the leading axes {batch}, but optimize takes one "
            "point. Call it once for each start."
        )
    points = tree.map_leaves(lambda x: np.array(x if batch else x[None]), point)
    for reason, mask in space.faults(points).items():
        if mask.any():
            raise GeomechValueError(f"On {space!r}, init {reason}.")
    return tree.map_leaves(np.ascontiguousarray, space.project(points))

"""The front door."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any, Literal, Protocol, TypeAlias, TypedDict, Unpack, overload

from numpy.typing import ArrayLike

from geomech._core.arrays import Array
from geomech._core.geometry import Geometry
from geomech._core.space import P, Space
from geomech._core.validation import Seed
from geomech.densities._target import target_hamiltonian
from geomech.drifts._motion import Motion
from geomech.integrators import SymplecticIntegrator
from geomech.mechanics import Potential
from geomech.mechanics._potential import Reference
from geomech.results._result import Result
from geomech.sampling._options import Options, RunOptions
from geomech.sampling._sampler import Sampler
from geomech.transitions._hmc import HMC
from geomech.transitions._nuts import NUTS

Target: TypeAlias = Callable[[P], object] | Potential[P]


class Manifold(Protocol):
    """A geomstats manifold. Were it ``object``, a product would match it too."""

    def belongs(self, point: Any, /) -> Any: ...


class TargetOptions(TypedDict, total=False):
    gradient: Callable[[Any], object] | bool | None
    autodiff: Literal["jax", "autograd"] | None
    reference: Reference | None
    kernel: HMC | NUTS | None
    integrator: SymplecticIntegrator | None


class _Keywords(RunOptions, TargetOptions, total=False):
    mass: object


@overload
def sample(
    space: Space[P] | Geometry[P],
    target: Target[P],
    *,
    keep_draws: Literal[True] = True,
    **options: Unpack[_Keywords],
) -> Result[P]: ...


@overload
def sample(
    space: Space[P] | Geometry[P],
    target: Target[P],
    *,
    keep_draws: bool,
    **options: Unpack[_Keywords],
) -> Result[P | None]: ...


@overload
def sample(
    space: Manifold,
    target: Target[Array],
    *,
    keep_draws: Literal[True] = True,
    **options: Unpack[_Keywords],
) -> Result[Array]: ...


def sample(
    space: object,
    target: Target[Any],
    *,
    gradient: Callable[[Any], object] | bool | None = None,
    autodiff: Literal["jax", "autograd"] | None = None,
    vectorized: bool = False,
    reference: Reference | None = None,
    kernel: HMC | NUTS | None = None,
    integrator: SymplecticIntegrator | None = None,
    draws: int = Options.draws,
    warmup: int = Options.warmup,
    chains: int = Options.chains,
    thin: int = Options.thin,
    init: object = None,
    rng: Seed = None,
    progress: bool | None = None,
    observables: Mapping[str, Callable[[Any], ArrayLike]] | None = None,
    keep_draws: bool = True,
    check_gradient: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_interval: float = Options.checkpoint_interval,
    executor: Executor | None = None,
    batch_size: int | None = None,
    mass: object = None,
    identified: Callable[[Any], object] | None = None,
) -> Result[Any]:
    """Draw from a density on a Lie group, a homogeneous space or a product of them.

    Parameters
    ----------
    space
        A group, space, product or power, on which warm-up learns the metric; a
        metric, which is used as given; or a geomstats manifold.
    target : callable or Potential
        The log density up to a constant, or a :class:`Potential`, which is minus that.
    gradient : callable or True, optional
        The derivative of the log density by the point's entries, in the point's
        shape; for complex entries, d/dRe + i d/dIm. ``True`` means that ``target``
        returns ``(log density, gradient)``. With neither this nor ``autodiff``, finite
        differences cost two evaluations for each entry of a velocity.
    autodiff : {"jax", "autograd"}, optional
        Differentiate a log density that is written with that library.
    vectorized : bool
        Whether ``target``, ``gradient`` and ``observables`` take a leading batch axis,
        of any length, in place of one point. A :class:`Potential` always does.
    reference : {"invariant", "lebesgue"} or dict, optional
        The measure that the density is against. A function on ``GL``, ``SPD``,
        ``Positive`` or ``Affine``, or on a product with one, must say. In a product,
        ``"lebesgue"`` affects only those factors, and a dict such as
        ``{"S": "lebesgue"}`` gives each factor its own measure.
    kernel : HMC or NUTS, optional
        By default ``HMC()``.
    integrator : SymplecticIntegrator, optional
        By default ``BCSS(2)``, whose step takes two gradients.
    draws : int
        The draws to keep from each chain.
    warmup : int
        The iterations of tuning, which are not kept.
    chains : int
        The number of chains. They advance as one array, so with vectorized functions
        many cost little more than few.
    thin : int
        The transitions between two kept draws.
    init : optional
        One point, or one for each chain, which is moved to the nearest point of the
        space. By default chains start at random: uniformly on a compact space, and
        around the identity otherwise. So do any factors that a dict leaves out.
    rng : int or numpy.random.Generator, optional
        The source of randomness.
    progress : bool, optional
        Whether to show a progress bar; by default, in a terminal or a notebook.
    observables : dict of callables, optional
        Functions of the point to record at each kept draw.
    keep_draws : bool
        ``False`` leaves the points out of the result.
    check_gradient : bool
        Whether to test the gradient against finite differences first.
    checkpoint : path-like, optional
        A file to keep the run in. The same call again continues from it, also with
        more ``draws``, and gives the same draws as an unbroken run. Only one run at
        a time can use it.
    checkpoint_interval : float
        The seconds between two writes of the checkpoint.
    executor : concurrent.futures.Executor, optional
        Where to run the batches. Set ``batch_size`` too, to have more than one.
    batch_size : int, optional
        The chains in a batch, which is the unit of work and of pooled tuning; by
        default all. The draws depend on it, and not on the executor.
    mass : array_like or scipy.sparse matrix, optional
        A precision matrix of size ``space.dim`` to use as it is, in place of the one
        that warm-up learns. On groups its coordinates are ``group.basis`` at ``init``,
        factor after factor and copy after copy; :doc:`/tuning` has the other spaces'.
    identified : callable, optional
        A function of the point that gives an array or a dict of them, called as the
        observables are. The warnings and the summary judge that in place of the point,
        so give what a symmetry of the model leaves unchanged, such as ``U @ U.T``.

    Returns
    -------
    Result
        The draws and their statistics.

    Raises
    ------
    GeomechError
        For bad input, before any sampling.
    Interrupted
        On Ctrl-C, with the finished draws.

    Warns
    -----
    SamplingWarning
        For divergences, a high R-hat, a low effective sample size or a stuck chain;
        for a mode that no chain is in, which is looked for on the compact factors that
        have no ``init``; and before warm-up, for a ``reference`` that no factor takes
        or a density that holds JAX arrays of single precision.

    Examples
    --------
    >>> import geomech as gm, numpy as np
    >>> result = gm.sample(
    ...     gm.SO(3), lambda R: 5 * np.trace(R), gradient=lambda R: 5 * np.eye(3), rng=0
    ... )
    >>> result.draws.shape
    (4, 1000, 3, 3)
    """
    options = Options.checked(
        vectorized=vectorized,
        draws=draws,
        warmup=warmup,
        chains=chains,
        thin=thin,
        init=init,
        mass=mass,
        identified=identified,
        rng=rng,
        progress=progress,
        observables=observables,
        keep_draws=keep_draws,
        check_gradient=check_gradient,
        checkpoint=checkpoint,
        checkpoint_interval=checkpoint_interval,
        executor=executor,
        batch_size=batch_size,
    )
    hamiltonian = target_hamiltonian(
        Motion.on(space), target, gradient, autodiff, vectorized, reference
    )
    return Sampler(hamiltonian, kernel=kernel, integrator=integrator)._run(options)

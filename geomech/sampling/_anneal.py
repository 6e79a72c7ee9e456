"""The front door for several modes and the evidence."""

import os
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import Any, Literal, Unpack, overload

from numpy.typing import ArrayLike

from geomech._core.arrays import Array
from geomech._core.errors import GeomechValueError
from geomech._core.geometry import Geometry
from geomech._core.space import P, Space
from geomech._core.validation import Seed
from geomech.densities._target import target_hamiltonian
from geomech.densities._tempered import Base
from geomech.drifts._motion import Motion
from geomech.integrators import SymplecticIntegrator
from geomech.mechanics._potential import Reference
from geomech.results._result import Result
from geomech.sampling._annealing import AnnealingSetup
from geomech.sampling._options import Options, RunOptions
from geomech.sampling._sample import Manifold, Target, TargetOptions
from geomech.sampling._sampler import Sampler, complete
from geomech.transitions._hmc import HMC
from geomech.transitions._nuts import NUTS


class _Keywords(RunOptions, TargetOptions, total=False):
    base: object


@overload
def anneal(
    space: Space[P] | Geometry[P],
    target: Target[P],
    *,
    keep_draws: Literal[True] = True,
    **options: Unpack[_Keywords],
) -> Result[P]: ...


@overload
def anneal(
    space: Space[P] | Geometry[P],
    target: Target[P],
    *,
    keep_draws: bool,
    **options: Unpack[_Keywords],
) -> Result[P | None]: ...


@overload
def anneal(
    space: Manifold,
    target: Target[Array],
    *,
    keep_draws: Literal[True] = True,
    **options: Unpack[_Keywords],
) -> Result[Array]: ...


def anneal(
    space: object,
    target: Target[Any],
    *,
    base: object = None,
    gradient: Callable[[Any], object] | bool | None = None,
    autodiff: Literal["jax", "autograd"] | None = None,
    vectorized: bool = False,
    reference: Reference | None = None,
    kernel: HMC | NUTS | None = None,
    integrator: SymplecticIntegrator | None = None,
    draws: int = Options.draws,
    warmup: int | None = None,
    chains: int = Options.chains,
    thin: int = Options.thin,
    init: object = None,
    rng: Seed = None,
    progress: bool | None = None,
    observables: Mapping[str, Callable[[Any], ArrayLike]] | None = None,
    identified: Callable[[Any], object] | None = None,
    keep_draws: bool = True,
    check_gradient: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_interval: float = Options.checkpoint_interval,
    executor: Executor | None = None,
    batch_size: int | None = None,
) -> Result[Any]:
    r"""Draw from a density with several modes, and estimate its integral.

    This is sequential Monte Carlo. Populations are drawn from the base, and carried
    through the densities :math:`\text{base}^{1 - b}\,\text{target}^b` as :math:`b`
    rises to one. See :doc:`/annealing`.

    Parameters
    ----------
    space, target, gradient, autodiff, vectorized, reference, kernel, integrator
        As for :func:`sample`. The target is the whole log density, prior and
        constants included. It is called for many points at once, so
        ``vectorized=True`` or ``autodiff="jax"`` pays.
    base : frozen scipy.stats distribution, or dict, optional
        Where to start; on a product, one for each factor by name. A compact factor
        defaults to the uniform distribution, and any other needs one. The base
        affects the cost and the error, but not what is estimated.
    draws : int
        The particles in each population.
    chains : int
        The independent populations, whose scatter gives the errors.
    thin : int
        Multiplies the moves at each temperature.
    warmup, batch_size
        These have no effect: tuning follows the temperature, and a population is the
        unit of work.
    init
        It must be ``None``, since particles start from the base.
    rng, progress, observables, identified, keep_draws, check_gradient, executor
        As for :func:`sample`.
    checkpoint, checkpoint_interval
        Likewise, except that a later call cannot change ``draws``.

    Returns
    -------
    Result
        With ``log_evidence`` and ``log_evidence_error``. The draws of a population
        have equal weights, and are in random order.

    Raises
    ------
    GeomechError
        For bad input, such as a base that is missing or does not fit its factor.
    Interrupted
        On Ctrl-C.

    Warns
    -----
    SamplingWarning
        If the populations disagree, particles do not move, or the target seems
        improper.

    Examples
    --------
    The mean of :math:`e^{5 z}` over the sphere is :math:`\sinh(5) / 5`.

    >>> import geomech as gm, numpy as np
    >>> result = gm.anneal(
    ...     gm.Sphere(2),
    ...     lambda x: 5 * x[:, 2],
    ...     gradient=lambda x: np.array([0.0, 0, 5]),
    ...     vectorized=True,
    ...     rng=0,
    ... )
    >>> bool(abs(result.log_evidence - np.log(np.sinh(5) / 5)) < 0.06)
    True
    """
    if init is not None:
        raise GeomechValueError(
            "anneal starts from its base, and takes no init. Leave it out, and to "
            "start near a known point, pass a base that is centred there."
        )
    options = Options.checked(
        vectorized=vectorized,
        draws=draws,
        warmup=warmup or 0,
        chains=chains,
        thin=thin,
        rng=rng,
        progress=progress,
        observables=observables,
        identified=identified,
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
    parts = Sampler(hamiltonian, kernel=kernel, integrator=integrator)
    start = Base(hamiltonian, base)
    return complete(
        lambda: AnnealingSetup(
            hamiltonian, parts.kernel, parts.integrator, options, start
        ),
        options,
    )

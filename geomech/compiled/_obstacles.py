"""What keeps a run out of the compiled program."""

from collections.abc import Iterator

from geomech import groups, spaces
from geomech.adaptation._state import Problem
from geomech.densities._tempered import Base
from geomech.integrators._walks import as_splitting
from geomech.transitions._hmc import HMC
from geomech.transitions._mass import Mass, Partitioned, Sparse

DENSE = 512
"""Up to this size the program holds a mass of any kind as a dense matrix."""

_TRACED = (
    *(groups.SO, groups.SE, groups.SU, groups.U, groups.GL, groups.Affine),
    *(groups.Euclidean, groups.Positive, groups.Torus, groups.Sim),
    *(groups.Simplex, groups.Correlation, groups.Interval, groups.Ordered),
    *(spaces.Sphere, spaces.Stiefel, spaces.Grassmann, spaces.SPD, spaces.Hyperbolic),
)


def obstacles(problem: Problem, base: Base | None) -> Iterator[str]:
    """Those that are known before warm-up."""
    if type(problem.kernel) is not HMC:
        yield f"the kernel is {type(problem.kernel).__name__}, and not HMC"
    table = as_splitting(scheme := problem.integrator)
    if table is None or table.order > 2 or len(table.kicks) < len(table.drifts):
        yield f"{scheme!r} is not a splitting of order two with its kicks outside"
    for factor in problem.home.factors:
        if factor.given is not factor.space:
            yield f"the metric {factor.given!r} keeps its own geodesics"
        elif type(factor.given) not in _TRACED:
            yield f"{factor.given!r} has no compiled drift"
    for law in base.laws if base else ():
        if not law.family.is_traceable:
            yield f"the base {law.family.name} has no compiled density"


def is_too_sparse(mass: Mass | None) -> bool:
    inner = mass.inner if isinstance(mass, Partitioned) else mass
    return mass is not None and isinstance(inner, Sparse) and mass.size > DENSE

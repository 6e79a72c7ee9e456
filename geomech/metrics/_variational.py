"""The implicit kinetic flow, which respects every right symmetry of a metric."""

import numpy as np

from geomech._core.arrays import Array, largest, matvec
from geomech._kernels.euler_arnold import solve_variational
from geomech.metrics._base import LeftInvariantMetric
from geomech.metrics._exponential import Exponential


def variational_drift(
    metric: LeftInvariantMetric,
    q: Array,
    v: Array,
    t: float,
    exponential: Exponential | None = None,
) -> tuple[Array, Array]:
    r"""One step of the variational integrator along ``q exp(t x)``.

    It solves :math:`M x = \varphi(t \operatorname{ad}_x)^T \mu`, where
    :math:`\varphi(A) = (e^A - 1) / A`, and sets
    :math:`\mu \leftarrow \exp(t \operatorname{ad}_x)^T \mu`. The step is symplectic,
    reversible and of order two. If M is Ad(K)-invariant on the whole algebra, a
    velocity orthogonal to K's algebra stays so.

    A member of the batch becomes NaN unless the solve converges, and the solve for the
    reversed step converges to the same x. An approximate ``exponential`` moves only
    ``q``. The step then stays reversible, and preserves volume on a unimodular group.
    """
    axes = metric._axes
    start = (v @ axes.into).reshape(-1, metric.group.dim)
    x, end = _solve(axes.constants, start, t)
    back, _ = _solve(axes.constants, end, -t)
    failed = ~(largest(back - x, 1) <= 1e-10 * largest(x, 1))
    x[failed] = end[failed] = np.nan
    x = (x @ axes.rows).reshape(v.shape)
    moved = (exponential or Exponential()).translate(metric.group, q, x, t)
    return moved, (end @ axes.rows).reshape(v.shape)


def _solve(constants: Array, m: Array, t: float) -> tuple[Array, Array]:
    dim = m.shape[1]
    usable = largest(m, 1) * largest(constants, 3) * abs(t) < 1e6
    # To first order in t the Jacobian is one plus a skew matrix, so never singular.
    skew = np.tensordot(np.where(usable[:, None], m, 0.0), constants, (1, 1))
    newton = np.linalg.inv(np.eye(dim) - t / 2 * skew)
    x, end = matvec(newton, m), np.empty_like(m)
    solve_variational(m, float(t), constants, newton, x, end, np.empty((dim + 3, dim)))
    return x, end

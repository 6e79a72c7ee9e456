"""The Poisson brackets of T and V, on any space."""

from dataclasses import dataclass

import numpy as np

from geomech._core.arrays import Array, derivative, expand, largest
from geomech._core.space import P
from geomech._core.validation import as_positive
from geomech._kernels.vectors import dot
from geomech.mechanics._hamiltonian import Hamiltonian
from geomech.mechanics._states import as_state


@dataclass(frozen=True)
class Brackets:
    """The lowest Poisson brackets of V and T, with one value for each state."""

    VT: Array
    """{V, T}, the rate of change of V along the geodesic."""

    VVT: Array
    """{V, {V, T}}, the squared length of the force."""

    TTV: Array
    """{T, {T, V}}, the second derivative of V along the geodesic."""


def poisson_brackets(
    hamiltonian: Hamiltonian[P], q: P, v: object, /, *, spacing: float = 2e-3
) -> Brackets:
    r"""The brackets from which the errors of second-order integrators are made.

    .. math::

        \{V, T\} = \langle F, v \rangle, \quad
        \{V, \{V, T\}\} = \langle F, F \rangle, \quad
        \{T, \{T, V\}\} = \operatorname{Hess} V (v, v).

    Parameters
    ----------
    hamiltonian : Hamiltonian
        The system, on any space.
    q, v
        Points and velocities with any leading axes, as :func:`simulate` takes and
        returns them.
    spacing : float
        The last bracket is a sixth-order difference of forces this far apart. Keep it
        below a tenth of the distance over which V changes shape.

    Examples
    --------
    >>> import geomech as gm
    >>> class Spring(gm.Potential):
    ...     def value(self, q):
    ...         return (q**2).sum(axis=-1) / 2
    ...     def gradient(self, q):
    ...         return q
    >>> system = gm.NaturalHamiltonian(gm.Euclidean(1), Spring())
    >>> found = gm.poisson_brackets(system, [2.0], [3.0])
    >>> [round(float(x), 9) for x in (found.VT, found.VVT, found.TTV)]
    [6.0, 4.0, 9.0]
    """
    spacing = as_positive(spacing, "spacing")
    q, v = as_state(hamiltonian, q, v)
    speed = largest(v, len(hamiltonian.geometry.velocity_shape))
    unit = v / expand(np.where(speed > 0, speed, 1.0), v)
    found = brackets_at(hamiltonian, q, unit, spacing)
    return Brackets(found.VT * speed, found.VVT, found.TTV * speed**2)


def brackets_at(hamiltonian: Hamiltonian[P], q: P, v: Array, time: float) -> Brackets:
    """The brackets at checked positions, differencing over the given time."""
    axes = len(hamiltonian.geometry.velocity_shape)

    def power(t: float) -> Array:
        moved, u = hamiltonian.drift(q, v, t, order=4)
        return dot(hamiltonian.force(moved), hamiltonian.momentum(moved, u), axes)

    force = hamiltonian.force(q)
    slope = hamiltonian.momentum(q, force)
    return Brackets(
        dot(slope, v, axes), dot(slope, force, axes), derivative(power, time)
    )

"""The variational midpoint rule, which is symplectic for any Hamiltonian on a group."""

from typing import Any

import numpy as np

from geomech._core.arrays import Array
from geomech._core.errors import GeomechValueError
from geomech._core.inner_product import InnerProduct
from geomech._kernels import matrices
from geomech.mechanics._differences import Differences, Function
from geomech.mechanics._hamiltonian import State
from geomech.mechanics._trajectory import Walk, which
from geomech.metrics._factors import Factor

MAX_ITERATIONS = 200
_SETTLED = 1e-14
_STALLED = 1e-9  # rounding inside the function can keep an iteration this far from rest
# The next of up to four values in a row, if they lie on a polynomial.
_EXTRAPOLATION = ([1.0], [-1.0, 2.0], [1.0, -3.0, 3.0], [-1.0, 4.0, -6.0, 4.0])


class Midpoint(Walk[Any]):
    r"""Steps that make :math:`h (\mu \cdot x - f(q \exp(h x / 2), \mu))` stationary.

    With :math:`A = h \operatorname{ad}_x / 2`, :math:`E = e^A` and
    :math:`P = (e^A - 1) / A`, a step solves

    .. math::

        x = \partial_\mu f, \quad n = e_i f \quad \text{at} \quad
        q \exp(h x / 2), \; P^T (\mu + E^T \mu - h n) / 2,

    and goes to :math:`q \exp(h x)` and :math:`E^T (E^T \mu - h n)`. It is symmetric in
    time, and keeps the momentum of every left or right translation that keeps f.

    The rule's error would grow with the speed of a rigid body. So where f has the
    metric's energy of translation, that term is taken out, and followed exactly for
    half a step on either side.
    """

    advice = "the function is"

    def __init__(
        self,
        differences: Differences,
        f: Function,
        start: State[Any],
        step_size: float,
        shares: list[float],
    ) -> None:
        self.geometry, self._factors = differences.metric, differences.factors
        self.position, self.velocity = start.position, start.velocity
        self._differences, self._f = differences, f
        self._inner = InnerProduct(differences.metric._inner.values)
        self._step_size, self._shares = step_size, shares
        self._history: list[list[Array]] = [[] for _ in shares]
        self._sliding = self._translations()

    def advance(self, done: int, kept: bool) -> State[Any] | None:
        q, v = self.position, self._factors.flat(self.velocity)
        for share, past in zip(self._shares, self._history, strict=True):
            h = share * self._step_size
            q, v = self._slide(q, v, h / 2)
            if past:
                guess = np.tensordot(_EXTRAPOLATION[len(past) - 1], past, 1)
            else:
                guess = self._slopes(q, v)[0]
            slopes = self._solve(q, self._inner.apply(v), h, guess, done)
            past[:] = [*past[1 - len(_EXTRAPOLATION) :], slopes]
            x = h * self._inner.solve(slopes[..., 1, :])
            q, v = self._slide(*self._move(q, v, x, h * slopes[..., 0, :]), h / 2)
        self.position, self.velocity = q, self._factors.shaped(v)
        return State(q, self.velocity) if kept else None

    def describe(self, q: Any, v: Array, potential: Array) -> dict[str, Any]:
        return {
            "positions": q,
            "velocities": v,
            "momenta": self.geometry.momentum(q, v),
            "energies": self._differences.value(self._f, q, self._factors.flat(v)),
        }

    def _move(self, q: Any, v: Array, x: Array, impulse: Any) -> tuple[Any, Array]:
        """Go to ``q exp(x)``, and take an impulse from the momentum half way."""
        turns, momentum = self._turns(x / 2), self._inner.apply(v)
        end = self._carry(turns, self._carry(turns, momentum, 0) - impulse, 0)
        # Adding the change keeps rounding in M^-1 from biasing every step alike.
        return self._factors.translate(q, x), v + self._inner.solve(end - momentum)

    def _slide(self, q: Any, v: Array, t: float) -> tuple[Any, Array]:
        if self._sliding is None:
            return q, v
        return self._move(q, v, t * v @ self._sliding, 0.0)

    def _slopes(self, q: Any, v: Array) -> tuple[Array, Array]:
        """The derivatives of what is left of f, and their rounding errors."""
        slopes, noise = self._differences(self._f, q, v)
        if self._sliding is not None:
            slopes[..., 1, :] -= self._inner.apply(v @ self._sliding)
        return slopes, noise

    def _translations(self) -> Array | None:
        """The projection onto commuting translations, if f has their mass."""
        factors, inner = self._factors, self._inner
        if not (shifts := factors.shifts).any():
            return None
        q, v = self.position, factors.flat(self.velocity)
        boost, other = shifts * np.random.default_rng(0).uniform(1, 2, (2, factors.dim))
        if factors.coadjoint(boost, np.eye(factors.dim)).dot(other).any():
            return None
        one, two = (self._differences(self._f, q, u)[0] for u in (v, v + boost))
        miss = inner.whiten((two - one)[..., 1, :] - inner.apply(boost))
        if not ((miss**2).sum(axis=-1) <= 1e-12 * boost @ inner.apply(boost)).all():
            return None
        gram, rows = inner.matrix, np.eye(factors.dim)[shifts]
        return gram @ rows.T @ np.linalg.solve(rows @ gram @ rows.T, rows)

    def _solve(
        self, q: Any, momentum: Array, h: float, slopes: Array, done: int
    ) -> Array:
        """Iterate on the derivatives of f at the midpoint until they stop changing."""
        inner, weights = self._inner, np.array([[h], [1.0]])

        def length(covectors: Array) -> Array:
            whitened = inner.whiten(weights * covectors)
            return np.asarray(np.sqrt((whitened * whitened).sum(axis=(-2, -1))))

        size = length(slopes) + np.linalg.norm(inner.whiten(momentum), axis=-1)
        solved = np.zeros(size.shape, dtype=bool)
        least = np.full(size.shape, np.inf)
        errors = [least, least]
        for _ in range(MAX_ITERATIONS):
            half = h / 2 * inner.solve(slopes[..., 1, :])
            turns = self._turns(half)
            both = momentum + self._carry(turns, momentum, 0) - h * slopes[..., 0, :]
            v = inner.solve(self._carry(turns, both / 2, 1))
            middle = self._factors.translate(q, half)
            found, noise = self._slopes(middle, v)
            error, noise, slopes = length(found - slopes), length(noise), found
            if (lost := ~np.isfinite(error)).any():
                break
            # The noise grows with f, and must not excuse an iteration that diverges.
            noise = least = np.minimum(noise, least)
            stalled = (error >= errors[0]) & (error <= _STALLED * size + 30 * noise)
            solved |= stalled | (error <= _SETTLED * size + noise)
            if not (lost := ~solved).any():
                return slopes
            errors = [errors[1], error]
        raise GeomechValueError(
            f"The implicit equations{which(np.asarray(lost))} did not converge at step "
            f"{done + 1}, time {(done + 1) * self._step_size:g}. Use a smaller "
            "step_size, and check that the function is finite, smooth and computed in "
            "double precision wherever the system can go."
        )

    def _turns(self, x: Array) -> Any:
        """E and P of each factor for ``A = ad(x)``, side by side."""

        def turn(factor: Factor) -> Array | None:
            if factor.is_flat:
                return None
            ad, dim = factor.group.ad(x[..., factor.places]), factor.group.dim
            doubled = np.zeros((*ad.shape[:-2], 2 * dim, 2 * dim))
            doubled[..., :dim, :dim], doubled[..., :dim, dim:] = ad, np.eye(dim)
            return matrices.exp(doubled)[..., :dim, :]

        return self._factors.map(turn)

    def _carry(self, turns: Any, momentum: Array, half: int) -> Array:
        """Apply the transpose of E, which is half 0 of the turns, or of P."""

        def carried(factor: Factor, turn: Array | None) -> Array:
            own, dim = momentum[..., factor.places], factor.group.dim
            if turn is None:
                return own
            block = turn[..., half * dim : (half + 1) * dim]
            return np.asarray((own[..., None, :] @ block)[..., 0, :])

        return self._factors.join(self._factors.map(carried, turns))


def suzuki_shares(order: int) -> list[float]:
    """The fractions of a step in which one of order two reaches the given order.

    Unlike those of the triple jump, their partial sums stay between zero and one.
    """
    if order <= 2:
        return [1.0]
    inner = order + order % 2 - 2
    outer = 1 / (4 - 4 ** (1 / (inner + 1)))
    parts = suzuki_shares(inner)
    return [a * b for a in (outer, outer, 1 - 4 * outer, outer, outer) for b in parts]

"""The named splitting schemes."""

from typing import Literal

from geomech._core.errors import GeomechValueError
from geomech._core.validation import as_count, as_real
from geomech.integrators._splitting import Splitting
from geomech.integrators._tables import Stages, Table, interleave

# Blanes and Moan's leading kicks and drifts; symmetry and the sums give the others.
_NYSTROM = {
    4: (
        (0.0829844064174052, 0.396309801498368, -0.0390563049223486),
        (0.245298957184271, 0.604872665711080),
    ),
    6: (
        (
            0.0414649985182624,
            0.198128671918067,
            -0.0400061921041533,
            0.0752539843015807,
            -0.0115113874206879,
        ),
        (
            0.123229775946271,
            0.290553797799558,
            -0.127049212625417,
            -0.246331761062075,
            0.357208872795928,
        ),
    ),
}
_PARTITIONED = (
    (
        0.0502627644003922,
        0.413514300428344,
        0.0450798897943977,
        -0.188054853819569,
        0.541960678450780,
    ),
    (0.148816447901042, -0.132385865767784, 0.067307604692185, 0.432666402578175),
)


class Leapfrog(Splitting):
    """Half a kick, a drift, half a kick: order two, one gradient a step."""

    def __init__(self) -> None:
        super().__init__(kicks=(0.5, 0.5), drifts=(1.0,))

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class Omelyan(Splitting):
    r"""The second-order minimum-norm scheme, 2MN: two gradients a step.

    .. math:: K(\lambda h)\, D(h/2)\, K((1 - 2\lambda) h)\, D(h/2)\, K(\lambda h)

    Parameters
    ----------
    lam : float
        The outer coefficient, between 0 and 1/2. The default minimises the sum of the
        squares of the two leading error coefficients; 1/4 gives two leapfrog steps.
    first : {"kick", "drift"}
        Which flow is outside; ``"drift"`` swaps K and D above. The two are about
        equally accurate. With kicks outside, the last gradient of a step also gives
        the energy and starts the next step, so that is the default.

    Examples
    --------
    >>> import geomech as gm
    >>> gm.Omelyan(lam=0.25, first="drift").drifts
    (0.25, 0.5, 0.25)
    """

    def __init__(
        self,
        *,
        lam: float = 0.1931833275037836,
        first: Literal["kick", "drift"] = "kick",
    ) -> None:
        self.lam, self.first = as_real(lam, "lam"), first
        if not 0 < self.lam < 0.5:
            raise GeomechValueError(
                f"lam must lie strictly between 0 and 1/2, not {lam}. Both ends are "
                "the leapfrog scheme."
            )
        if first not in ("kick", "drift"):
            raise GeomechValueError(f'first must be "kick" or "drift", not {first!r}.')
        outer, inner = (self.lam, 1 - 2 * self.lam, self.lam), (0.5, 0.5)
        kicks, drifts = (outer, inner) if first == "kick" else (inner, outer)
        super().__init__(kicks=kicks, drifts=drifts)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(lam={self.lam!r}, first={self.first!r})"


class Omelyan4(Splitting):
    """The fourth-order minimum-norm scheme of Omelyan, Mryglod and Folk.

    It has six kicks around five drifts, so five gradients a step.
    """

    def __init__(self) -> None:
        b1, b2 = 0.08398315262876693, 0.6822365335719091
        a1, a2 = 0.2539785108410595, -0.03230286765269967
        b3 = 0.5 - b1 - b2
        super().__init__(
            kicks=(b1, b2, b3, b3, b2, b1),
            drifts=(a1, a2, 1 - 2 * (a1 + a2), a2, a1),
            order=4,
        )

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class BlanesMoan(Splitting):
    """The schemes of Blanes and Moan, for accurate paths at the fewest gradients.

    They are SRKN6b and SRKN11b from "Practical symplectic partitioned Runge-Kutta and
    Runge-Kutta-Nystrom methods", J. Comput. Appl. Math. 142 (2002), 313-330. Order six
    needs a quadratic kinetic energy and kicks that ignore the velocity, so under
    ``forcing`` that paper's S10 takes its place, at the same order.

    Parameters
    ----------
    order : {4, 6}
        The order of accuracy, which takes 6 or 11 gradients a step.

    Examples
    --------
    >>> import geomech as gm
    >>> gm.BlanesMoan(4).cost, gm.BlanesMoan(6).cost
    (6, 11)
    """

    def __init__(self, order: int = 6) -> None:
        if as_count(order, "order") not in _NYSTROM:
            raise GeomechValueError(
                f"order must be 4 or 6, not {order}. Give other coefficients to "
                "Splitting."
            )
        kicks, drifts = _mirrored(*_NYSTROM[order])
        super().__init__(kicks=kicks, drifts=drifts, order=order)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.order})"

    def _forced_stages(self) -> Stages | None:
        return super()._forced_stages() or interleave(*_mirrored(*_PARTITIONED))


class BCSS(Splitting):
    """The second-order schemes of Blanes, Casas and Sanz-Serna.

    Their coefficients keep the energy error on Gaussian targets small at the long steps
    that HMC takes, and not only as the step tends to zero.

    Parameters
    ----------
    stages : {2, 3}
        The number of gradients a step.
    """

    def __init__(self, stages: int = 3) -> None:
        self.stages = as_count(stages, "stages", 2)
        if self.stages == 2:
            b = (3 - 3**0.5) / 6
            super().__init__(kicks=(b, 1 - 2 * b, b), drifts=(0.5, 0.5))
        elif self.stages == 3:
            b, a = 0.11888010966548, 0.29619504261126
            super().__init__(kicks=(b, 0.5 - b, 0.5 - b, b), drifts=(a, 1 - 2 * a, a))
        else:
            raise GeomechValueError(
                f"stages must be 2 or 3, not {stages}. Give other coefficients to "
                "Splitting."
            )

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.stages})"


def _mirrored(kicks: Table, drifts: Table) -> tuple[Table, Table]:
    """Whole tables, with the kicks outside, from their leading entries."""

    def whole(half: Table, middle: int) -> Table:
        return (*half, *[(1 - 2 * sum(half)) / middle] * middle, *half[::-1])

    middle = len(kicks) - len(drifts) + 1
    return whole(kicks, 3 - middle), whole(drifts, middle)

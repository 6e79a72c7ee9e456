"""The named splitting schemes."""

from typing import Literal

from geomech._core.errors import GeomechValueError
from geomech._core.validation import as_count, as_real
from geomech.integrators._splitting import Splitting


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

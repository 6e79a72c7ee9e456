"""Targets on which one scalar has a law that is exact, or comes from quadrature."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

import geomech as gm

QUANTILES = (np.arange(400_000) + 0.5) / 400_000


@dataclass(frozen=True)
class Known:
    """``call`` holds the keywords of ``sample``; ``scalar`` maps draws to values."""

    call: dict
    scalar: Callable
    values: np.ndarray
    weights: np.ndarray
    tail: float = 0.05
    """The probability of the upper tail that is checked; the lower one if negative."""

    def sample(self, seed, **options):
        return gm.sample(**self.call | {"vectorized": True, "rng": seed} | options)

    def checks(self, draws):
        """The series whose means are the mean, the spread and the tail, with those."""
        order = np.argsort(np.sign(self.tail) * -self.values)
        values, weights = self.values[order], self.weights[order] / self.weights.sum()
        x, mean = self.scalar(draws), weights @ values
        last = np.searchsorted(np.cumsum(weights), abs(self.tail))
        cut = (values[last] + values[last + 1]) / 2
        beyond = np.sign(self.tail) * (x - cut) > 0
        exact = mean, weights @ np.abs(values - mean), weights[: last + 1].sum()
        return np.dstack([x, np.abs(x - mean), beyond]), np.array(exact)


def known(space, target, scalar, law, tail=0.05, **options):
    """``law`` is a frozen distribution, or values with their log weights."""
    if hasattr(law, "ppf"):
        law = law.ppf(QUANTILES), np.zeros(len(QUANTILES))
    call = {"space": space, "target": target, "gradient": True} | options
    values, logs = map(np.ravel, law)
    return Known(call, scalar, values, np.exp(logs - logs.max()), tail)


def grid(low, high, count=200_000):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def logs_of(distribution):
    return np.log(distribution.ppf(QUANTILES)), np.zeros(len(QUANTILES))


def trace(q):
    return np.einsum("...ii", q).real


def squares(x):
    return (x * x).sum(axis=-1)


def turning_law(log_density):
    """Of 3 - tr R on SO(3), for a density that depends on it alone."""
    deficit = 4 * np.sin(grid(0, np.pi) / 2) ** 2
    return deficit, np.log(deficit) + log_density(deficit)


def axis_law(n, pull):
    """Of one entry of a unit n-vector under exp(pull * entry)."""
    x = grid(-1, 1)
    return x, (n - 3) / 2 * np.log1p(-x * x) + pull * x


def linear(weights):
    return lambda q: ((q * weights).real.reshape(len(q), -1).sum(axis=1), weights)


# Easy targets


def rotation():
    law = turning_law(lambda d: -4 * d)
    return known(gm.SO(3), linear(4 * np.eye(3)), lambda q: 3 - trace(q), law)


def link():
    a, b = np.meshgrid(grid(-np.pi, np.pi, 700), grid(-np.pi, np.pi, 701))
    haar = (np.sin((a - b) / 2) * np.sin(a + b / 2) * np.sin(a / 2 + b)) ** 2
    values = np.cos(a) + np.cos(b) + np.cos(a + b)
    law = values, np.log(haar + 1e-300) + 3 * values
    return known(gm.SU(3), linear(3 * np.eye(3)), trace, law, -0.05)


def angles():
    def target(x):
        return 2 * np.cos(x).sum(axis=1), -2 * np.sin(x)

    x = grid(-np.pi, np.pi)
    return known(gm.Torus(3), target, lambda x: x[..., 0], (x, 2 * np.cos(x)))


def direction():
    pull = 30 * np.eye(21)[0]
    return known(gm.Sphere(20), linear(pull), lambda x: x[..., 0], axis_law(21, 30))


def frame():
    pull = np.outer(np.eye(6)[0], [10.0, 0])
    law = axis_law(6, 10)
    return known(gm.Stiefel(6, 2), linear(pull), lambda x: x[..., 0, 0], law, -0.05)


def subspace():
    def target(x):
        return 6 * squares(x[:, 0]), 12 * x * np.eye(5)[:, :1]

    p = grid(0, 1)
    law = p, stats.beta(1, 1.5).logpdf(p) + 6 * p
    return known(
        gm.Grassmann(5, 2), target, lambda x: squares(x[..., 0, :]), law, -0.05
    )


def wishart():
    law, options = stats.chi2(8), {"gradient": None}
    return known(
        gm.SPD(3), gm.Wishart(8, np.eye(3)), lambda s: s[..., 0, 0], law, **options
    )


def correlated():
    precision = np.linalg.inv(0.9 ** np.abs(np.subtract.outer(*[np.arange(30)] * 2)))

    def target(x):
        return -(x @ precision * x).sum(axis=1) / 2, -x @ precision

    return known(gm.Euclidean(30), target, lambda x: x[..., 7], stats.norm())


def pose():
    def target(q):
        gradient = np.zeros_like(q)
        gradient[:, :3, :3], gradient[:, :3, 3] = 20 * np.eye(3), -q[:, :3, 3]
        return 20 * trace(q) - squares(q[:, :3, 3]) / 2, gradient

    return known(gm.SE(3), target, lambda q: squares(q[..., :3, 3]), stats.chi2(3))


def hyperbolic():
    pull, law = np.array([-2.0, 0, 0]), stats.expon(1, 0.5)
    return known(gm.Hyperbolic(2), linear(pull), lambda x: x[..., 0], law)


def affine():
    def target(q):
        a, b, gradient = q[:, 0, 0], q[:, 0, 1], np.zeros_like(q)
        gradient[:, 0, 0], gradient[:, 0, 1] = 5 / a - 1, -b
        return 5 * np.log(a) - a - b * b / 2, gradient

    law, options = stats.gamma(4), {"reference": "invariant"}
    return known(gm.Affine(1), target, lambda q: q[..., 0, 0], law, **options)


def mixed_product():
    """A shift about a rotated axis, with a precision that is Gamma(6)."""

    def target(q):
        off, size = q["shift"] - q["turn"][:, :, 0], q["size"]
        turn = np.tile(5.0 * np.eye(3), (len(off), 1, 1))
        turn[:, :, 0] += size * off
        rate = 1 + squares(off)[:, None] / 2
        value = 5 * trace(q["turn"]) + (6.5 * np.log(size) - rate * size)[:, 0]
        return value, {"turn": turn, "shift": -size * off, "size": 6.5 / size - rate}

    space = gm.Product(turn=gm.SO(3), shift=gm.Euclidean(3), size=gm.Positive(1))
    law, options = stats.gamma(6), {"reference": "lebesgue"}
    return known(space, target, lambda q: q["size"][..., 0], law, **options)


# Hard targets


def eight_schools():
    """Rubin's hierarchical model, centred."""
    y = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
    variance = np.array([15.0, 10, 16, 11, 9, 11, 10, 18]) ** 2

    def target(q):
        theta, mu, tau = q["theta"], q["mu"], q["tau"]
        off, pull = theta - mu, (y - theta) / variance
        spread = squares(off)[:, None] / tau**2
        prior = spread / 2 + 8 * np.log(tau) + mu**2 / 50 + np.log1p(tau**2 / 25)
        return -(pull * (y - theta)).sum(axis=1) / 2 - prior[:, 0], {
            "theta": pull - off / tau**2,
            "mu": off.sum(axis=1, keepdims=True) / tau**2 - mu / 25,
            "tau": (spread - 8) / tau - 2 * tau / (25 + tau**2),
        }

    log_tau = grid(-14, 6, 40_000)
    total = variance + np.exp(2 * log_tau)[:, None]
    precision, shift = (1 / total).sum(axis=1) + 1 / 25, (y / total).sum(axis=1)
    fit = (
        shift**2 / precision
        - np.log(precision)
        - (np.log(total) + y * y / total).sum(axis=1)
    )
    law = log_tau, fit / 2 - np.log1p(np.exp(2 * log_tau) / 25) + log_tau
    space = gm.Product(theta=gm.Euclidean(8), mu=gm.Euclidean(1), tau=gm.Positive(1))
    return known(
        space,
        target,
        lambda q: np.log(q["tau"][..., 0]),
        law,
        -0.1,
        reference="lebesgue",
    )


def funnel():
    """Neal's, with a log variance of deviation 3 over four coordinates."""

    def target(x):
        v, pull = x[:, :1], np.exp(-x[:, :1]) * x[:, 1:]
        spread = (pull * x[:, 1:]).sum(axis=1, keepdims=True)
        return -(v**2 / 9 + 4 * v + spread)[:, 0] / 2, np.hstack(
            [spread / 2 - 2 - v / 9, -pull]
        )

    return known(gm.Euclidean(5), target, lambda x: x[..., 0], stats.norm(0, 3), -0.05)


def spherical_funnel():
    """Four directions about a pole, with a log concentration that is N(3, 1.5^2)."""

    def target(q):
        k, fall = q["kappa"], 1 - q["sites"][:, :, 2]
        log_k, lost = np.log(k), -np.expm1(-2 * k)
        value = 4 * (log_k - np.log(lost)) - (log_k - 3) ** 2 / 4.5
        slope = 4 / k - 8 * (1 - lost) / lost - (log_k - 3) / (2.25 * k)
        fall = fall.sum(axis=1, keepdims=True)
        sites = np.broadcast_to(k[:, None] * [0, 0, 1], q["sites"].shape)
        return (value - k * fall)[:, 0], {"sites": sites, "kappa": slope - fall}

    space = gm.Product(sites=gm.Power(gm.Sphere(2), 4), kappa=gm.Positive(1))
    law, options = stats.norm(3, 1.5), {"reference": "invariant"}
    return known(space, target, lambda q: np.log(q["kappa"][..., 0]), law, **options)


def spike():
    """A thousandth of the mass is twenty times narrower, in twenty dimensions."""
    spreads, shares = np.array([1, 0.05]), np.array([0.999, 0.001])

    def target(x):
        each = (
            np.log(shares)
            - 20 * np.log(spreads)
            - squares(x)[:, None] / (2 * spreads**2)
        )
        value = np.logaddexp(*each.T)
        return value, -x * (np.exp(each - value[:, None]) @ spreads**-2.0)[:, None]

    x = grid(-8, 8)
    law = x, np.log(stats.norm.pdf(x[:, None], 0, spreads) @ shares)
    return known(gm.Euclidean(20), target, lambda x: x[..., 0], law)


def student(freedom=3, dim=10):
    def target(x):
        size = freedom + squares(x)
        return -(freedom + dim) / 2 * np.log(size), -(freedom + dim) * x / size[:, None]

    law = logs_of(stats.f(dim, freedom))
    return known(
        gm.Euclidean(dim), target, lambda x: np.log(squares(x) / dim), law, 0.02
    )


def cauchy():
    return student(1, 2)


def concentration():
    """The mean and concentration of 14 very tight directions."""
    n, rate = 14, 1e-6
    total = np.array([0, 0, n * (1 - 1e-5)])

    def target(q):
        k, fit = q["kappa"], (q["mu"] @ total)[:, None] - n - rate
        lost = -np.expm1(-2 * k)
        slope = fit + n / k - 2 * n * (1 - lost) / lost
        return (k * fit + n * np.log(k / lost))[:, 0], {"mu": k * total, "kappa": slope}

    space = gm.Product(mu=gm.Sphere(2), kappa=gm.Positive(1))
    law = stats.gamma(n, scale=1 / (n * 1e-5 + rate))
    return known(space, target, lambda q: q["kappa"][..., 0], law, reference="lebesgue")


def mixed_units():
    """An inverse Wishart for columns of deviations 0.01, 1 and a million."""
    units = np.array([1e-2, 1, 1e6])
    scatter = (
        200
        * np.array([[1, 0.5, 0.3], [0.5, 1, 0.2], [0.3, 0.2, 1]])
        * np.outer(units, units)
    )

    def target(s):
        inverse = np.linalg.inv(s)
        value = (
            -102 * np.linalg.slogdet(s)[1] - (inverse * scatter).sum(axis=(1, 2)) / 2
        )
        return value, inverse @ scatter @ inverse / 2 - 102 * inverse

    law = stats.invgamma(99, scale=100)
    return known(
        gm.SPD(3), target, lambda s: s[..., 2, 2] / 1e12, law, reference="lebesgue"
    )


def map_pose():
    """A pose 5400 km from the origin, from 50 matched points and with no init."""
    rng = np.random.default_rng(1)
    source = rng.uniform(-20, 20, (50, 3))
    seen = source @ gm.SO(3).exp([0.1, -0.2, 2]).T + [4.5e5, 5.4e6, 300]
    seen += 0.05 * rng.standard_normal(seen.shape)

    def misfit(q):
        return (
            source @ q[..., :3, :3].swapaxes(-1, -2) + q[..., None, :3, 3] - seen
        ) / 0.05

    def target(q):
        off, gradient = misfit(q), np.zeros_like(q)
        gradient[:, :3, :3], gradient[:, :3, 3] = (
            off.swapaxes(1, 2) @ source,
            off.sum(axis=1),
        )
        return -squares(off).sum(axis=1) / 2, -gradient / 0.05

    law = stats.norm(0, 50**-0.5)
    return known(gm.SE(3), target, lambda q: misfit(q)[..., 1].mean(axis=-1), law)


def ring():
    """A thin band round the sphere's equator, pulled to one side."""

    def target(x):
        return 2 * x[:, 0] - 1000 * x[:, 2] ** 2, x * [0, 0, -2000] + [2, 0, 0]

    z, angle = np.meshgrid(grid(0, 0.2, 200), grid(0, np.pi, 3000))
    x = np.sqrt(1 - z * z) * np.cos(angle)
    return known(
        gm.Sphere(2), target, lambda x: x[..., 0], (x, 2 * x - 1000 * z * z), -0.05
    )


def small_shape():
    def target(x):
        return (0.05 * np.log(x) - x)[:, 0], 0.05 / x - 1

    law, options = stats.loggamma(0.05), {"reference": "invariant"}
    return known(
        gm.Positive(1), target, lambda x: np.log(x[..., 0]), law, -0.05, **options
    )


def banana():
    def target(q):
        x, off = q[:, 0], (q[:, 1] - q[:, 0] ** 2) / 0.2**2
        return -(x * x + off**2 * 0.2**2) / 2, np.stack(
            [x * (2 * off - 1), -off], axis=1
        )

    return known(gm.Euclidean(2), target, lambda q: q[..., 0], stats.norm())


def boosts():
    """A power law on the Lorentz group, whose time dilation is Pareto."""

    def target(q):
        return -3 * np.log(q[:, 0, 0]), -3 * np.diag([1.0, 0, 0]) / q[:, :1, :1]

    law = stats.expon(0, 0.5)
    return known(gm.Lorentz(1, 2), target, lambda q: np.log(q[..., 0, 0]), law)


def outlying_turns():
    """A peak two degrees wide on SO(3), with tails like Student's."""

    def target(q):
        deficit = 1e-3 + 3 - trace(q)
        return -2.5 * np.log(deficit), 2.5 * np.eye(3) / deficit[:, None, None]

    deficit, logs = turning_law(lambda d: -2.5 * np.log(1e-3 + d))
    return known(
        gm.SO(3), target, lambda q: np.log(3 - trace(q)), (np.log(deficit), logs)
    )


EASY = [
    *(rotation, link, angles, direction, frame, subspace, wishart, correlated, pose),
    *(hyperbolic, affine, mixed_product),
]
HARD = [
    *(eight_schools, funnel, spherical_funnel, spike, student, cauchy, concentration),
    *(mixed_units, map_pose, ring, small_shape, banana, boosts, outlying_turns),
]

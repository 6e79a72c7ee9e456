"""Targets whose log evidence is known exactly, each as the keywords of ``anneal``.

The densities take a leading batch axis. Those that are raced take JAX's arrays too.
"""

from dataclasses import dataclass

import numpy as np
from scipy import integrate, special, stats
from scipy.spatial.transform import Rotation

import geomech as gm


@dataclass(frozen=True)
class Known:
    call: dict
    log_evidence: float


def known(space, target, gradient, log_evidence, **more):
    call = {"space": space, "target": target, "gradient": gradient, "vectorized": True}
    return Known(call | more, float(log_evidence))


def log_mean_on_sphere(size, kappa):
    """Of exp(kappa x_0), over the unit vectors with so many entries."""
    order = size / 2 - 1
    scaled = np.log(special.ive(order, kappa)) + kappa
    return special.gammaln(size / 2) + order * np.log(2 / kappa) + scaled


def log_mean_on_rotations(a, b, c):
    """Of exp(a R_00 + b R_11 + c R_22), as an integral over R_22."""

    def integrand(u):
        low, high = (a - b) * (1 - u) / 2, (a + b) * (1 + u) / 2
        scale = np.exp(abs(low) + high + c * u - a - b - c)
        return special.i0e(low) * special.i0e(high) * scale / 2

    near = 1 - min(20 / (b + c), 1)
    return np.log(integrate.quad(integrand, -1, 1, points=[near])[0]) + a + b + c


def von_mises_fisher(rng, size=100, kappa=300.0):
    pull = kappa * gm.Sphere(size - 1).random_uniform(rng=rng)
    exact = log_mean_on_sphere(size, kappa)
    return known(gm.Sphere(size - 1), lambda x: x @ pull, lambda x: pull, exact)


def bingham(rng):
    """Spreads that differ a hundredfold, along oblique axes."""
    rates = np.r_[0, 0.5 / np.geomspace(0.002, 0.2, 9) ** 2]
    axes = gm.SO(10).random_uniform(rng=rng)
    matrix = -axes * rates @ axes.T
    # The inverse Laplace transform of a Gaussian integral, along a parabola.
    u = np.linspace(-8, 8, 4001)
    s = 2 * (1 + 1j * u) ** 2
    terms = np.exp(s - np.log(s[:, None] + rates).sum(axis=1) / 2) * (1 + 1j * u)
    exact = special.gammaln(5) + np.log(np.trapezoid(terms, u).real * 2 / np.pi)
    return known(
        gm.Sphere(9),
        lambda x: (x @ matrix * x).sum(-1),
        lambda x: 2 * x @ matrix,
        exact,
    )


def matrix_fisher(rng, strengths=(200.0, 50.0, 10.0)):
    left, right = gm.SO(3).random_uniform(2, rng=rng)
    pull, exact = left * strengths @ right, log_mean_on_rotations(*strengths)
    return known(gm.SO(3), lambda R: (pull * R).sum((-2, -1)), lambda R: pull, exact)


def wishart(rng, n=4, count=60):
    """The precision of normal data, from its prior."""
    prior = stats.wishart(n + 2, np.eye(n))
    data = rng.multivariate_normal(np.zeros(n), np.linalg.inv(prior.rvs(1, rng)), count)
    rate, freedom = np.eye(n) + data.T @ data, n + 2 + count

    def log_constant(freedom, rate):
        volume = n * np.log(2) - np.linalg.slogdet(rate)[1]
        return freedom / 2 * volume + special.multigammaln(freedom / 2, n)

    shift = -log_constant(n + 2, np.eye(n)) - n * count / 2 * np.log(2 * np.pi)
    power = (freedom - n - 1) / 2
    return known(
        gm.SPD(n),
        lambda P: (
            power * np.linalg.slogdet(P)[1] - (rate * P).sum((-2, -1)) / 2 + shift
        ),
        lambda P: power * np.linalg.inv(P) - rate / 2,
        log_constant(freedom, rate) + shift,
        base=prior,
        reference="lebesgue",
    )


def product(rng, kappa=30.0, spread=0.2):
    """A direction, and a point that lies near its tip."""
    pull = kappa * gm.Sphere(2).random_uniform(rng=rng)

    def log_density(q):
        return q["u"] @ pull - ((q["x"] - q["u"]) ** 2).sum(-1) / (2 * spread**2)

    def gradient(q):
        spring = (q["x"] - q["u"]) / spread**2
        return {"u": pull + spring, "x": -spring}

    exact = log_mean_on_sphere(3, kappa) + 1.5 * np.log(2 * np.pi * spread**2)
    space = gm.Product(u=gm.Sphere(2), x=gm.Euclidean(3))
    return known(space, log_density, gradient, exact, base={"x": stats.norm(0, 5)})


def lattice(rng, side=8, beta=2.0):
    """U(1) on a torus, by its expansion in characters."""
    action = gm.lattice.WilsonAction(gm.U(1), (side, side), beta=beta)
    exact = special.logsumexp(side**2 * np.log(special.ive(np.arange(-9, 10), beta)))
    return Known({"space": action.space, "target": action}, float(exact))


TARGETS = {
    f.__name__: f
    for f in (von_mises_fisher, bingham, matrix_fisher, wishart, product, lattice)
}


def mixture(centres, weights, concentrations):
    """Modes exp(k tr(C^T R)) on SO(3), each with its own weight, so the evidence is 1.

    Beside it comes the function that gives each mode's share of some draws.
    """
    constants = [log_mean_on_rotations(k, k, k) for k in concentrations]
    pulls = (np.asarray(concentrations)[:, None, None] * centres).reshape(-1, 9)

    def terms(R):
        return R.reshape(-1, 9) @ pulls.T + np.log(weights) - constants

    def both(R):
        top = (each := terms(R)).max(axis=1, keepdims=True)
        total = (each := np.exp(each - top)).sum(axis=1, keepdims=True)
        return (top + np.log(total))[:, 0], (each / total @ pulls).reshape(R.shape)

    def shares(draws):
        return special.softmax(terms(draws), axis=1).mean(axis=0)

    return known(gm.SO(3), both, True, 0.0), shares


def cube(rng):
    """The 24 poses of a cube, with weights 24 times and widths 3 times apart."""
    centres = gm.SO(3).random_uniform(rng=rng) @ Rotation.create_group("O").as_matrix()
    weights = rng.permutation(np.arange(1, 25)) / 300
    widths = rng.permutation(np.geomspace(0.05, 0.15, 24))
    return *mixture(centres, weights, 0.5 / widths**2), weights

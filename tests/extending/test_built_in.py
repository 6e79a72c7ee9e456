"""The built-in classes pass the checkers that subclasses are held to."""

import numpy as np
import pytest

import geomech as gm
from geomech import testing

RNG = np.random.default_rng(0)
MIXING = RNG.standard_normal((6, 6))
DENSE = np.eye(6) + MIXING @ MIXING.T / 6
SYMMETRIC = DENSE[:3, :3]
TORUS = [np.diag([1j, -1j, 0]), np.diag([0, 1j, -1j])]


def squashed_flags():
    group, table = gm.SU(3), np.zeros((3, 3))
    table[np.triu_indices(3, 1)] = 1.0, 2.0, 3.5
    weights = [table[x != 0].max() or 1.0 for x in group.basis]
    return gm.Quotient(group, TORUS, inner_product=weights)


@pytest.mark.parametrize(
    "group",
    [
        *(gm.SO(n) for n in (2, 3, 4)),
        *(gm.SU(n) for n in (2, 3)),
        *(gm.U(n) for n in (1, 2)),
        *(gm.SE(n) for n in (2, 3)),
        gm.SL(3),
        gm.GL(2),
        gm.Sp(4),
        gm.Lorentz(1, 2),
        gm.Affine(2),
        gm.Euclidean(2),
        gm.Positive(2),
        gm.Torus(3),
        *(gm.Euclidean(()), gm.Positive(()), gm.Euclidean((2, 3)), gm.Positive((2, 1))),
        *(gm.Simplex(2), gm.Simplex(5), gm.Correlation(2), gm.Correlation(4)),
        *(gm.Interval(-1, 3, 2), gm.Ordered(1), gm.Ordered(2), gm.Ordered(5)),
        *(gm.Sim(n) for n in (2, 3)),
        *(gm.SE(n, translations=2) for n in (2, 3)),
        gm.MatrixLieGroup(np.concatenate([gm.SU(2).basis, 1j * gm.SU(2).basis])),
        gm.MatrixLieGroup(gm.SO(3).basis * np.array([30, 1, 0.1])[:, None, None]),
    ],
    ids=repr,
)
def test_groups(group):
    testing.check_group(group)


@pytest.mark.parametrize(
    "metric",
    [
        gm.BiInvariantMetric(gm.SU(3)),
        gm.BiInvariantMetric(gm.Torus(2), [1, 3]),
        gm.BiInvariantMetric(gm.SO(3), exponential=gm.Cayley()),
        gm.BiInvariantMetric(gm.SU(3), exponential=gm.Pade(2)),
        gm.CartanMetric(gm.SL(2)),
        gm.CartanMetric(gm.SL(2), exponential=gm.Cayley()),
        gm.ReductiveMetric(gm.SO(3), [[0, 0, 1]], weight=0.4),
        gm.InertiaMetric(gm.SO(3), [1e-4, 2e-4, 3e-4]),
        gm.InertiaMetric(gm.SE(3), DENSE),
        gm.LeftInvariantMetric(gm.Affine(1)),
    ],
    ids=repr,
)
def test_metrics(metric):
    testing.check_metric(metric)


@pytest.mark.parametrize(
    "space",
    [
        gm.Sphere(1),
        gm.Sphere(3),
        gm.Stiefel(4, 2, metric="euclidean"),
        gm.Stiefel(4, 2, metric="canonical"),
        gm.Grassmann(4, 2),
        gm.Hyperbolic(2),
        gm.SPD(2),
        gm.Quotient(gm.SO(3), [[0, 0, 1]]),
        gm.Quotient(gm.Affine(1), []),
        squashed_flags(),
        gm.Power(gm.Sphere(2), (2, 1)),
        gm.Product(
            p=gm.Power(gm.Simplex(3), 2), r=gm.Correlation(3), s=gm.Positive(())
        ),
        gm.Product(
            pose=gm.Product(turn=gm.InertiaMetric(gm.SO(3), [1, 2, 3]), at=gm.Torus(1)),
            lines=gm.Power(gm.Grassmann(2, 1), 2),
            scale=gm.Positive(1),
        ),
    ],
    ids=repr,
)
def test_spaces(space):
    testing.check_space(space)


@pytest.mark.parametrize(
    "integrator",
    [
        gm.Leapfrog(),
        gm.Omelyan(),
        gm.Omelyan(first="drift"),
        gm.Omelyan4(),
        gm.BCSS(2),
        gm.BCSS(3),
        gm.ForceGradient(),
        gm.ForceGradient(exact=True),
    ],
    ids=repr,
)
def test_integrators(integrator):
    testing.check_integrator(integrator)


def test_an_integrator_is_not_blamed_for_a_drift_that_is_not_symplectic():
    metric = gm.InertiaMetric(gm.SO(3), [1, 2, 3], exponential=gm.Cayley())
    system = gm.NaturalHamiltonian(metric, gm.MatrixFisher(SYMMETRIC))
    testing.check_integrator(gm.Leapfrog(), hamiltonian=system)


TARGETS = [
    (gm.VonMisesFisher([0, 0, 1], 1e4), gm.Sphere(2)),
    (gm.Bingham(SYMMETRIC), gm.Sphere(2)),
    (gm.MatrixBinghamVonMisesFisher(SYMMETRIC, np.eye(2)), gm.Grassmann(3, 2)),
    (gm.MatrixFisher(MIXING[:3, :3]), gm.InertiaMetric(gm.SO(3), [1, 2, 3])),
    (
        gm.MatrixBinghamVonMisesFisher(SYMMETRIC, np.diag([1, 2]), MIXING[:3, :2]),
        gm.Stiefel(3, 2),
    ),
    (gm.Wishart(5, SYMMETRIC), gm.SPD(3)),
    (gm.RiemannianNormal(gm.SPD(3), SYMMETRIC, 0.5), gm.SPD(3)),
    (gm.RiemannianNormal(gm.Hyperbolic(2), [1, 0, 0], 0.5), gm.Hyperbolic(2)),
]


@pytest.mark.parametrize(("potential", "space"), TARGETS, ids=repr)
def test_potentials_and_their_hamiltonians(potential, space):
    testing.check_potential(potential, space)
    testing.check_hamiltonian(gm.NaturalHamiltonian(space, potential))


@pytest.mark.parametrize("group", [gm.U(1), gm.SU(2), gm.SU(3)], ids=repr)
def test_wilson_action(group):
    action = gm.lattice.WilsonAction(group, (3, 2), beta=2.0)
    testing.check_potential(action, action.space)


def test_free_motion():
    testing.check_hamiltonian(gm.NaturalHamiltonian(gm.SE(2)))

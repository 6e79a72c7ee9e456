"""Every integrator, held to its own claims on every kind of geometry."""

import functools

import numpy as np
import pytest
from mechanics.systems import (
    INTEGRATORS,
    Coupled,
    Spread,
    Well,
    advance,
    dense,
    distortions,
    gap,
    inertia,
    label,
    solve,
    start,
)

import geomech as gm
from geomech._core import tree
from geomech.drifts._motion import Motion
from geomech.transitions._mass import Dense
from geomech.transitions._system import System

METRICS = [
    inertia(gm.SO(3)),
    gm.CartanMetric(gm.SL(2)),
    gm.BiInvariantMetric(gm.SU(3)),
    inertia(gm.SE(3)),
    gm.left_invariant_metric(gm.SE(3)),
    inertia(gm.Affine(1)),
]
SPACES = [
    *(
        gm.NaturalHamiltonian(space, Well(space))
        for space in (
            gm.Sphere(3),
            gm.Stiefel(4, 2),
            gm.Hyperbolic(2),
            gm.SPD(2),
            gm.Positive(2),
        )
    ),
    gm.NaturalHamiltonian(gm.Grassmann(4, 2), Spread(4)),
    gm.NaturalHamiltonian(
        gm.Product(rotation=inertia(gm.SO(3)), x=gm.Sphere(2)), Coupled()
    ),
    gm.NaturalHamiltonian(
        gm.Quotient(gm.SO(4), np.eye(6)[5:], inner_product=[2, 1, 1, 1, 1, 1]),
        Well(gm.SO(4)),
    ),
]
SPACES[-1].potential.linear[:, 2:] = SPACES[-1].potential.weights[:, 2:] = 0

each_integrator = pytest.mark.parametrize("integrator", INTEGRATORS, ids=label)
each_metric = pytest.mark.parametrize("metric", METRICS, ids=label)


@functools.cache
def problem(metric):
    system, (q, v) = (
        gm.NaturalHamiltonian(metric, Well(metric.group)),
        start(metric.group),
    )
    return system, q, v, solve(metric, system.potential, q, v, 0.8)


def thermal(system):
    geometry, rng = system.geometry, np.random.default_rng(3)
    q = geometry.lift(geometry.space.random_start((2,), rng))
    return q, geometry.random_velocity(q, rng) / 2


def entries(state):
    return [*tree.leaves(state[0]), state[1]]


@each_integrator
@each_metric
def test_error_falls_at_the_declared_order(metric, integrator):
    system, q, v, exact = problem(metric)
    coarse, fine = (
        gap(advance(integrator, system, q, v, 0.8 / n, n), exact) for n in (10, 20)
    )
    assert np.log2(coarse / fine) == pytest.approx(integrator.order, abs=0.2)


@each_integrator
@each_metric
def test_volume_is_preserved_and_the_form_as_declared(metric, integrator):
    system, q, v, _ = problem(metric)
    volume, form = distortions(
        metric, lambda *state: advance(integrator, system, *state, 0.4, 1), q, v
    )
    assert volume < 1e-9
    assert (form < 1e-9) == integrator.is_symplectic


@each_integrator
@pytest.mark.parametrize("system", [*METRICS, *SPACES], ids=label)
def test_flipping_the_velocity_retraces_twenty_steps(system, integrator):
    system = system if system in SPACES else problem(system)[0]
    q, v = thermal(system)
    moved, u = advance(integrator, system, q, v, 0.05, 20)
    assert gap(entries((moved, u)), entries((q, v))) > 0.05
    back = advance(integrator, system, moved, -u, 0.05, 20)
    assert gap(entries(back), entries((q, -v))) < 1e-10


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("system", SPACES, ids=label)
def test_force_gradient_has_order_four_on_every_space(system, exact):
    q, v = thermal(system)
    reference = entries(advance(gm.Omelyan4(), system, q, v, 0.01, 40))
    integrator = gm.ForceGradient(exact=exact)
    coarse, fine = (
        gap(entries(advance(integrator, system, q, v, 0.4 / n, n)), reference)
        for n in (5, 10)
    )
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.2)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("group", [gm.SL(2), gm.Affine(1)], ids=label)
def test_force_gradient_conserves_energy_to_order_four_under_a_mass(group, exact):
    motion, (q, v) = Motion.on(group), (x[None] for x in start(group))
    target = gm.NaturalHamiltonian(motion, Well(group))
    system = System(target, motion, Dense(dense(group.dim)))
    integrator = gm.ForceGradient(exact=exact)
    coarse, fine = (
        system.energy(*advance(integrator, system, q, v, 0.8 / n, n))
        - system.energy(q, v)
        for n in (10, 20)
    )
    assert np.log2(coarse / fine) == pytest.approx(4, abs=0.2)


class Counted(Well):
    gradients = 0

    def gradient(self, q):
        self.gradients += 1
        return super().gradient(q)


@each_integrator
@pytest.mark.parametrize("metric", METRICS[:2], ids=label)
def test_single_steps_match_a_trajectory_at_the_declared_cost(metric, integrator):
    potential, (q, v) = Counted(metric.group), start(metric.group)
    system = gm.NaturalHamiltonian(metric, potential)
    first = state = gm.State(q, v, system.force(q))
    potential.gradients = 0
    whole = integrator.integrate(system, first, 0.1, 5)
    assert potential.gradients == 5 * integrator.cost
    for _ in range(5):
        state = integrator.step(system, state, 0.1)
    assert potential.gradients == 10 * integrator.cost
    assert (
        gap((whole.position, whole.velocity), (state.position, state.velocity)) < 1e-13
    )
    assert whole.potential == potential.value(whole.position)
    if whole.force is not None:
        assert np.array_equal(whole.force, system.force(whole.position))
    unmoved = integrator.integrate(system, first, 0.1, 0)
    assert gap((unmoved.position, unmoved.velocity), (q, v)) == 0


@pytest.mark.parametrize(
    "integrator", [i for i in INTEGRATORS if i.order == 2], ids=label
)
@pytest.mark.parametrize(
    "system", [*METRICS[:3], METRICS[5], SPACES[0], SPACES[3]], ids=label
)
def test_shadow_energy_is_conserved_two_orders_better(system, integrator):
    system = system if system in SPACES else problem(system)[0]
    q, v = thermal(system)

    def ranges(steps):
        h = 0.8 / steps
        path = gm.simulate(
            system, q, v, step_size=h, steps=steps, integrator=integrator
        )
        rows = slice(None, None, steps // 8)
        shadow = integrator.shadow_energy(
            system, path.positions[rows], path.velocities[rows], step_size=h
        )
        return np.ptp([path.energies[rows], shadow], axis=1).max(axis=1)

    assert np.log2(ranges(16) / ranges(32)) == pytest.approx([2, 4], abs=0.2)


def test_shadow_energy_refuses_a_flow_whose_own_error_is_unknown():
    system = SPACES[-2]
    with pytest.raises(ValueError, match="exact flow"):
        gm.Leapfrog().shadow_energy(system, *thermal(system), step_size=0.1)


def test_a_sixth_order_table_keeps_its_order_around_an_approximate_drift():
    outer = [0.784513610477560, 0.235573213359357, -1.17767998417887]
    drifts = [*outer, 1 - 2 * sum(outer), *outer[::-1]]
    kicks = np.convolve(drifts, [0.5, 0.5])
    integrator = gm.Splitting(kicks=kicks, drifts=drifts, order=6)
    system, q, v, exact = problem(METRICS[0])
    coarse, fine = (
        gap(advance(integrator, system, q, v, 0.8 / n, n), exact) for n in (8, 16)
    )
    assert np.log2(coarse / fine) == pytest.approx(6, abs=0.2)
    with pytest.raises(ValueError, match="have order 6"):
        gm.Splitting(kicks=kicks, drifts=drifts, order=8)


@pytest.mark.parametrize(("order", "steps"), [(4, 50), (6, 12)])
@pytest.mark.parametrize("metric", METRICS[:4], ids=label)
def test_blanes_and_moans_tables_have_their_orders(metric, order, steps):
    """Their leading errors are so small that only short steps show the order."""
    system, q, v, _ = problem(metric)
    exact = solve(metric, system.potential, q, v, 2.0)
    coarse, fine = (
        gap(advance(gm.BlanesMoan(order), system, q, v, 2 / n, n), exact)
        for n in (steps, 2 * steps)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize(("stages", "bound"), [(2, 5.5e-4), (3, 8e-5)])
def test_bcss_bounds_the_mean_energy_error_of_every_stable_oscillator(stages, bound):
    class Springs(gm.Potential):
        stiffness = np.linspace(0.01, stages, 200) ** 2

        def value(self, q):
            return q**2 @ self.stiffness / 2

        def gradient(self, q):
            return self.stiffness * q

    system = gm.NaturalHamiltonian(gm.Euclidean(200), Springs())
    q = np.outer([1, 0], Springs.stiffness**-0.5)
    moved, u = advance(gm.BCSS(stages), system, q, np.outer([0, 1], np.ones(200)), 1, 1)
    b, c = moved[1] / q[0], u[0]
    assert ((b + c) ** 2 / (-2 * b * c)).max() < bound


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gm.Splitting(kicks=[0.4, 0.6], drifts=[1]), "backwards"),
        (lambda: gm.Splitting(kicks=[0.5, 0.5], drifts=[2]), "sum to one"),
        (lambda: gm.Splitting(kicks=[1], drifts=[1]), "one more"),
        (lambda: gm.Splitting(kicks=[1], drifts=[]), "flat list"),
        (lambda: gm.Splitting(kicks=[0, 1, 0], drifts=[0.5, 0.5]), "zero"),
        (lambda: gm.Splitting(kicks=[np.nan] * 2, drifts=[1]), "NaN"),
        (lambda: gm.Splitting(kicks=[1], drifts=[0.5, 0.5], order=3), "even"),
        (lambda: gm.Splitting(kicks=[1], drifts=[0.5, 0.5], order=4), "have order 2"),
        (
            lambda: gm.Splitting(
                kicks=[1 / 6, 2 / 3, 1 / 6], drifts=[0.5] * 2, order=4
            ),
            "have order 2",
        ),
        (lambda: gm.Omelyan(lam=0.5), "between"),
        (lambda: gm.Omelyan(first="position"), "kick"),
        (lambda: gm.BCSS(4), "2 or 3"),
        (lambda: gm.BlanesMoan(8), "4 or 6"),
        (lambda: gm.ForceGradient(exact="yes"), "True or False"),
    ],
)
def test_bad_schemes_are_refused(make, message):
    with pytest.raises(gm.GeomechError, match=message):
        make()


def test_reprs_rebuild_their_integrators():
    assert len(set(map(repr, INTEGRATORS))) == len(INTEGRATORS)
    for integrator in INTEGRATORS:
        assert vars(eval(repr(integrator), vars(gm))) == vars(integrator)

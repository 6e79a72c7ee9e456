"""Forces that depend on time and velocity, on every kind of space."""

import functools

import numpy as np
import pytest
from mechanics.systems import INTEGRATORS, Well, gap, inertia, label, solve, start

import geomech as gm
from geomech._core import tree


class Verlet(gm.SymplecticIntegrator):
    def step(self, hamiltonian, state, h):
        q, v = hamiltonian.drift(state.position, state.velocity, h / 2)
        return gm.State(*hamiltonian.drift(q, v - h * hamiltonian.force(q), h / 2))


class Directions(gm.HomogeneousSpace):
    def __init__(self):
        super().__init__(gm.SO(3), [[0, 0, 1]])

    def quotient_map(self, g, /):
        return g[..., :, 2]


def push(t, q, v):
    assert -1e-12 < t < 2 + 1e-12
    return np.cos(2 * t) * np.roll(v, 1) - v * (v @ v) / 2 + t * q[0, 1]


@functools.cache
def problem(group):
    metric, (q, v) = inertia(group), start(group)
    system = gm.NaturalHamiltonian(metric, Well(group))
    return system, q, v, solve(metric, system.potential, q, v, 2.0, push)


NYSTROM = gm.BlanesMoan(6)
SCHEMES = [
    *(i for i in INTEGRATORS if type(i) is not gm.Splitting),
    gm.Splitting(kicks=NYSTROM.kicks, drifts=NYSTROM.drifts, order=6),
    NYSTROM,
    gm.BlanesMoan(4),
    Verlet(),
]


@pytest.mark.parametrize(
    ("group", "integrator"),
    [(gm.SO(3), i) for i in SCHEMES] + [(gm.SE(2), SCHEMES[k]) for k in (0, 5, 6)],
    ids=label,
)
def test_every_scheme_keeps_its_order(group, integrator):
    system, q, v, exact = problem(group)

    def error(steps):
        options = {"integrator": integrator, "forcing": push, "thin": steps}
        path = gm.simulate(system, q, v, step_size=2 / steps, steps=steps, **options)
        return gap((path.positions[-1], path.velocities[-1]), exact)

    steps = {2: 40, 4: 16, 6: 6}[integrator.order]
    assert np.log2(error(steps) / error(2 * steps)) > integrator.order - 0.25


SPACES = [
    gm.Sphere(3),
    gm.Stiefel(4, 2, metric="canonical"),
    gm.Grassmann(4, 2),
    gm.Hyperbolic(2),
    gm.SPD(2),
    gm.Positive(2),
    gm.SU(2),
    gm.Quotient(gm.SO(4), np.eye(6)[5:], inner_product=[2, 1, 1, 1, 1, 1]),
    gm.Power(inertia(gm.SO(3)), 2),
    gm.Product(a=gm.SPD(2), b=gm.Power(gm.SE(2), 2)),
]


@pytest.mark.parametrize(
    ("space", "step"), [(SPACES[0], -0.05), *((x, 0.05) for x in SPACES)], ids=label
)
def test_friction_only_changes_the_pace_along_a_geodesic(space, step):
    system, rng = gm.NaturalHamiltonian(space), np.random.default_rng(0)
    geometry = system.geometry
    q = geometry.space.random_start((2,), rng)
    v = geometry.random_velocity(q, rng) / 2

    def friction(t, q, v):
        momentum = geometry.momentum(q, geometry.as_velocity(v))
        return geometry.unpack_velocity(-momentum / (2 + t))

    options = {"steps": 10, "integrator": gm.Omelyan4()}
    path = gm.simulate(system, q, v, step_size=step, forcing=friction, **options)
    pace = 2 / (2 + 10 * step)
    free = gm.simulate(system, q, v, step_size=-np.log(pace) / 5, **options)
    ends = (tree.leaves(tree.take(p.positions, -1)) for p in (path, free))
    assert gap(*ends) < 1e-6
    assert np.allclose(path.energies[-1], pace**2 * path.energies[0], rtol=1e-6)


def test_a_lifted_space_is_forced_in_the_frame_of_its_rows():
    space, sphere, pull = Directions(), gm.Sphere(2), np.array([0.3, -1.0, 0.5])
    q, v = np.array([0.6, 0.0, 0.8]), np.array([1.0, 2.0, 0.0])

    def in_space(t, x, u):
        return pull + np.cross(x, u)

    def in_frame(t, x, w):
        lift = space.lift(x)  # whose metric is twice the sphere's
        return 2 * space.pullback(lift, in_space(t, x, space.tangent(lift, w)))

    def end(space, v, forcing):
        system, options = gm.NaturalHamiltonian(space), {"step_size": 0.2, "steps": 4}
        return gm.simulate(system, q, v, forcing=forcing, **options).positions[-1]

    expected = end(sphere, space.tangent(space.lift(q), v), in_space)
    assert np.abs(end(space, v, in_frame) - expected).max() < 1e-8


class Heavy(gm.NaturalHamiltonian):
    masses = np.array([4.0, 0.5])

    def kinetic_energy(self, q, v):
        return v**2 @ self.masses / 2

    def momentum(self, q, v):
        return self.masses * v


class Relativistic(gm.NaturalHamiltonian):
    def momentum(self, q, v):
        return v / np.sqrt(1 + v**2)


def run(forcing, kind=gm.NaturalHamiltonian, **options):
    system, q = kind(gm.Euclidean(2)), np.zeros((3, 2))
    return gm.simulate(
        system, q, [0, 0], step_size=0.1, steps=10, forcing=forcing, **options
    )


def test_the_force_acts_on_the_hamiltonians_own_momentum():
    path = run(lambda t, q, v: [2, 1], Heavy)
    assert np.allclose(path.momenta[-1], [2, 1])
    assert np.allclose(path.positions[-1], [0.25, 1])


def test_a_forcing_that_works_in_place_cannot_spoil_the_path():
    def careless(t, q, v):
        q += 1
        v *= -1
        v += q
        return v

    expected = run(lambda t, q, v: q + 1 - v)
    assert np.array_equal(run(careless).positions, expected.positions)


class Tenth(Verlet):
    order = 10


@pytest.mark.parametrize(
    ("forcing", "options", "message"),
    [
        ([1, 0], {}, "function of"),
        (lambda t, q, v: None, {}, "value of forcing must be an array"),
        (lambda t, q, v: [1, 2, 3], {}, "value of forcing has shape"),
        (lambda t, q, v: np.ones((5, 2)), {}, "each system"),
        (lambda t, q, v: v / v, {}, r"forcing is not finite at the start of system"),
        (lambda t, q, v: v + np.sqrt(0.45 - t), {}, "step 5.*forcing"),
        (lambda t, q, v: v, {"integrator": Tenth()}, "cannot keep its order"),
        (lambda t, q, v: v, {"kind": Relativistic}, "linear in the velocity"),
    ],
)
def test_bad_forcing_is_refused(forcing, options, message):
    with pytest.raises(gm.GeomechError, match=message):
        run(forcing, **options)

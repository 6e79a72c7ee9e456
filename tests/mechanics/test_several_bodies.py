"""Powers and products of groups, against the same group as block-diagonal matrices."""

import pickle

import numpy as np
import pytest
import scipy.linalg
from mechanics.systems import (
    VectorAffine,
    Well,
    blocks,
    dense,
    gap,
    label,
    off_centre,
    solve,
)
from support import assert_mean, draw, fisher_trace, trace

import geomech as gm
from geomech._core import tree

SO3 = gm.SO(3)


def turn(angles):
    return gm.SO(2).exp(angles)


def affine(pairs):
    matrices = np.zeros((*pairs.shape, 2)) + np.eye(2)
    matrices[..., 0, 0], matrices[..., 0, 1] = np.exp(pairs[..., 0]), pairs[..., 1]
    return matrices


# A space, its groups in the order of their coordinates, and a point's matrices.
CASES = {
    "power": (gm.Power(SO3, 2), [SO3] * 2, lambda q: [q[..., i, :, :] for i in (0, 1)]),
    "wheel": (
        gm.Product(hull=gm.SE(3), wheel=gm.Torus(1)),
        [gm.SE(3), gm.SO(2)],
        lambda q: [q["hull"], turn(q["wheel"])],
    ),
    "nested": (
        gm.Power(gm.Product(a=gm.SU(2), b=gm.Affine(1)), 2),
        [gm.SU(2), gm.Affine(1)] * 2,
        lambda q: [q[key][..., i, :, :] for i in (0, 1) for key in "ab"],
    ),
    "no matrices": (
        gm.Product(a=VectorAffine(), b=SO3, c=gm.Torus(1)),
        [gm.Affine(1), SO3, gm.SO(2)],
        lambda q: [affine(q["a"]), q["b"], turn(q["c"])],
    ),
}


class Case:
    def __init__(self, name, coupled):
        self.space, groups, self.parts = CASES[name]
        gram = dense(self.space.dim)
        if not coupled:
            gram *= scipy.linalg.block_diag(*(np.ones((g.dim, g.dim)) for g in groups))
        self.metric = gm.InertiaMetric(self.space, gram)
        self.twin = gm.InertiaMetric(blocks(*groups), gram)
        rng = np.random.default_rng(0)
        self.q = self.space.random_start((), rng)
        self.v = self.metric.random_velocity(self.q, rng) / 2

    def matrix(self, q):
        return scipy.linalg.block_diag(*self.parts(q))

    def plain(self, q, v):
        return self.matrix(q), self.metric.as_velocity(v).ravel()


@pytest.fixture(
    params=[(name, coupled) for name in CASES for coupled in (True, False)],
    scope="module",
    ids=str,
)
def case(request):
    return Case(*request.param)


def last(path):
    return tree.take(path.positions, -1), tree.take(path.velocities, -1)


def test_motion_matches_an_ode_solve(case):
    exact = solve(case.twin, None, *case.plain(case.q, case.v), 0.6)
    system, phase = gm.NaturalHamiltonian(case.metric), gm.PhaseSpace(case.metric)
    start = case.q, case.metric.unpack_velocity(case.v)

    def error(follow, what, steps, **options):
        path = follow(what, *start, step_size=0.6 / steps, steps=steps, **options)
        spatial = phase.spatial_momentum(path.positions, path.velocities)
        assert max(np.ptp(x, axis=0).max() for x in tree.leaves(spatial)) < 1e-8
        return gap(case.plain(*last(path)), exact)

    for way in ((gm.simulate, system), (phase.flow, system.energy)):
        assert np.log2(error(*way, 4) / error(*way, 8)) == pytest.approx(2, abs=0.1)
    assert error(gm.simulate, system, 2, integrator=gm.Omelyan4()) < 1e-4
    end = case.metric.geodesic(*start, [0.0, 0.6], tolerance=1e-8)
    assert np.abs(case.matrix(tree.take(end, 1)) - exact[0]).max() < 1e-7
    moved, u = case.metric.drift(case.q, case.v, 0.4)
    back = case.plain(*case.metric.drift(moved, -u, 0.4))
    assert gap(back, case.plain(case.q, -case.v)) < 1e-10


def test_phase_space_is_that_of_the_one_group(case):
    phase, twin = gm.PhaseSpace(case.metric), gm.PhaseSpace(case.twin)
    q, v, (g, x) = (
        case.q,
        case.metric.unpack_velocity(case.v),
        case.plain(case.q, case.v),
    )
    flat, size = case.metric.as_velocity, case.parts(q)[0].shape[-1]

    def ours(q, v):
        entry = case.parts(q)[0][..., 0, size - 1].real
        v = flat(v).reshape(*entry.shape, -1)
        return np.sin(entry * v[..., -1]) + v[..., 0] ** 3

    def theirs(g, x):
        return np.sin(g[..., 0, size - 1].real * x[..., -1]) + x[..., 0] ** 3

    pairs = [
        (phase.vector_field(ours, q, v), twin.vector_field(theirs, g, x)),
        (phase.symplectic_form(v), twin.symplectic_form(x)),
        (flat(phase.legendre(v)).ravel(), twin.legendre(x)),
        (flat(phase.spatial_momentum(q, v)).ravel(), twin.spatial_momentum(g, x)),
        (flat(phase.inverse_legendre(phase.legendre(v))), case.v),
        (flat(phase.from_tangent_bundle(q, phase.to_tangent_bundle(q, v))), case.v),
        (flat(phase.from_cotangent_bundle(q, phase.to_cotangent_bundle(q, v))), case.v),
    ]
    assert gap(*zip(*pairs, strict=True)) < 1e-8


class Hinge(gm.Potential):
    def value(self, q):
        return -(q[..., 0, :, 2] * q[..., 1, :, 2]).sum(axis=-1)

    def gradient(self, q):
        return -q[..., ::-1, :, :] * [0, 0, 1]

    def hessian_vector(self, q, direction):
        return self.gradient(direction)


class JoinedHinge(Well):
    def gradient(self, g):
        both = Hinge().gradient(np.array([g[:3, :3], g[3:, 3:]]))
        return scipy.linalg.block_diag(*both)


@pytest.mark.parametrize(
    "integrator",
    [gm.Leapfrog(), gm.Omelyan4(), gm.ForceGradient(), gm.ForceGradient(exact=True)],
    ids=label,
)
def test_a_potential_between_coupled_bodies_keeps_each_order(integrator):
    case = Case("power", coupled=True)
    start, system = (case.q, case.v), gm.NaturalHamiltonian(case.metric, Hinge())
    exact = solve(case.twin, JoinedHinge(SO3), *case.plain(*start), 1.0)
    coarse, fine = (
        gm.simulate(system, *start, step_size=1 / n, steps=n, integrator=integrator)
        for n in (8, 16)
    )
    errors = [gap(case.plain(*last(path)), exact) for path in (coarse, fine)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(integrator.order, abs=0.2)
    if integrator.order == 2:
        rows = fine.positions, fine.velocities
        shadow = integrator.shadow_energy(system, *rows, step_size=1 / 16)
        assert np.ptp(shadow) < np.ptp(fine.energies) / 100


def test_a_wheel_on_a_fast_body_adds_no_error_with_speed():
    gram = np.pad(
        off_centre(gm.SE(3), np.diag([1, 2, 3, 3, 3, 3]), [0.1, 0.2, 0.5]), (0, 1)
    )
    gram[2, 6] = gram[6, 2] = gram[6, 6] = 0.5
    system = gm.NaturalHamiltonian(gm.InertiaMetric(CASES["wheel"][0], gram))
    q = {"hull": np.eye(4), "wheel": [0]}
    v = {"hull": [[0.5, -0.3, 0.8, speed, 0, 0] for speed in (0, 300)], "wheel": [2]}
    slow, fast = gm.simulate(system, q, v, step_size=0.02, steps=50).positions["hull"][
        -1
    ]
    assert np.abs(fast - slow)[:3, :3].max() < 1e-9


def test_phase_space_keeps_the_metrics_of_the_parts():
    body = gm.InertiaMetric(SO3, dense(3))
    phase = gm.PhaseSpace(gm.Product(pair=gm.Power(body, 2), x=gm.Euclidean(1), r=SO3))
    expected = scipy.linalg.block_diag(dense(3), dense(3), 1, 2 * np.eye(3))
    assert np.allclose(phase.metric.gram, expected)


@pytest.mark.parametrize(
    ("space", "inertia", "expected"),
    [
        (gm.Power(SO3, 2), 2, [2 * np.eye(6)]),
        (gm.Power(SO3, 2), [1, 2, 3], [np.diag([1, 2, 3])] * 2),
        (gm.Power(SO3, 2), dense(3), [dense(3)] * 2),
        (gm.Power(SO3, 2), [[1, 2, 3], [4, 5, 6]], [np.diag([1, 2, 3, 4, 5, 6])]),
        (gm.Power(SO3, 2), [dense(3), np.eye(3)], [dense(3), np.eye(3)]),
        (gm.Power(SO3, 3), np.diag([1, 2, 3]), [np.diag([1, 2, 3])] * 3),
        (gm.Power(SO3, 3), [[1, 2, 3]] * 3, [np.diag([1, 2, 3])] * 3),
        (gm.Product(a=SO3, b=gm.Torus(1)), {"b": 5, "a": dense(3)}, [dense(3), 5]),
    ],
)
def test_the_ways_to_write_an_inertia(space, inertia, expected):
    metric = pickle.loads(pickle.dumps(gm.InertiaMetric(space, inertia)))
    assert np.allclose(metric.gram, scipy.linalg.block_diag(*expected))
    q = space.random_start((4,), rng := np.random.default_rng(0))
    v = metric.random_velocity(q, rng)
    energy = metric.kinetic_energy(*metric.flow(q, v, 0.5, order=4))
    assert np.allclose(energy, metric.kinetic_energy(q, v), rtol=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gm.InertiaMetric(gm.Power(SO3, 2), [1, 2]), "has shape"),
        (lambda: gm.InertiaMetric(gm.Power(SO3, 2), [1, 2, -3]), "positive definite"),
        (lambda: gm.InertiaMetric(gm.Power(SO3, 3), 1 + np.eye(3)), "could be one"),
        (lambda: gm.InertiaMetric(gm.Product(a=SO3), {"b": 1}), "keys"),
        (lambda: gm.InertiaMetric(gm.Power(gm.Sphere(2), 2), 1), "LieGroup"),
        (lambda: gm.PhaseSpace(gm.Product(a=SO3, b=gm.SPD(2))), "LieGroup"),
    ],
)
def test_bad_spaces_and_inertias_are_refused(make, message):
    with pytest.raises(gm.GeomechError, match=message):
        make()


@pytest.mark.slow
def test_a_coupled_inertia_samples_exactly():
    metric = gm.InertiaMetric(gm.Product(a=SO3, b=gm.Torus(1)), dense(4))
    result = draw(
        metric,
        lambda q: 1.5 * trace(q["a"]) + np.cos(q["b"][..., 0]),
        gradient=lambda q: {"a": 1.5 * np.eye(3) + 0 * q["a"], "b": -np.sin(q["b"])},
    )
    assert_mean(trace(result.draws["a"]), fisher_trace(1.5), within=0.02)
    assert_mean(np.cos(result.draws["b"]), 0.44639, within=0.02)

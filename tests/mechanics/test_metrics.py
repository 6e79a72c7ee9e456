"""Kinetic flows, against ODE solves, elliptic functions and geomstats."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.linalg
from mechanics.systems import (
    VectorAffine,
    constants,
    dense,
    distortions,
    gap,
    inertia,
    label,
    solve,
    start,
)
from scipy.special import ellipj

import geomech as gm
from geomech import _geomstats
from geomech.metrics._variational import variational_drift

SL2C = gm.MatrixLieGroup(np.concatenate([gm.SL(2).basis, 1j * gm.SL(2).basis]))
SHEAR = np.array([[1.0, 0.7, 0.0], [0.0, 1.0, -0.4], [0.0, 0.0, 2.0]])
SKEWED = gm.MatrixLieGroup(SHEAR @ gm.Lorentz(1, 2).basis @ np.linalg.inv(SHEAR))
ROTATIONS = gm.SO(3).basis

CLOSED_FORMS = [
    gm.BiInvariantMetric(gm.SO(4)),
    gm.BiInvariantMetric(gm.U(2), [1, 1, 1, 5]),
    gm.CartanMetric(gm.GL(3)),
    gm.CartanMetric(gm.SL(3), 2.5),
    gm.CartanMetric(gm.Sp(4)),
    gm.CartanMetric(gm.Lorentz(1, 3)),
    gm.CartanMetric(gm.SU(3)),
    gm.CartanMetric(SL2C),
    gm.ReductiveMetric(gm.SU(2), [[0, 0, 1]], weight=0.3),
    gm.ReductiveMetric(gm.SO(3), [[1, 2, 2]], weight=2.5),
    gm.ReductiveMetric(gm.SU(3), ROTATIONS, weight=2.5),
    gm.ReductiveMetric(gm.SU(3), np.eye(8)[[2, 7]], weight=0.3),
    gm.ReductiveMetric(gm.SL(3), ROTATIONS, weight=0.3),
    gm.ReductiveMetric(gm.SE(3), np.eye(6)[:3], weight=2.5),
    gm.killing_metric(gm.SU(3)),
    gm.killing_metric(gm.Lorentz(1, 3)),
    gm.killing_metric(SKEWED, subalgebra=[[0, 0, 1]]),
]
GENERAL = [inertia(g) for g in (gm.SO(3), gm.SL(2), gm.SU(3), gm.SE(3), gm.Affine(1))]
GENERAL.append(gm.InertiaMetric(gm.SO(5), np.arange(1, 11)))


@pytest.mark.parametrize("metric", CLOSED_FORMS, ids=label)
def test_closed_form_matches_an_ode_solve_and_the_general_flow(metric):
    q, v = start(metric.group)
    exact = solve(metric, None, q, v, 1.3)
    assert metric.drift_order is None
    assert gap(metric.drift(q, v, 1.3), exact) < 1e-11
    general, state = gm.LeftInvariantMetric(metric.group, metric.gram), (q, v)
    for _ in range(40):
        state = general.flow(*state, 1.3 / 40, order=8)
    assert gap(state, metric.drift(q, v, 1.3)) < 1e-8


@pytest.mark.parametrize("metric", CLOSED_FORMS, ids=label)
def test_a_closed_form_is_found_from_the_gram_matrix_alone(metric):
    found = gm.left_invariant_metric(metric.group, metric.gram)
    q, v = start(metric.group)
    assert found.drift_order is None
    assert gap(found.drift(q, v, 1.3), metric.drift(q, v, 1.3)) < 1e-11


@pytest.mark.parametrize(
    ("group", "gram", "kind"),
    [
        (gm.SO(2), None, gm.BiInvariantMetric),
        (gm.U(3), None, gm.BiInvariantMetric),
        (gm.GL(1), None, gm.BiInvariantMetric),
        (gm.Torus(3), dense(3), gm.BiInvariantMetric),
        (gm.SL(2), None, gm.CartanMetric),
        (gm.SE(2), None, gm.ReductiveMetric),
        (gm.SE(3), [1e-4] * 3 + [1e4] * 3, gm.ReductiveMetric),
        (gm.SO(3), [1, 1, 1 + 1e-6], gm.ReductiveMetric),
        (gm.SO(3), [1, 1 + 1e-6, 2], gm.InertiaMetric),
        (gm.SO(3), dense(3), gm.InertiaMetric),
        (gm.Affine(2), None, gm.InertiaMetric),
        (SKEWED, None, gm.InertiaMetric),
        (VectorAffine(), None, gm.InertiaMetric),
    ],
    ids=label,
)
def test_the_cheapest_exact_flow_is_chosen(group, gram, kind):
    assert type(gm.left_invariant_metric(group, gram)) is kind


@pytest.mark.parametrize("group", [gm.SO(200), gm.Euclidean(10_000)], ids=label)
def test_large_groups_need_no_dense_arrays(group):
    tracemalloc.start()
    metric = gm.NaturalHamiltonian(group).geometry
    metric.drift(group.identity, np.full(group.dim, 0.01), 1.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert isinstance(metric, gm.BiInvariantMetric)
    assert peak < 8 * group.dim**2 / 10


@pytest.mark.parametrize("scheme", [gm.LeftInvariantMetric.drift, variational_drift])
@pytest.mark.parametrize("metric", GENERAL, ids=label)
def test_general_flows_are_symplectic_reversible_and_of_order_two(metric, scheme):
    q, v = start(metric.group)
    exact = solve(metric, None, q, v, 0.8)

    def error(steps):
        state = q, v
        for _ in range(steps):
            state = scheme(metric, *state, 0.8 / steps)
        return gap(state, exact)

    assert np.log2(error(8) / error(16)) == pytest.approx(2, abs=0.05)
    moved, u = scheme(metric, q, v, 0.4)
    assert gap(scheme(metric, moved, -u, 0.4), (q, -v)) < 1e-13
    assert max(distortions(metric, lambda *s: scheme(metric, *s, 0.4), q, v)) < 1e-9


def test_variational_flow_keeps_a_horizontal_velocity_horizontal():
    metric = gm.InertiaMetric(gm.SU(3), [1, 1, 1, 2, 2, 3.5, 3.5, 1])
    q, v = start(metric.group)
    v[[2, 7]] = 0
    for _ in range(20):
        q, v = variational_drift(metric, q, v, 0.25)
    assert np.abs(v[[2, 7]]).max() < 1e-13
    assert np.abs(v).max() > 0.1


def test_a_failed_solve_spoils_only_its_own_member():
    metric = gm.InertiaMetric(gm.SO(3), [1, 2, 3])
    q, v = start(metric.group, (3,))
    v[1] = 40
    moved, u = variational_drift(metric, q, v, 0.5)
    assert np.isnan(moved[1]).all()
    assert np.isnan(u[1]).all()
    assert (
        gap((moved[::2], u[::2]), variational_drift(metric, q[::2], v[::2], 0.5))
        < 1e-14
    )


@pytest.mark.parametrize(
    "metric",
    [*CLOSED_FORMS[::3], *GENERAL, gm.CartanMetric(gm.SL(3), exponential=gm.Pade())],
    ids=label,
)
def test_batches_match_single_states_and_isolate_overflow(metric):
    q, v = start(metric.group, (3, 2))
    v[0, 0], v[0, 1] = np.nan, 1e200
    q.flags.writeable = v.flags.writeable = False
    with np.errstate(all="ignore"):
        moved, u = metric.drift(q, v, 0.3)
    assert not np.isfinite(moved[0]).all(axis=(1, 2)).any()
    assert gap((moved[2, 1], u[2, 1]), metric.drift(q[2, 1], v[2, 1], 0.3)) < 1e-14
    still = metric.drift(q[1], np.zeros_like(v[1]), 0.3)
    assert gap(still, (q[1], 0)) < 1e-15
    assert metric.drift(q[:0], v[:0], 0.3)[0].shape == q[:0].shape


@pytest.mark.parametrize("metric", [*GENERAL, CLOSED_FORMS[7]], ids=label)
def test_ad_star_is_the_metric_adjoint_of_the_bracket(metric):
    u, v, w = np.random.default_rng(0).standard_normal((3, metric.group.dim))
    bracket = np.einsum("i,j,ijk->k", v, u, constants(metric.group))
    assert metric.inner(metric.ad_star(v, w), u) == pytest.approx(
        w @ metric.gram @ bracket, rel=1e-12
    )


@pytest.mark.parametrize("tolerance", [1e-4, 1e-8, 1e-12])
@pytest.mark.parametrize("metric", GENERAL, ids=label)
def test_geodesic_meets_its_tolerance(metric, tolerance):
    q, v = start(metric.group)
    exact = solve(metric, None, q, v, -3.0)[0]
    found = metric.geodesic(q, v, -3.0, tolerance=tolerance)
    assert np.abs(found - exact).max() < 2 * tolerance * np.abs(exact).max()


def test_a_group_that_is_not_of_matrices_has_the_same_flows():
    pairs, matrices = inertia(VectorAffine()), inertia(gm.Affine(1))
    q, v = start(matrices.group)

    def as_pair(matrix):
        return np.array([np.log(matrix[0, 0]), matrix[0, 1]])

    moved, u = matrices.drift(q, v, 0.5)
    assert gap(pairs.drift(as_pair(q), v, 0.5), (as_pair(moved), u)) < 1e-10
    exact = as_pair(solve(matrices, None, q, v, 1.0)[0])
    found = pairs.geodesic(as_pair(q), v, tolerance=1e-9)
    assert np.abs(found - exact).max() < 1e-9


def test_free_rigid_body_follows_jacobis_elliptic_functions():
    a, b, c = moments = np.array([1.0, 2.0, 3.5])
    v = np.array([0.8, 0.0, 1.1])
    twice_energy, square = moments @ v**2, moments**2 @ v**2
    above, below = square - twice_energy * a, twice_energy * c - square
    body = gm.NaturalHamiltonian(gm.InertiaMetric(gm.SO(3), moments))
    path = gm.simulate(
        body, np.eye(3), v, step_size=0.01, steps=1000, integrator=gm.ForceGradient()
    )
    rate = np.sqrt((c - b) * above / (a * b * c))
    sn, cn, dn, _ = ellipj(rate * path.times, (b - a) * below / ((c - b) * above))
    exact = np.stack([v[0] * cn, np.sqrt(below / (b * (c - b))) * sn, v[2] * dn], -1)
    assert np.abs(path.velocities - exact).max() < 1e-8
    # The fixed angular momentum, seen from the body, ties the attitude to them too.
    attitudes = body.geometry.geodesic(np.eye(3), v, path.times[::50])
    assert np.abs((moments * v) @ attitudes - moments * exact[::50]).max() < 1e-11


def test_geodesic_matches_geomstats_for_a_diagonal_inertia():
    space = _geomstats.build("SpecialOrthogonal", 3)
    from geomstats.geometry.invariant_metric import InvariantMetric

    moments, (q, v) = np.array([1.0, 2.0, 3.0]), start(gm.SO(3))
    space.equip_with_metric(InvariantMetric, metric_mat_at_identity=np.diag(moments))
    theirs = space.metric
    theirs.exp_solver.integrator.options.update(rtol=1e-10, atol=1e-12)
    expected = theirs.exp(q @ np.tensordot(v, ROTATIONS, 1), q)
    found = gm.InertiaMetric(gm.SO(3), moments).geodesic(q, v)
    assert np.abs(found - expected).max() < 1e-9


@pytest.mark.parametrize(
    ("group", "factor"), [(gm.SO(5), 3), (gm.SU(3), 6), (gm.SL(3), 6), (gm.Sp(4), 6)]
)
def test_killing_metric_is_the_known_multiple_of_the_trace_form(group, factor):
    flat = group.basis.reshape(group.dim, -1)
    expected = factor * (flat.conj() @ flat.T).real
    assert np.abs(gm.killing_metric(group).gram - expected).max() < 1e-12


def test_killing_metric_does_not_depend_on_the_representation():
    skewed = gm.killing_metric(SKEWED, subalgebra=[[0, 0, 1]])
    assert np.abs(skewed.gram - 2 * np.eye(3)).max() < 1e-12


def test_reductive_metric_weights_only_the_subalgebra():
    axis = np.array([1.0, 2.0, 2.0]) / 3
    metric = gm.ReductiveMetric(gm.SO(3), [5 * axis], weight=2.5, inner_product=1)
    assert np.allclose(metric.gram, np.eye(3) + 1.5 * np.outer(axis, axis))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gm.InertiaMetric(gm.SO(3), np.triu(dense(3))), "not symmetric"),
        (lambda: gm.InertiaMetric(gm.SO(3), [1, -1, 1]), "not positive definite"),
        (lambda: gm.InertiaMetric(gm.SO(3), 2 - np.eye(3)), "not positive definite"),
        (lambda: gm.InertiaMetric(gm.SO(3), [1, 2]), "shape"),
        (lambda: gm.InertiaMetric(gm.Sphere(2), [1, 2]), "LieGroup"),
        (lambda: gm.left_invariant_metric(gm.SO), "LieGroup"),
        (lambda: gm.BiInvariantMetric(gm.SL(2)), "not ad-invariant"),
        (lambda: gm.BiInvariantMetric(gm.SO(3), [1, 1, 2]), "not ad-invariant"),
        (lambda: gm.CartanMetric(gm.SE(3)), "conjugate transpose"),
        (lambda: gm.CartanMetric(gm.Affine(1)), "conjugate transpose"),
        (lambda: gm.CartanMetric(SKEWED), "conjugate transpose"),
        (lambda: gm.CartanMetric(gm.SL(2), [1, 2, 3]), "geodesics of"),
        (lambda: gm.ReductiveMetric(gm.SL(2), [[1, 0, 0]]), "closed form"),
        (lambda: gm.ReductiveMetric(gm.SL(3), ROTATIONS[:1]), "closed form"),
        (lambda: gm.ReductiveMetric(gm.SO(3), ROTATIONS[:2]), "not closed"),
        (lambda: gm.ReductiveMetric(gm.SO(3), ROTATIONS[:1], weight=0), "positive"),
        (lambda: gm.killing_metric(gm.U(2)), "degenerate"),
        (lambda: gm.killing_metric(gm.SO(2)), "degenerate"),
        (lambda: gm.killing_metric(SKEWED), "maximal compact"),
        (lambda: gm.killing_metric(SKEWED, subalgebra=[[1, 0, 0]]), "maximal compact"),
        (lambda: gm.killing_metric(SKEWED, subalgebra=[]), "maximal compact"),
        (lambda: GENERAL[0].geodesic(np.eye(3), [np.nan, 0, 0]), "NaN"),
        (lambda: GENERAL[0].geodesic(np.eye(3), np.eye(3), [1, 2]), "broadcast"),
        (lambda: GENERAL[0].geodesic(np.eye(3), [1e300, 1, 0]), "too long"),
        (lambda: GENERAL[0].geodesic(np.eye(3), [1e8, 1, 0]), "too long"),
        (lambda: GENERAL[0].geodesic(np.eye(3), [1, 1, 0], tolerance=0), "positive"),
        (lambda: CLOSED_FORMS[2].geodesic(np.eye(3), np.ones(9), 1e4), "overflows"),
    ],
)
def test_bad_metrics_are_refused(make, message):
    with pytest.raises(gm.GeomechError, match=message):
        make()


def test_reprs_tell_metrics_apart_and_survive_pickling():
    group = gm.SO(3)
    metrics = [
        *CLOSED_FORMS,
        *GENERAL,
        gm.InertiaMetric(group, [1, 2, 3]),
        gm.InertiaMetric(group, [1, 2, 3], exponential=gm.Pade(2)),
        gm.InertiaMetric(group, [1, 2, 3], exponential=gm.Pade(3)),
        gm.ReductiveMetric(group, [[1, 2, 2]], weight=2),
        gm.ReductiveMetric(group, [[1, 2, 3]], weight=2),
        gm.ReductiveMetric(group, [[1, 2, 3]], weight=2, inner_product=1),
    ]
    names = list(map(repr, metrics))
    assert len(set(names)) == len(metrics)
    assert list(map(repr, pickle.loads(pickle.dumps(metrics)))) == names


def test_dense_inertia_is_a_rotated_diagonal_one():
    turn = scipy.linalg.expm(np.tensordot([0.3, -0.9, 0.5], ROTATIONS, 1))
    moments, (q, v) = np.array([1.0, 2.0, 3.0]), start(gm.SO(3))
    rotated = gm.InertiaMetric(gm.SO(3), turn * moments @ turn.T)
    expected = gm.InertiaMetric(gm.SO(3), moments).geodesic(q @ turn, v @ turn) @ turn.T
    assert np.abs(rotated.geodesic(q, v) - expected).max() < 1e-12

"""Rigid bodies: a velocity that a symmetry makes irrelevant adds no error."""

import numpy as np
import pytest
import scipy.linalg
from mechanics.systems import (
    blocks,
    dense,
    distortions,
    gap,
    inertia,
    label,
    off_centre,
    rates,
    solve,
    start,
)

import geomech as gm

SE3, CENTRE, SPIN = gm.SE(3), [0.1, 0.2, 0.5], [0.5, -0.3, 0.8]
BODY = off_centre(SE3, np.diag([1, 2, 2.5, 3, 3, 3]), CENTRE)


def extended_poses():
    """Rotations with two translations, as matrices of size five."""
    basis = np.pad(SE3.basis, ((0, 0), (0, 1), (0, 1)))
    swap = np.eye(5)[[0, 1, 2, 4, 3]]
    return gm.MatrixLieGroup([*basis, *(swap @ basis[3:] @ swap)])


def two_masses():
    first, second = (off_centre(SE3, np.eye(6), c) for c in (CENTRE, [0.3, -0.4, 0]))
    gram, other = np.pad(first, (0, 3)), [0, 1, 2, 6, 7, 8]
    gram[np.ix_(other, other)] += 2 * second
    return gram + np.diag([0, 1, 2, 0, 0, 0, 0, 0, 0])


def drifted(metric, v, step=0.02, steps=50):
    q = metric.group.identity
    for _ in range(steps):
        q, v = metric.drift(q, v, step)
    return q


@pytest.mark.parametrize("exponential", [None, gm.Cayley()])
@pytest.mark.parametrize(
    ("group", "gram", "turns"),
    [
        (SE3, BODY, 3),
        (gm.SE(2), off_centre(gm.SE(2), np.diag([1, 3, 3]), [0.3, 0.2]), 1),
        (
            gm.SE(4),
            off_centre(gm.SE(4), scipy.linalg.block_diag(dense(6), np.eye(4)), CENTRE),
            6,
        ),
        (extended_poses(), two_masses(), 3),
        (blocks(SE3, gm.SO(3)), scipy.linalg.block_diag(BODY, dense(3)), 3),
    ],
    ids=label,
)
def test_the_tumble_is_the_same_at_any_speed(group, gram, turns, exponential):
    metric = gm.InertiaMetric(group, gram, exponential=exponential)
    v, boost = start(group)[1], np.eye(group.dim)[turns]
    size = {1: 2, 3: 3, 6: 4}[turns]
    exact = solve(metric, None, group.identity, v, 1.0)[0]
    slow, fast = (drifted(metric, v + speed * boost) for speed in (0, 1000))
    assert np.abs(slow - exact).max() < 5e-5
    assert np.abs(fast - slow)[:size, :size].max() < 1e-9
    assert np.abs((fast - slow)[:size, size] - 1000 * np.eye(size)[0]).max() < 1e-7


def test_so_it_is_for_a_pose_that_is_not_a_matrix():
    class Poses(gm.LieGroup):
        def __init__(self):
            super().__init__(dim=6, shape=(3, 4))

        def full(self, q):
            row = np.broadcast_to([0.0, 0, 0, 1], (*q.shape[:-2], 1, 4))
            return np.concatenate([q, row], axis=-2)

        def product(self, a, b):
            return a @ self.full(b)

        def inverse(self, q):
            return np.linalg.inv(self.full(q))[..., :3, :]

        def exp(self, v):
            return SE3.exp(v)[..., :3, :]

        def log(self, q):
            return SE3.log(self.full(q))

    v = np.array([*SPIN, 100, 0, 0])
    found, expected = (drifted(gm.InertiaMetric(g, BODY), v) for g in (Poses(), SE3))
    assert np.abs(found - expected[:3])[:, :3].max() < 1e-4


def test_and_for_a_rod_whose_roll_is_divided_out():
    gram = off_centre(SE3, np.diag([1, 1, 0.2, 3, 3, 3]), [0, 0, 0.5])
    rod = gm.NaturalHamiltonian(gm.Quotient(SE3, np.eye(6)[2:3], inner_product=gram))
    path = gm.simulate(
        rod, np.eye(4), [0.6, 0.8, 0, 100, 0, 0], step_size=0.01, steps=100
    )
    exact = gm.SO(3).exp([0.6, 0.8, 0])
    assert np.abs(path.positions[-1, :3, :3] - exact).max() < 1e-9


@pytest.mark.parametrize("group", [gm.SO(3), SE3], ids=label)
def test_a_symmetric_body_may_spin_at_any_rate(group):
    gram = np.diag([1, 1, 0.4, 3, 3, 3][: group.dim])
    gram = off_centre(SE3, gram, CENTRE) if group is SE3 else gram
    metric = gm.InertiaMetric(group, gram)
    v = np.array([0.5, -0.3, 60, 20, 0, 0][: group.dim])
    exact = solve(metric, None, group.identity, v, 0.2)
    assert gap(metric.drift(group.identity, v, 0.2), exact) < 1e-9


@pytest.mark.parametrize("speed", [1, 30])
@pytest.mark.parametrize("added", [[0, 0, 1e-4], [0.01, 0.02, 0], [0.2, 1, 1.5]])
def test_kirchhoffs_bodies_beat_the_explicit_midpoint_rule(added, speed):
    gram = BODY + np.diag([0, 0, 0, *added])
    metric, v = gm.InertiaMetric(SE3, gram), np.array([*SPIN, 0.1 * speed, 0, speed])
    exact, state = solve(metric, None, np.eye(4), v, 1.0)[0], (np.eye(4), v)
    for _ in range(100):
        half = [
            x + 0.005 * y
            for x, y in zip(state, rates(metric, None, *state), strict=True)
        ]
        state = [
            x + 0.01 * y for x, y in zip(state, rates(metric, None, *half), strict=True)
        ]
    ours, theirs = (
        np.abs(q - exact)[:3, :3].max()
        for q in (drifted(metric, v, 0.01, 100), state[0])
    )
    assert ours < theirs


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize(
    "gram",
    [BODY, BODY + np.diag([0, 0, 0, 0.2, 1, 1.5]), dense(6)],
    ids=["off centre", "added mass", "helical"],
)
def test_the_flows_of_bodies_are_symplectic_and_reversible(gram, order):
    metric, (q, v) = gm.InertiaMetric(SE3, gram), start(SE3)
    v[3] += 3

    def step(q, v):
        return metric.flow(q, v, 0.3, order=order)

    moved, u = step(q, v)
    assert gap(step(moved, -u), (q, -v)) < 1e-13
    assert max(distortions(metric, step, q, v)) < 1e-8


@pytest.mark.parametrize("t", [0.01, -0.4, 7.0])
@pytest.mark.parametrize(
    "metric",
    [
        *map(inertia, [gm.SO(3), SE3, gm.SU(3), gm.Affine(1)]),
        gm.InertiaMetric(gm.SO(3), [30, 1, 0.1]),
    ],
    ids=label,
)
def test_a_flow_of_higher_order_is_exact_for_each_member_by_itself(metric, t):
    q, v = start(metric.group, (11,))
    v[0], v[1], v[2], v[3] = np.nan, 1e200, 1e9, 0
    with np.errstate(all="ignore"):
        moved, u = metric.flow(q, v, t, order=4)
    assert np.isnan(moved[:2]).any(axis=(1, 2)).all()
    assert gap((moved[3], u[3]), (q[3], 0)) == 0
    for i in (4, 10):
        assert gap((moved[i], u[i]), solve(metric, None, q[i], v[i], t)) < 1e-10


def test_a_subclass_keeps_its_own_drift_at_every_order():
    class Counted(gm.InertiaMetric):
        calls = 0

        def drift(self, q, v, t):
            self.calls += 1
            return super().drift(q, v, t)

    metric = Counted(gm.SO(3), [1, 2, 3])
    options = {"integrator": gm.Omelyan4(), "step_size": 0.1, "steps": 2}
    gm.simulate(gm.NaturalHamiltonian(metric), *start(gm.SO(3)), **options)
    assert metric.calls == 2 * 5 * 3

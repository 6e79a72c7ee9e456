"""Matrices that hold a rotation beside a long translation, or that have been far."""

import numpy as np
import pytest
import scipy.linalg
from generic_groups import (
    GALILEAN,
    POINCARE,
    QUARTICS,
    ROW_POSES,
    SE23,
    SIM3,
    SL2C,
    conjugated,
)
from scipy.spatial.transform import Rotation
from support import assert_mean, short_runs

import geomech as gm
from geomech.testing._report import residual

POSES = {"Sim": SIM3, "SE23": SE23, "Galilean": GALILEAN, "Affine": gm.Affine(3)}
POSES |= {"closed Sim": gm.Sim(3), "closed SE23": gm.SE(3, translations=2)}


def poses(group, angles, length):
    rng = np.random.default_rng(0)
    axes = rng.normal(size=(len(angles), 3))
    axes[0] = [0, 0, 1]
    turns = axes * (angles / np.linalg.norm(axes, axis=1))[:, None]
    q = np.tile(np.eye(group.n), (len(angles), 1, 1))
    q[:, :3, :3] = Rotation.from_rotvec(turns).as_matrix()
    q[:, :3, 3:] = length * rng.normal(size=(len(angles), 3, group.n - 3))
    if group is GALILEAN:
        q[:, 3, 4] = 2
    return q


@pytest.mark.parametrize("length", [1, 6.4e6, 1e14])
@pytest.mark.parametrize("name", POSES)
def test_the_logarithm_at_and_near_half_turns(name, length):
    group, angles = POSES[name], np.pi - np.repeat([0, 1e-12, 1e-6, 1e-2], 6)
    q = poses(group, angles, length)
    x = group.hat(group.log(q))
    units = np.r_[np.ones(3), np.full(group.n - 3, length)]  # so that scipy is accurate
    x, q = (m * units[:, None] / units for m in (x, q))
    np.testing.assert_allclose(scipy.linalg.expm(x), q, rtol=0, atol=1e-9)
    found = np.linalg.eigvals(x[:, :3, :3]).imag.max(axis=1)
    np.testing.assert_allclose(found, angles, rtol=0, atol=1e-9)


def test_the_logarithm_of_poses_that_act_on_rows():
    q = poses(gm.SE(3), np.full(10, np.pi - 1e-7), 1e9)
    v, expected = ROW_POSES.log(q.swapaxes(1, 2)), gm.SE(3).log(q)
    units = np.repeat([1, 1e9], 3)
    np.testing.assert_allclose(v / units, expected / units, rtol=0, atol=1e-10)


def test_the_logarithm_is_batched(monkeypatch):
    calls = []
    for module, name in ((np.linalg, "inv"), (scipy.linalg, "logm")):
        plain = getattr(module, name)
        monkeypatch.setattr(module, name, lambda x, f=plain: calls.append(1) or f(x))
    v = np.random.default_rng(0).uniform(-1.5, 1.5, (1000, 9))
    np.testing.assert_allclose(SE23.log(SE23.exp(v)), v, rtol=0, atol=1e-11)
    assert len(calls) < 100


class Poses(gm.LieGroup):
    def __init__(self):
        super().__init__(dim=6, shape=(4, 4))

    product, inverse = gm.SE(3).product, gm.SE(3).inverse
    exp, log = gm.SE(3).exp, gm.SE(3).log


class Arrows(gm.HomogeneousSpace):
    """A direction and a place."""

    def __init__(self):
        super().__init__(gm.SE(3), [[0, 0, 1, 0, 0, 0]])

    def quotient_map(self, g):
        return g[..., :3, 2:]


@pytest.mark.parametrize(
    "space",
    [SE23, GALILEAN, gm.Quotient(SE23, np.eye(9)[2:3]), Poses(), Arrows()],
    ids=["SE23", "Galilean", "Quotient", "LieGroup", "HomogeneousSpace"],
)
def test_a_long_translation_hides_no_error_in_the_rotation(space):
    group = getattr(space, "group", space)
    q = poses(group if hasattr(group, "n") else gm.SE(3), np.array([0.3, 2, 3]), 1e9)
    stretched = q.copy()
    stretched[:, :3, :3] *= 1.001
    if space is not group:
        q, stretched = space.quotient_map(q), space.quotient_map(stretched)
    assert space.contains(q).all()
    assert not space.contains(stretched).any()
    np.testing.assert_allclose(space.project(stretched), q, rtol=1e-10, atol=1e-7)


def test_the_checkers_see_a_rotation_beside_a_long_translation():
    q = poses(gm.SE(3), np.array([1.0, 1.001]), 0) + 1e7 * np.eye(4, k=3)
    assert residual(q[0] + 1e-3 * np.eye(4, k=1), q[0]) > 1e-7


NON_COMPACT = {
    "SL": gm.SL(3),
    "Sp": gm.Sp(4),
    "Lorentz": gm.Lorentz(1, 3),
    "Sim": SIM3,
    "Poincare": POINCARE,
    "complex": SL2C,
    "conjugated": conjugated(gm.Lorentz(1, 2)),
    "quartics": QUARTICS,
}


@pytest.mark.parametrize("error", [1e-7, 1e-3])
@pytest.mark.parametrize("name", NON_COMPACT)
def test_restore_mends_any_error_that_it_can_measure(name, error):
    group, rng = NON_COMPACT[name], np.random.default_rng(0)
    q = group.exp(0.2 * rng.normal(size=(5, group.dim)))
    given = q + error * rng.normal(size=q.shape) * (np.abs(q).max(axis=0) > 0) * (
        q != 1
    )
    restored = group.restore(given)
    assert np.abs(restored - q).max() < 30 * error
    x = np.array([scipy.linalg.logm(one) for one in restored])
    np.testing.assert_allclose(group.hat(group.vee(x)), x, rtol=0, atol=1e-10)


SLOW = pytest.mark.slow
LORENTZ, SIGNS = gm.Lorentz(1, 2), np.diag([1.0, -1, -1])


class Lifts(gm.HomogeneousSpace):
    def __init__(self):
        super().__init__(LORENTZ, [])

    def quotient_map(self, g):
        return g

    def pullback(self, q, gradient):
        return LORENTZ.pullback(q, gradient)


@short_runs
@pytest.mark.parametrize(
    ("space", "kernel"),
    [
        (LORENTZ, gm.HMC(step_size=0.5, steps=6)),
        pytest.param(LORENTZ, gm.NUTS(step_size=0.7, max_depth=3), marks=SLOW),
        (gm.MatrixLieGroup(LORENTZ.basis), gm.HMC(step_size=0.5, steps=6)),
        pytest.param(
            gm.Quotient(LORENTZ, [[0, 0, 1]]),
            gm.HMC(step_size=0.7, steps=6),
            marks=SLOW,
        ),
        pytest.param(Lifts(), gm.HMC(step_size=0.7, steps=6), marks=SLOW),
    ],
    ids=["HMC", "NUTS", "generic", "Quotient", "subclass"],
)
def test_heavy_tails_leave_every_draw_on_the_group(space, kernel):
    # Haar measure is uniform in q[0, 0] >= 1, so that entry is Pareto with index 0.3.
    q = gm.sample(
        space,
        lambda q: -1.3 * np.log(q[:, 0, 0]),
        gradient=lambda q: -1.3 * np.diag([1.0, 0, 0]) / q[:, :1, :1],
        vectorized=True,
        kernel=kernel,
        chains=96,
        warmup=0,
        draws=400,
        rng=0,
    ).draws[:, 100:]
    error = np.abs(q.swapaxes(-1, -2) @ SIGNS @ q - SIGNS).max(axis=(-2, -1))
    assert (error < 1e-11 * q[..., 0, 0] ** 2).all()
    assert q[..., 0, 0].max() > 1e6
    kept = 1 - 1.6e6**-0.3  # what float64 can represent
    assert_mean(q[..., 0, 0] < 100, (1 - 100**-0.3) / kept, within=0.02)
    assert_mean(q[..., 0, 0] < 1e5, (1 - 1e5**-0.3) / kept, within=0.01)


@short_runs
@pytest.mark.parametrize("group", [gm.SL(2), gm.Sp(2)], ids=repr)
def test_heavy_tails_keep_the_determinant_in_products_and_powers(group):
    def log_density(q):
        square = (q["a"] ** 2).sum(axis=(2, 3), keepdims=True)
        return -1.1 * np.log(square).sum(axis=(1, 2, 3)), {"a": -2.2 * q["a"] / square}

    q = gm.sample(
        gm.Product(a=gm.Power(group, 2)),
        log_density,
        gradient=True,
        vectorized=True,
        kernel=gm.HMC(step_size=0.5, steps=8),
        chains=16,
        warmup=0,
        draws=300,
        rng=0,
    ).draws["a"]
    square = (q**2).sum(axis=(-2, -1))
    assert square.max() > 1e12
    assert (np.abs(np.linalg.det(q) - 1) < np.minimum(1e-13 * square, 0.2)).all()

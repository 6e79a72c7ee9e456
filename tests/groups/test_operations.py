"""Every group's operations, against scipy and the definitions."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial.transform import Rotation
from support import trace, transpose

import geomech as gm

E = np.eye(3)
HEISENBERG = [np.outer(E[0], E[1]), np.outer(E[1], E[2]), np.outer(E[0], E[2])]
SL2C = np.concatenate([gm.SL(2).basis, 1j * gm.SL(2).basis])
MATRIX_GROUPS = [
    *(gm.SO(n) for n in (2, 3, 4, 7)),
    *(gm.SU(n) for n in (2, 3, 5)),
    *(gm.U(n) for n in (1, 2)),
    *(gm.SE(n) for n in (2, 3, 4)),
    *(gm.SE(n, translations=k) for n, k in ((2, 2), (3, 2), (3, 3), (4, 2))),
    *(gm.Sim(n) for n in (2, 3, 4)),
    gm.SL(2),
    gm.SL(3),
    gm.GL(1),
    gm.GL(3),
    gm.Sp(4),
    gm.Lorentz(1, 3),
    gm.Lorentz(2, 2),
    gm.Affine(1),
    gm.Affine(2),
    gm.MatrixLieGroup(HEISENBERG),
    gm.MatrixLieGroup(SL2C),
]
GROUPS = [*MATRIX_GROUPS, gm.Euclidean(3), gm.Positive(2), gm.Torus(3)]
GROUPS += [gm.Euclidean(()), gm.Positive(()), gm.Euclidean((2, 3)), gm.Positive((1, 2))]
GROUPS += [gm.Simplex(4), gm.Correlation(4), gm.Interval(-1, 3, 2), gm.Ordered(4)]
every_group = pytest.mark.parametrize("group", GROUPS, ids=repr)
every_matrix_group = pytest.mark.parametrize("group", MATRIX_GROUPS, ids=repr)


def coordinates(group, batch=(), seed=0, scale=0.4):
    return scale * np.random.default_rng(seed).standard_normal((*batch, group.dim))


def close(a, b, atol=1e-12):
    np.testing.assert_allclose(a, b, rtol=0, atol=atol)


@every_matrix_group
@pytest.mark.parametrize("scale", [0, 1e-16, 1e-8, 1e-3, 0.05, 0.2, 1, 4])
def test_compiled_drift_matches_scipy(group, scale):
    q, v = group.exp(coordinates(group, (6,))), coordinates(group, (6,), 1, scale)
    expected = q @ scipy.linalg.expm(-0.7 * np.tensordot(v, group.basis, 1))
    size = np.abs(expected).max(axis=(1, 2), keepdims=True)
    close(group.translate(q, v, -0.7) / size, expected / size, 2e-12)


@every_group
def test_pullback_is_the_derivative_along_each_generator(group):
    rng = np.random.default_rng(2)
    q = group.exp(coordinates(group))
    gradient = rng.standard_normal((*group.shape, 2)) @ [1, 1j]
    gradient = gradient if group.dtype == complex else gradient.real
    ahead, behind = (group.translate(q, np.eye(group.dim), t) for t in (1e-5, -1e-5))
    rates = (ahead - behind) / 2e-5
    slopes = (gradient.conj() * rates).real.reshape(group.dim, -1).sum(axis=1)
    close(group.pullback(q, gradient), slopes, 1e-8)
    close(group.tangent(q, np.eye(group.dim)), rates, 1e-8)
    close(group.maurer_cartan(q, rates), np.eye(group.dim), 1e-8)


@every_group
@pytest.mark.parametrize("batch", [(), (1,), (3, 2)])
def test_axioms_and_round_trips(group, batch):
    u, v, w = (coordinates(group, batch, seed) for seed in range(3))
    a, b, c = group.exp(u), group.exp(v), group.exp(w)
    assert a.shape == batch + group.shape
    assert group.contains(a).shape == batch
    assert group.contains(a).all()
    times = group.product
    close(times(times(a, b), c), times(a, times(b, c)))
    close(times(a, group.inverse(a)), np.broadcast_to(group.identity, a.shape))
    close(group.log(a), u, 1e-11)
    close(group.vee(group.hat(u)), u)
    close(group.project(a), a, 1e-11)


@every_matrix_group
def test_adjoint_representations(group):
    u, v = coordinates(group), coordinates(group, seed=1)
    q, x, y = group.exp(u), group.hat(u), group.hat(v)
    close(x, np.tensordot(u, group.basis, 1))
    close(group.hat(group.Ad(q) @ v), q @ y @ np.linalg.inv(q))
    close(group.hat(group.ad(u) @ v), x @ y - y @ x)
    close(np.einsum("kij,i,j", group.structure_constants, u, v), group.bracket(u, v))
    close(group.Ad(q), scipy.linalg.expm(group.ad(u)), 1e-11)
    close(group.log_det_Ad(q), np.trace(group.ad(u)))
    assert group.is_unimodular == (not isinstance(group, gm.Affine | gm.Sim))


@pytest.mark.parametrize(
    ("group", "factor"),
    [(gm.SO(5), 3), (gm.SU(3), 6), (gm.SL(3), 6), (gm.Sp(4), 6), (gm.Lorentz(1, 3), 2)],
    ids=repr,
)
def test_killing_form_is_the_known_multiple_of_the_trace(group, factor):
    traces = trace(group.basis[:, None] @ group.basis).real
    close(group.killing_form, factor * traces)


@given(arrays(float, 8, elements=st.floats(-20, 20)))
def test_su3_exponential_at_any_eigenvalues(v):
    group = gm.SU(3)
    close(group.exp(v), scipy.linalg.expm(group.hat(v)), 1e-12)


ANGLES = [0, *10.0 ** -np.arange(2, 17), *(np.pi - 10.0 ** -np.arange(1, 16)), np.pi]


@pytest.mark.parametrize(
    "group", [gm.SO(2), gm.SO(3), gm.SO(5), gm.SE(2), gm.SE(3), gm.SE(4)], ids=repr
)
def test_exp_and_log_at_tiny_angles_and_half_turns(group):
    direction = coordinates(group, seed=3)
    n = group.n - isinstance(group, gm.SE)
    turning = n * (n - 1) // 2
    largest_angle = np.abs(np.linalg.eigvals(group.hat(direction))).max()
    v = np.tile(direction, (len(ANGLES), 1))
    v[:, :turning] *= np.array(ANGLES)[:, None] / largest_angle
    q = group.exp(v)
    close(q, scipy.linalg.expm(group.hat(v)))
    logs = group.log(q)
    assert logs.dtype == float
    close(group.exp(logs), q)
    unique = np.array(ANGLES) < np.pi - 5e-15  # a half turn has two logarithms
    close(logs[unique], v[unique])


@pytest.mark.parametrize("n", [2, 3])
def test_similarities_at_every_mixture_of_small_and_large_scale_and_angle(n):
    group, sizes = gm.Sim(n), [0, 1e-9, 1e-3, 0.35, 0.36, 0.49, 0.51, 3.1]
    scales = np.r_[sizes, np.negative(sizes), 15, -15]
    v = np.tile(coordinates(group), (len(scales), len(sizes), 1))
    turn = v[..., : -n - 1]
    turn *= np.array(sizes)[:, None] / np.linalg.norm(turn, axis=-1, keepdims=True)
    v[..., -n - 1] = scales[:, None]
    # On its own, scipy loses four digits at the largest scale.
    q = np.linalg.matrix_power(scipy.linalg.expm(group.hat(v) / 32), 32)
    size = np.maximum(np.exp(scales), 1)[:, None, None, None]
    close(group.exp(v) / size, q / size)
    close(group.log(q), v, 1e-10)


def test_so3_coordinates_are_rotation_vectors():
    v = coordinates(gm.SO(3), (20,), scale=1)
    close(gm.SO(3).exp(v), Rotation.from_rotvec(v).as_matrix())


@pytest.mark.parametrize("group", [gm.SO(4), gm.SU(2), gm.SL(2), gm.GL(2)], ids=repr)
def test_log_of_minus_the_identity(group):
    close(group.exp(group.log(-group.identity)), -group.identity, 1e-7)


def test_log_of_the_centre_of_su3_is_traceless():
    centre = np.exp(2j * np.pi / 3) * np.eye(3)
    close(gm.SU(3).exp(gm.SU(3).log(centre)), centre)


def test_log_refuses_what_is_no_exponential():
    with pytest.raises(gm.GeomechError, match="no logarithm"):
        gm.SL(2).log(np.diag([-2, -0.5]))


@every_matrix_group
def test_projection_leaves_a_residual_normal_to_the_group(group):
    rng = np.random.default_rng(4)
    q = group.exp(coordinates(group))
    noisy = q + 2e-3 * rng.uniform(-1, 1, q.shape)
    nearest = group.project(noisy)
    assert group.contains(nearest, atol=1e-12)
    assert isinstance(group, gm.GL) or not group.contains(noisy)
    close(group.pullback(nearest, noisy - nearest), 0, 1e-9)
    assert np.linalg.norm(noisy - nearest) <= np.linalg.norm(noisy - q)


def test_membership_follows_the_group_and_not_the_scale():
    assert gm.GL(5).contains(1e-3 * np.eye(5))
    assert not gm.GL(2).contains(np.diag([1.0, -1.0]))
    assert not gm.Lorentz(1, 3).contains(-np.eye(4))
    assert not gm.SU(2).contains(1j * np.eye(2))
    assert not gm.SO(3).contains(np.full((3, 3), np.nan))
    assert gm.Lorentz(1, 1).contains(gm.Lorentz(1, 1).exp([12.0]))
    assert gm.MatrixLieGroup(gm.SL(2).basis).contains(np.diag([-2, -0.5]))


def test_torus_angles_are_half_open():
    np.testing.assert_array_equal(gm.Torus(2).exp([-np.pi, np.pi]), [np.pi, np.pi])


@pytest.mark.parametrize(
    ("group", "square", "cube"),
    [
        (gm.SO(2), 2, 0),
        (gm.SO(3), 1, 1),
        (gm.SO(4), 1, 0),
        (gm.SU(2), 1, 0),
        (gm.SU(3), 1, 1),
        (gm.U(1), 1, 0),
        (gm.U(3), 1, 0),
        (gm.MatrixLieGroup(gm.SO(3).basis * [[[1]], [[5]], [[0.2]]]), 1, 1),
    ],
    ids=repr,
)
def test_uniform_draws_have_the_characters_of_haar_measure(group, square, cube):
    count = 100_000 if type(group) is not gm.MatrixLieGroup else 10_000
    q = group.random_uniform(count, rng=0)
    assert group.contains(q[:20]).all()
    t = trace(q)
    for values, exact in ((t.real, 0), (abs(t) ** 2, square), ((t**3).real, cube)):
        error = values.std() / np.sqrt(count)
        assert abs(values.mean() - exact) <= 4 * error + 1e-12


def test_uniform_angles():
    angles = gm.Torus(2).random_uniform(100_000, rng=0)
    assert np.abs(np.exp(1j * angles).mean(axis=0)).max() < 4 / np.sqrt(100_000)


@every_matrix_group
def test_compactness_is_read_from_a_basis(group):
    assert gm.MatrixLieGroup(group.basis).is_compact == group.is_compact


def test_an_irrational_winding_is_not_compact():
    assert gm.MatrixLieGroup([np.diag([2j, 3j])]).is_compact
    assert not gm.MatrixLieGroup([np.diag([1j, np.sqrt(2) * 1j])]).is_compact


@pytest.mark.parametrize("group", [gm.SO(3), gm.SO(4), gm.SU(2), gm.SL(2)], ids=repr)
def test_mean_of_points_placed_symmetrically(group):
    centre, v = group.exp(coordinates(group, scale=1)), coordinates(group, (5,), 1, 0.2)
    close(group.mean(group.translate(centre, np.concatenate([v, -v]))), centre, 1e-7)


def test_mean_of_angles_across_the_cut():
    close(gm.Torus(1).mean([[3.0], [-3.1]]), [(3 + 2 * np.pi - 3.1) / 2])


@every_matrix_group
def test_an_overflowed_member_leaves_the_rest_of_a_batch_alone(group):
    v = coordinates(group, (4,))
    expected = group.exp(v[0])
    v[1:] = [[np.nan], [np.inf], [1e200]]
    with np.errstate(all="ignore"):
        q = group.restore(group.exp(v))
    close(q[0], expected)
    assert not np.isfinite(q[1:3]).all(axis=(1, 2)).any()


def test_large_rotation_groups_build_no_basis():
    group = gm.SO(300)
    q = group.exp(coordinates(group, scale=0.01))
    group.pullback(q, group.hat(group.vee(q)))
    close(q @ transpose(q), np.eye(300))
    assert "basis" not in vars(group)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gm.SO(1), "at least 2"),
        (lambda: gm.SO(3.0), "integer"),
        (lambda: gm.Sp(3), "even"),
        (lambda: gm.Sim(1), "at least 2"),
        (lambda: gm.SE(3, translations=0), "translations must be at least 1"),
        (lambda: gm.SE(2, translations=2).project(np.ones((4, 4))), "last 2 rows"),
        (lambda: gm.Sim(2).project(np.diag([1, -1, 1])), "negative determinant"),
        (lambda: gm.Euclidean((2, 0)), "at least 1"),
        (lambda: gm.Positive((2, 1.5)), "integer"),
        (lambda: gm.Torus((2, 2)), "integer"),
        (lambda: gm.Simplex(1), "at least 2"),
        (lambda: gm.Correlation(10**7), "memory"),
        (lambda: gm.Interval(1, 0), "below high"),
        (lambda: gm.Interval(0, np.inf), "Positive"),
        (lambda: gm.Interval(0, np.nan), "finite"),
        (lambda: gm.Interval(1, 1 + 1e-15), "cannot resolve"),
        (lambda: gm.Interval(-1e308, 1e308), "cannot resolve"),
        (lambda: gm.SO(10**7), "memory"),
        (lambda: gm.MatrixLieGroup(gm.SO(3).basis[:2]), "not closed under the bracket"),
        (lambda: gm.MatrixLieGroup([E, 2 * E]), "linearly dependent"),
        (lambda: gm.MatrixLieGroup(E), "shape"),
        (lambda: gm.SL(2).random_uniform(), "not compact"),
        (lambda: gm.SO(3).exp([1, 2]), "shape"),
        (lambda: gm.SO(3).project(-E), "negative determinant"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(gm.GeomechError, match=message) as caught:
        make()
    assert isinstance(caught.value, ValueError | TypeError)

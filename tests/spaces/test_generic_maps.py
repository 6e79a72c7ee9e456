"""The Riemannian maps of quotients, users' spaces and metrics."""

import itertools

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from spaces.specimens import Projective, close, flags, half_plane, rotations_of

import geomech as gm

slow = pytest.mark.slow
SO3 = gm.SO(3)


class Planes(gm.HomogeneousSpace):
    def __init__(self, n, k):
        group, self.k = gm.SO(n), k
        super().__init__(group, [x for x in group.basis if not x[:k, k:].any()])

    def quotient_map(self, g):
        return g[..., : self.k] @ g[..., : self.k].swapaxes(-1, -2)


class Dial(gm.HomogeneousSpace):
    """A circle that closes after a fifth of a turn."""

    def __init__(self):
        super().__init__(gm.SO(2), [])

    def quotient_map(self, g):
        return np.linalg.matrix_power(g, 5)[..., 0]


def test_lines_are_apart_by_their_acute_angle():
    space, sphere = Projective(2), gm.Sphere(2)
    x, y = sphere.random_uniform((2, 12), rng=0)
    x[0], y[0], y[1] = [0, 1, 0], [0, 0, 1], x[1]
    a, b = (z[:, None] * z[..., None] for z in (x, y))
    nearer = np.where((x * y).sum(-1, keepdims=True) < 0, -y, y)
    close(space.distance(a, b), np.sqrt(2) * sphere.distance(x, nearer))
    v = space.log_map(a, b)
    rate = sphere.log_map(x, nearer)[:, None] * x[..., None]
    close(v[1:], (rate + rate.swapaxes(1, 2))[1:])
    close(space.exp_map(a, v), b)
    close(space.transport(a, v, v)[1:], -space.log_map(b, a)[1:])
    with pytest.raises(gm.GeomechError, match="the point is far from"):
        space.distance(a[0], -b[0])


def test_any_representative_of_a_coset_gives_the_same_distance():
    space = gm.Quotient(SO3, [[0, 0, 1]])
    a, b = SO3.random_uniform((2, 40), rng=0)
    expected = np.sqrt(2) * gm.Sphere(2).distance(a[..., 2], b[..., 2])
    close(space.distance(a, b), expected)
    close(space.exp_map(a, space.log_map(a, b))[..., 2], b[..., 2])
    near = a @ SO3.exp([1e-9, 0, 0]) @ SO3.exp([0, 0, 3])
    close(space.distance(a, near), np.sqrt(2) * 1e-9, 1e-14)


def test_the_half_plane_has_its_classical_distance():
    space = half_plane()
    a, b = space.group.exp(np.random.default_rng(0).normal(size=(2, 20, 2)) * 1.5)
    squares = ((a - b) ** 2).sum(axis=(1, 2))
    expected = np.arccosh(1 + squares / (2 * a[:, 0, 0] * b[:, 0, 0]))
    close(space.distance(a, b), expected, 1e-9)


def test_non_compact_quotients():
    space = gm.Quotient(gm.SL(3), SO3.basis)
    a, b = gm.SL(3).exp(np.random.default_rng(0).normal(size=(2, 10, 8)) * 0.7)
    expected = gm.SPD(3).distance(a @ a.swapaxes(1, 2), b @ b.swapaxes(1, 2)) / 2
    close(space.distance(a, b), expected, 1e-9)
    plane, poses = gm.Quotient(gm.SE(2), [[1, 0, 0]]), np.array([np.eye(3)] * 2)
    poses[1] = [[0, -1, 3e5], [1, 0, 4e5], [0, 0, 1]]
    close(plane.distance(*poses), 5e5, 1e-7)


@pytest.mark.parametrize(
    ("make", "radius"),
    [
        (Dial, np.sqrt(2) * np.pi / 5),
        (lambda: Projective(4), np.pi / np.sqrt(2)),
        (lambda: gm.Quotient(SO3, []), np.sqrt(2) * np.pi),
        (lambda: gm.Quotient(gm.SO(4), rotations_of(gm.SO(4), 3)), np.sqrt(2) * np.pi),
        (lambda: gm.Quotient(gm.U(2), gm.SU(2).basis), np.pi / np.sqrt(2)),
        (half_plane, np.inf),
        pytest.param(lambda: Planes(6, 3), np.pi / np.sqrt(2), marks=slow),
    ],
)
def test_the_injectivity_radius_is_found(make, radius):
    assert make()._geodesic_maps.shooting.radius == pytest.approx(radius, rel=1e-6)


def test_points_beyond_the_radius_are_refused():
    space, turn = Planes(4, 2), np.zeros((4, 4))
    turn[2:, :2] = 1.4 * np.eye(2)
    far = space.quotient_map(space.group.exp(space.group.vee(turn - turn.T)))
    with pytest.raises(gm.GeomechError, match=r"too far apart.*within 2\.221"):
        space.distance(space.quotient_map(np.eye(4)), far)


@slow
def test_a_space_that_is_not_naturally_reductive():
    space, rng = flags(), np.random.default_rng(0)
    g = space.random_uniform(4, rng=rng)
    v, w = space.random_velocity(g, rng) / 3, space.random_velocity(g, rng)
    end, u = g, v
    for _ in range(10):
        end, u = space.flow(end, u, 0.1, order=6)
    close(space.exp_map(g, v), end, 1e-8)
    close(space.transport(g, v, v), u, 1e-8)
    energy = space.kinetic_energy(end, space.transport(g, v, w))
    close(energy, space.kinetic_energy(g, w))
    close(space.log_map(g, space.random_representative(end, rng)), v, 1e-8)


METRICS = [gm.BiInvariantMetric(gm.SU(3)), gm.BiInvariantMetric(gm.Torus(2), [1, 3])]
METRICS += [gm.BiInvariantMetric(SO3, exponential=gm.Cayley())]
METRICS += [gm.InertiaMetric(SO3, [1, 2, 3]), gm.CartanMetric(gm.SL(2))]
METRICS += [gm.left_invariant_metric(gm.SE(3), [2, 2, 2, 5, 5, 5])]
METRICS += [gm.InertiaMetric(gm.SE(2), [[2, 1, 0], [1, 3, 0], [0, 0, 1]])]
METRICS += [gm.ReductiveMetric(SO3, [[0, 0, 1]], weight=0.3)]


@pytest.mark.parametrize("metric", METRICS, ids=repr)
def test_a_metric_follows_the_connection_of_koszul(metric):
    group, gram, rng = metric.group, metric.gram, np.random.default_rng(0)
    c = np.einsum("lk,kij->ijl", gram, group.structure_constants)
    symbols = (
        (c - c.transpose(2, 0, 1) + c.transpose(1, 2, 0)) @ np.linalg.inv(gram) / 2
    )

    def rate(_, y):
        both = y.reshape(2, -1)
        return -np.einsum("i,sj,ijk->sk", both[0], both, symbols).ravel()

    q, (v, w) = group.random_start((), rng), rng.normal(size=(2, group.dim))
    end = solve_ivp(rate, (0, 1), np.r_[v, w], "DOP853", rtol=1e-12, atol=1e-12).y
    close(metric.transport(q, v, w), end[group.dim :, -1])
    close(metric.exp_map(q, v), gm.InertiaMetric(group, gram).geodesic(q, v))


@pytest.mark.parametrize("angle", [0, 1e-9, 2, np.pi - 1e-9, np.pi])
def test_rotations_and_poses(angle):
    a, v = SO3.random_uniform(rng=0), angle * np.array([0.6, 0, 0.8])
    b = a @ Rotation.from_rotvec(v).as_matrix()
    close(gm.InertiaMetric(SO3, 1).distance(a, b), angle, 2e-15)
    close(gm.BiInvariantMetric(SO3).distance(a, b), np.sqrt(2) * angle, 3e-15)
    poses, metric = np.array([np.eye(4)] * 2), gm.left_invariant_metric(gm.SE(3))
    poses[:, :3, :3], poses[:, :3, 3] = (a, b), [[4e6, 5e5, 0], [4e6 + 3, 5e5, 4]]
    close(metric.distance(*poses), np.sqrt(2 * angle**2 + 25), 1e-14)
    close(metric.exp_map(poses[0], metric.log_map(*poses)), poses[1], 1e-9)


def test_commutative_groups():
    close(gm.InertiaMetric(gm.Positive(2), [1, 4]).distance([1, 1], [np.e] * 2), 5**0.5)
    close(gm.InertiaMetric(gm.Torus(1), 1).distance(3, -3 - 4 * np.pi), 2 * np.pi - 6)
    gram = np.array([[1, 0.9], [0.9, 1]])
    metric, answered = gm.InertiaMetric(gm.Torus(2), gram), 0
    turns = 2 * np.pi * np.array(list(itertools.product(range(-3, 4), repeat=2)))
    for x in gm.Torus(2).random_uniform(40, rng=0):
        ways = x + turns
        try:
            close(metric.distance([0, 0], x), (ways @ gram * ways).sum(1).min() ** 0.5)
        except gm.GeomechError:
            continue
        answered += 1
    assert 10 < answered < 40


def test_the_principal_logarithm_is_refused_where_it_is_not_shortest():
    metric = gm.BiInvariantMetric(gm.U(2), [1, 1, 1, 100])
    close(metric.distance(np.eye(2), np.exp(0.1j) * np.eye(2)), np.sqrt(2))
    with pytest.raises(gm.GeomechError, match="may not be the shortest"):
        metric.distance(np.eye(2), np.exp(3j) * np.eye(2))  # -I is near, through SU(2)


def test_a_metric_without_a_closed_form_names_a_remedy_that_works():
    metric = gm.InertiaMetric(SO3, [1, 2, 3])
    v = np.array([0.3, -0.4, 0.2])
    end = metric.exp_map(np.eye(3), v)
    with pytest.raises(gm.GeomechError, match=r"closed form.*Quotient\(group, \[\]"):
        metric.log_map(np.eye(3), end)
    close(gm.Quotient(SO3, [], inner_product=metric.gram).log_map(np.eye(3), end), v)

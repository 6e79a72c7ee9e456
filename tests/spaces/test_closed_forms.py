"""The closed forms against the lifted flow, geomstats and their own definitions."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from spaces.specimens import close
from support import transpose

import geomech as gm
from geomech.drifts._motion import Motion

SPACES = [
    gm.Sphere(1),
    gm.Sphere(4),
    *(
        gm.Stiefel(n, k, metric=metric)
        for n, k in [(4, 1), (5, 2), (4, 3), (3, 3)]
        for metric in ("euclidean", "canonical")
    ),
    gm.Grassmann(3, 1),
    gm.Grassmann(5, 2),
    gm.Grassmann(4, 3),
    gm.SPD(1),
    gm.SPD(3),
    gm.Hyperbolic(1),
    gm.Hyperbolic(3),
]
every_space = pytest.mark.parametrize("space", SPACES, ids=repr)


def state(space, batch=(3,)):
    rng = np.random.default_rng(0)
    x = space.random_start(batch, rng)
    return x, space.random_velocity(x, rng), rng.standard_normal(x.shape)


def lifted_state(space):
    twin, rng = space._lifted(), np.random.default_rng(1)
    g = space.group.random_start((3,), rng)
    v = twin.random_velocity(g, rng)
    return twin, g, v, twin.point(g), twin.tangent(g, v)


@every_space
def test_flow_matches_the_lifted_flow(space):
    twin, g, v, x, u = lifted_state(space)
    steps = 1 if twin.drift_order is None else 40
    for _ in range(steps):
        g, v = twin.flow(g, v, 0.6 / steps, order=6)
    x, u = space.drift(x, u, 0.6)
    close(x, twin.point(g))
    close(u, twin.tangent(g, v))


@every_space
def test_energy_and_force_match_the_lifted_ones(space):
    twin, g, v, x, u = lifted_state(space)
    gradient = np.random.default_rng(2).standard_normal(x.shape)
    assert twin.dim == space.dim
    close(space.kinetic_energy(x, u), twin.kinetic_energy(g, v))
    close(space.force(x, gradient), twin.tangent(g, twin.force(g, gradient)))
    close(twin.force(g, space.momentum(x, u)), v)
    close(space.velocity(x, space.pullback(x, gradient)), space.force(x, gradient))
    close(space.to_tangent(x, u), u)


@every_space
def test_velocities_have_the_covariance_of_the_lifted_ones(space):
    twin, g, _, x, _ = lifted_state(space)
    count = 40_000
    many = np.broadcast_to(x[0], (count, *space.shape))
    u = space.random_velocity(many, np.random.default_rng(3)).reshape(count, -1)
    frame = twin.tangent(g[:1], twin.complement).reshape(space.dim, -1)
    white = u @ np.linalg.pinv(frame)
    close(white @ frame, u)
    close(white.T @ white / count, np.eye(space.dim), 4 * np.sqrt(2 / count))


@every_space
def test_rates_match_finite_differences(space):
    x, u, gradient = state(space)
    (ahead, faster), (behind, slower) = (space.drift(x, u, t) for t in (1e-5, -1e-5))
    change = space.force(ahead, gradient) - space.force(behind, gradient)
    close(space.tangent(x, u), (ahead - behind) / 2e-5, 1e-7)
    close(space.acceleration(x, u), (faster - slower) / 2e-5, 1e-7)
    close(space.force_rate(x, u, gradient), change / 2e-5, 1e-7)


@pytest.mark.parametrize(("n", "k"), [(7, 3), (4, 3), (13, 6), (21, 9)])
def test_euclidean_geodesics_accelerate_only_along_the_normal(n, k):
    def field(_, y):
        x, u = y.reshape(2, n, k)
        return np.ravel([u, -x @ u.T @ u])

    space = gm.Stiefel(n, k)
    x, u, _ = state(space, ())
    path = solve_ivp(field, (0, 1), np.ravel([x, u]), "DOP853", rtol=1e-13, atol=1e-13)
    close(np.ravel(space.drift(x, u, 1.0)), path.y[:, -1])


@pytest.mark.parametrize(
    "space",
    [
        gm.Sphere(3),
        gm.Stiefel(6, 2, metric="canonical"),
        gm.Stiefel(15, 7, metric="canonical"),
        gm.Grassmann(5, 2),
        gm.SPD(6),
        gm.Hyperbolic(3),
    ],
    ids=repr,
)
def test_geodesics_match_geomstats(space):
    x, u, _ = state(space)
    end = space.to_geomstats(space.drift(x, u, 0.5)[0])
    if isinstance(space, gm.Grassmann):
        u = u @ transpose(x) + x @ transpose(u)
    close(end, space.manifold.metric.exp(u / 2, space.to_geomstats(x)))


@every_space
@pytest.mark.parametrize("speed", [1e-8, 1e8])
def test_speed_and_time_can_be_traded(space, speed):
    x, u, _ = state(space)
    usual, scaled = space.drift(x, u, 0.7), space.drift(x, speed * u, 0.7 / speed)
    close(scaled[0], usual[0], 1e-12)
    close(scaled[1] / speed, usual[1], 1e-12)


@every_space
def test_zero_velocity_at_the_origin_stays_put(space):
    origin = space.quotient_map(space.group.identity)
    x, u = space.drift(origin, np.zeros(space.shape), 1.0)
    close(x, origin, 1e-15)
    close(u, 0, 0)


@every_space
@pytest.mark.parametrize("batch", [(), (0,), (1,), (3, 2)])
def test_any_leading_axes(space, batch):
    x, u, gradient = state(space, batch)
    flat = [a.reshape(-1, *space.shape) for a in (x, u, gradient)]
    assert space.kinetic_energy(x, u).shape == batch
    for method in (space.force, space.momentum, space.to_tangent, space.acceleration):
        assert method(x, u).shape == x.shape
        close(method(x, u).ravel(), method(*flat[:2]).ravel(), 1e-14)
    assert space.force_rate(x, u, gradient).shape == x.shape
    close(space.drift(x, u, 0.3)[0].ravel(), space.drift(*flat[:2], 0.3)[0].ravel(), 0)


@every_space
def test_kernels_see_only_arrays_of_the_right_type_and_shape(space):
    x, u, _ = state(space)
    rounded = np.asfortranarray(u.astype(np.float32))
    rounded.flags.writeable = False
    close(space.force(x.tolist(), rounded), space.force(x, rounded.astype(float)), 0)
    with pytest.raises(gm.GeomechError, match="last axes"):
        space.drift(x, np.zeros((3, 11)), 0.1)


@every_space
@pytest.mark.parametrize("poison", [np.nan, np.inf, 1e300])
@pytest.mark.parametrize("where", [0, 1], ids=["position", "velocity"])
def test_a_broken_member_leaves_the_others_alone(space, poison, where):
    def results(x, u):
        return [
            *space.drift(x, u, 0.3),
            space.force(x, u),
            space.momentum(x, u),
            space.kinetic_energy(x, u),
            space.acceleration(x, u),
            space.force_rate(x, u, u),
            space.random_velocity(x, np.random.default_rng(0)),
        ]

    x, u, _ = state(space)
    clean = results(x, u)
    (x, u)[where][1] = poison
    with np.errstate(all="ignore"):
        broken = results(x, u)
    for before, after in zip(clean, broken, strict=True):
        close(after[::2], before[::2], 0)
    if not np.isfinite(poison):
        assert np.isnan(broken[0][1]).all()


def test_an_indefinite_matrix_becomes_nan():
    s = np.array([np.eye(2), np.diag([1.0, -1.0]), -np.eye(2)])
    space, u = gm.SPD(2), np.ones((3, 2, 2))
    assert np.isnan(space.drift(s, u, 0.1)[0][1:]).all()
    assert np.isnan(space.kinetic_energy(s, u)).tolist() == [False, True, True]
    assert np.isnan(space.log_invariant_density(s)).tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("space", "steps"),
    [
        (gm.Stiefel(20, 3), 100_000),
        (gm.Stiefel(20, 3, metric="canonical"), 100_000),
        (gm.Grassmann(7, 3), 10_000),
        (gm.Sphere(5), 10_000),
    ],
    ids=repr,
)
def test_round_off_does_not_grow_under_kicks(space, steps):
    x, u, gradient = state(space, (1,))
    for _ in range(steps):
        x, u = space.drift(x, u - 0.1 * space.force(x, gradient), 0.1)
    close(space.to_tangent(x, u), u, 1e-12)
    x = x.reshape(space.shape[0], -1)
    close(x.T @ x, np.eye(x.shape[1]), 1e-12)


@pytest.mark.parametrize(
    ("kind", "sizes"),
    [
        (gm.Sphere, (10_000,)),
        (gm.Hyperbolic, (10_000,)),
        (gm.Stiefel, (10_000, 5)),
        (gm.Grassmann, (10_000, 5)),
    ],
)
def test_memory_is_linear_in_the_size_of_a_point(kind, sizes):
    def use(space):
        x, u, gradient = state(space, (2,))
        x, u = space.drift(space.project(x), u - space.force(x, gradient), 1e-3)
        assert space.contains(x).all()
        (
            space.kinetic_energy(x, u),
            space.features(x),
            space.mean(x),
            Motion.on(space).widest,
        )
        return x.nbytes

    use(kind(6, *sizes[1:]))
    tracemalloc.start()
    try:
        size, peak = use(kind(*sizes)), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 40 * size


def test_reprs_differ_and_survive_pickling():
    assert len({repr(space) for space in SPACES}) == len(SPACES)
    for space in SPACES:
        copy = pickle.loads(pickle.dumps(space))
        assert repr(copy) == repr(space)
        close(state(copy)[1], state(space)[1], 0)

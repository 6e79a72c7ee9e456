"""distance, log_map, exp_map and transport on the built-in spaces."""

import pickle

import numpy as np
import pytest
import scipy.linalg
from spaces.specimens import close
from support import assert_mean, draw

import geomech as gm
from geomech.spaces._maps import stiefel

CANONICAL = gm.Stiefel(5, 2, metric="canonical")
SPACES = [gm.Sphere(1), gm.Sphere(3), gm.Hyperbolic(3), gm.SPD(1), gm.SPD(3)]
SPACES += [gm.Grassmann(5, 2), gm.Grassmann(3, 2), CANONICAL]
SPACES += [gm.Stiefel(*size) for size in [(5, 2), (4, 3), (3, 1), (3, 3)]]
SPACES += [gm.Stiefel(4, 3, metric="canonical")]
each_space = pytest.mark.parametrize("space", SPACES, ids=repr)


def length(space, x, v):
    return np.sqrt(2 * space.kinetic_energy(x, v))


def states(space, size=(4,), seed=0):
    """Points, each with two unit tangents."""
    rng = np.random.default_rng(seed)
    x = space.random_start(size, rng)
    v, w = space.random_velocity(x, rng), space.random_velocity(x, rng)
    axes = (..., *[None] * len(space.shape))
    return x, v / length(space, x, v)[axes], w / length(space, x, w)[axes]


@each_space
@pytest.mark.parametrize("size", [1e-12, 1e-8, 1e-4, 1.4])
def test_the_logarithm_undoes_the_geodesic(space, size):
    x, v, _ = states(space)
    y = space.drift(x, v, size)[0]
    close(space.exp_map(x, size * v), y, 1e-13)
    close(space.log_map(x, y), size * v, 5e-15 + 1e-13 * size)
    close([space.distance(x, y), space.distance(y, x)], size, 5e-15 + 1e-13 * size)


@each_space
def test_a_point_is_at_no_distance_from_itself(space):
    x, v, _ = states(space)
    assert not space.distance(x, x).any()
    assert not space.log_map(x, x).any()
    close(space.transport(x, 0 * v, v), v, 1e-14)


@each_space
def test_transport_is_that_of_the_quotient(space):
    twin, rng = space._lifted(), np.random.default_rng(1)
    g = space.group.random_start((3,), rng)
    x = twin.point(g)
    v, w = space.random_velocity(x, rng) / 2, space.random_velocity(x, rng)
    maps = twin._geodesic_maps  # at this very lift, since the twin's own is a search
    close(space.transport(x, v, w), maps.carry(g, v, w), 1e-9)
    close(space.transport(x, v, v), space.drift(x, v, 1.0)[1], 1e-10)


def test_transport_round_an_octant_turns_by_its_area():
    sphere, corners, w = gm.Sphere(2), np.eye(3), np.array([0.0, 1, 0])
    for a, b in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        w = sphere.transport(a, sphere.log_map(a, b), w)
    close(w, [0, 0, 1], 1e-15)


@each_space
def test_leading_axes_broadcast(space):
    x, v, w = states(space, (2, 1))
    v = v * np.reshape([0.2, 0.5, 0.9], (3, *[1] * len(space.shape)))
    y = space.exp_map(x, v)
    close(space.distance(x, y), np.tile([0.2, 0.5, 0.9], (2, 1)))
    close(space.log_map(x, y)[1, 2], space.log_map(x[1, 0], y[1, 2]))
    close(space.transport(x, v, w)[1, 2], space.transport(x[1, 0], v[1, 2], w[1, 0]))
    assert space.distance(x[0, 0], y[0, 0]).shape == ()
    assert space.log_map(x[0, 0], y[:0]).shape == (0, 3, *space.shape)


@each_space
def test_a_member_that_is_not_finite_spoils_no_other(space):
    x, v, w = states(space)
    y = space.exp_map(x, v)
    x[0], y[1], v[1] = np.nan, np.inf, np.inf
    for found in (space.distance(x, y), space.transport(x, v, w), space.exp_map(x, v)):
        assert np.isnan(found[:2]).all()
        assert np.isfinite(found[2:]).all()


@pytest.mark.parametrize("gap", [1e-4, 1e-9, 1e-14, 0])
@pytest.mark.parametrize(
    ("space", "cut"),
    [(gm.Sphere(1), np.pi), (gm.Sphere(3), np.pi), (gm.Grassmann(4, 1), np.pi / 2)],
    ids=repr,
)
def test_the_cut_locus(space, cut, gap):
    x, v, _ = states(space, (20,))
    y = space.exp_map(x, (cut - gap) * v)
    close(space.distance(x, y), cut - gap, 3e-15)
    close(space.distance(space.exp_map(x, space.log_map(x, y)), y), 0, 5e-15)


def test_exact_antipodes_and_right_angles():
    sphere = gm.Sphere(2)
    x = sphere.project([[1, 0, 0], [1, 1, 1], [1, 2, 3]])
    close(sphere.exp_map(x, sphere.log_map(x, -x)), -x, 1e-15)
    planes, a, b = gm.Grassmann(4, 2), np.eye(4)[:, :2], np.eye(4)[:, 2:]
    close(planes.distance(a, b), np.pi / np.sqrt(2), 1e-15)
    close(a.T @ planes.exp_map(a, planes.log_map(a, b)), 0, 1e-15)


def test_grassmann_distance_is_the_norm_of_the_principal_angles():
    space, rng = gm.Grassmann(7, 3), np.random.default_rng(0)
    x, y = space.random_uniform((2, 10), rng=rng)
    angles = list(map(scipy.linalg.subspace_angles, x, y))
    y = space.random_representative(y, rng)
    close(space.distance(x, y), np.linalg.norm(angles, axis=1), 1e-12)


@pytest.mark.parametrize("size", [(3, 2), (4, 3), (4, 4)])
def test_canonical_frames_that_fix_a_rotation_have_its_distance(size):
    group, space = gm.SO(size[0]), gm.Stiefel(*size, metric="canonical")
    q = group.random_uniform(30, rng=0)
    found = space.distance(np.eye(*size), q[..., : size[1]])
    close(found, np.linalg.norm(group.log(q), axis=-1))


@pytest.mark.parametrize("space", [gm.Stiefel(4, 2), CANONICAL], ids=repr)
def test_no_geodesic_between_frames_is_shorter_than_the_distance(space):
    x, v, _ = states(space, (12,))
    answered = 0
    for start, u, size in zip(x, v, np.linspace(3, 7, 12), strict=True):
        y = space.exp_map(start, size * u)
        try:
            found = space.log_map(start, y)
        except gm.GeomechError:
            continue
        answered += 1
        close(space.exp_map(start, found), y)
        assert length(space, start, found) <= size + 1e-9
    assert answered >= 9


@pytest.mark.parametrize(("metric", "weight"), [("euclidean", 2), ("canonical", 1)])
def test_a_geodesic_that_is_proved_shortest_has_no_shorter_rival(metric, weight):
    space, rng = gm.Stiefel(4, 2, metric=metric), np.random.default_rng(0)
    x = np.eye(4, 2)
    u = space.random_velocity(np.tile(x, (400, 1, 1)), rng) * 1.8
    y = space.exp_map(x, u)
    rival = stiefel._relax(y, weight)
    beaten = length(space, x, rival) < length(space, x, u) - 1e-6
    beaten &= np.abs(space.exp_map(x, rival) - y).max(axis=(1, 2)) < 1e-10
    proved = stiefel._is_answer(u, y, weight, 4)
    assert beaten.sum() > 100 < proved.sum()
    assert not (beaten & proved).any()


def test_frames_beyond_proof_are_refused():
    space, x = gm.Stiefel(30, 12, metric="canonical"), np.eye(30, 12)
    with pytest.raises(gm.GeomechError, match="proved the shortest"):
        space.distance(x, -x)


def test_positive_matrices_in_unlike_units():
    space = gm.SPD(4)
    x, v, w = states(space)
    y, units = space.exp_map(x, 3 * v), np.outer(*[[1e-9, 1e7, 1, 1e-3]] * 2)
    close(space.distance(x * units, y * units), 3, 1e-13)
    close(space.log_map(x * units, y * units) / units, 3 * v, 1e-12)
    carried = space.transport(x * units, v * units, w * units)
    close(carried / units, space.transport(x, v, w), 1e-12)
    # From the identity, the eigenvalues are the pivots in order of size.
    order = np.ix_(range(4), *[[1, 2, 3, 0]] * 2)
    pivots = np.linalg.cholesky((x * units)[order]).diagonal(axis1=1, axis2=2)
    expected = 2 * np.linalg.norm(np.log(pivots), axis=1)
    close(space.distance(np.eye(4), x * units), expected, 1e-5)
    close(space.distance(x * units, np.eye(4)), space.distance(np.eye(4), x * units))


@pytest.mark.parametrize("radius", [10, 30])
def test_hyperbolic_points_far_from_the_apex(radius):
    def on_axis(r):
        return np.array([np.cosh(r), np.sinh(r), 0])

    space, x = gm.Hyperbolic(2), on_axis(radius)
    close(space.distance(x, on_axis(radius + 1e-6)), 1e-6, 1e-14)
    close(space.distance(x, on_axis(-radius)), 2 * radius, 1e-13)
    aside = x * np.cosh(0.5) + [0, 0, np.sinh(0.5)]
    close(space.distance(x, aside), 0.5, 1e-13)
    close(space.transport(x, [0, 0, 0.5], [0, 0, 1])[2], np.cosh(0.5), 1e-13)


def test_products_and_powers():
    sphere = gm.Sphere(2)
    space = gm.Power(gm.Product(x=gm.Power(sphere, 2), s=gm.Positive(1), r=gm.SO(3)), 3)
    rng = np.random.default_rng(0)
    a, b = space.random_start((), rng), space.random_start((4,), rng)
    squares = (np.arccos((a["x"] * b["x"]).sum(-1)) ** 2).sum(-1)
    squares += np.log(b["s"] / a["s"])[..., 0] ** 2
    squares += 2 * np.arccos(((a["r"] * b["r"]).sum((-2, -1)) - 1) / 2) ** 2
    close(space.distance(a, b), np.sqrt(squares.sum(-1)))
    v = space.log_map(a, b)
    joined = space.as_velocity(v)
    close(length(space, a, joined), space.distance(a, b))
    for given in (v, joined):
        close(space.distance(space.exp_map(a, given), b), 0)
        carried = space.as_velocity(space.transport(a, given, given))
        close(carried, -space.as_velocity(space.log_map(b, a)))
    close(pickle.loads(pickle.dumps(space)).distance(a, b), space.distance(a, b))


def test_rounded_points_are_projected():
    x, v, _ = states(space := gm.Stiefel(5, 2))
    end = space.exp_map(x.round(3), v.round(3))
    assert space.contains(end, atol=1e-13).all()
    close(end, space.exp_map(x, v), 3e-3)


X, Y = np.eye(3)[:2]
MIXED = gm.Product(x=gm.Sphere(2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gm.Sphere(2).distance(X, [Y, 2 * Y]), r"index \[1\] is off the space"),
        (lambda: gm.Sphere(2).log_map(0 * X, Y), "is zero"),
        (lambda: gm.Sphere(2).transport(X, [0.6, 0.8, 0], Y), "pass log_map"),
        (lambda: gm.Sphere(2).exp_map(X, [0, 1]), r"must be \(3,\)"),
        (lambda: gm.Sphere(2).distance([X] * 2, [Y] * 3), "do not broadcast"),
        (lambda: gm.Hyperbolic(2).distance(X, -X), "time coordinate"),
        (lambda: gm.SPD(2).distance(np.eye(2), [[1, 2], [2, 1]]), "not positive"),
        (lambda: gm.SPD(2).exp_map(np.eye(2), [[0, 1], [0, 0]]), "not tangent"),
        (lambda: gm.Stiefel(2, 2).distance(np.eye(2), [[0, 1], [1, 0]]), "negative"),
        (lambda: MIXED.distance({"x": X}, {"x": 2 * Y}), "In factor 'x'"),
        (lambda: MIXED.exp_map({"x": X}, {"y": Y}), "the factors are"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(gm.GeomechError, match=message):
        call()


@pytest.mark.slow
@pytest.mark.parametrize("space", [gm.SPD(3), gm.Hyperbolic(2)], ids=repr)
def test_a_density_may_use_the_maps(space):
    """Runaway trajectories must not raise; by parts, E |grad V|^2 = E lap V."""
    centre = space.random_start((), np.random.default_rng(0))
    result = draw(
        space,
        lambda x: -(space.distance(x, centre) ** 2) / 2,
        gradient=lambda x: space.momentum(x, space.log_map(x, centre)),
        reference="invariant",
    )
    v = space.log_map(centre, result.draws)
    d = length(space, centre, v)
    if isinstance(space, gm.SPD):
        logs = np.log(np.linalg.eigvals(np.linalg.solve(centre, result.draws)).real)
        gaps = (logs - np.roll(logs, 1, axis=-1)) / 2
        laplacian = 3 + (gaps / np.tanh(gaps)).sum(axis=-1)
    else:
        laplacian = 1 + d / np.tanh(d)
    assert_mean(d**2 - laplacian, 0, within=0.1)

"""Where geomstats agrees with the maps, and why it does not supply the rest.

A test of a fault here fails when geomstats mends it; that map may then come from there.
"""

import tracemalloc

import numpy as np
import pytest
from spaces.specimens import close

import geomech as gm

pytestmark = pytest.mark.filterwarnings("ignore")
E0, E1, E2 = np.eye(3)


def peak(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("space", "scale"),
    [
        (gm.Sphere(3), 1),
        (gm.Hyperbolic(3), 1),
        (gm.SPD(3), 1),
        (gm.Stiefel(5, 2, metric="canonical"), 1),
        (gm.Grassmann(5, 2), np.sqrt(2)),
        (gm.BiInvariantMetric(gm.SO(3)), np.sqrt(0.5)),
    ],
    ids=repr,
)
def test_distances_agree_once_the_scale_is_converted(space, scale):
    rng = np.random.default_rng(0)
    x = space.space.random_start((3,), rng)
    y = space.exp_map(x, space.random_velocity(x, rng) / 3)
    convert = getattr(space, "to_geomstats", np.asarray)
    theirs = space.space.manifold.metric.dist(convert(x), convert(y))
    close(scale * space.distance(x, y), theirs, 1e-7)


@pytest.mark.parametrize("space", [gm.Hyperbolic(3), gm.SPD(3)], ids=repr)
def test_transport_agrees(space):
    rng = np.random.default_rng(0)
    x = space.random_start((3,), rng)
    v, w = space.random_velocity(x, rng), space.random_velocity(x, rng)
    close(space.transport(x, v, w), space.manifold.metric.parallel_transport(w, x, v))


@pytest.mark.parametrize("space", [gm.Sphere(2), gm.Hyperbolic(2)], ids=repr)
def test_its_distance_vanishes_between_near_points(space):
    near = E0 + 1e-9 * E1
    assert space.manifold.metric.dist(E0, near) == 0
    close(space.distance(E0, near), 1e-9, 1e-24)


def test_its_logarithm_on_the_sphere_fails_near_the_antipode():
    sphere, far = gm.Sphere(2), 1e-9 * E1 - E0
    assert np.linalg.norm(sphere.manifold.metric.log(far, E0)) > 1e6
    close(sphere.log_map(E0, far), (np.pi - 1e-9) * E1, 1e-15)


def test_its_sphere_holds_a_square_matrix_which_the_maps_avoid():
    sphere, (x, v) = gm.Sphere(999), np.eye(2, 1000)
    sphere.exp_map(x, v)
    assert peak(lambda: gm.Sphere(999).transport(x, v, sphere.project(v))) < 1e6
    assert peak(lambda: sphere.manifold) > 8e6


def test_its_hyperboloid_loses_far_points():
    space, theirs = gm.Hyperbolic(2), gm.Hyperbolic(2).manifold
    x = np.array([np.cosh(17), np.sinh(17), 0])
    close(space.exp_map(E0, 17 * E1) / x[0], x / x[0], 1e-14)
    assert abs(theirs.metric.exp(17 * E1, E0)[0] / x[0] - 1) > 1e-4
    outwards = x[[1, 0, 2]]
    ahead = np.array([np.sinh(18), np.cosh(18), 0])
    close(space.transport(x, outwards, outwards) / x[0], ahead / x[0], 1e-13)
    carried = theirs.metric.parallel_transport(outwards, x, outwards)
    assert not abs(carried[0] / ahead[0] - 1) < 1e-4
    assert space.contains([x, -E0]).tolist() == [True, False]
    assert theirs.belongs(np.array([x, -E0]), 1e-8).tolist() == [False, True]


def test_its_projection_moves_a_point_that_is_all_but_on_the_hyperboloid():
    space, x = gm.Hyperbolic(2), np.array([np.cosh(1) + 1e-9, np.sinh(1), 0])
    close(space.project(x), x, 1e-9)
    assert np.abs(space.manifold.projection(x) - x).max() > 0.1


def test_its_positive_matrices_depend_on_their_units():
    space, units = gm.SPD(3), np.outer(*[[1, 1e-8, 1e8]] * 2)
    a = (np.eye(3) + 1) * units
    close(space.distance(a, np.e * a), np.sqrt(3), 1e-14)
    close(space.log_map(a, np.e * a) / units, a / units, 1e-14)
    theirs = space.manifold.metric.log(np.e * a, a)
    assert not np.abs((theirs - a) / units).max() < 0.1
    tiny, large = 1e-15 * np.eye(3), 1e12 * (np.eye(3) + 1) + 1e-3 * np.eye(3, k=1)
    close(space.project(tiny), tiny, 0)
    assert space.manifold.projection(tiny)[0, 0] > 100 * tiny[0, 0]
    assert space.contains(large)
    assert not space.manifold.belongs(large, 1e-8)


def test_its_grassmannian_fails_at_a_right_angle():
    space, a, b = gm.Grassmann(3, 1), E0[:, None], E1[:, None]
    close(np.abs(space.log_map(a, b)), np.pi / 2 * b, 1e-15)
    assert np.abs(space.manifold.metric.log(b @ b.T, a @ a.T)).max() < 1e-8


def test_its_stiefel_logarithm_is_rough_and_has_one_metric():
    space, rng = gm.Stiefel(5, 2, metric="canonical"), np.random.default_rng(0)
    x = space.random_uniform(rng=rng)
    v = space.random_velocity(x, rng)
    v *= 2 / np.sqrt(2 * space.kinetic_energy(x, v))
    y = space.exp_map(x, v)
    close(space.log_map(x, y), v, 1e-13)
    assert np.abs(space.manifold.metric.log(y, x) - v).max() > 1e-11
    assert np.abs(gm.Stiefel(5, 2).exp_map(x, v) - y).max() > 1e-2
    with pytest.raises(NotImplementedError):
        space.manifold.metric.parallel_transport(v, x, v)


def test_its_projection_of_a_frame_makes_a_square_matrix():
    space, x = gm.Stiefel(1000, 2), np.eye(1000, 2)
    assert peak(lambda: space.contains(space.project(x))) < 1e6
    assert peak(lambda: space.manifold.projection(x)) > 8e6


def test_its_rotations_have_no_logarithm_at_a_half_turn():
    metric, turn = gm.InertiaMetric(gm.SO(3), 1), np.diag([1.0, -1, -1])
    close(metric.distance(np.eye(3), turn), np.pi, 1e-15)
    with pytest.raises(ValueError, match="antipodal"):
        gm.SO(3).manifold.metric.log(turn, np.eye(3))

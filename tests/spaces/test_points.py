"""Membership, nearest points, uniform draws, means and geomstats."""

import numpy as np
import pandas as pd
import pytest
from spaces.specimens import close
from support import assert_mean, trace, transpose

import geomech as gm

# isort: split
from geomstats.geometry.euclidean import Euclidean
from geomstats.geometry.general_linear import GeneralLinear
from geomstats.geometry.grassmannian import Grassmannian
from geomstats.geometry.hyperboloid import Hyperboloid
from geomstats.geometry.hypersphere import Hypersphere
from geomstats.geometry.poincare_ball import PoincareBall
from geomstats.geometry.spd_matrices import SPDBuresWassersteinMetric, SPDMatrices
from geomstats.geometry.special_euclidean import SpecialEuclidean
from geomstats.geometry.special_orthogonal import SpecialOrthogonal
from geomstats.geometry.stiefel import Stiefel

SPACES = [
    gm.Sphere(1),
    gm.Sphere(3),
    gm.Stiefel(5, 2),
    gm.Stiefel(3, 3),
    gm.Grassmann(5, 2),
    gm.SPD(1),
    gm.SPD(3),
    gm.Hyperbolic(2),
]
every_space = pytest.mark.parametrize("space", SPACES, ids=repr)


@every_space
def test_projection_finds_the_nearest_point(space):
    rng = np.random.default_rng(0)
    x = space.random_start((5,), rng)
    assert space.contains(x, atol=1e-13).all()
    close(space.project(x), x, 1e-14)
    given = x + 1e-3 * rng.standard_normal(x.shape)
    nearest = space.project(given)
    assert space.contains(nearest, atol=1e-13).all()
    assert space.contains(given).all() == (space.shape == (1, 1))
    tangents = space.random_velocity(nearest, rng)
    close(((given - nearest) * tangents).reshape(5, -1).sum(axis=1), 0, 1e-13)


@every_space
def test_points_come_in_any_container(space):
    x = space.random_start((), np.random.default_rng(0))
    locked = x.round(3)
    locked.flags.writeable = False
    table = pd.DataFrame(x) if x.ndim == 2 else pd.Series(x)
    for given in (
        x.tolist(),
        x.astype(np.float32),
        locked,
        np.asfortranarray(x),
        table,
    ):
        close(space.project(given), x, 2e-3)
    origin = space.quotient_map(space.group.identity)
    close(space.project(origin.astype(int)), origin, 1e-15)


@pytest.mark.parametrize(
    ("space", "point", "cause"),
    [
        (gm.Sphere(2), [0, 0, 0], "is zero"),
        (gm.Sphere(2), [0, np.nan, 1], "NaN"),
        (gm.Sphere(3), [0, 0, 1], "last axes"),
        (gm.Stiefel(3, 2), np.eye(3)[:2], "transposed"),
        (gm.Stiefel(3, 2), np.ones((3, 2)), "dependent columns"),
        (gm.Stiefel(2, 2), np.diag([1, -1]), "negative determinant"),
        (gm.Grassmann(3, 2), np.zeros((3, 2)), "dependent columns"),
        (gm.SPD(2), np.diag([1, -1]), "not positive definite"),
        (gm.SPD(2), np.ones((2, 2)), "not positive definite"),
        (gm.SPD(2), [[1, 0], [1, 1]], "not symmetric"),
        (gm.Hyperbolic(1), [-1, 0], "time coordinate"),
        (gm.Hyperbolic(1), [0.75, 1.25], "light cone"),
    ],
)
def test_a_hopeless_point_is_refused_by_name(space, point, cause):
    with pytest.raises(gm.GeomechError, match=cause):
        space.project(point)


def test_extreme_points_are_members():
    assert gm.SPD(2).contains(np.diag([1e-20, 1e20]))
    assert gm.Hyperbolic(1).contains([np.cosh(15), np.sinh(15)])
    assert not gm.Hyperbolic(1).contains([-1, 0])
    close(gm.Sphere(1).project([[3e-200, 4e-200], [3e200, 4e200]]), [[0.6, 0.8]] * 2)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: gm.Sphere(0), "at least 1"),
        (lambda: gm.Hyperbolic(2.0), "integer"),
        (lambda: gm.Stiefel(2, 5), "rows comes first"),
        (lambda: gm.Stiefel(5, 2, metric="round"), "canonical"),
        (lambda: gm.Grassmann(3, 3), "k < n"),
        (lambda: gm.SPD(2).random_uniform(), "not compact"),
        (lambda: gm.Sphere(2).mean(np.ones((2, 5, 3))), "one leading axis"),
        (lambda: gm.Grassmann(3, 1).from_geomstats(np.eye(3)), "rank 1"),
    ],
)
def test_bad_arguments_are_refused_by_name(make, cause):
    with pytest.raises(gm.GeomechError, match=cause):
        make()


@pytest.mark.parametrize("space", [s for s in SPACES if s.is_compact], ids=repr)
def test_uniform_draws_have_the_moments_of_haar_measure(space):
    n = space.shape[0]
    x = space.random_uniform((4, 5000), rng=0).reshape(4, 5000, -1)[..., [0, -1]]
    assert_mean(x, 0, within=1e-2)
    assert_mean(x**4, 3 / (n * (n + 2)), within=5e-3)


def test_square_frames_are_rotations():
    x = gm.Stiefel(3, 3).random_uniform((4, 5000), rng=0)
    close(np.linalg.det(x), 1)
    assert_mean(trace(x) ** 2, 1, within=2e-2)


@pytest.mark.parametrize(
    ("space", "spread"),
    [
        (gm.Sphere(3), 0.3),
        (gm.Grassmann(5, 2), 0.2),
        (gm.SPD(3), 0.5),
        (gm.SPD(3), 2.0),
        (gm.Hyperbolic(2), 0.5),
        (gm.Hyperbolic(2), 3.0),
    ],
    ids=repr,
)
def test_the_mean_balances_the_velocities_that_reach_the_points(space, spread):
    rng = np.random.default_rng(0)
    centre = space.random_start((), rng)
    u = space.random_velocity(np.broadcast_to(centre, (20, *space.shape)), rng)
    points, _ = space.drift(centre, u - u.mean(axis=0), spread)
    close(space.to_geomstats(space.mean(points)), space.to_geomstats(centre), 1e-6)


def test_the_mean_of_frames_is_the_polar_factor_of_their_average():
    space = gm.Stiefel(5, 2)
    points = space.random_uniform(7, rng=0)
    mean = space.mean(points)
    stretch = mean.T @ points.mean(axis=0)
    assert space.contains(mean)
    close(mean @ stretch.T, points.mean(axis=0))
    assert np.linalg.eigvalsh(stretch)[0] > 0


@pytest.mark.parametrize("space", [gm.Grassmann(4, 1), gm.Grassmann(40, 3)], ids=repr)
def test_features_of_a_subspace_ignore_its_frame(space):
    x = space.random_uniform(6, rng=0)
    other = space.random_representative(x, np.random.default_rng(1))
    assert np.abs(other - x).max(axis=(1, 2)).min() > 0.01
    for name, values in space.features(x).items():
        close(space.features(other)[name], values)
    back = space.from_geomstats(space.to_geomstats(x))
    close(back @ transpose(back), x @ transpose(x))


@pytest.mark.parametrize("space", [gm.SPD(2), gm.Hyperbolic(2)], ids=repr)
def test_the_invariant_density_is_the_volume_of_the_metric(space):
    rng = np.random.default_rng(0)
    x = space.random_start((), rng)
    u = space.random_velocity(np.broadcast_to(x, (space.dim, *space.shape)), rng)
    chart = u[:, 1:] if x.ndim == 1 else u[:, *np.triu_indices(2)]
    gram = u.reshape(space.dim, -1) @ space.momentum(x, u).reshape(space.dim, -1).T
    volume = np.linalg.slogdet(gram)[1] / 2 - np.linalg.slogdet(chart)[1]
    doubled = 0 if x.ndim == 1 else np.log(2) / 2  # the entry off the diagonal
    close(space.log_invariant_density(x), volume - doubled)
    ahead, behind = (space.log_invariant_density(x + t * u[0]) for t in (1e-6, -1e-6))
    slope = (space.log_invariant_density_gradient(x) * u[0]).sum()
    close(slope, (ahead - behind) / 2e-6, 1e-8)


@pytest.mark.parametrize(
    ("manifold", "name"),
    [
        (SpecialOrthogonal(4), "SO(4)"),
        (SpecialEuclidean(3), "SE(3)"),
        (GeneralLinear(2), "GL(2)"),
        (Euclidean(3), "Euclidean(3)"),
        (Hypersphere(2), "Sphere(2)"),
        (Stiefel(4, 2), "Stiefel(4, 2, metric='canonical')"),
        (Grassmannian(4, 2), "Grassmann(4, 2)"),
        (SPDMatrices(2, equip=False), "SPD(2)"),
        (Hyperboloid(2), "Hyperbolic(2)"),
    ],
)
def test_geomstats_manifolds_have_counterparts(manifold, name):
    space = gm.from_geomstats(manifold)
    assert (repr(space), space.dim) == (name, manifold.dim)
    points = space.random_start((3,), np.random.default_rng(0))
    if isinstance(space, gm.HomogeneousSpace):
        points = space.to_geomstats(points)
        assert space.contains(space.from_geomstats(points)).all()
    assert manifold.belongs(points, atol=1e-10).all()


def test_what_has_no_counterpart_is_refused_by_name():
    wasserstein = SPDMatrices(2, equip=False)
    wasserstein.equip_with_metric(SPDBuresWassersteinMetric)
    for manifold, cause in [
        (SpecialOrthogonal(3, point_type="vector"), "point_type"),
        (SpecialEuclidean(2, point_type="vector"), "point_type"),
        (Hypersphere(2, intrinsic=True), "intrinsic"),
        (PoincareBall(2), "PoincareBall"),
        (wasserstein, "BuresWasserstein"),
        ("sphere", "geomstats manifold"),
    ]:
        with pytest.raises(gm.GeomechError, match=cause):
            gm.from_geomstats(manifold)

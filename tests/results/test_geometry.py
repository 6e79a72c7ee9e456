"""Covariances and summaries of draws whose moments are known by construction."""

import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import assert_mean, draw

import geomech as gm


def result_of(space, draws, **fields):
    """A result that holds given points, with the axes (chains, draws, ...)."""
    shape = space.batch_shape(draws)
    stats = {
        "lp": np.random.default_rng(0).standard_normal(shape),
        "acceptance_rate": np.ones(shape),
        "diverging": np.zeros(shape, dtype=bool),
    }
    return gm.Result(
        draws=draws, stats=stats, observables={}, last={}, space=space, **fields
    )


def opposed(rng, size, copies=(), spread=0.1):
    """Two chains of vectors that cancel, so that the centre is the mean exactly."""
    mixing = spread * rng.uniform(-1, 1, (*copies, size, size))
    v = np.einsum(
        "...ij,d...j->d...i", mixing, rng.standard_normal((100, *copies, size))
    )
    return np.stack([v, -v])


def second_moments(v):
    return np.einsum("cd...i,cd...j->...ij", v, v) / (v.shape[0] * v.shape[1] - 1)


@pytest.mark.parametrize(
    "group",
    [gm.SO(3), gm.SE(2), gm.SE(3), gm.Torus(2), gm.Positive(2), gm.Affine(1)],
    ids=repr,
)
def test_both_frames_on_groups(group):
    rng = np.random.default_rng(0)
    centre = group.exp(np.linspace(3.1, 1, group.dim) / (1 + (group.dim > 2)))
    v = opposed(rng, group.dim)
    body = result_of(group, group.product(centre, group.exp(v)))
    np.testing.assert_allclose(body.covariance(), second_moments(v), atol=1e-11)
    world = result_of(group, group.product(group.exp(v), centre))
    np.testing.assert_allclose(
        world.covariance(frame="world"), second_moments(v), atol=1e-11
    )


def test_copies_and_nested_factors():
    rng, group = np.random.default_rng(1), gm.SE(2)
    space = gm.Product(
        x=gm.Euclidean(2), fleet=gm.Power(gm.Product(path=gm.Power(group, 3)), 2)
    )
    centres, v = group.exp(rng.standard_normal((2, 3, 3))), opposed(rng, 3, (2, 3))
    x = rng.normal(5, 2, (2, 100, 2))
    result = result_of(space, {"x": x, "fleet": {"path": group.exp(v) @ centres}})
    np.testing.assert_allclose(result.covariance("x"), np.cov(x.reshape(-1, 2).T))
    found = result.covariance("fleet.path", frame="world")
    np.testing.assert_allclose(found, second_moments(v), atol=1e-11)
    for name in (None, "fleet", "path"):
        with pytest.raises(ValueError, match=r"give one of \['x', 'fleet.path'\]"):
            result.covariance(name)


@pytest.mark.parametrize("space", [gm.Sphere(2), gm.SPD(2)], ids=repr)
def test_tangent_vectors_on_homogeneous_spaces(space):
    rng = np.random.default_rng(2)
    centre = space.random_start((), rng)
    v = 0.2 * space.random_velocity(np.broadcast_to(centre, (100, *centre.shape)), rng)
    v = np.stack([v, -v])
    result = result_of(space, space.drift(centre, v, 1.0)[0])
    for frame in ("body", "world"):
        found = result.covariance(frame=frame)
        np.testing.assert_allclose(
            found, second_moments(v.reshape(2, 100, -1)), atol=1e-10
        )
    assert np.linalg.matrix_rank(found, tol=1e-9) == space.dim


@pytest.mark.slow
def test_logarithms_are_centred_where_the_mean_is_extrinsic():
    space, rng = gm.Stiefel(3, 1), np.random.default_rng(3)
    points = np.eye(3)[0] + np.r_[0, 0.7, 0] * rng.exponential(size=(2, 100, 3)) ** 2
    points = points / np.linalg.norm(points, axis=-1, keepdims=True)
    found = result_of(space, points[..., None]).covariance()
    assert np.trace(found) == pytest.approx(np.arccos(points[..., 0]).var(ddof=1))


@pytest.mark.slow
def test_world_frame_on_a_quotient_ignores_the_representatives():
    space, rng = gm.Quotient(gm.SO(3), [[0, 0, 1]]), np.random.default_rng(3)
    centre, v = gm.SO(3).exp([1, 0.5, 0]), opposed(rng, 3) * [1, 1, 0]
    points = space.random_representative(centre @ gm.SO(3).exp(v), rng)
    found = result_of(space, points).covariance(frame="world")
    axis = centre[:, 2]
    # The mean of a compact quotient is the extrinsic one, which symmetry fixes too.
    np.testing.assert_allclose(found, centre @ second_moments(v) @ centre.T, atol=1e-6)
    np.testing.assert_allclose(found @ axis, 0, atol=1e-6)


@pytest.mark.slow
def test_draws_agree_with_laplace_on_a_tight_pose():
    group = gm.SE(2)
    centre, weights = group.exp([2.0, 3.0, -1.0]), 1e4 * np.array([[1], [4], [0]])
    options = {
        "target": lambda q: -(weights * (q - centre) ** 2).sum(axis=(1, 2)) / 2,
        "gradient": lambda q: weights * (centre - q),
        "vectorized": True,
    }
    mode = gm.optimize(group, init=group.identity, **options)
    result = draw(group, init=mode.point, **options)
    whiten = np.linalg.inv(np.linalg.cholesky(mode.covariance(frame="world")))
    v = group.log(result.draws @ group.inverse(result.mean())) @ whiten.T
    assert_mean(
        (v[..., None] * v[..., None, :]).reshape(32, 400, 9),
        np.eye(3).ravel(),
        within=0.03,
    )
    found = whiten @ result.covariance(frame="world") @ whiten.T
    np.testing.assert_allclose(found, second_moments(v), atol=1e-8)


def test_covariance_refuses_or_warns():
    result = result_of(gm.SO(3), gm.SO(3).random_uniform((2, 100), rng=0))
    with pytest.warns(gm.SamplingWarning, match="no one centre"):
        result.covariance()
    for call, message in [
        (lambda: result.covariance("world"), "no named factors.*by keyword"),
        (lambda: result.covariance(0), "index the array"),
        (lambda: result.covariance(frame="space"), '"body" or "world"'),
        (dataclasses.replace(result, draws=None).covariance, "keep_draws=True"),
        (dataclasses.replace(result, space=None).covariance, "geomech.load"),
        (result_of(gm.SO(3), result.draws[:1, :1]).covariance, "two draws"),
    ]:
        with pytest.raises(gm.GeomechError, match=message):
            call()


def test_summary_of_a_pose_in_degrees_and_lengths():
    rng, degrees = np.random.default_rng(4), np.array([0.0, 120.0, -130.0])
    turns = np.array([1.0, 2.0, 5.0]) * rng.choice([-1, 1], (100, 3))
    turns = np.r_[turns, -turns]
    rotations = Rotation.from_rotvec(degrees, True) * Rotation.from_rotvec(turns, True)
    poses = np.tile(np.eye(4), (200, 1, 1))
    poses[:, :3, :3], poses[:, :3, 3] = rotations.as_matrix(), [5e6, 20, 3] + turns / 10
    result = result_of(gm.Product(arm=gm.SE(3)), {"arm": poses.reshape(2, 100, 4, 4)})
    summary = result.summary()
    assert list(summary.poses) == ["arm.degrees", "arm.translation"]
    np.testing.assert_allclose(
        summary.poses["arm.degrees"], [degrees, [1, 2, 5]], atol=1e-8
    )
    np.testing.assert_allclose(
        summary.poses["arm.translation"], [[5e6, 20, 3], [0.1, 0.2, 0.5]]
    )
    assert summary.names == (
        *(f"arm[{i},{j}]" for i in range(3) for j in range(4)),
        "lp",
    )
    for text in (str(summary), result._repr_html_()):
        assert "(0.0, 120.0, -130.0)" in text
        assert "(5000000.00, 20.00, 3.00)" in text


def test_summary_of_angles_about_a_half_turn():
    angles = np.radians(179 + 4 * np.array([[1.0, -1.0] * 20] * 2))
    summary = result_of(gm.SO(2), gm.SO(2).exp(angles[..., None])).summary()
    np.testing.assert_allclose(summary.poses["q.degrees"], [[179], [4]])


def test_rotations_with_no_centre_are_said_to_have_none():
    rng, group = np.random.default_rng(5), gm.SO(3)
    tight = group.exp(opposed(rng, 3))
    flipped = tight @ group.exp([[[0, 0, 0]], [[0, 0, np.pi]]])
    circle = group.exp(rng.uniform(-np.pi, np.pi, (2, 100, 1)) * [0, 0, 1])
    broken = np.where(np.arange(100)[:, None, None] == 7, np.nan, tight)
    draws = np.stack(
        [tight, group.random_uniform((2, 100), rng=rng), flipped, circle, broken], 2
    )
    summary = result_of(gm.Power(group, 5), draws).summary()
    assert [np.isnan(row).all() for row in summary.poses.values()] == [False] + [
        True
    ] * 4
    assert str(summary).count("no one centre") == 4


def test_a_large_power_shows_a_few_poses():
    group = gm.SE(2)
    centres = group.exp(np.linspace(0, 1, 51)[:, None] * [1, 0, 0])
    draws = centres @ group.exp(opposed(np.random.default_rng(6), 3, (51,)))[:, :10]
    result = result_of(gm.Power(group, 51), draws)
    summary = result.summary()
    assert list(summary.poses)[::2] == [f"q[{i}].degrees" for i in range(0, 51, 10)]
    assert summary.poses["q[50].degrees"][0] == pytest.approx(np.degrees(1))
    assert "Of 51 rotations and poses, 6" in str(summary)
    assert len(result.summary(max_rows=None).poses) == 102


def test_no_poses_where_the_point_is_not_summarised():
    draws = gm.SO(3).exp(opposed(np.random.default_rng(7), 3))
    result = result_of(gm.SO(3), draws)
    assert result.summary().poses
    for change in (
        {"identified": {"axis": draws[..., 2]}},
        {"draws": None},
        {"space": None},
    ):
        assert "degrees" not in str(dataclasses.replace(result, **change).summary())

"""The coordinates that each picture plots, against independent formulas."""

import dataclasses
import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import geomech as gm
from geomech import plotting


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn(ax):
    """The vertices of each artist, without the legend's empty stand-ins."""
    return [x.get_xydata() for x in ax.lines if x.get_label().startswith("_")]


def steps(vertices):
    """The segments of a line that are not gaps."""
    differences = np.diff(vertices, axis=0)
    return differences[np.isfinite(differences).all(axis=1)]


def legend(ax):
    return ax.get_legend_handles_labels()[1]


def on_sphere(longitude, latitude):
    x, y = np.cos(latitude) * np.array([np.cos(longitude), np.sin(longitude)])
    return np.stack([x, y, np.sin(latitude)], axis=-1)


def test_the_sphere_is_the_orthographic_map(ax):
    lon, lat = np.random.default_rng(0).uniform(-1, 1, (2, 4, 50)) * [[[3]], [[1.5]]]
    lon0, lat0 = 0.7, 0.4
    assert (
        plotting.sphere(on_sphere(lon, lat), view=3 * on_sphere(lon0, lat0), ax=ax)
        is ax
    )
    x = np.cos(lat) * np.sin(lon - lon0)
    y = np.cos(lat0) * np.sin(lat) - np.sin(lat0) * np.cos(lat) * np.cos(lon - lon0)
    near = (
        np.sin(lat0) * np.sin(lat) + np.cos(lat0) * np.cos(lat) * np.cos(lon - lon0) > 0
    )
    front, back = drawn(ax)
    assert_allclose(front, np.column_stack([x[near], y[near]]), atol=1e-14)
    assert_allclose(back, np.column_stack([x[~near], y[~near]]), atol=1e-14)
    assert ax.lines[1].get_alpha() < ax.lines[0].get_alpha()
    assert ax.lines[1].get_color() == ax.lines[0].get_color()


def test_a_globe_faces_its_first_points_and_keeps_that_view(ax):
    plotting.sphere([[0.6, 0, -0.8], [-0.6, 0, -0.8]], ax=ax)
    plotting.sphere([0, 0.6, -0.8], ax=ax)
    assert_allclose(drawn(ax)[0], [[0.6, 0], [-0.6, 0]], atol=1e-14)
    assert_allclose(drawn(ax)[2], [[0, -0.6]], atol=1e-14)
    assert len(ax.patches) == 1
    with pytest.raises(gm.GeomechError, match="another view"):
        plotting.sphere([0, 0, 1], view=[1, 0, 0], ax=ax)


def test_a_path_round_the_globe_is_drawn_once(ax):
    turn = np.linspace(0, 2 * np.pi, 1000)
    plotting.sphere(on_sphere(turn, 0 * turn), path=True, view=[1, 0, 1], ax=ax)
    front, back = map(steps, drawn(ax))
    assert len(front) + len(back) == 999
    assert abs(len(front) - len(back)) < 5
    assert np.abs(np.vstack([front, back])).max() < 0.007


def test_rotations_show_their_columns(ax):
    angles = np.array([0.1, 0.5, 1.0])
    turns = Rotation.from_rotvec(angles[:, None] * [0, 0, 1])
    plotting.rotations(turns, view=[0, 0, 1], ax=ax)
    first, second, third = drawn(ax)[::2]
    assert_allclose(first.T, [np.cos(angles), np.sin(angles)])
    assert_allclose(second.T, [-np.sin(angles), np.cos(angles)])
    assert_allclose(third, np.zeros((3, 2)), atol=1e-14)
    plotting.rotations(np.eye(3), c="black", label="truth", ax=ax)
    assert legend(ax) == ["axis 1", "axis 2", "axis 3", "truth"]
    assert ax.lines[-1].get_color() == "black"


def test_the_torus_wraps_its_angles(ax):
    angles = np.random.default_rng(0).normal(0, 10, (50, 2))
    plotting.torus(angles, ax=ax)
    assert_allclose(drawn(ax)[0], np.angle(np.exp(1j * angles)))


@pytest.mark.parametrize("step", [(0.3, 0.11), (-2.9, 2.3), (1, 1), (0, -np.pi / 2)])
def test_a_straight_path_on_the_torus_keeps_its_direction_and_length(ax, step):
    plotting.torus(np.arange(101)[:, None] * step, path=True, ax=ax)
    (vertices,) = drawn(ax)
    pieces = steps(vertices)
    assert np.nanmax(np.abs(vertices)) == pytest.approx(np.pi)
    assert_allclose(pieces @ [step[1], -step[0]], 0, atol=1e-11)
    assert_allclose(np.abs(pieces).sum(axis=0), 100 * np.abs(step), atol=1e-10)


def test_a_step_over_a_corner_of_the_torus_has_three_pieces(ax):
    pi, gap = np.pi, [np.nan, np.nan]
    plotting.torus([[pi - 0.3, pi - 0.1], [pi + 0.1, pi + 0.3]], path=True, ax=ax)
    expected = [[pi - 0.3, pi - 0.1], [pi - 0.2, pi], gap, [pi - 0.2, -pi]]
    expected += [[pi, 0.2 - pi], gap, [-pi, 0.2 - pi], [0.1 - pi, 0.3 - pi]]
    assert_allclose(drawn(ax)[0], expected)


def test_paths_of_a_batch_are_not_joined(ax):
    plotting.torus([[[0, 0], [2, 2]], [[0, 1], [2, 3]]], path=True, ax=ax)
    assert_allclose(drawn(ax)[0], [[0, 0], [0, 1], [np.nan] * 2, [2, 2], [2, 3]])


def test_the_disc_puts_distance_d_at_tanh_of_its_half(ax):
    d, angle = np.linspace(0, 9, 30), np.linspace(0, 6, 30)
    direction = np.array([np.cos(angle), np.sin(angle)])
    plotting.poincare_disc(np.vstack([np.cosh(d), np.sinh(d) * direction]).T, ax=ax)
    assert_allclose(drawn(ax)[0].T, np.tanh(d / 2) * direction)


def test_ellipses_are_whole_level_sets(ax):
    matrices = np.array([[[4, 1.5], [1.5, 1]], [[1, -0.2], [-0.2, 9]]])
    centres = np.array([[1, 2], [-3, 0]])
    plotting.ellipses(matrices, centres=centres, radius=2, label="both", ax=ax)
    for curve, matrix, centre in zip(drawn(ax), matrices, centres, strict=True):
        x = curve - centre
        assert_allclose((x @ np.linalg.inv(matrix) * x).sum(axis=1), 4)
        assert_allclose(np.ptp(x, axis=0), 4 * np.sqrt(np.diag(matrix)), rtol=1e-3)
    assert legend(ax) == ["both"]
    assert len({line.get_color() for line in ax.lines}) == 1


@pytest.mark.parametrize(("count", "radii"), [(3, [1, 5, 9]), (None, range(1, 10))])
def test_ellipses_are_thinned_evenly(ax, count, radii):
    circles = np.arange(1, 10).reshape(3, 3, 1, 1) ** 2 * np.eye(2)
    plotting.ellipses(circles, max_count=count, ax=ax)
    assert_allclose([curve.max() for curve in drawn(ax)], radii)


def test_energy_error_against_time(ax):
    times, unused = np.array([0, 0.5, 1]), np.zeros((3, 2, 1))
    energies = np.array([[1, 10], [2, 8], [4, 10]])
    plotting.energy_error(gm.Trajectory(times, unused, unused, unused, energies), ax=ax)
    expected = [[0, 0], [0.5, 1], [1, 3], [np.nan] * 2, [0, 0], [0.5, -2], [1, 0]]
    assert_allclose(drawn(ax)[0], expected)


def test_the_energy_histogram_counts_what_it_leaves_out(ax):
    errors = np.array([[-1, 0.5, 0.7], [1, np.inf, 2000]])
    stats = {"energy_error": errors, "diverging": errors == 2000}
    result = gm.Result(draws=None, stats=stats, observables={}, last=errors, space=None)
    plotting.energy_error(result, label="run", ax=ax)
    assert_allclose(drawn(ax)[0].T, [[-1, -1, 0, 0, 1, 1], [0, 1, 1, 3, 3, 0]])
    assert legend(ax) == ["run (2 divergent or not finite, left out)"]
    lost = dataclasses.replace(result, stats=stats | {"diverging": errors > -9})
    assert not drawn(plotting.energy_error(lost, ax=ax))[1][:, 1].any()


def test_a_crowd_is_all_drawn_in_a_small_file_with_a_solid_legend(ax):
    points = gm.Sphere(2).random_uniform((4, 25_000), rng=0)
    plotting.sphere(points, label="draws", ax=ax)
    assert sum(map(len, drawn(ax))) == 100_000
    assert ax.lines[0].get_alpha() < 0.1
    assert ax.legend().legend_handles[0].get_alpha() == 1
    ax.figure.savefig(file := io.BytesIO(), format="svg")
    assert file.tell() < 1e6


@pytest.mark.parametrize(
    ("function", "points", "options", "message"),
    [
        (plotting.sphere, np.ones((5, 4)), {}, r"Sphere\(2\), has shape \(5, 4\)"),
        (plotting.sphere, [[0, 0, 1], [0, 0, 2]], {}, r"index \[1\] is not a point"),
        (plotting.sphere, np.ones((0, 3)), {}, "empty"),
        (plotting.sphere, {"x": [0, 0, 1]}, {}, "one factor"),
        (plotting.sphere, [0, 0, 1], {"view": [0, 0, 0]}, "view must be a direction"),
        (plotting.sphere, [0, 0, 1], {"view": [30, 60]}, "view must be a direction"),
        (plotting.sphere, [0, 0, 1], {"path": True}, "two or more points"),
        (plotting.sphere, [0, 0, 1], {"ax": Figure().add_subplot(polar=True)}, "plain"),
        (plotting.rotations, np.eye(4), {}, r"must be \(3, 3\)"),
        (plotting.rotations, -np.eye(3), {}, r"not a point of SO\(3\)"),
        (plotting.torus, [0, np.nan], {}, "holds NaN"),
        (plotting.torus, [0, 0, 0], {}, r"must be \(2,\)"),
        (plotting.poincare_disc, [-1, 0, 0], {}, "not a point"),
        (plotting.ellipses, [[1, 2], [2, 1]], {}, "not a point"),
        (plotting.ellipses, [np.eye(2)] * 2, {"centres": np.eye(3, 2)}, "one for each"),
        (plotting.ellipses, np.eye(2), {"radius": 0}, "radius must be positive"),
        (plotting.ellipses, np.eye(2), {"max_count": 0}, "max_count must be at least"),
        (plotting.energy_error, np.ones(4), {}, "Trajectory"),
    ],
)
def test_bad_input_is_refused_before_a_figure_opens(function, points, options, message):
    before = plt.get_fignums()
    with pytest.raises(gm.GeomechError, match=message):
        function(points, **options)
    assert plt.get_fignums() == before


def test_without_axes_each_call_opens_a_figure():
    plt.switch_backend("agg")
    figures = [plotting.torus([0, 0]).figure for _ in range(2)]
    assert figures[0] is not figures[1]
    for figure in figures:
        assert plt.fignum_exists(figure.number)
        plt.close(figure)

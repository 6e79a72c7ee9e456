"""Means move with the frame, name bad rows, and warn where there is no centre."""

import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from generic_groups import GALILEAN, SE23, SIM3
from spaces.specimens import TORUS, Projective, close

import geomech as gm


class HalfPlane(gm.HomogeneousSpace):
    """SL(2) acts on these points by Moebius maps, which are not linear."""

    def __init__(self):
        super().__init__(gm.SL(2), gm.SO(2).basis)

    def quotient_map(self, g):
        z = (g[..., 0, 0] * 1j + g[..., 0, 1]) / (g[..., 1, 0] * 1j + g[..., 1, 1])
        return np.stack([z.real, z.imag], axis=-1)


def cluster(group, count=12, spread=0.3):
    noise = np.random.default_rng(0).standard_normal((count, group.dim))
    return group.exp(spread * noise)


def far_frame(group):
    """Seven million metres away where there are translations; otherwise a good way."""
    v = np.random.default_rng(1).standard_normal(group.dim)
    if isinstance(group, gm.MatrixLieGroup):
        shifts = np.abs(np.einsum("aij,bji->ab", group.basis, group.basis)).max(1) == 0
        return group.product(group.exp(7e6 * v * shifts), group.exp(1.5 * v))
    return group.exp(3 * v)


GROUPS = [gm.SO(2), gm.SO(3), gm.SO(4), gm.SU(2), gm.U(2), gm.SE(2), gm.SE(3)]
GROUPS += [gm.SL(2), gm.GL(2), gm.Sp(2), gm.Lorentz(1, 2), gm.Affine(2), SIM3, SE23]
GROUPS += [gm.Euclidean(2), gm.Positive(2), gm.Torus(2)]
GROUPS += [gm.Sim(3), gm.SE(3, translations=2), gm.Euclidean(()), gm.Positive((2, 2))]


@pytest.mark.parametrize("group", GROUPS, ids=repr)
def test_the_mean_on_a_group_moves_with_the_frame_on_either_side(group):
    q, frame = cluster(group), far_frame(group)
    mean, back = group.mean(q), group.inverse(frame)
    close(group.product(back, group.mean(group.product(frame, q))), mean, 1e-6)
    close(group.product(group.mean(group.product(q, frame)), back), mean, 1e-6)


@pytest.mark.parametrize("group", [gm.SE(3), GALILEAN], ids=["SE", "Galilean"])
def test_the_mean_pose_balances_the_logarithms(group):
    q = cluster(group)
    seen = np.linalg.solve(group.mean(q), q)
    close(sum(scipy.linalg.logm(one) for one in seen), 0)


SPACES = [gm.Sphere(2), gm.Hyperbolic(2), gm.SPD(3), gm.Stiefel(4, 2), gm.Stiefel(3, 3)]
SPACES += [gm.Grassmann(4, 2), Projective(2), HalfPlane(), gm.Quotient(gm.SU(3), TORUS)]
SPACES += [gm.Quotient(gm.SL(2), gm.SO(2).basis), gm.Quotient(gm.Affine(1), [])]
SPACES += [gm.Quotient(gm.SE(3), np.eye(6)[:3]), gm.Quotient(gm.SE(3), np.eye(6)[2:3])]


def slow_searches(spaces):
    """Mark the spaces on which a mean takes seconds."""
    return [
        pytest.param(space, marks=pytest.mark.slow)
        if isinstance(space, HalfPlane) or "SU(" in repr(space)
        else space
        for space in spaces
    ]


@pytest.mark.parametrize("space", slow_searches(SPACES), ids=lambda s: repr(s)[:30])
def test_the_mean_on_a_homogeneous_space_moves_with_the_frame(space):
    group = space.group
    g, frame = cluster(group), far_frame(group)

    def mean(elements):
        points = space.quotient_map(elements)
        others = space.random_representative(points, np.random.default_rng(0))
        found = space.mean(points if others is None else others)
        return found if isinstance(space, gm.Quotient) else lift(space, found)

    moved = group.product(group.inverse(frame), mean(group.product(frame, g)))
    found, expected = (space.features(space.quotient_map(x)) for x in (moved, mean(g)))
    for name in expected:
        close(found[name], expected[name], 1e-6)


def lift(space, point):
    if isinstance(space, gm.Stiefel | gm.Grassmann | gm.Sphere):
        columns = point.reshape(len(point), -1)
        return np.hstack([columns, scipy.linalg.null_space(columns.T)])
    if isinstance(space, gm.SPD):
        return np.linalg.cholesky(point)
    if isinstance(space, gm.Hyperbolic):
        return np.outer(point, np.eye(len(point))[0])  # only this column counts
    return space.lift(point)


def test_the_mean_of_a_power_in_a_product_moves_with_the_frame():
    group = gm.SE(3)
    space, frame = gm.Product(a=gm.Power(group, 2)), far_frame(group)
    q = cluster(group).reshape(6, 2, 4, 4)
    moved = space.mean({"a": q @ frame})["a"] @ group.inverse(frame)
    close(moved, space.mean({"a": q})["a"], 1e-6)


def test_the_mean_far_out_in_hyperbolic_space():
    distances = np.array([2.0, 9.0, 25.0])
    points = np.stack([np.cosh(distances), np.sinh(distances), 0 * distances], axis=1)
    close(np.arcsinh(gm.Hyperbolic(2).mean(points)[1:]), [12, 0], 1e-9)


def copies(space, count=5):
    point = space.random_start((1,), np.random.default_rng(0))
    return point.repeat(count, axis=0)


@pytest.mark.parametrize(
    "space", [*GROUPS[::3], *SPACES[:9]], ids=lambda s: repr(s)[:20]
)
def test_a_missing_or_misshapen_row_is_named(space):
    points = copies(space)
    with pytest.raises(gm.GeomechError, match="Row 2 of the sample has shape"):
        space.mean([*points[:2], points[2][..., :-1], *points[3:]])
    points[3] = np.nan
    with pytest.raises(gm.GeomechError, match="row 3 holds NaN"):
        space.mean(points)


@pytest.mark.parametrize(
    "space",
    [gm.SO(3), gm.SE(3), gm.SL(3), gm.Stiefel(3, 3), gm.SPD(3), gm.Hyperbolic(2), SIM3],
    ids=repr,
)
def test_a_reflected_row_is_named(space):
    points = copies(space)
    points[3] = (
        -points[3]
        if points.ndim == 2
        else points[3] * np.r_[-1, [1] * (len(points[3]) - 1)]
    )
    with pytest.raises(gm.GeomechError, match="row 3 "):
        space.mean(points)


@pytest.mark.parametrize(
    "space",
    [gm.SO(3), gm.SE(3), SIM3, gm.SL(2), gm.Sphere(2), gm.Stiefel(4, 2), Projective(2)],
    ids=lambda space: repr(space)[:20],
)
def test_a_skewed_row_brings_a_warning_and_a_rounded_one_none(space):
    points = copies(space).round(4)
    close(space.mean(points), points[0], 1e-3)
    points[3, ..., 0] *= 1.5
    with pytest.warns(gm.SamplingWarning, match="row 3 is off"):
        assert space.contains(space.mean(points))


def test_errors_and_warnings_name_the_factor_and_the_copy():
    space = gm.Product(axes=gm.Power(gm.Sphere(2), 3))
    points = np.tile([0.0, 0, 1], (40, 3, 1))
    points[::2, 1:] *= -1
    with pytest.warns(gm.SamplingWarning, match=r"'axes': In copy \[1\], and 1 more"):
        space.mean({"axes": points})
    points[7, 2] = np.inf
    with pytest.raises(gm.GeomechError, match=r"'axes': In copy \[2\].*row 7"):
        space.mean({"axes": points})


COMPACT = [gm.SO(2), gm.SO(3), gm.SU(2), gm.U(1), gm.Torus(2), gm.Sphere(2)]
COMPACT += [gm.Sphere(20), gm.Stiefel(4, 2), gm.Grassmann(4, 2), Projective(2)]
COMPACT += [gm.Quotient(gm.SU(3), TORUS), gm.MatrixLieGroup(gm.SO(2).basis)]


@pytest.mark.parametrize(
    "space", slow_searches(COMPACT), ids=lambda space: repr(space)[:20]
)
def test_uniform_points_have_no_centre(space):
    with pytest.warns(gm.SamplingWarning, match="no one centre.*Average"):
        space.mean(space.random_uniform(200, rng=0))


@pytest.mark.parametrize("share", [0.5, 0.25])
@pytest.mark.parametrize(
    "space",
    [gm.Sphere(2), gm.Stiefel(4, 2), gm.SO(3), gm.SE(3), SIM3, Projective(2)],
    ids=lambda space: repr(space)[:20],
)
def test_opposite_modes_have_no_centre(space, share):
    group = getattr(space, "group", space)
    g, flip = cluster(group, 200, 0.05), np.eye(group.n)
    if isinstance(space, Projective):
        flip[:2, :2] = [[0, -1], [1, 0]]
    else:
        flip[[0, 2], [0, 2]] = -1
    g[: int(200 * share)] @= flip
    with pytest.warns(gm.SamplingWarning, match="no one centre"):
        space.mean(g if space is group else space.quotient_map(g))


@pytest.mark.parametrize(
    "space", slow_searches(COMPACT), ids=lambda space: repr(space)[:20]
)
def test_a_wide_sample_with_one_mode_is_quiet(space):
    # Resample uniform draws by a weight that falls gently with distance from one.
    rng = np.random.default_rng(0)
    points = space.random_uniform(4000, rng=rng)
    values = np.hstack([x.reshape(4000, -1) for x in space.features(points).values()])
    if isinstance(space, gm.Quotient):  # its features weigh the directions unevenly
        values = np.abs(points[0].conj().T @ points).reshape(4000, -1) ** 2
    squares = ((values - values[0]) ** 2).sum(axis=1)
    weights = np.exp(-0.9 * squares / squares.std())
    chosen = rng.choice(4000, 600, p=weights / weights.sum())
    assert space.contains(space.mean(points[chosen]))


def test_a_very_wide_von_mises_fisher_sample_is_quiet():
    points = scipy.stats.vonmises_fisher([0, 0, 1], 0.4).rvs(4000, random_state=0)
    assert gm.Sphere(2).mean(points)[2] > 0.9


@pytest.mark.slow
def test_the_mean_of_points_near_the_edge_of_a_chart():
    # A search from i slides down to the real axis on its way to the first of these.
    z = 1.55 + 0.023j
    points = np.array([[x.real, x.imag] for x in (z, -1 / z)])
    close(HalfPlane().mean(points), [0, 1], 1e-8)

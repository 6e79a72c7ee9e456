"""Modes and Laplace's covariances, against closed forms, scipy and dense inverses."""

import dataclasses
import pickle
import tracemalloc

import numpy as np
import pose_graph
import pytest
import scipy.optimize
import scipy.sparse
from scipy.spatial.transform import Rotation
from support import third_party, trace

import geomech as gm
from geomech.transitions._mass import Sparse


def gaussian(mean, precision):
    def target(x):
        pull = (precision @ (mean - x).T).T
        return (pull * (x - mean)).sum(axis=1) / 2, pull

    return {"target": target, "gradient": True, "vectorized": True}


def hessian(function, size, h=1e-4):
    """Of a function of a batch of vectors, at zero, from its values alone."""
    a, b = h * np.eye(size)[:, None], h * np.eye(size)[None]
    corners = [
        function((s * a + t * b).reshape(-1, size)) * s * t
        for s in (1, -1)
        for t in (1, -1)
    ]
    return sum(corners).reshape(size, size) / (4 * h**2)


@pytest.mark.parametrize("has_gradient", [True, False])
def test_gaussian_in_unlike_units(has_gradient):
    units, mean = np.array([1e-6, 1.0, 1e6]), np.array([1e-3, 5e3, -2e7])
    correlation = np.array([[1, 0.999, 0.3], [0.999, 1, 0.3], [0.3, 0.3, 1]])
    options = gaussian(mean, np.linalg.inv(correlation) / np.outer(units, units))
    if not has_gradient:
        both = options["target"]
        options |= {"target": lambda x: both(x)[0], "gradient": None}
    mode = gm.optimize(gm.Euclidean(3), init=np.zeros(3), **options)
    np.testing.assert_allclose((mode.point - mean) / units, 0, atol=1e-9)
    found = mode.covariance() / np.outer(units, units)
    np.testing.assert_allclose(found, correlation, atol=1e-6)
    assert mode.lp == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize(("weight", "offset"), [(1, 0), (1e-8, 0), (1e8, 0), (1, 1e9)])
def test_rosenbrock_at_any_scale(weight, offset):
    mode = gm.optimize(
        gm.Euclidean(3),
        lambda x: offset - weight * scipy.optimize.rosen(x),
        gradient=lambda x: -weight * scipy.optimize.rosen_der(x),
        init=[-1.2, 1, 0.5],
    )
    np.testing.assert_allclose(mode.point, 1, atol=1e-10)
    exact = np.linalg.inv(weight * scipy.optimize.rosen_hess(np.ones(3)))
    np.testing.assert_allclose(mode.covariance(), exact, rtol=1e-6)


def test_the_mode_is_that_of_the_basin():
    """Near an inflection a whole Newton step would land several modes away."""
    for start in np.linspace(-3, 3, 41):
        mode = gm.optimize(
            gm.Euclidean(1),
            lambda x: np.cos(x) + x**2 / 200,
            gradient=lambda x: x / 100 - np.sin(x),
            init=[start],
        )
        assert abs(mode.point[0]) < 1e-12, start


@pytest.mark.parametrize("reference", [None, "lebesgue", "invariant"])
def test_no_measure_moves_the_mode(reference):
    space = gm.Product(x=gm.Positive(1), inner=gm.Product(S=gm.SPD(2)))
    scale = np.array([[2.0, 0.5], [0.5, 1.0]])

    def log_density(q):
        s = q["inner"]["S"]
        wishart = 3 * np.linalg.slogdet(s)[1] - np.trace(np.linalg.solve(scale, s)) / 2
        return wishart + 4 * np.log(q["x"][0]) - q["x"][0]

    init = {"x": [1.0], "inner": {"S": np.eye(2)}}
    mode = gm.optimize(space, log_density, init=init, reference=reference)
    np.testing.assert_allclose(mode.point["x"], 4, rtol=1e-8)
    np.testing.assert_allclose(s := mode.point["inner"]["S"], 6 * scale, rtol=1e-8)
    assert mode.lp == pytest.approx(log_density(mode.point), abs=1e-12)
    np.testing.assert_allclose(mode.covariance("x"), [[1 / 4]], rtol=1e-6)
    exact = (np.einsum("ik,jl->ijkl", s, s) + np.einsum("il,jk->ijkl", s, s)) / 6
    np.testing.assert_allclose(
        mode.covariance("inner.S"), exact.reshape(4, 4), rtol=1e-6
    )


def test_a_potential_keeps_its_own_density():
    class Gamma(gm.Potential):
        reference = "lebesgue"

        def value(self, q):
            return (q - 4 * np.log(q))[..., 0]

        def gradient(self, q):
            return 1 - 4 / q

    assert gm.optimize(gm.Positive(1), Gamma(), init=[9.0]).point == pytest.approx(4)


@pytest.mark.parametrize(
    "group",
    [
        gm.SE(3),
        gm.Affine(1),
        pytest.param(gm.SU(2), marks=pytest.mark.slow),
        pytest.param(gm.SL(2), marks=pytest.mark.slow),
        pytest.param(gm.SO(4), marks=pytest.mark.slow),
    ],
    ids=repr,
)
def test_both_frames_on_groups(group):
    """Affine(1) is not unimodular, so a modular term would move its mode."""
    rng = np.random.default_rng(0)
    centre = group.exp(rng.uniform(-1, 1, group.dim))
    weights = rng.uniform(1, 9, group.shape)

    def cost(q):
        return (weights * np.abs(q - centre) ** 2).sum(axis=(-2, -1)) / 2

    mode = gm.optimize(
        group,
        lambda q: -cost(q),
        gradient=lambda q: weights * (centre - q),
        init=group.identity,
    )
    np.testing.assert_allclose(mode.point, centre, atol=1e-12)
    charts = {
        "body": lambda v: centre @ group.exp(v),
        "world": lambda v: group.exp(v) @ centre,
    }
    for frame, chart in charts.items():
        exact = np.linalg.inv(hessian(lambda v, chart=chart: cost(chart(v)), group.dim))
        np.testing.assert_allclose(mode.covariance(frame=frame), exact, atol=1e-6)


@pytest.mark.parametrize(
    "autodiff", ["autograd", pytest.param("jax", marks=pytest.mark.slow)]
)
def test_wahba_problem_as_scipy_solves_it(autodiff):
    pytest.importorskip(autodiff)
    rng = np.random.default_rng(1)
    seen = rng.standard_normal((8, 3))
    known = Rotation.from_rotvec([2, -1, 1]).apply(seen)
    best, _, sensitivity = Rotation.align_vectors(known, seen, return_sensitivity=True)
    mode = gm.optimize(
        gm.InertiaMetric(gm.SO(3), [1.0, 2.0, 3.0]),
        lambda r: -((known.T - r @ seen.T) ** 2).sum() / 2,
        autodiff=autodiff,
        init=Rotation.identity(),
    )
    np.testing.assert_allclose(mode.point, best.as_matrix(), atol=1e-12)
    np.testing.assert_allclose(mode.covariance(frame="world"), sensitivity, atol=1e-9)


def test_spheres_have_the_covariance_of_their_tangent_vectors():
    pulls = np.array([[3.0, 0, 4], [0, -9, 0]])
    mode = gm.optimize(
        gm.Power(gm.Sphere(2), 2),
        lambda x: (pulls * x).sum(),
        gradient=lambda x: pulls,
        init=np.ones((2, 3)),
    )
    for x, found, pull in zip(mode.point, mode.covariance(), pulls, strict=True):
        np.testing.assert_allclose(x, pull / (size := np.linalg.norm(pull)), atol=1e-12)
        np.testing.assert_allclose(
            found, (np.eye(3) - np.outer(x, x)) / size, atol=1e-9
        )


class Directions(gm.HomogeneousSpace):
    def __init__(self):
        super().__init__(gm.SO(3), [[0, 0, 1]])

    def quotient_map(self, g, /):
        return g[..., :, 2]


class OwnPositions(Directions):
    """A subclass whose positions are transposed, so that it has no action."""

    def lift(self, points, /):
        return super().lift(points).mT

    def point(self, q, /):
        return q[..., 2, :]

    def pullback(self, q, gradient, /):
        return super().pullback(q.mT, gradient)

    def drift(self, q, v, t, /):
        return super().drift(q.mT, v, t)[0].mT, v


@pytest.mark.slow
@pytest.mark.parametrize(
    "space",
    [
        gm.Stiefel(4, 2),
        gm.Stiefel(4, 2, metric="canonical"),
        gm.Grassmann(4, 2),
        gm.Hyperbolic(2),
        gm.Quotient(gm.SO(3), [[0, 0, 1]]),
        Directions(),
        OwnPositions(),
    ],
    ids=lambda space: type(space).__name__,
)
def test_covariance_is_in_the_form_of_log_map(space):
    rng = np.random.default_rng(2)
    start = space.random_start((), rng)
    lifted = space.lift(start)
    centre = space.point(
        space.drift(lifted, space.random_velocity(lifted, rng), 0.2)[0]
    )

    def image(x):
        if isinstance(space, gm.Grassmann):
            return x @ x.mT
        return x[..., 2] if isinstance(space, gm.Quotient) else x

    weights = rng.uniform(1, 9, image(centre).shape)

    def cost(x):
        return (weights * (image(x) - image(centre)) ** 2).reshape(len(x), -1).sum(
            1
        ) / 2

    mode = gm.optimize(space, lambda x: -cost(x), vectorized=True, init=start)
    np.testing.assert_allclose(image(mode.point), image(centre), atol=1e-8)
    q = space.lift(mode.point)
    spanning = np.array([space.random_velocity(q, rng).ravel() for _ in range(20)])
    axes = np.linalg.svd(spanning)[2][: space.dim]

    def along(v):
        velocities = (v @ axes).reshape(-1, *space.velocity_shape)
        return cost(space.point(space.drift(q, velocities, 1.0)[0]))

    precision = hessian(along, space.dim)
    if isinstance(space, Directions):  # whose velocities are not its tangent vectors
        ends = [space.point(space.drift(q, axes, t)[0]) for t in (1e-5, -1e-5)]
        axes = (ends[0] - ends[1]) / 2e-5
    exact = axes.T @ np.linalg.inv(precision) @ axes
    np.testing.assert_allclose(mode.covariance(), exact, atol=1e-5)


def test_pose_graph_against_scipy_and_a_dense_inverse():
    edges = pose_graph.simulated(40, np.random.default_rng(0))
    space, target, odometry = pose_graph.posterior(edges)
    mode = gm.optimize(space, target, gradient=True, vectorized=True, init=odometry)

    def residuals(v, about):
        poses = about @ gm.SE(2).exp(v.reshape(-1, 3))
        i, j, steps, kappa, tau = map(np.array, zip(*edges, strict=True))
        errors = (poses[j] - poses[i] @ steps) * np.sqrt([kappa, kappa, tau]).T[:, None]
        return np.r_[
            errors[:, :2].ravel(),
            (poses[0] - np.eye(3)).ravel() * pose_graph.ANCHOR**0.5,
        ]

    fit = scipy.optimize.least_squares(
        residuals, np.zeros(120), args=[odometry], method="lm", ftol=1e-14
    )
    assert mode.lp == pytest.approx(-fit.cost, abs=1e-7)

    def slopes(v):
        poses = mode.point @ gm.SE(2).exp(v.reshape(-1, 40, 3))
        return gm.SE(2).pullback(poses, target(poses)[1]).reshape(-1, 120)

    assert np.abs(slopes(np.zeros(120))).max() < 1e-9
    inverse = np.linalg.inv(
        (slopes(-1e-5 * np.eye(120)) - slopes(1e-5 * np.eye(120))) / 2e-5
    )
    exact = np.einsum("iaib->iab", inverse.reshape(40, 3, 40, 3))
    np.testing.assert_allclose(mode.covariance(), exact, atol=1e-7)


@pytest.mark.slow
def test_sparse_covariances_take_no_dense_matrix():
    """A random walk from a fixed origin has the variances 1, 2, 3 and so on."""
    count = 2000
    steps = scipy.sparse.eye_array(count) - scipy.sparse.eye_array(count, k=-1)
    options = gaussian(np.ones(count), (steps.T @ steps).tocsr())
    flat = options.pop("target")

    def target(x):
        value, gradient = flat(x[..., 0])
        return value, gradient[..., None]

    space = gm.Power(gm.Euclidean(1), count)
    gm.optimize(gm.Euclidean(count), flat, init=np.zeros(count), **options)  # compiles
    tracemalloc.start()
    try:
        mode = gm.optimize(space, target, init=np.zeros((count, 1)), **options)
        found, peak = mode.covariance(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    np.testing.assert_allclose(found[:, 0, 0], 1 + np.arange(count), rtol=1e-6)
    assert peak < 8 * count**2 / 2


@pytest.mark.parametrize("width", [1, 4, 60])
def test_blocks_of_an_inverse_that_the_factor_does_not_hold(width):
    rng = np.random.default_rng(width)
    half = scipy.sparse.random_array((60, 60), density=0.02, rng=rng)
    matrix = half @ half.T + 0.1 * scipy.sparse.eye_array(60)
    index = rng.permutation(60).reshape(-1, width)
    exact = np.linalg.inv(matrix.toarray())[index[:, :, None], index[:, None]]
    np.testing.assert_allclose(Sparse(matrix).inverse_blocks(index), exact, atol=1e-12)


def test_terms_that_only_act_near_the_mode_are_found():
    count, far = 150, 70

    def target(x):
        active = np.maximum(x[:, 0] + x[:, far] + 4, 0)
        gradient = -x.copy()
        gradient[:, [0, far]] -= active[:, None] ** 3 / 10
        return -(x**2).sum(axis=1) / 2 - active**4 / 40, gradient

    space, init = gm.Euclidean(count), np.full(count, -30.0)
    mode = gm.optimize(space, target, gradient=True, vectorized=True, init=init)
    root = scipy.optimize.brentq(lambda x: x + (2 * x + 4) ** 3 / 10, -2, 0, xtol=1e-14)
    exact = np.eye(count)
    exact[np.ix_([0, far], [0, far])] += 0.3 * (2 * root + 4) ** 2
    assert mode.point[far] == pytest.approx(root, abs=1e-11)
    np.testing.assert_allclose(mode.covariance(), np.linalg.inv(exact), atol=1e-8)


@pytest.mark.slow
def test_csail():
    space, target, odometry = pose_graph.posterior(
        pose_graph.read_g2o(third_party("CSAIL.g2o"))
    )
    mode = gm.optimize(space, target, gradient=True, vectorized=True, init=odometry)
    assert -2 * mode.lp == pytest.approx(31.704, abs=5e-4)
    # The edges see only relative poses, so the first has the prior's covariance.
    prior = np.diag([0.5, 1, 1]) / pose_graph.ANCHOR
    np.testing.assert_allclose(mode.covariance()[0], prior, atol=1e-9)


def ring(x):
    return -((np.hypot(*x) - 1) ** 2), 2 * (1 / np.hypot(*x) - 1) * x


def saddle(x):
    return x[0] ** 2 - x[0] ** 4 - x[1] ** 2, [2 * x[0] - 4 * x[0] ** 3, -2 * x[1]]


PLANE, LINE, HALF = gm.Euclidean(2), gm.Euclidean(1), gm.Positive(1)
NO_MODE = {
    "saddle": (PLANE, saddle, [0, 1], "saddle"),
    "minimum": (LINE, lambda x: (np.cos(x), -np.sin(x)), [np.pi], "minimum"),
    "inflection": (LINE, lambda x: (-(x**3), -3 * x**2), [0], "saddle"),
    "constant": (LINE, lambda x: (0.0, 0 * x), [1], "flat direction"),
    "unused": (
        PLANE,
        lambda x: (-(x[0] ** 2), [-2 * x[0], 0]),
        [1, 1],
        "flat direction",
    ),
    "shift": (
        PLANE,
        lambda x: (np.cos(x.sum()), -np.sin([x.sum()] * 2)),
        [1, 0],
        "flat direction",
    ),
    "ring from outside": (PLANE, ring, [1.3, 1.1], "flat direction"),
    "ring from inside": (PLANE, ring, [0.3, 0.4], "flat direction"),
    "ring along an axis": (PLANE, ring, [2, 0], "flat direction"),
    "free turn": (
        gm.SO(3),
        lambda r: (r[2, 2], np.diag([0, 0, 1.0])),
        Rotation.from_rotvec([0.3, 0.5, 0.2]),
        "flat direction",
    ),
    "quartic": (LINE, lambda x: (-(x**4), -4 * x**3), [1], "flat direction"),
    "kink": (LINE, lambda x: (-abs(x), -np.sign(x)), [0], "not converge.*kink"),
    "linear": (LINE, lambda x: (x, [1.0]), [0], "not converge.*no upper bound"),
    "zero": (HALF, lambda x: (3 - x, [-1.0]), [1], "not converge.*boundary"),
    "pole": (
        HALF,
        lambda x: (-np.log(x) - x, -1 / x - 1),
        [1],
        "not converge.*boundary",
    ),
    "separated": (
        LINE,
        lambda x: (-np.logaddexp(0, -x), 1 / (1 + np.exp(x))),
        [0],
        "not converge.*boundary",
    ),
    "wall": (
        LINE,
        lambda x: (np.where(x > 1, -(x**2), -np.inf), -2 * x),
        [2],
        "not converge.*boundary",
    ),
}


@pytest.mark.parametrize("gradient", [True, None])
@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, marks=[pytest.mark.slow] * (case == "pole"))
        for case in NO_MODE
    ],
)
def test_what_is_no_mode_is_reported(case, gradient):
    space, both, init, message = NO_MODE[case]
    target = both if gradient else lambda x: both(x)[0]
    with pytest.raises(gm.GeomechError, match=message):
        gm.optimize(space, target, gradient=gradient, init=init)


def test_the_flat_factor_is_named():
    space = gm.Product(a=gm.Euclidean(2), b=gm.Power(gm.Euclidean(1), 3))
    init = {"a": np.ones(2), "b": np.ones((3, 1))}
    with pytest.raises(
        gm.GeomechError, match=r"flat direction \(in copy \[2\] of 'b'\)"
    ):
        gm.optimize(
            space, lambda q: -(q["a"] ** 2 + q["b"][:2, 0] ** 2).sum(), init=init
        )


def test_a_graph_that_nothing_holds(monkeypatch):
    monkeypatch.setattr(pose_graph, "ANCHOR", 0)
    edges = pose_graph.simulated(50, np.random.default_rng(1))
    space, target, init = pose_graph.posterior(edges)
    with pytest.raises(gm.GeomechError, match="flat direction"):
        gm.optimize(space, target, gradient=True, vectorized=True, init=init)


def test_one_saddle_among_many_peaks():
    def target(x):
        return (x**2 - x**4).sum(axis=(1, 2)), 2 * x - 4 * x**3

    space, init = gm.Power(gm.Euclidean(1), 200), 1.0 * (np.arange(200) != 17)[:, None]
    with pytest.raises(gm.GeomechError, match=r"saddle.*copy \[17\]"):
        gm.optimize(space, target, gradient=True, vectorized=True, init=init)


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"init": None}, ValueError, "init cannot be None"),
        ({"init": np.ones((4, 3, 3))}, ValueError, "one point"),
        ({"init": np.eye(2)}, ValueError, "shape"),
        ({"init": -np.eye(3)}, ValueError, "init has a negative determinant"),
        ({"target": lambda r: -np.inf}, ValueError, "-inf at the start"),
        ({"target": 3}, TypeError, "target must be"),
        ({"gradient": lambda r: -np.eye(3)}, ValueError, "sign is wrong"),
        (
            {"gradient": lambda r: -np.eye(3), "check_gradient": False},
            ValueError,
            "gradient may be wrong",
        ),
        ({"reference": "haar"}, ValueError, "invariant"),
        ({"max_iterations": 0}, ValueError, "at least 1"),
        ({"max_iterations": 1}, ValueError, "not converge in 1 iteration"),
    ],
)
def test_bad_input(options, kind, message):
    usual = {"target": trace, "init": Rotation.from_rotvec([1, 0, 0])}
    with pytest.raises(gm.GeomechError, match=message) as caught:
        gm.optimize(gm.SO(3), **usual | options)
    assert isinstance(caught.value, kind)


def test_a_mode_is_a_value():
    init = gm.SO(3).exp([1, 0, 0])
    mode = gm.optimize(gm.SO(3), lambda r: 5 * trace(r), init=init)
    np.testing.assert_array_equal(init, gm.SO(3).exp([1, 0, 0]))
    assert repr(mode) == "<Mode on SO(3), log density 15>"
    with pytest.raises(dataclasses.FrozenInstanceError):
        mode.lp = 0.0
    mode.point[:], mode.covariance()[:] = 0, 0
    found = pickle.loads(pickle.dumps(mode)).covariance(frame="world")
    np.testing.assert_allclose(found, np.eye(3) / 10, atol=1e-8)

"""The drift by the group's action is exact under any mass, about any centre."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from scipy.special import ive
from support import assert_mean, both_kernels, draw, fisher_trace, short_runs, trace

import geomech as gm
from geomech._core import tree
from geomech.drifts._motion import Motion


class Projective(gm.HomogeneousSpace):
    def __init__(self):
        group = gm.SO(3)
        super().__init__(group, [x for x in group.basis if not x[0].any()])

    def quotient_map(self, g):
        return g[..., :, :1] * g[..., None, :, 0]


class Lines(gm.LieGroup):
    """The maps x -> a x + b as pairs, with nothing but the four required methods."""

    def __init__(self):
        super().__init__(dim=2, shape=(2,))

    def product(self, p, q):
        return np.stack([p[..., 0] * q[..., 0], p[..., 0] * q[..., 1] + p[..., 1]], -1)

    def inverse(self, q):
        return np.stack([1 / q[..., 0], -q[..., 1] / q[..., 0]], -1)

    def exp(self, v):
        return np.stack([np.exp(v[..., 0]), v[..., 1] * self._ratio(v[..., 0])], -1)

    def log(self, q):
        rate = np.log(q[..., 0])
        return np.stack([rate, q[..., 1] / self._ratio(rate)], -1)

    def _ratio(self, x):
        return np.where(x == 0, 1, np.expm1(x) / np.where(x == 0, 1, x))


def tilted(power, pull, other):
    """E x for the density x^power (1 - x)^other exp(pull x) on (0, 1)."""
    x = (np.arange(200_000) + 0.5) / 200_000
    weight = x**power * (1 - x) ** other * np.exp(pull * x)
    return weight @ x / weight.sum()


def corner(shape, *index):
    unit = np.zeros(shape)
    unit[index] = 1
    return unit


def linear(weights):
    return lambda q: (
        (q * weights).real.reshape(len(q), -1).sum(axis=1),
        weights + 0 * q,
    )


def first_row(q):
    return (np.abs(q[..., 0, :]) ** 2).sum(axis=-1)


def held_pose(q):
    gradient = np.zeros_like(q)
    gradient[:, :-1, :-1] = 3 * np.eye(q.shape[1] - 1)
    gradient[:, :-1, -1] = -q[:, :-1, -1]
    return 3 * trace(q) - (q[:, :-1, -1] ** 2).sum(axis=1) / 2, gradient


def gamma_normal(a, b):
    """Against left Haar measure a is Gamma(4); against the right, Gamma(5)."""
    return 5 * np.log(a) - a - b * b / 2, 5 / a - 1, -b


def on_affine(q):
    value, *slopes = gamma_normal(q[:, 0, 0], q[:, 0, 1])
    return value, np.stack(slopes, -1)[:, None] * [[1], [0]]


def on_lines(q):
    value, *slopes = gamma_normal(q[:, 0], q[:, 1])
    return value, np.stack(slopes, -1)


def wishart(s):
    return 3 * np.linalg.slogdet(s)[1] - trace(s) / 2, 3 * np.linalg.inv(s) - np.eye(
        2
    ) / 2


def entry(*index):
    return lambda q: q[(..., *index)].real


def squared_shift(q):
    return (q[..., :-1, -1] ** 2).sum(axis=-1)


def on_flags(q):
    return 4 * np.abs(q[:, 0, 0]) ** 2, 8 * q * corner((3, 3), 0, 0)


FLAGS = gm.Quotient(gm.SU(3), [np.diag([1j, -1j, 0]), np.diag([0, 1j, -1j])])
AXIS_4 = ive(2, 4) / ive(1, 4)  # E x on the 3-sphere under exp(4 x)
# The space, its log density with the gradient, a function, its mean and its deviation.
CASES = [
    (gm.SO(3), linear(2 * np.eye(3)), trace, fisher_trace(2), 0.7),
    (gm.SO(4), linear(4 * corner((4, 4), 0, 0)), entry(0, 0), AXIS_4, 0.3),
    (gm.SU(2), linear(4 * corner((2, 2), 0, 0)), entry(0, 0), AXIS_4, 0.3),
    (gm.SE(2), held_pose, squared_shift, 2, 2),
    (gm.SE(3), held_pose, squared_shift, 3, 2.5),
    (gm.Affine(1), on_affine, entry(0, 0), 4, 2),
    (gm.Sphere(3), linear(4 * corner(4, 0)), entry(0), AXIS_4, 0.3),
    (gm.Stiefel(4, 2), linear(4 * corner((4, 2), 0, 1)), entry(0, 1), AXIS_4, 0.3),
    (
        gm.Grassmann(5, 2),
        lambda x: (5 * first_row(x), 10 * x * np.eye(5)[:, :1]),
        first_row,
        tilted(0, 5, 0.5),
        0.2,
    ),
    (gm.SPD(2), wishart, entry(0, 0), 6, 3.5),
    (gm.Hyperbolic(2), linear(np.array([-4.0, 0, 0])), entry(0), 1.25, 0.25),
    (FLAGS, on_flags, lambda q: np.abs(q[..., 0, 0]) ** 2, tilted(0, 4, 1), 0.25),
    (Projective(), linear(4 * corner((3, 3), 0, 0)), entry(0, 0), None, 0.3),
    (Lines(), on_lines, entry(0), 4, 2),
]
SLOW = (Projective, Lines, gm.Quotient)


def marked(case):
    marks = [pytest.mark.slow] * isinstance(case[0], SLOW)
    return pytest.param(
        *case, id=type(case[0]).__name__ + str(case[0].dim), marks=marks
    )


def far_point(space, log_density):
    """Among a dozen random points, the least likely."""
    points = space.random_start((12,), np.random.default_rng(1))
    return points[log_density(points)[0].argmin()]


@short_runs
@pytest.mark.parametrize(
    ("space", "own", "f", "exact", "deviation"), [*map(marked, CASES)]
)
def test_moments_under_a_dense_mass_about_a_far_centre(space, own, f, exact, deviation):
    """A normal variable follows a function of the point, and so leaves it its law."""
    if exact is None:  # the square of an entry of a unit 3-vector
        z = (np.arange(100_000) + 0.5) / 100_000
        exact = np.average(z**2, weights=np.exp(4 * z**2))

    def target(q):
        value, gradient = own(q["x"])
        off = q["y"] - 0.2 * value[:, None]
        weight = (1 + 0.2 * off).reshape(-1, *[1] * len(space.shape))
        return value - off[:, 0] ** 2 / 2, {"x": weight * gradient, "y": -off}

    product = gm.Product(x=space, y=gm.Euclidean(1))
    root = np.random.default_rng(0).standard_normal((product.dim, product.dim))
    result = draw(
        product,
        target,
        gradient=True,
        reference="invariant",
        init={"x": far_point(space, own), "y": 0.0},
        mass=2 * np.eye(product.dim) + root @ root.T / 2,
        # With a step given there is no contest, so this is the action about init.
        kernel=gm.HMC(step_size=0.45, steps=5, jitter=0.5),
        chains=96,
        warmup=60,
        draws=200,
    )
    x = result.draws["x"]
    assert_mean(f(x), exact, within=0.04 * deviation)
    value = own(x.reshape(-1, *space.shape))[0].reshape(x.shape[:2])
    assert_mean((result.draws["y"][..., 0] - 0.2 * value) ** 2, 1, within=0.05)
    assert space.contains(result.last["x"]).all()


@pytest.mark.parametrize(
    "space",
    [case[0] for case in CASES]
    + [gm.SL(3), gm.U(2), gm.Sp(2), gm.Stiefel(3, 3), gm.Stiefel(9, 5), gm.SPD(6)],
    ids=lambda space: type(space).__name__ + str(space.dim),
)
def test_the_force_is_the_slope_along_a_drift_that_can_be_undone(space):
    rng = np.random.default_rng(0)
    product = gm.Product(copies=gm.Power(space, 2), other=gm.Positive(2))
    motion = Motion.on(product)
    q = motion.lift(product.random_start((3,), rng))
    motion = motion.about([q["copies"][0], None])
    assert motion.size == product.dim
    v = motion.random_velocity(q, rng)
    slopes = tree.map_leaves(np.sin, motion.point(tree.take(q, [1, 2, 0])))

    def f(t):
        point = motion.point(motion.drift(q, v, t)[0])
        terms = tree.map_leaves(lambda a, b: (a.conj() * b).real, slopes, point)
        return sum(x.reshape(3, -1).sum(axis=1) for x in tree.leaves(terms))

    claimed = (motion.force(q, slopes) * v).sum(axis=1)
    np.testing.assert_allclose(claimed, (f(1e-5) - f(-1e-5)) / 2e-5, atol=1e-6)
    there = motion.drift(q, v, 0.7)[0]
    assert product.contains(motion.point(there)).all()
    back = motion.drift(there, -v, 0.7)[0]
    np.testing.assert_allclose(back["copies"], q["copies"], atol=1e-11)


@pytest.mark.parametrize("group", [gm.SO(3), gm.SE(2), gm.SE(3), gm.SU(3)], ids=repr)
def test_on_a_group_it_is_conjugate_to_the_exponential(group):
    rng = np.random.default_rng(0)
    centre, q = group.random_start((2, 1), rng)
    v = rng.standard_normal((1, group.dim))
    moved = Motion.on(group).about([centre[0]]).drift(q, v, 0.8)[0]
    step = scipy.linalg.expm(0.8 * group.hat(v[0]))
    np.testing.assert_allclose(
        moved, centre @ step @ np.linalg.inv(centre) @ q, atol=1e-13
    )


@both_kernels
@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_matrix])
def test_a_given_mass_is_used_as_it_is(kernel, kind):
    """Copy after copy, each with its factors in order."""
    scales = np.geomspace(1, 1e3, 6)
    precision = (np.eye(6) + 0.49 * (np.eye(6, k=1) + np.eye(6, k=-1))) * np.outer(
        scales, scales
    )

    def flat(q):
        return np.concatenate([q["a"], q["b"]], axis=-1).reshape(*q["a"].shape[:-2], 6)

    def target(q):
        pull = flat(q) @ precision
        slopes = -pull.reshape(-1, 2, 3)
        return -(pull * flat(q)).sum(axis=1) / 2, {
            "a": slopes[..., :1],
            "b": slopes[..., 1:],
        }

    space = gm.Power(gm.Product(a=gm.Euclidean(1), b=gm.Euclidean(2)), 2)
    options = {"gradient": True, "mass": kind(precision), "draws": 100}
    start = {"a": np.zeros((2, 1)), "b": np.zeros((2, 2))}
    # Under any other mass, a step of this length would be unstable.
    result = draw(
        space, target, kernel=type(kernel)(step_size=0.8), init=start, **options
    )
    assert result.stats["acceptance_rate"].mean() > 0.95
    white = flat(result.draws) @ np.linalg.cholesky(precision)
    assert_mean(white**2, 1, within=0.06)


@pytest.mark.parametrize(
    ("space", "mass", "options", "message"),
    [
        (gm.SO(3), np.eye(9), {}, r"shape \(9, 9\).*3 x 3"),
        (gm.SO(3), np.ones(3), {}, "np.diag"),
        (gm.SO(3), scipy.sparse.eye_array(4), {}, r"shape \(4, 4\)"),
        (gm.SO(3), np.diag([1.0, 0, 1]), {}, "not positive definite"),
        (gm.SO(3), 1 - np.eye(3), {}, "not positive definite"),
        (gm.SO(3), np.ones((3, 3)) - np.eye(3) / 2, {}, "not positive definite"),
        (
            gm.SO(3),
            scipy.sparse.csc_array(np.ones((3, 3)) - np.eye(3) / 2),
            {},
            "not positive",
        ),
        (gm.SO(3), np.tri(3), {}, "not symmetric"),
        (gm.SO(3), np.full((3, 3), np.nan), {}, "NaN"),
        (gm.SO(3), "dense", {}, "array of numbers"),
        (gm.Sphere(2), np.eye(2), {}, "give an init"),
        (gm.InertiaMetric(gm.SO(3), [1, 2, 3]), np.eye(3), {}, "own geodesics"),
    ],
)
def test_a_bad_mass_is_refused(space, mass, options, message):
    with pytest.raises(gm.GeomechError, match=message):
        gm.sample(space, lambda q: 0.0, gradient=np.zeros_like, mass=mass, **options)


@short_runs
def test_a_checkpoint_knows_its_mass(tmp_path):
    call = {"space": gm.SO(3), "target": np.trace, "gradient": lambda q: np.eye(3)}
    call |= {
        "init": np.eye(3),
        "warmup": 20,
        "rng": 0,
        "mass": np.diag([1.0, 2, 3]) + 0.5,
    }
    gm.sample(**call, draws=10, checkpoint=(path := tmp_path / "run"))
    resumed = gm.sample(**call, draws=20, checkpoint=path)
    np.testing.assert_array_equal(resumed.draws, gm.sample(**call, draws=20).draws)
    for other in (None, np.eye(3)):
        with pytest.raises(gm.GeomechError, match="another mass"):
            gm.sample(**call | {"mass": other}, checkpoint=path)


@short_runs
@pytest.mark.parametrize("how", [{"gradient": np.ones_like}, {"autodiff": "jax"}])
def test_rounding_does_not_build_up_in_the_length_of_a_direction(how):
    result = gm.sample(
        gm.Sphere(2),
        lambda x: x.sum(),
        init=[0.6, 0, 0.8],
        mass=np.array([[2, 0.5], [0.5, 1]]),
        kernel=gm.HMC(step_size=0.5, steps=3),
        rng=0,
        **how,
    )
    assert np.abs(np.linalg.norm(result.draws, axis=-1) - 1).max() < 2e-15

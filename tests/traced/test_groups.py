"""The methods of groups on tracers, against NumPy and finite differences."""

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

import geomech as gm

jax = pytest.importorskip("jax")

HEISENBERG = gm.MatrixLieGroup(np.eye(9)[[1, 5, 2]].reshape(3, 3, 3))
ABELIAN = [gm.Euclidean(2), gm.Positive(2), gm.Torus(3)]
ABELIAN += [gm.Euclidean(()), gm.Positive((2, 3)), gm.Simplex(4), gm.Correlation(3)]
ABELIAN += [gm.Interval(-1, 3, 2), gm.Ordered(4)]
CLOSED = [gm.SO(2), gm.SO(3), gm.SE(2), gm.SE(3), gm.SU(2), gm.U(1)]
POSES = [gm.Sim(3), gm.SE(3, translations=2)]
OTHER_POSES = [gm.Sim(2), gm.SE(2, translations=2), gm.SE(4, translations=2)]
GENERAL = [gm.SO(4), gm.SO(5), gm.SE(4), gm.SU(3), gm.SU(4), gm.U(2)]
NO_LOG = [gm.GL(2), gm.SL(3), gm.Affine(2), gm.Lorentz(1, 2), HEISENBERG]


def cases(groups, quick):
    return [
        pytest.param(g, id=repr(g), marks=() if repr(g) in quick else pytest.mark.slow)
        for g in groups
    ]


def hard_coordinates(group):
    """Turns from none to nearly half: generic, and with repeated eigenvalues."""
    generic = np.random.default_rng(0).normal(size=group.dim)
    axes = np.stack([generic, np.eye(group.dim)[0]])
    rates = np.abs(np.linalg.eigvals(group.hat(axes)).imag).max(axis=-1)
    # 0.2 and 0.5 are where series hand over to closed forms.
    angles = np.array([0, 1e-8, 0.19, 0.21, 0.49, 0.51, 2, np.pi - 1e-6])
    return angles[:, None, None] * axes / rates[:, None]


def differences(curve, h=0.02):
    """The first two derivatives at zero, to order six."""
    values = np.stack([curve(k * h) for k in range(-3, 4)], axis=-1)
    first = values @ np.array([-1, 9, -45, 0, 45, -9, 1]) / (60 * h)
    return first, values @ np.array([2, -27, 270, -490, 270, -27, 2]) / (180 * h * h)


def two_derivatives(function, x, u):
    def first(x):
        return jax.jvp(function, (x,), (u,))[1]

    return jax.jit(lambda x: jax.jvp(first, (x,), (u,)))(x)


@pytest.mark.parametrize(
    "group",
    cases(
        ABELIAN + CLOSED + GENERAL + POSES + OTHER_POSES + NO_LOG,
        {"Positive(2)", "Torus(3)", "SE(3)"},
    ),
)
def test_values_are_those_of_numpy(group):
    rng = np.random.default_rng(1)
    v, w = rng.normal(size=(5, 1, group.dim)), rng.normal(size=(2, group.dim))
    a, b = group.exp(v), group.exp(w)

    def everything(v, a):
        found = [group.exp(v), group.hat(v), group.vee(a), group.inverse(a)]
        found += [group.Ad(a), group.product(a, b), group.product(b, a)]
        found += [group.translate(a, w), group.translate(b, v, -0.3)]
        return found + ([] if group in NO_LOG else [group.log(group.product(a, b))])

    for found, expected in zip(
        jax.jit(everything)(v, a), everything(v, a), strict=True
    ):
        assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
        assert abs(found - expected).max() < 1e-12 * max(abs(expected).max(), 1)


@pytest.mark.parametrize("group", cases(CLOSED + GENERAL + POSES, {"SO(3)"}))
def test_exp_has_the_derivatives_of_scipys(group):
    v = hard_coordinates(group)
    u = np.random.default_rng(2).normal(size=v.shape) / np.sqrt(group.dim)
    expected = differences(lambda t: scipy.linalg.expm(group.hat(v + t * u)))
    assert_allclose(two_derivatives(group.exp, v, u), expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("group", cases(CLOSED + GENERAL, {"SO(3)"}))
def test_log_undoes_exp_to_second_order_in_both_modes(group):
    # No difference can step across the cut, but exp is smooth there and tested above.
    v = hard_coordinates(group)
    if isinstance(group, gm.SU | gm.U) and group.n > 1:
        # Phases of nearly pi and -pi make the logarithm itself ill-conditioned.
        phases = np.linalg.eigvals(group.hat(v)).imag
        v[np.ptp(phases, axis=-1) > 6.2] *= 0.99
    u, weights = np.random.default_rng(3).normal(size=(2, *v.shape))

    def round_trip(v):
        found = group.log(group.exp(v))
        return (weights * found).sum(), found

    gradient = jax.grad(round_trip, has_aux=True)
    (slope, found), (curvature, rate) = jax.jit(
        lambda v: jax.jvp(gradient, (v,), (u,))
    )(v)
    assert_allclose(found, v, rtol=0, atol=1e-12)
    assert_allclose([rate, slope], [u, weights], rtol=0, atol=1e-10)
    assert_allclose(curvature, 0, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("group", CLOSED + GENERAL + POSES, ids=repr)
def test_log_of_a_moving_point_has_the_derivatives_of_numpys(group):
    q = group.exp(hard_coordinates(group)[:-1])
    u = np.random.default_rng(4).normal(size=group.dim) / np.sqrt(group.dim)

    def curve(t):
        return group.log(group.translate(q, u, t))

    expected = differences(curve, 0.01)
    assert_allclose(two_derivatives(curve, 0.0, 1.0), expected, rtol=0, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("group", [gm.SO(4), gm.SU(3), gm.SE(4)], ids=repr)
def test_hessian_of_a_squared_residual_at_the_identity_under_vmap(group):
    def energy(v):
        return (group.log(group.exp(v)) ** 2).sum() / 2

    twice_reversed = jax.jit(jax.vmap(jax.jacrev(jax.grad(energy))))
    found = twice_reversed(np.zeros((2, group.dim)))
    assert_allclose(found, [np.eye(group.dim)] * 2, atol=1e-12)


@pytest.mark.parametrize(
    ("group", "diagonal"),
    [
        (gm.SO(3), [-1, 1, -1]),
        (gm.SU(2), [-1, -1]),
        pytest.param(gm.SO(5), [-1, -1, 1, -1, -1], marks=pytest.mark.slow),
        pytest.param(gm.SU(3), [-1, 1, -1], marks=pytest.mark.slow),
    ],
    ids=repr,
)
def test_exact_half_turns_have_a_logarithm_and_nan_stays_nan(group, diagonal):
    q = np.diag(diagonal)
    found, lost = jax.jit(group.log)(np.stack([q, q * np.nan]))
    assert_allclose(group.exp(found), q, atol=1e-12)
    assert np.isnan(lost).all()


def test_an_angle_has_slope_one_at_the_cut():
    slope = jax.jit(jax.grad(lambda v: gm.Torus(2).exp(v).sum()))
    assert_allclose(slope(np.array([np.pi, -np.pi])), 1)


@pytest.mark.slow
def test_a_long_translation_costs_no_accuracy():
    group, v = gm.SE(4), np.random.default_rng(5).normal(size=10)
    far = v * np.repeat([1, 1e9], [6, 4])
    expected = group.exp(v)
    expected[:4, 4] *= 1e9
    assert_allclose(jax.jit(group.exp)(far), expected, rtol=1e-12)

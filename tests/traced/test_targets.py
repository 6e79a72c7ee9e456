"""The values of ready-made targets on tracers, against their NumPy derivatives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import geomech as gm

jax = pytest.importorskip("jax")

A = np.array([[2.0, 0.5, 0.1], [0.5, 1.0, -0.3], [0.1, -0.3, 3.0]])
NORMAL = gm.RiemannianNormal(gm.SPD(3), A, 0.5)
CASES = [
    (gm.Sphere(2), gm.VonMisesFisher([1, 2, 3], 4)),
    (gm.Stiefel(3, 2), gm.MatrixBinghamVonMisesFisher(A, A[:2, :2], A[:, 1:])),
    (gm.SPD(3), gm.Wishart(6, A)),
]
SLOW = [
    (gm.Sphere(2), gm.Bingham(A)),
    (gm.Sphere(2), gm.Bingham([1, 2, 3])),
    (gm.SO(3), gm.MatrixFisher(np.triu(A))),
    (gm.Stiefel(3, 2), gm.MatrixBinghamVonMisesFisher([1, 2, 3], [4, 5])),
    (gm.SPD(3), NORMAL),
    *(
        (action.space, action)
        for action in (
            gm.lattice.WilsonAction(gm.SU(2), (2, 3, 4), beta=2),
            gm.lattice.WilsonAction(gm.U(1), (3, 4), beta=0.5),
        )
    ),
]


def check(target, q, direction):
    def derivatives(q):
        gradient = jax.grad(lambda q: target.value(q).sum())
        return target.value(q), *jax.jvp(gradient, (q,), (direction,))

    value, gradient, curvature = map(np.conj, jax.jit(derivatives)(q))
    assert value.shape == target.value(q).shape
    assert_allclose(value, target.value(q), rtol=1e-12, atol=1e-12)
    assert_allclose(gradient, target.gradient(q), rtol=1e-9, atol=1e-11)
    expected = target.hessian_vector(q, direction)
    assert_allclose(curvature, expected, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize(
    ("space", "target"),
    CASES + [pytest.param(*case, marks=pytest.mark.slow) for case in SLOW],
    ids=lambda x: type(x).__name__,
)
def test_value_and_two_derivatives(space, target):
    q, direction = space.random_start((2, 3, 2), np.random.default_rng(0))
    check(target, q, direction)
    one = jax.jit(target.value)(q[0, 0])
    assert one.shape == ()
    assert_allclose(one, target.value(q[0, 0]), rtol=1e-12)


@pytest.mark.slow
def test_the_normal_on_matrices_is_smooth_at_its_mode():
    check(NORMAL, np.stack([A, 2 * A, A + 1e-8 * np.eye(3)]), np.stack([A @ A] * 3))


@pytest.mark.slow
def test_the_hyperbolic_normal_is_a_parabola_along_a_geodesic():
    def point(t):
        return [jax.numpy.cosh(t), 0.6 * jax.numpy.sinh(t), 0.8 * jax.numpy.sinh(t)]

    target = gm.RiemannianNormal(gm.Hyperbolic(2), point(0.5), 2.0)

    def value(d):
        return target.value(point(0.5 + d))

    d = np.array([0, 1e-8, 0.06, 0.07, 1, 2, 30])
    found = jax.jit(
        jax.vmap(lambda d: (value(d), *jax.value_and_grad(jax.grad(value))(d)))
    )(d)
    assert_allclose(found, [d**2 / 8, d / 4, 0 * d + 1 / 4], rtol=1e-10, atol=1e-13)


@pytest.mark.parametrize(
    "target", [NORMAL, gm.Wishart(6, A)], ids=["normal", "wishart"]
)
def test_a_matrix_that_is_not_positive_has_no_value(target):
    assert np.isnan(jax.jit(target.value)(np.diag([1.0, -1.0, -1.0])))

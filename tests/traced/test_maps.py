"""The Riemannian maps and the Jacobian of exp inside JAX."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import assert_mean

import geomech as gm
from geomech._core.arrays import derivative

jax = pytest.importorskip("jax")


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "space", [gm.Sphere(2), gm.Hyperbolic(2), slow(gm.SPD(3))], ids=repr
)
def test_the_maps_and_their_derivatives(space):
    rng = np.random.default_rng(0)
    x = space.random_start((5,), rng)
    v, w, u = (space.random_velocity(x, rng) for _ in range(3))
    sizes = np.array([0, 1e-8, 0.03, 0.07, 2]) / np.sqrt(2 * space.kinetic_energy(x, v))
    v = (v.T * sizes).T
    y = space.exp_map(x, v)

    def maps(t):
        base = space.exp_map(x, t * u)
        found = space.log_map(base, y)
        carried = space.transport(base, found, space.transport(x, t * u, w))
        return [
            space.distance(base, y) ** 2,
            found,
            carried,
            space.exp_map(base, found),
        ]

    values, rates = jax.jit(lambda t: jax.jvp(maps, (t,), (1.0,)))(0.0)
    for index, expected in enumerate(maps(0.0)):
        assert_allclose(values[index], expected, atol=1e-12)
        assert_allclose(
            rates[index], derivative(lambda t, i=index: maps(t)[i]), atol=1e-8
        )
    gradient = jax.jit(jax.grad(lambda x: (space.distance(x, y) ** 2).sum() / 2))(x)
    assert_allclose(space.force(x, np.asarray(gradient)), -v, atol=1e-12)


@pytest.mark.slow
def test_the_matrix_logarithm_has_a_second_derivative_at_equal_eigenvalues():
    space, u = gm.SPD(2), np.array([[1.0, 2], [2, -3]])

    def entry(t):
        return space.log_map(np.eye(2), 2 * np.eye(2) + t * u)[0, 1]

    assert_allclose(jax.jit(jax.grad(jax.grad(entry)))(0.0), -(u @ u)[0, 1] / 4)


@pytest.mark.parametrize(
    "group",
    [gm.SE(3), gm.Torus(2), slow(gm.SO(3)), slow(gm.SE(2)), slow(gm.SU(3))],
    ids=repr,
)
def test_the_jacobian_and_its_gradient(group):
    rng = np.random.default_rng(0)
    v, u = rng.normal(size=(2, 4, group.dim))
    v *= [[0], [1e-8], [0.5], [3]]
    weights = rng.normal(size=(group.dim, group.dim))

    def total(v):
        found = group.jacobian(v, side="left")
        return (found * weights).sum(), found

    gradient, found = jax.jit(jax.grad(total, has_aux=True))(v)
    assert_allclose(found, total(v)[1], atol=1e-13)
    slope = derivative(lambda t: total(v + t * u)[0])
    assert_allclose((gradient * u).sum(), slope, atol=1e-9)


def test_other_spaces_say_that_they_cannot():
    x = np.eye(3, 2)
    with pytest.raises(gm.GeomechError, match="of Sphere, SPD and Hyperbolic"):
        jax.eval_shape(lambda y: gm.Stiefel(3, 2).distance(x, y), x)


@pytest.mark.slow
def test_a_normal_density_on_the_sphere_has_the_right_spread():
    sphere, pole = gm.Sphere(2), np.eye(3)[2]
    result = gm.sample(
        sphere, lambda x: -(sphere.distance(x, pole) ** 2) / 2, autodiff="jax", rng=0
    )
    angle = np.linspace(0, np.pi, 10001)
    exact = np.average(np.cos(angle), weights=np.sin(angle) * np.exp(-(angle**2) / 2))
    assert_mean(result.draws[..., 2], exact, within=0.02)

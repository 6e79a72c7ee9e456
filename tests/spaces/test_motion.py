"""Every integrator on every kind of space."""

import numpy as np
import pytest
from spaces.specimens import Projective, close, flags

import geomech as gm

SPACES = [
    gm.Sphere(3),
    gm.Stiefel(5, 2),
    gm.Stiefel(5, 2, metric="canonical"),
    gm.Grassmann(5, 2),
    gm.SPD(2),
    gm.Hyperbolic(2),
    Projective(2),
    flags(),
    gm.Stiefel(4, 2)._lifted(),
]
INTEGRATORS = [
    gm.Leapfrog(),
    gm.Omelyan(),
    gm.BCSS(3),
    gm.Omelyan4(),
    gm.ForceGradient(),
    gm.ForceGradient(exact=True),
]


class Weighted(gm.Potential):
    """``sum w |A q|^2 / 2``, with equal weights where only the span counts."""

    def __init__(self, space):
        n, *rest = space.shape
        rng = np.random.default_rng(0)
        a = np.eye(n) + rng.uniform(-0.5, 0.5, (n, n))
        self.square, self.axes = a.T @ a, tuple(range(-len(space.shape), 0))
        plain = isinstance(space, gm.Grassmann) or not rest
        self.weights = 1.0 if plain else np.linspace(0.5, 1.5, rest[0])

    def value(self, q):
        return (q.conj() * self.gradient(q)).real.sum(axis=self.axes) / 2

    def gradient(self, q):
        return (
            q @ self.square if len(self.axes) == 1 else self.square @ q * self.weights
        )

    def hessian_vector(self, q, direction):
        return self.gradient(direction)


def system(space):
    rng = np.random.default_rng(0)
    q = space.lift(space.random_start((2,), rng))
    hamiltonian = gm.NaturalHamiltonian(space, Weighted(space))
    return hamiltonian, gm.State(q, space.random_velocity(q, rng))


@pytest.mark.parametrize("space", SPACES, ids=repr)
@pytest.mark.parametrize("integrator", INTEGRATORS, ids=repr)
class TestEveryPair:
    def test_flipping_the_velocity_leads_back(self, space, integrator):
        hamiltonian, start = system(space)
        end = integrator.integrate(hamiltonian, start, 0.1, 20)
        assert np.abs(end.position - start.position).max() > 0.1
        flipped = gm.State(end.position, -end.velocity)
        back = integrator.integrate(hamiltonian, flipped, 0.1, 20)
        close(back.position, start.position)
        close(back.velocity, -start.velocity)

    def test_simulate_converges_at_the_declared_order(self, space, integrator):
        hamiltonian, start = system(space)
        x, v = space.point(start.position), start.velocity
        coarse, middle, fine = (
            gm.simulate(
                hamiltonian, x, v, step_size=0.5 / n, steps=n, integrator=integrator
            )
            for n in (8, 16, 32)
        )
        gaps = np.diff([path.positions[-1] for path in (coarse, middle, fine)], axis=0)
        order = np.log2(np.linalg.norm(gaps[0]) / np.linalg.norm(gaps[1]))
        assert order == pytest.approx(integrator.order, abs=0.2)
        close(fine.energies - fine.energies[0], 0, 5e-3)


@pytest.mark.parametrize("space", SPACES[-3:], ids=repr)
@pytest.mark.parametrize("integrator", [INTEGRATORS[0], *INTEGRATORS[-2:]], ids=repr)
def test_the_symmetry_keeps_the_velocity_in_p(space, integrator):
    hamiltonian, state = system(space)
    state = integrator.integrate(hamiltonian, state, 0.1, 200)
    assert np.abs(state.velocity).max() > 0.1
    close(state.velocity @ space.inner_product @ space.subalgebra.T, 0, 1e-12)


def test_a_failed_solve_is_an_error_in_simulate():
    hamiltonian, start = system(flags())
    with pytest.raises(gm.GeomechError, match="step_size"):
        gm.simulate(hamiltonian, start.position, start.velocity, step_size=30, steps=5)

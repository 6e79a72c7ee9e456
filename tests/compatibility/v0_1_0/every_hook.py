"""Subclasses that override every public hook, under the signatures of this release."""

import warnings

import numpy as np

import geomech as gm
from geomech import testing

warnings.simplefilter("ignore", gm.SamplingWarning)
RUN = dict(chains=16, draws=300, warmup=120, rng=0)
used = set()


class Scales(gm.LieGroup):
    """The positive numbers, from nothing."""

    needs_reference = True

    def __init__(self):
        super().__init__(dim=1, shape=(1,), dtype=float)

    def product(self, a, b, /):
        return a * b

    def inverse(self, q, /):
        return 1 / q

    def exp(self, v, /):
        return np.exp(v)

    def log(self, q, /):
        return np.log(q)

    def translate(self, q, v, t=1.0, /):
        return q * np.exp(t * v)

    def tangent(self, q, v, /):
        return q * v

    def pullback(self, q, gradient, /):
        return q * gradient

    def maurer_cartan(self, q, tangent, /):
        return tangent / q

    def bracket(self, u, v, /):
        return 0 * (u + v)

    def ad(self, v, /):
        return np.zeros((*v.shape, 1))

    def Ad(self, q, /):
        return np.ones((*q.shape, 1))

    def log_det_Ad(self, q, /):
        return np.zeros(q.shape[:-1])

    def restore(self, q, /):
        used.add("restore")
        return q

    @property
    def is_compact(self):
        return False

    def contains(self, points, /, *, atol=1e-8):
        return (self.as_points(points) > 0).all(axis=-1)

    def project(self, points, /):
        used.add("project")
        return np.array(self.as_points(points))

    def faults(self, points, /):
        return {"is not positive; give a positive number": ~(points > 0).all(axis=-1)}

    def random_start(self, size, rng, /):
        used.add("random_start")
        return rng.uniform(1, 2, (*size, 1))

    def random_representative(self, points, rng, /):
        return None

    def features(self, points, /):
        return {"log": np.log(points)}

    def mean(self, points, /):
        used.add("mean")
        return np.exp(np.log(points).mean(axis=0))

    def log_invariant_density(self, points, /):
        return -np.log(points).sum(axis=-1)

    def log_invariant_density_gradient(self, points, /):
        return -1 / points


class Gamma(gm.Potential):
    reference = "lebesgue"

    def value(self, q, /):
        return (q - 4 * np.log(q)).sum(axis=-1)

    def gradient(self, q, /):
        return 1 - 4 / q

    def value_and_gradient(self, q, /):
        used.add("value_and_gradient")
        return self.value(q), self.gradient(q)

    def hessian_vector(self, q, direction, /):
        used.add("hessian_vector")
        return 4 * direction / q**2

    def check_space(self, space, /):
        used.add("check_space")


result = gm.sample(Scales(), Gamma(), **RUN)
assert abs(result.draws.mean() - 5) < 0.3 and 4 < result.mean()[0] < 5
assert result.summary().names == ("q.log[0]", "lp")
exact = gm.ForceGradient(exact=True)
result = gm.sample(Scales(), Gamma(), integrator=exact, init=[2.0], **RUN)
assert abs(result.draws.mean() - 5) < 0.3
result = gm.sample(
    gm.Product(size=Scales(), axis=gm.Sphere(2)),
    lambda q: -Gamma().value(q["size"]),
    vectorized=True,
    reference="lebesgue",
    **RUN,
)
assert abs(result.draws["size"].mean() - 5) < 0.3
try:
    gm.sample(Scales(), Gamma(), init=[-1.0])
except gm.GeomechError as error:
    assert "is not positive" in str(error)
else:
    raise AssertionError("a start off the group was accepted")


class Counted(gm.Exponential):
    order = None

    def check_group(self, group, /):
        used.add("check_group")

    def translate(self, group, q, v, t, /):
        used.add("translate")
        return group.translate(q, v, t)


class Ball(gm.LeftInvariantMetric):
    drift_order = None

    def __init__(self):
        super().__init__(gm.SO(3), 2 * np.eye(3), exponential=Counted())

    def drift(self, q, v, t, /):
        return self.exponential.translate(self.group, q, v, t), v

    def momentum(self, q, v, /):
        return 2 * v

    def velocity(self, q, momentum, /):
        return momentum / 2

    def pullback(self, q, gradient, /):
        return self.group.pullback(q, gradient)

    def force(self, q, gradient, /):
        return self.pullback(q, gradient) / 2

    def kinetic_energy(self, q, v, /):
        return (v**2).sum(axis=-1)

    def random_velocity(self, q, rng, /):
        return rng.standard_normal((*q.shape[:-2], 3)) / np.sqrt(2)

    def acceleration(self, q, v, /):
        return np.zeros_like(v)

    def ad_star(self, v, w, /):
        return np.cross(w, v)


testing.check_metric(Ball())
# Under exp(2 R[2, 2]) that entry has the mean coth 2 - 1/2, on SO(3) as on the sphere.
LANGEVIN = 1 / np.tanh(2) - 0.5
result = gm.sample(Ball(), gm.MatrixFisher(np.diag([0, 0, 2.0])), **RUN)
assert abs(result.draws[..., 2, 2].mean() - LANGEVIN) < 0.05


class Directions(gm.HomogeneousSpace):
    def __init__(self):
        super().__init__(gm.SO(3), [[0, 0, 1]], inner_product=None)

    def quotient_map(self, g, /):
        return g[..., :, 2]

    def lift(self, points, /):
        used.add("lift")
        across = np.cross(points, np.eye(3)[np.abs(points).argmin(axis=-1)])
        across /= np.linalg.norm(across, axis=-1, keepdims=True)
        return np.stack([across, np.cross(points, across), points], axis=-1)

    def project(self, points, /):
        points = self.as_points(points)
        return points / np.linalg.norm(points, axis=-1, keepdims=True)

    def features(self, points, /):
        return {"height": points[..., 2]}


result = gm.sample(
    Directions(),
    lambda x: 2 * x[:, 2],
    gradient=lambda x: np.array([0, 0, 2.0]),
    vectorized=True,
    init=[1.0, 0, 0],
    **RUN,
)
assert abs(result.draws[..., 2].mean() - LANGEVIN) < 0.05
assert result.summary().names == ("q.height", "lp")


class Heavy(gm.Hamiltonian):
    """An oscillator of mass 4, with a kinetic part of its own."""

    def __init__(self):
        super().__init__(gm.Euclidean(1))

    def potential_energy(self, q, /):
        return q[..., 0] ** 2 / 2

    def force(self, q, /):
        return q / 4

    def potential_and_force(self, q, /):
        used.add("potential_and_force")
        return self.potential_energy(q), self.force(q)

    def force_derivative(self, q, v, /):
        used.add("force_derivative")
        return v / 4

    def kinetic_energy(self, q, v, /):
        return 2 * v[..., 0] ** 2

    def energy(self, q, v, /):
        return self.kinetic_energy(q, v) + self.potential_energy(q)

    def momentum(self, q, v, /):
        return 4 * v

    def random_velocity(self, q, rng, /):
        return rng.standard_normal(q.shape) / 2

    def kick(self, v, force, t, /):
        used.add("kick")
        return v - t * force

    def drift(self, q, v, t, /, *, order=2):
        return q + t * v, v


class Verlet(gm.SymplecticIntegrator):
    order, cost, is_symplectic = 2, 1, True

    def step(self, hamiltonian, state, step_size, /):
        q, force = state.position, state.force
        force = hamiltonian.force(q) if force is None else force
        v = hamiltonian.kick(state.velocity, force, step_size / 2)
        q, v = hamiltonian.drift(q, v, step_size, order=self.order)
        potential, force = hamiltonian.potential_and_force(q)
        return gm.State(q, hamiltonian.kick(v, force, step_size / 2), force, potential)

    def integrate(self, hamiltonian, state, step_size, steps, /):
        used.add("integrate")
        return super().integrate(hamiltonian, state, step_size, steps)


testing.check_integrator(Verlet())
for kernel, integrator in ((gm.HMC(), Verlet()), (gm.NUTS(), Verlet()), (gm.HMC(), exact)):
    result = gm.Sampler(Heavy(), kernel=kernel, integrator=integrator).run(**RUN)
    assert abs(result.draws.var() - 1) < 0.2
path = gm.simulate(Heavy(), [1.0], [0.0], step_size=0.01, steps=100, integrator=Verlet())
assert np.allclose(path.positions[:, 0], np.cos(path.times / 2), atol=1e-4)
assert np.allclose(path.momenta, 4 * path.velocities)
assert np.allclose(path.energies, 0.5, atol=1e-4)

assert used == {
    *("restore", "project", "random_start", "mean", "lift"),
    *("value_and_gradient", "hessian_vector", "check_space", "check_group", "translate"),
    *("potential_and_force", "force_derivative", "kick", "integrate"),
}, used

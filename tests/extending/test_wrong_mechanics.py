"""Each property of a potential, Hamiltonian or integrator catches a wrong subclass."""

import subprocess
import sys

import numpy as np
import pytest
from extending.wrong import (
    cases,
    distorted,
    failures,
    negated,
    overwrites,
    refuses_nan,
    scaled,
    subclass,
)

import geomech as gm
from geomech.testing import check_hamiltonian, check_integrator, check_potential

CENTRE = np.array([[1 + 2j, -1j], [0.5, 3 - 1j]])


class Quartic(gm.Potential):
    def value(self, q):
        return (np.abs(q - CENTRE) ** 4).sum(axis=(-2, -1)) / 4

    def gradient(self, q):
        return np.abs(q - CENTRE) ** 2 * (q - CENTRE)

    def hessian_vector(self, q, direction):
        x = q - CENTRE
        return np.abs(x) ** 2 * direction + 2 * (x.conj() * direction).real * x


class Barrier(gm.Potential):
    def value(self, q):
        return -np.log(q - 5).sum(axis=-1)

    def gradient(self, q):
        return -1 / (q - 5)


def test_the_potential_that_the_wrong_ones_derive_from_is_right():
    check_potential(Quartic(), gm.SU(2))
    check_hamiltonian(gm.NaturalHamiltonian(gm.SU(2), Quartic()))


@cases(
    ("gradient", negated(Quartic, "gradient")),
    ("gradient", scaled(Quartic, "gradient")),
    ("gradient", scaled(scaled(Quartic, "value", 1e-12), "gradient", 2e-12)),
    ("gradient", distorted(Quartic, "gradient", lambda g, q: g.conj())),
    ("gradient", distorted(Quartic, "gradient", lambda g, q: g.swapaxes(-1, -2))),
    ("gradient", subclass(Quartic, gradient=lambda self, q: CENTRE)),
    ("value", scaled(Quartic, "value", 1 + 0j)),
    ("value", distorted(Quartic, "value", lambda v, q: v[..., None])),
    ("batching of value", distorted(Quartic, "value", lambda v, q: v.sum())),
    ("batching of value", distorted(Quartic, "value", lambda v, q: v - v.mean())),
    ("mutation by gradient", distorted(Quartic, "gradient", overwrites)),
    ("NaN in value", distorted(Quartic, "value", refuses_nan)),
    (
        "value_and_gradient",
        distorted(Quartic, "value_and_gradient", lambda b, q: (-b[0], b[1])),
    ),
    ("hessian_vector", negated(Quartic, "hessian_vector")),
)
def test_wrong_potentials(name, wrong):
    assert name in failures(check_potential, wrong(), gm.SU(2))


def test_a_potential_on_a_quotient_must_be_k_invariant():
    space = gm.Quotient(gm.SU(2), [np.diag([1j, -1j])])
    assert "K-invariance of value" in failures(check_potential, Quartic(), space)
    system = gm.NaturalHamiltonian(space, Quartic())
    assert "K-invariance of potential_energy" in failures(check_hamiltonian, system)


def test_points_say_where_a_potential_is_finite():
    line, system = gm.Euclidean(1), gm.NaturalHamiltonian(gm.Euclidean(1), Barrier())
    assert "value" in failures(check_potential, Barrier(), line)
    assert "potential_energy" in failures(check_hamiltonian, system)
    check_potential(Barrier(), line, points=[[7], [9]])
    check_hamiltonian(system, points=[8])
    with pytest.raises(gm.GeomechError, match="points is empty"):
        check_potential(Barrier(), line, points=np.zeros((0, 1)))


def test_one_error_gives_every_failure_with_its_residual_and_cause():
    wrong = distorted(scaled(Quartic, "gradient", 0.5), "value", refuses_nan)
    with pytest.raises(AssertionError) as caught:
        check_potential(wrong(), gm.SU(2))
    head, *lines = str(caught.value).splitlines()
    assert head.startswith(f"{wrong.__name__} fails {len(lines)} checks")
    assert lines[0].startswith("- NaN in value: raised ValueError (array must not")
    assert lines[2].startswith("- gradient: residual 5.0e-01, allowed 1e-07. It is the")
    assert isinstance(caught.value.__cause__, ValueError)


def test_checkers_do_not_need_pytest():
    program = (
        "import sys; sys.modules['pytest'] = None\n"
        "import geomech as gm, geomech.testing\n"
        "class Wrong(gm.Euclidean): inverse = lambda self, q: q\n"
        "gm.testing.check_group(Wrong(1))"
    )
    run = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True
    )
    assert "AssertionError: Wrong(1) fails" in run.stderr


class Relativistic(gm.Hamiltonian):
    """A kinetic energy that is not quadratic, on a line; v stands for the momentum."""

    def __init__(self):
        super().__init__(gm.Euclidean(1))

    def potential_energy(self, q):
        return np.cosh(q[..., 0])

    def force(self, q):
        return np.sinh(q)

    def kinetic_energy(self, q, v):
        return 2 * np.logaddexp(v / 2, -v / 2)[..., 0]

    def momentum(self, q, v):
        return np.tanh(v / 2)

    def random_velocity(self, q, rng):
        return rng.logistic(size=q.shape)

    def drift(self, q, v, t, *, order=2):
        return q + t * self.momentum(q, v), v


def test_a_kinetic_energy_need_not_be_quadratic():
    check_hamiltonian(Relativistic())
    check_integrator(gm.Omelyan4(), hamiltonian=Relativistic())


def top(kind):
    metric = gm.InertiaMetric(gm.SO(3), [1, 2, 3])
    return kind(metric, gm.MatrixFisher(np.diag([1.0, 2.0, 0.5])))


def inherits(name):
    return subclass(Relativistic, **{name: getattr(gm.Hamiltonian, name)})()


def magnetic(self, q, v, t, *, order=2):
    z, w = (x[..., :1] + 1j * x[..., 1:] for x in (q, v))
    z, w = z + w * np.expm1(1j * t) / 1j, w * np.exp(1j * t)
    return tuple(np.concatenate([x.real, x.imag], axis=-1) for x in (z, w))


def second_order(self, q, v, t, *, order=2):
    return self.geometry.drift(q, v, t)


NATURAL = gm.NaturalHamiltonian


@cases(
    ("force", top(negated(NATURAL, "force"))),
    ("force", top(distorted(NATURAL, "force", lambda f, q: f * [1, 2, 3]))),
    (
        "horizontality of force",
        distorted(NATURAL, "force", lambda f, q: f + q)(gm.Sphere(2)),
    ),
    ("potential_and_force", top(scaled(NATURAL, "potential_energy"))),
    (
        "batching of potential_energy",
        top(distorted(NATURAL, "potential_energy", lambda v, q: v.sum())),
    ),
    ("force_derivative", top(negated(NATURAL, "force_derivative"))),
    ("kick", top(subclass(NATURAL, kick=lambda self, v, force, t: v + t * force))),
    ("mutation by kick", top(distorted(NATURAL, "kick", overwrites))),
    ("energy", top(subclass(NATURAL, energy=NATURAL.kinetic_energy))),
    ("momentum", inherits("momentum")),
    ("law of random_velocity", inherits("random_velocity")),
    ("equations of drift", inherits("drift")),
    (
        "equations of drift",
        distorted(Relativistic, "kinetic_energy", lambda e, q, v: e + q[..., 0])(),
    ),
    ("reversibility of drift", subclass(NATURAL, drift=magnetic)(gm.Euclidean(2))),
    ("order of drift(order=4)", top(subclass(NATURAL, drift=second_order))),
)
def test_wrong_hamiltonians(name, wrong):
    assert name in failures(check_hamiltonian, wrong)


class Verlet(gm.SymplecticIntegrator):
    shares = (0.5, 0.5)

    def step(self, hamiltonian, state, h):
        q, force = state.position, state.force
        force = hamiltonian.force(q) if force is None else force
        v = hamiltonian.kick(state.velocity, force, self.shares[0] * h)
        q, v = hamiltonian.drift(q, v, h)
        force = hamiltonian.force(q)
        return gm.State(q, hamiltonian.kick(v, force, self.shares[1] * h), force)


class Damped(Verlet):
    def step(self, hamiltonian, state, h):
        end = super().step(hamiltonian, state, h)
        return gm.State(end.position, end.velocity * (1 - 1e-3 * h**4), end.force)


class Uncorrected(gm.ForceGradient):
    """Leaves out the term in ad*, which vanishes for a bi-invariant metric."""

    def _force(self, hamiltonian, q, c):
        displaced, _ = hamiltonian.drift(q, hamiltonian.force(q), -c)
        return hamiltonian.geometry.to_tangent(q, hamiltonian.force(displaced))


def stale(end, hamiltonian, start, h):
    return gm.State(end.position, end.velocity, start.force)


def forgetful(end, *_):
    return gm.State(end.position, end.velocity)


def one_short(self, hamiltonian, state, h, steps):
    return Verlet.integrate(self, hamiltonian, state, h, steps - 1)


def overclaimed():
    integrator = gm.ForceGradient()
    integrator.is_symplectic = True
    return integrator


def test_the_integrator_that_the_wrong_ones_derive_from_is_right():
    check_integrator(Verlet())


@cases(
    ("reversibility of step on SL(2)", subclass(Verlet, shares=(1, 0))()),
    ("order of step on a product", subclass(Verlet, shares=(1, 0))()),
    ("order of step on a rigid body", subclass(Verlet, order=4)()),
    ("order of step on SL(2)", Uncorrected()),
    ("volume under step on a product", Damped()),
    ("symplecticity of step on SL(2)", overclaimed()),
    ("Hamilton's equations on SL(2)", subclass(Verlet, shares=(-0.5, -0.5))()),
    ("carried force and potential on SL(2)", distorted(Verlet, "step", stale)()),
    ("integrate on SL(2)", subclass(Verlet, integrate=one_short)()),
    ("cost", distorted(Verlet, "step", forgetful)()),
)
def test_wrong_integrators(name, wrong):
    assert name in failures(check_integrator, wrong)


def test_a_stiff_system_needs_a_shorter_test_step():
    stiff = gm.NaturalHamiltonian(gm.SO(3), gm.MatrixFisher(1e4 * np.eye(3)))
    assert failures(check_integrator, Verlet(), hamiltonian=stiff)
    check_integrator(Verlet(), hamiltonian=stiff, step_size=1e-3)

"""Terms whose absence would bias a sampler without any other sign."""

import numpy as np
from spaces.specimens import close, flags

import geomech as gm
from geomech.drifts._motion import Motion
from geomech.metrics import _variational
from geomech.transitions._system import System


def test_an_implicit_drift_that_succeeds_can_be_undone():
    space, rng = flags(), np.random.default_rng(0)
    q = space.random_start((400,), rng)
    v = space.random_velocity(q, rng) * np.linspace(0.5, 4, 400)[:, None]
    moved, u = space.drift(q, v, 1.5)
    done = np.isfinite(u).all(axis=1)
    back, w = space.drift(moved[done], u[done], -1.5)
    close(back, q[done], 1e-7)
    close(w, v[done], 1e-7)

    # Some of the failures are those of the reversed solve alone.
    axes = space._reduction.metric._axes
    forward = _variational._solve(axes.constants, v @ axes.into, 1.5)[0]
    assert (np.isfinite(forward).all(axis=1) & ~done).any()


def affine_copies():
    """The drift keeps da db / a, so da db / a^2 needs log a added to the energy."""
    space = gm.Power(gm.Affine(1), 3)
    q = space.random_start((4,), np.random.default_rng(0))
    return System(gm.NaturalHamiltonian(motion := Motion.on(space)), motion), q


def test_each_copy_of_a_group_adds_its_modular_energy():
    hamiltonian, q = affine_copies()
    close(hamiltonian.potential_energy(q), np.log(q[..., 0, 0]).sum(axis=1))


def test_each_copy_of_a_group_adds_its_modular_force():
    hamiltonian, q = affine_copies()
    close(hamiltonian.force(q), np.tile([1.0, 0.0], (4, 3)))

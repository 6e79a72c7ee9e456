"""The flow of any function, against ODE solves of equations derived by hand."""

import numpy as np
import pytest
from mechanics.systems import (
    Well,
    distortions,
    gap,
    inertia,
    label,
    off_centre,
    solve,
    start,
)
from scipy.integrate import solve_ivp

import geomech as gm

MOMENTS, ROTOR = np.array([1.0, 2.0, 3.0]), np.array([0.3, -0.2, 0.7])
BODY = gm.PhaseSpace(gm.InertiaMetric(gm.SO(3), MOMENTS))


def end(phase, f, q, v, time, steps, **options):
    path = phase.flow(
        f, q, v, step_size=time / steps, steps=steps, thin=steps, **options
    )
    return path.positions[-1], path.velocities[-1]


def gyrostat(q, v):
    """With a charge in a vertical field, and an inertia that depends on the tilt."""
    up = q[..., 2, :]
    free = MOMENTS * v - ROTOR - up / 2
    return (1 + up[..., 0] ** 2) * (free**2 / MOMENTS).sum(axis=-1) / 2 + up[..., 2]


def gyrostat_rates(_, y):
    q, momentum = y[:9].reshape(3, 3), y[9:]
    up, free = q[2], momentum - ROTOR - q[2] / 2
    w = (1 + up[0] ** 2) * free / MOMENTS
    slope = np.array([up[0] * free**2 @ (1 / MOMENTS), 0, 1]) - w / 2
    return np.append(np.cross(q, w), np.cross(momentum, w) + np.cross(up, slope))


@pytest.mark.parametrize(("order", "steps"), [(2, 20), (4, 8), (6, 4)])
def test_a_gyrostat_matches_an_ode_solve_at_each_order(order, steps):
    q, v = start(gm.SO(3))
    first = np.append(q, MOMENTS * v)
    y = solve_ivp(gyrostat_rates, (0, 1), first, "DOP853", rtol=1e-13, atol=1e-13).y
    exact = y[:9, -1].reshape(3, 3), y[9:, -1] / MOMENTS
    coarse, fine = (
        gap(end(BODY, gyrostat, q, v, 1.0, n, order=order), exact)
        for n in (steps, 2 * steps)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.25)


GROUPS = [gm.SU(2), gm.SL(2), gm.SE(3), gm.Affine(1)]


@pytest.mark.parametrize("group", GROUPS, ids=label)
def test_an_energy_gives_the_true_motion(group):
    metric, (q, v) = inertia(group), start(group)
    system, phase = gm.NaturalHamiltonian(metric, Well(group)), gm.PhaseSpace(metric)
    exact = solve(metric, system.potential, q, v, -0.8)
    coarse, fine = (
        gap(end(phase, system.energy, q, v, -0.8, n), exact) for n in (8, 16)
    )
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("bend", [0, 0.3])
@pytest.mark.parametrize("group", [gm.SO(3), gm.SE(2), *GROUPS[::3]], ids=label)
def test_a_step_is_symplectic_and_symmetric_in_time(group, bend):
    metric, (q, v) = inertia(group), start(group)

    def f(q, v):
        mixed = v[..., 0] * q[..., 0, 1].real
        return metric.kinetic_energy(q, v) + mixed + bend * np.sin(mixed + v[..., -1])

    def step(q, v, h=0.2):
        return end(gm.PhaseSpace(metric), f, q, v, h, 1)

    assert max(distortions(metric, step, q, v)) < 1e-8
    assert gap(step(*step(q, v), -0.2), (q, v)) < 1e-11


def test_energy_and_the_momenta_of_symmetries_hold():
    q, v = start(gm.SO(3), (2,))
    path = BODY.flow(gyrostat, q, v, step_size=0.05, steps=400, thin=4)
    spatial = BODY.spatial_momentum(path.positions, path.velocities)
    assert np.ptp(spatial[..., 2], axis=0).max() < 1e-10
    assert np.ptp(spatial[..., 0], axis=0).min() > 0.1
    assert np.ptp(path.energies, axis=0).max() < 5e-3
    assert np.allclose(path.energies, gyrostat(path.positions, path.velocities))
    assert np.allclose(path.momenta, MOMENTS * path.velocities)
    assert path.times[-1] == 20


def test_a_charge_circles_a_magnetic_field():
    def energy(q, v):
        return ((v - q[..., ::-1] * [-1, 1]) ** 2).sum(axis=-1) / 2

    phase = gm.PhaseSpace(gm.Euclidean(2))
    path = phase.flow(energy, [0, 0], [2, 0], step_size=0.05, steps=40, order=4)
    circle = np.stack([np.sin(2 * path.times), np.cos(2 * path.times) - 1], axis=-1)
    assert np.abs(path.positions - circle).max() < 1e-6


def test_the_tumble_of_a_body_is_the_same_at_any_speed():
    group = gm.SE(3)
    gram = off_centre(group, np.diag([1, 2, 2.5, 3, 3, 3]), [0.1, 0.2, 0.5])
    metric = gm.InertiaMetric(group, gram)
    v = np.array([[0.5, -0.3, 0.8, speed, 0, 0] for speed in (0, 100)])
    slow, fast = end(gm.PhaseSpace(metric), metric.kinetic_energy, np.eye(4), v, 1, 50)[
        0
    ]
    assert np.abs(slow - solve(metric, None, np.eye(4), v[0], 1.0)[0]).max() < 1e-4
    assert np.abs(fast - slow)[:3, :3].max() < 1e-8


def run(f=gyrostat, v=(1, 1, 1), **options):
    return BODY.flow(f, np.eye(3), v, **{"step_size": 0.05, "steps": 20} | options)


def test_rest_a_constant_and_a_large_offset_are_no_trouble():
    assert np.allclose(run(BODY.metric.kinetic_energy, [0, 0, 0]).positions, np.eye(3))
    assert np.allclose(run(lambda q, v: 0 * v[..., 0]).velocities, 1)
    lifted = run(lambda q, v: gyrostat(q, v) + 1e6)
    assert np.abs(lifted.positions - run().positions).max() < 1e-6


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
@pytest.mark.parametrize("speed", [0, 1e-7])
def test_a_small_swing_about_a_minimum_is_solved_in_any_units(speed, unit):
    phase = gm.PhaseSpace(gm.InertiaMetric(gm.SO(3), unit * MOMENTS))
    rest = start(gm.SO(3))[0]

    def energy(q, v):
        return phase.metric.kinetic_energy(q, v) + unit * (1 - q[..., 2] @ rest[:, 2])

    v = end(phase, energy, rest, [speed, 0, 0], 1.0, 40)[1]
    assert np.abs(v - [speed * np.cos(1), 0, 0]).max() < 2e-11


def test_a_function_finer_than_the_spacing_brings_a_warning():
    def ripples(q, v):
        return gyrostat(q, v) + 1e-4 * np.sin(1000 * q[..., 0, 1])

    with pytest.warns(gm.SamplingWarning, match="spacing"):
        run(ripples, steps=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step_size": 5}, "did not converge at step 1"),
        ({"v": [[1, 1, 1], [300, 200, 100]]}, r"system \[1\] did not converge"),
        ({"f": lambda q, v: gyrostat(q, v) + np.log(q[..., 0, 0] - 0.9)}, "converge"),
        ({"f": lambda q, v: np.sqrt(q[..., 0, 1])}, "not finite around the start"),
        ({"f": lambda q, v: v.sum()}, "leading axes"),
        ({"f": 1.0}, "takes a function"),
        ({"order": 3}, "2, 4 or 6"),
        ({"step_size": 0}, "zero"),
        ({"v": [1, 2]}, "shape"),
    ],
)
def test_bad_flows_are_refused(options, message):
    with pytest.raises(gm.GeomechError, match=message):
        run(**options)

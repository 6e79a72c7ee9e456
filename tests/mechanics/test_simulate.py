"""Simulated paths: their rows, their conservation laws and their errors."""

import numpy as np
import pytest
from mechanics.systems import Coupled, Gravity, Well, gap, inertia, label, solve, start
from scipy.spatial.transform import Rotation

import geomech as gm

BODY = gm.NaturalHamiltonian(inertia(gm.SO(3)), Well(gm.SO(3)))


def run(system=BODY, q=None, v=(1, 0, 0), **options):
    q = np.eye(3) if q is None else q
    return gm.simulate(system, q, v, **{"step_size": 0.05, "steps": 20} | options)


def test_heavy_top_keeps_its_energy_and_vertical_momentum():
    metric, (q, v) = inertia(gm.SO(3)), start(gm.SO(3))
    top = gm.NaturalHamiltonian(metric, Gravity([0.3, -0.2, 1.0]))
    path = gm.simulate(top, q, 2 * v, step_size=0.02, steps=100_000)
    error = path.energies - path.energies[0]
    first, last = error[:10_000], error[-10_000:]
    assert np.abs(error).max() < 1e-3
    assert abs(last.mean() - first.mean()) < first.std() / 2
    spatial = np.einsum("tij,tj->ti", path.positions, path.momenta)
    assert np.ptp(spatial[:, 2]) < 1e-11
    assert np.ptp(spatial[:, 0]) > 0.1
    squares = path.positions @ path.positions.swapaxes(1, 2)
    assert np.abs(squares - np.eye(3)).max() < 1e-12


def test_lagranges_top_also_keeps_its_spin():
    metric = gm.left_invariant_metric(gm.SO(3), [2, 2, 1])
    top = gm.NaturalHamiltonian(metric, Gravity([0, 0, 1]))
    path = run(top, start(gm.SO(3))[0], [0.3, 0.1, 4], steps=1000)
    assert np.ptp(path.momenta[:, 2]) < 1e-12
    assert np.ptp(path.momenta[:, 0]) > 0.1


@pytest.mark.parametrize("group", [gm.SU(3), gm.SL(3)], ids=label)
def test_a_hundred_thousand_steps_stay_on_the_group(group):
    system = gm.NaturalHamiltonian(group, Well(group))
    q = gm.simulate(system, *start(group), step_size=0.05, steps=100_000).positions
    assert np.abs(np.linalg.det(q) - 1).max() < 1e-12
    if group.is_compact:
        assert np.abs(q @ q.conj().swapaxes(1, 2) - np.eye(3)).max() < 1e-12


@pytest.mark.parametrize("step_size", [0.02, -0.02])
@pytest.mark.parametrize("group", [gm.SE(3), gm.Affine(1), gm.SL(2)], ids=label)
def test_a_bare_group_follows_the_true_motion(group, step_size):
    system, (q, v) = gm.NaturalHamiltonian(group, Well(group)), start(group)
    path = run(system, q, v, step_size=step_size, steps=37, integrator=gm.Omelyan4())
    for row in (0, 16, 17, 37):
        exact = solve(system.geometry, system.potential, q, v, row * step_size)
        assert gap((path.positions[row], path.velocities[row]), exact) < 1e-7
    assert path.times[-1] == 37 * step_size
    momenta = path.velocities @ system.geometry.gram
    kinetic = (momenta * path.velocities).sum(axis=1) / 2
    assert np.allclose(path.momenta, momenta)
    assert np.allclose(path.energies, kinetic + system.potential.value(path.positions))


def test_leading_axes_broadcast():
    q, v = start(gm.SO(3), (3,))
    path = run(q=q[:, None], v=v[:2])
    assert path.positions.shape == (21, 3, 2, 3, 3)
    assert path.energies.shape == (21, 3, 2)
    assert np.allclose(path.positions[:, 2, 1], run(q=q[2], v=v[1]).positions)
    assert run(steps=0).velocities.shape == (1, 3)


def test_products_take_and_give_dicts_and_keep_their_factors_geodesics():
    space = gm.Product(pose=gm.SE(2), copies=gm.Power(gm.Sphere(2), 2))
    q, v = start(gm.SE(2))
    path = run(
        gm.NaturalHamiltonian(space),
        {"pose": q, "copies": np.eye(3)[:2]},
        {"pose": v, "copies": [[5, 0, 1], [0, 0, 2]]},
    )
    exact = solve(gm.LeftInvariantMetric(gm.SE(2)), None, q, v, 1.0)
    assert gap((path.positions["pose"][-1], path.velocities["pose"][-1]), exact) < 1e-11
    circles = [[np.cos(1), 0, np.sin(1)], [0, np.cos(2), np.sin(2)]]
    assert np.allclose(path.positions["copies"][-1], circles)
    assert path.momenta["copies"].shape == (21, 2, 3)


class Directions(gm.HomogeneousSpace):
    def __init__(self):
        super().__init__(gm.SO(3), [[0, 0, 1]])

    def quotient_map(self, g, /):
        return g[..., :, 2]


@pytest.mark.parametrize(
    "system",
    [
        gm.NaturalHamiltonian(Directions(), Well(gm.Sphere(2))),
        gm.NaturalHamiltonian(gm.Product(rotation=gm.SO(3), x=Directions()), Coupled()),
    ],
    ids=label,
)
def test_a_path_can_go_on_from_any_row_although_its_lift_has_turned(system):
    geometry, rng = system.geometry, np.random.default_rng(0)
    q = geometry.space.random_uniform(rng=rng)
    v = geometry.random_velocity(geometry.lift(q), rng)
    whole = run(system, q, v, step_size=0.2, steps=10)

    def row(values, index):
        if isinstance(values, dict):
            return {name: part[index] for name, part in values.items()}
        return values[index]

    middle = row(whole.positions, 6), row(whole.velocities, 6)
    rest = run(system, *middle, step_size=0.2, steps=4)
    ends = [geometry.as_velocity(row(path.velocities, -1)) for path in (whole, rest)]
    assert np.abs(rest.energies - whole.energies[6:]).max() < 1e-9
    assert np.abs(ends[0] - ends[1]).max() < 1e-7


def test_loose_starts_are_accepted_and_left_untouched():
    turn = Rotation.from_rotvec([0.3, 0.2, -0.5])
    rounded = turn.as_matrix().round(3).astype(np.float32)
    rounded.flags.writeable = False
    for q in (turn, rounded, rounded.tolist()):
        first = run(q=q).positions[0]
        assert np.abs(first @ first.T - np.eye(3)).max() < 1e-13
        assert np.abs(first - turn.as_matrix()).max() < 1e-3


class Summed(Well):
    def value(self, q):
        return super().value(q).sum()


class Walled(Well):
    def value(self, q):
        return np.where(q[..., 0, 0] > 0.9, super().value(q), np.inf)


def on_rotations(potential):
    return gm.NaturalHamiltonian(gm.SO(3), potential)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"system": gm.SO(3)}, "NaturalHamiltonian"),
        ({"q": [np.eye(3), -np.eye(3)]}, r"index \[1\] has a negative determinant"),
        ({"q": np.full((3, 3), np.nan)}, "NaN"),
        ({"q": np.eye(2)}, "The position has shape"),
        ({"v": [1, 2]}, "The velocity has shape"),
        ({"v": [np.inf, 0, 0]}, "velocity holds NaN or infinity"),
        ({"q": [np.eye(3)] * 2, "v": np.eye(3)}, "do not broadcast"),
        ({"step_size": 0}, "zero"),
        ({"step_size": np.nan}, "finite"),
        ({"steps": 2.5}, "integer"),
        ({"steps": -1}, "at least 0"),
        ({"steps": 10**13}, "memory"),
        ({"integrator": gm.Leapfrog}, "instance"),
        ({"v": [[1, 0, 0], [1e200, 1, 0]]}, r"system \[1\]"),
        ({"system": on_rotations(Summed(gm.SO(3))), "v": np.eye(3)}, "leading axes"),
        (
            {"system": on_rotations(Walled(gm.SO(3))), "q": np.diag([-1, -1, 1])},
            "not finite at the start",
        ),
        (
            {"system": on_rotations(Walled(gm.SO(3))), "v": [0, 0, 2]},
            "not finite at step 5",
        ),
        (
            {
                "system": on_rotations(Gravity([0, 0, 1])),
                "integrator": gm.ForceGradient(exact=True),
            },
            "hessian_vector",
        ),
    ],
)
def test_bad_runs_are_refused(options, message):
    with pytest.raises(gm.GeomechError, match=message):
        run(**options)

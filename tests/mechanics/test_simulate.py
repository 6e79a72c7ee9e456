"""Simulated paths: their rows, their conservation laws and their errors."""

import numpy as np
import pytest
from mechanics.systems import (
    INTEGRATORS,
    Coupled,
    Gravity,
    Well,
    advance,
    gap,
    inertia,
    label,
    solve,
    start,
)
from scipy.spatial.transform import Rotation

import geomech as gm
from geomech._core import tree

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


@pytest.mark.slow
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


@pytest.mark.parametrize("integrator", [*INTEGRATORS, gm.BlanesMoan(6)], ids=label)
@pytest.mark.parametrize("moments", [[3, 1, 2], [2, 2, 1], [2, 2, 2], None])
def test_the_compiled_top_takes_the_integrators_own_steps(moments, integrator):
    group = gm.SO(3)
    metric = gm.left_invariant_metric(group, moments) if moments else inertia(group)
    system, (q, v) = gm.NaturalHamiltonian(metric, Well(group)), start(group, (3, 4))
    path = run(system, q, 3 * v, integrator=integrator, thin=10)
    expected = advance(integrator, system, q, 3 * v, 0.05, 20)
    assert gap((path.positions[-1], path.velocities[-1]), expected) < 1e-12
    assert np.allclose(path.energies, system.energy(path.positions, path.velocities))


@pytest.mark.parametrize("forcing", [None, lambda t, q, v: np.sin(t) * v])
@pytest.mark.parametrize("integrator", INTEGRATORS[::2], ids=label)
@pytest.mark.parametrize("space", [BODY.geometry, gm.Sphere(2)], ids=label)
def test_thinning_keeps_the_very_same_rows(space, integrator, forcing):
    system = gm.NaturalHamiltonian(space, Well(space.space))
    q = space.space.random_uniform(2, rng=0)
    options = {"steps": 38, "integrator": integrator, "forcing": forcing}
    whole, part = (run(system, q, [1, 2, 0], thin=k, **options) for k in (1, 7))
    for name, rows in vars(whole).items():
        assert np.allclose(getattr(part, name), rows[::7], rtol=1e-15, atol=0)
    assert np.array_equal(part.positions, whole.positions[::7])


def test_thinning_spares_the_energies_of_the_other_rows():
    class Counted(Well):
        values = 0

        def value(self, q):
            self.values += 1
            return super().value(q)

    for group in (gm.SO(3), gm.SL(2)):
        system = gm.NaturalHamiltonian(group, Counted(group))
        run(system, *start(group), steps=100, thin=50, check_gradient=False)
        assert system.potential.values == 3
    assert len(run(thin=10**30).times) == 1


class Scaled(gm.Potential):
    def __init__(self, right, factor):
        self.right, self.factor = right, factor

    def value(self, q):
        return self.right.value(q)

    def gradient(self, q):
        return tree.map_leaves(np.multiply, self.right.gradient(q), self.factor)


@pytest.mark.parametrize("batch", [(), (3, 2)])
@pytest.mark.parametrize(
    ("space", "factor", "message"),
    [
        (gm.Sphere(2), -1, "potential the slope .* minus the force"),
        (gm.SO(3), 2, "2 times"),
        (gm.SE(2), [1, 0, 1], "missing term"),
        (
            gm.Product(rotation=gm.SO(3), x=gm.Sphere(2)),
            {"rotation": 1, "x": -1},
            "'x'",
        ),
    ],
    ids=label,
)
def test_a_wrong_gradient_brings_a_warning(space, factor, message, batch):
    right = Coupled() if isinstance(factor, dict) else Well(space)
    system = gm.NaturalHamiltonian(space, Scaled(right, factor))
    q = space.random_start(batch, np.random.default_rng(0))
    v = np.ones(system.geometry.velocity_shape)
    with pytest.warns(gm.SamplingWarning, match=message) as caught:
        run(system, q, v)
    assert caught[0].filename == __file__
    run(system, q, v, check_gradient=False)


def test_the_gradient_check_asks_no_more_of_a_potential_than_the_path_does():
    class Springs(gm.Potential):
        """One stiffness for each of five systems, and a table that soon ends."""

        def __init__(self, reach, sign):
            self.stiffness, self.reach, self.sign = np.arange(1, 6), reach, sign

        def value(self, q):
            if np.abs(q).max() > self.reach:
                raise ValueError("outside the table")
            return self.stiffness * q[:, 0] ** 2 / 2

        def gradient(self, q):
            return self.sign * self.stiffness[:, None] * q

    def swing(*settings):
        system = gm.NaturalHamiltonian(gm.Euclidean(1), Springs(*settings))
        return run(system, np.full((5, 1), 0.01), [0])

    path = swing(0.02, 1)
    exact = 0.01 * np.cos(np.sqrt(np.arange(1, 6)))
    assert np.abs(path.positions[-1, :, 0] - exact).max() < 2e-5
    with pytest.warns(gm.SamplingWarning, match="sign"):
        swing(10, -1)


SKEW, TURN = gm.SO(3).hat([1.0, 2.0, 3.0]), gm.SO(3).exp([0.3, 0.2, 0.1])


@pytest.mark.parametrize(
    "call",
    [
        lambda: run(v=SKEW),
        lambda: run(v=0 * SKEW),
        lambda: run(q=TURN, v=TURN @ SKEW),
        lambda: run(q=[TURN] * 3, v=SKEW),
        lambda: run(gm.NaturalHamiltonian(gm.SE(2)), v=gm.SE(2).hat([1, 2, 3])),
        lambda: run(
            gm.NaturalHamiltonian(gm.Product(a=gm.SO(3), b=gm.Sphere(1))),
            {"a": TURN, "b": [1, 0]},
            {"a": SKEW, "b": [0, 1]},
        ),
        lambda: BODY.geometry.geodesic(TURN, SKEW),
        lambda: gm.PhaseSpace(gm.SO(3)).flow(
            BODY.energy, TURN, SKEW, step_size=0.1, steps=1
        ),
    ],
)
def test_a_matrix_given_as_the_velocity_brings_a_warning(call):
    with pytest.warns(gm.SamplingWarning, match="vee"):
        call()


def test_three_systems_are_not_mistaken_for_a_matrix():
    assert run(v=np.eye(3)).energies.shape == (21, 3)
    assert run(q=[TURN] * 3, v=0 * SKEW).energies.shape == (21, 3)
    sphere = gm.NaturalHamiltonian(gm.Sphere(2))
    assert run(sphere, np.eye(3), SKEW).energies.shape == (21, 3)
    trio = gm.NaturalHamiltonian(gm.Power(gm.SO(3), 3))
    assert run(trio, [TURN] * 3, SKEW).energies.shape == (21,)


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
        ({"thin": 0}, "thin must be at least 1"),
        ({"thin": 2.0}, "integer"),
        ({"check_gradient": "no"}, "True or False"),
        ({"v": [[1, 0, 0], [1e20, 1, 0]], "thin": 10}, r"system \[1\].* step 1,"),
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

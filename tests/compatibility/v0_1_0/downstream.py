"""A typed program built on geomech, which must pass ``mypy --strict`` and run."""

from typing import Any, TypeVar, assert_type

import numpy as np

import geomech as gm
from geomech import testing

P = TypeVar("P")
Pose = dict[str, gm.Array]


class Shifts(gm.LieGroup):
    def __init__(self) -> None:
        super().__init__(dim=2, shape=(2,))

    def product(self, a: gm.Array, b: gm.Array, /) -> gm.Array:
        return np.asarray(a + b)

    def inverse(self, q: gm.Array, /) -> gm.Array:
        return -q

    def exp(self, v: gm.Array, /) -> gm.Array:
        return v.copy()

    def log(self, q: gm.Array, /) -> gm.Array:
        return q.copy()


class Turns(gm.MatrixLieGroup):
    def __init__(self) -> None:
        super().__init__([[[0, -1], [1, 0]]])


class Ball(gm.LeftInvariantMetric):
    drift_order = None

    def __init__(self) -> None:
        super().__init__(gm.SO(3), 0.4)

    def drift(self, q: gm.Array, v: gm.Array, t: float, /) -> tuple[gm.Array, gm.Array]:
        return self.group.translate(q, v, t), v


class Directions(gm.HomogeneousSpace):
    def __init__(self) -> None:
        super().__init__(gm.SO(3), [[0, 0, 1]])

    def quotient_map(self, g: gm.Array, /) -> gm.Array:
        return g[..., :, 2]


class Height(gm.Potential[gm.Array]):
    def value(self, q: gm.Array, /) -> gm.Array:
        return q[..., 2, 2]

    def gradient(self, q: gm.Array, /) -> gm.Array:
        return np.broadcast_to(np.diag([0.0, 0.0, 1.0]), q.shape)


class Tether(gm.Potential[Pose]):
    def value(self, q: Pose, /) -> gm.Array:
        return np.asarray((q["shift"] ** 2).sum(axis=-1) / 2)

    def gradient(self, q: Pose, /) -> Pose:
        return {"turn": np.zeros_like(q["turn"]), "shift": q["shift"].copy()}


class Pendulum(gm.Hamiltonian[gm.Array]):
    def __init__(self) -> None:
        super().__init__(gm.Torus(1))

    def potential_energy(self, q: gm.Array, /) -> gm.Array:
        return np.asarray(-np.cos(q[..., 0]))

    def force(self, q: gm.Array, /) -> gm.Array:
        return np.asarray(np.sin(q))


class PositionVerlet(gm.SymplecticIntegrator):
    def step(
        self, hamiltonian: gm.Hamiltonian[P], state: gm.State[P], step_size: float, /
    ) -> gm.State[P]:
        q, v = hamiltonian.drift(state.position, state.velocity, step_size / 2)
        v = hamiltonian.kick(v, hamiltonian.force(q), step_size)
        return gm.State(*hamiltonian.drift(q, v, step_size / 2))


def normal(q: gm.Array) -> float:
    return -float((q**2).sum()) / 2


def flat(q: object) -> float:
    return 0.0


def check() -> None:
    testing.check_group(Shifts())
    testing.check_group(Turns())
    testing.check_metric(Ball())
    testing.check_space(Directions())
    testing.check_space(gm.Power(Directions(), 2))
    testing.check_potential(Height(), gm.SO(3))
    testing.check_potential(Tether(), gm.Product(turn=Turns(), shift=Shifts()))
    testing.check_hamiltonian(Pendulum())
    testing.check_integrator(PositionVerlet())


def sample_arrays() -> None:
    on_group = gm.sample(Shifts(), normal, gradient=np.negative, warmup=200, rng=0)
    assert assert_type(on_group.draws, gm.Array).shape == (4, 1000, 2)
    assert assert_type(on_group.mean(), gm.Array).shape == (2,)
    assert_type(on_group.stats, dict[str, gm.Array])

    on_metric = gm.sample(Ball(), Height(), integrator=PositionVerlet(), rng=0)
    assert assert_type(on_metric.draws, gm.Array).shape == (4, 1000, 3, 3)

    on_space = gm.sample(Directions(), lambda x: x[2], warmup=200, rng=0)
    assert assert_type(on_space.draws, gm.Array).shape == (4, 1000, 3)

    power = gm.Power(gm.Euclidean(2), 3)
    on_power = gm.sample(power, normal, gradient=np.negative, warmup=200, rng=0)
    assert assert_type(on_power.draws, gm.Array).shape == (4, 1000, 3, 2)

    by_hand = gm.Sampler(Pendulum(), kernel=gm.NUTS()).run(warmup=200, rng=0)
    assert assert_type(by_hand.draws, gm.Array).shape == (4, 1000, 1)

    lean = gm.sample(
        gm.SO(3), Height(), observables={"trace": np.trace}, keep_draws=False, rng=0
    )
    assert assert_type(lean.draws, gm.Array | None) is None
    assert assert_type(lean.observables["trace"], gm.Array).shape == (4, 1000)


def sample_dicts() -> None:
    poses = gm.Product(turn=Turns(), shift=gm.Euclidean(2))
    on_product = gm.sample(poses, Tether(), warmup=200, rng=0)
    assert assert_type(on_product.draws, Pose)["turn"].shape == (4, 1000, 2, 2)

    def tethered(q: Pose) -> float:
        return normal(q["shift"])

    mixed = gm.Product(turn=Ball(), shift=gm.Power(gm.Euclidean(1), 1))
    on_mixed = gm.sample(mixed, tethered, warmup=200, rng=0)
    assert assert_type(on_mixed.draws, Pose)["shift"].shape == (4, 1000, 1, 1)

    untyped = gm.sample(poses, lambda q: normal(q["shift"]), warmup=200, rng=0)
    assert_type(untyped.draws, Pose)

    nested = gm.Product(inner=gm.Product(angle=gm.Torus(1)), axis=gm.Sphere(1))
    on_nested = gm.sample(nested, flat, warmup=200, rng=0)
    draws = assert_type(on_nested.draws, dict[str, Any])
    assert draws["inner"]["angle"].shape == (4, 1000, 1)


def move() -> None:
    top = gm.NaturalHamiltonian(Ball(), Height())
    path = gm.simulate(top, np.eye(3), [1, 0, 1], step_size=0.1, steps=5)
    assert assert_type(path.positions, gm.Array).shape == (6, 3, 3)
    assert_type(path.energies, gm.Array)

    puck = gm.NaturalHamiltonian(gm.Product(turn=Turns(), shift=Shifts()), Tether())
    q, v = {"turn": np.eye(2), "shift": [1, 0]}, {"turn": [1], "shift": [0, 1]}
    slide = gm.simulate(puck, q, v, step_size=0.1, steps=5, integrator=PositionVerlet())
    assert assert_type(slide.positions, Pose)["shift"].shape == (6, 2)


if __name__ == "__main__":
    check()
    sample_arrays()
    sample_dicts()
    move()

"""Whole chains in one XLA program are the same chains as on the NumPy path."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from runs import Counter
from scipy.special import ndtr
from support import assert_mean, fisher_trace, jax_programs, short_runs, trace

import geomech as gm
from geomech._core import tree
from geomech._jax import rows
from geomech.adaptation._state import Preconditioner, Problem, Progress
from geomech.compiled import _twins
from geomech.compiled._runner import Runner
from geomech.densities._target import target_hamiltonian
from geomech.drifts._layout import FREE
from geomech.drifts._motion import Motion
from geomech.transitions import _mass
from geomech.transitions._kernel import Chains, Tuning

slow = pytest.mark.slow


class Replay:
    """Gives the NumPy path the random numbers of one iteration of the program."""

    def __init__(self, row, motion, chains, *, opposes, stretches):
        table = row[1:].reshape(chains, -1)
        noise, extra = table[:, : motion.size], table[:, motion.size :].T
        spans = motion.spans if (motion.blocks != FREE).any() else [slice(None)]
        self._normals = [noise[:, span] for span in spans]
        self._normals += [extra[0]] * opposes + [extra[3]] * stretches
        self._uniforms = [row[0], *[extra[1:3]] * opposes, extra[4]]

    def standard_normal(self, size):
        return self._normals.pop(0).reshape(size).copy()

    def random(self, size=None):
        return ndtr(self._uniforms.pop(0))


def rough_density(q):
    """Its stiffness varies enough that some trajectories need finer steps."""
    flat = jnp.concatenate([jnp.ravel(x.real + x.imag) for x in jax.tree.leaves(q)])
    return (
        -(jnp.cosh(flat - np.sin(np.arange(len(flat))))).sum() + flat[0] * flat[-1] / 4
    )


def centred(motion, position):
    return tuple(
        None if factor.path == ("size",) else factor.of(position)[0]
        for factor in motion.factors
    )


@pytest.mark.parametrize("acts", [False, True], ids=["no centre", "action"])
@pytest.mark.parametrize(
    "space",
    [
        gm.Power(gm.Product(a=gm.SO(3), b=gm.Sphere(2)), 2),
        *(
            pytest.param(each, marks=slow)
            for each in (
                gm.Product(a=gm.SE(2), b=gm.SE(3), c=gm.SO(4), d=gm.Affine(1)),
                gm.Product(a=gm.SU(2), b=gm.U(3), c=gm.GL(2)),
                gm.Product(a=gm.Stiefel(5, 3), b=gm.Stiefel(4, 2, metric="canonical")),
                gm.Product(a=gm.Grassmann(4, 2), b=gm.Power(gm.SPD(2), 2)),
                gm.Product(a=gm.Hyperbolic(3), b=gm.Stiefel(8, 7)),
            )
        ),
    ],
    ids=repr,
)
def test_both_paths_make_the_same_transitions(space, acts):
    space, rng = gm.Product(x=space, size=gm.Positive(2)), np.random.default_rng(0)
    reference = {"size": "lebesgue", "x": "lebesgue"}
    target = target_hamiltonian(
        Motion.on(space), rough_density, None, "jax", False, reference
    )
    problem, position = (
        Problem(target, gm.HMC(), gm.BCSS(2)),
        space.random_start((5,), rng),
    )
    centres = centred(problem.home, position) if acts else None
    motion = problem.dynamics(Preconditioner(centres)).motion
    free = np.flatnonzero(motion.blocks == FREE)
    root = rng.standard_normal((len(free), len(free)))
    inner = _mass.Dense(2 * np.eye(len(free)) + root @ root.T / len(free))
    chosen = Preconditioner(
        centres, _mass.partitioned(3.0 + motion.blocks, free, inner)
    )
    dynamics, runner = problem.dynamics(chosen), Runner.of(problem)
    chains, refined = Chains.on(dynamics.hamiltonian, position), 0
    chains = replace(chains, kinetic=np.full(5, space.dim / 2))
    for number in range(12):
        level = float(np.median(chains.potential))
        tuning = Tuning(0.3 + number / 4, 2.0, 0.3, 99, 3, 0.02 * (number % 2), level)
        state, seeded = Progress(chains, tuning, chosen), np.random.default_rng(number)
        found = runner.run(state, dynamics, 1, seeded, in_warm_up=False)
        row = np.random.default_rng(number).standard_normal(1 + 5 * (motion.size + 5))
        replay = Replay(row, motion, 5, opposes=True, stretches=number % 2)
        with np.errstate(all="ignore"):
            chains, stats = gm.HMC()._transition(dynamics, chains, tuning, replay)
        np.testing.assert_allclose(
            found.stats[0].T[1:], stats[1:], rtol=1e-6, atol=1e-6
        )
        ours, theirs = map(tree.packed, (found.end.chains.position, chains.position))
        np.testing.assert_allclose(ours, theirs, atol=1e-7)
        chains = replace(chains, kinetic=stats[1] - chains.potential)
        refined += np.count_nonzero(stats[8] > 2 * stats[6])
    assert refined >= 3


def test_large_masses_keep_their_structure():
    rng, size = np.random.default_rng(0), 600
    scales, rows = rng.uniform(1, 3, size), gm.Stiefel(size, 2).random_uniform(rng=0).T
    inner = _mass.Dense(np.eye(3) + 0.5)
    x = rng.standard_normal((1, size))
    for mass in (
        _mass.Diagonal(scales),
        _mass.LowRank(scales, rows, np.array([0.1, 20])),
        _mass.partitioned(scales, np.array([5, 2, 400]), inner),
    ):
        arrays = _twins.mass_arrays(mass)
        assert max(leaf.size for leaf in jax.tree.leaves(arrays)) <= 3 * size
        for linear, method in zip(
            arrays, (mass.apply, mass.solve, mass.colour), strict=True
        ):
            np.testing.assert_allclose(
                _twins.times(x[0], linear), method(x)[0], atol=1e-12
            )


SPACE = gm.Product(turn=gm.SO(3), size=gm.Positive(1))


def run(shape, hook=lambda: None, space=SPACE, **options):
    def log_density(q):
        size = q["size"][0]
        return 3 * jnp.trace(q["turn"]) + (shape[0] - 1) * jnp.log(size) - size

    def watched(q):
        hook()
        return q["size"][0]

    call = {"autodiff": "jax", "reference": "lebesgue", "rng": 0}
    return gm.sample(
        space, log_density, observables={"size": watched}, **call | options
    )


def test_an_option_that_xla_has_dropped_does_not_cost_the_others(monkeypatch):
    kept, tried = {"xla_cpu_multi_thread_eigen": False}, []
    plain = jax.stages.Lowered.compile

    def spy(lowered, options):
        tried.append(options)
        return plain(lowered, options)

    monkeypatch.setattr(jax.stages.Lowered, "compile", spy)
    monkeypatch.setattr(rows, "_OPTIONS", kept | {"xla_cpu_long_gone": True})
    assert rows.compiled(lambda x: 2 * x, np.ones(()))(np.array(3.0)) == 6
    assert tried[1:] == [kept]


def test_it_compiles_once_and_never_sees_stale_data():
    shape = np.array([4.0])
    with jax_programs() as programs:
        result = run(shape)
    assert len(programs) == 2  # the density alone, and the chains
    assert not result.notes
    assert_mean(trace(result.draws["turn"]), fisher_trace(3), within=0.015)
    assert_mean(result.draws["size"], 4, within=0.06)
    size = result.draws["size"][..., 0]
    np.testing.assert_array_equal(result.observables["size"], size)
    lp = 3 * trace(result.draws["turn"]) + 3 * np.log(size) - size
    np.testing.assert_allclose(result.stats["lp"], lp, atol=1e-10)
    shape[0] = 9
    assert_mean(run(shape).draws["size"], 9, within=0.1)


@slow
@short_runs
def test_thinning_checkpoints_interrupts_and_executors_change_nothing(tmp_path):
    options = {"warmup": 150, "draws": 200, "thin": 3, "batch_size": 2}
    expected = run([4.0], **options)
    whole = run([4.0], **options | {"draws": 600, "thin": 1})
    np.testing.assert_array_equal(expected.draws["turn"], whole.draws["turn"][:, 2::3])
    totals = whole.stats["n_gradients"].reshape(4, -1, 3).sum(axis=-1)
    np.testing.assert_array_equal(expected.stats["n_gradients"], totals)

    path = tmp_path / "run"
    with pytest.raises(gm.Interrupted) as stopped:
        run([4.0], Counter(300, KeyboardInterrupt), checkpoint=path, **options)
    early = stopped.value.result.draws["turn"]
    np.testing.assert_array_equal(early, expected.draws["turn"][:, : early.shape[1]])
    run([4.0], checkpoint=path, **options | {"draws": 131})
    with ThreadPoolExecutor(2) as threads:
        again = run([4.0], checkpoint=path, executor=threads, **options)
    for key, values in expected.stats.items():
        np.testing.assert_array_equal(again.stats[key], values)


@slow
@short_runs
def test_a_process_compiles_for_itself():
    from joblib.externals.loky import ProcessPoolExecutor

    options = {"warmup": 50, "draws": 50}
    with ProcessPoolExecutor(1) as worker:
        remote = run([4.0], executor=worker, **options)
    np.testing.assert_array_equal(
        remote.draws["turn"], run([4.0], **options).draws["turn"]
    )


class Turns(gm.SO):
    pass


@short_runs
@pytest.mark.parametrize(
    ("turn", "options", "reason"),
    [
        (Turns(3), {}, "Turns(3) has no compiled drift"),
        (gm.InertiaMetric(gm.SO(3), [1, 2, 3]), {}, "keeps its own geodesics"),
        (gm.SO(3), {"kernel": gm.NUTS()}, "the kernel is NUTS"),
    ],
)
def test_a_note_says_why_the_other_path_was_taken(turn, options, reason):
    space = gm.Product(turn=turn, size=gm.Positive(1))
    (note,) = run([4.0], space=space, warmup=10, draws=10, **options).notes
    assert reason in note

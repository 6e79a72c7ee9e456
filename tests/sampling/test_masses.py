"""Each kind of mass is the matrix that it stands for, and warm-up finds it."""

import numpy as np
import pytest
import scipy.sparse
from arviz_stats.base import array_stats
from pose_graph import posterior, read_g2o, simulated
from posteriors import bingham, counted, pose_graph
from runs import Counter
from support import assert_mean, short_runs, third_party
from workloads import workloads

import geomech as gm
from geomech.adaptation._differences import Neighbourhood
from geomech.adaptation._sparsity import find_pattern
from geomech.densities._target import target_hamiltonian
from geomech.drifts._motion import Motion
from geomech.transitions import _mass
from geomech.transitions._system import System


def masses():
    rng = np.random.default_rng(0)
    links = scipy.sparse.random_array((30, 30), density=0.08, rng=rng)
    sparse, scales = links @ links.T + scipy.sparse.eye_array(30), rng.uniform(1, 9, 30)
    rows, values = (
        np.linalg.qr(rng.standard_normal((30, 3)))[0].T,
        np.array([0.1, 5, 90]),
    )
    low_rank = (np.eye(30) + rows.T * (values - 1) @ rows) * np.outer(scales, scales)
    index, whole = np.array([7, 2, 20]), np.diag(scales)
    whole[np.ix_(index, index)] = low_rank[:3, :3]
    return [
        (_mass.Diagonal(scales), np.diag(scales)),
        (_mass.Dense(low_rank), low_rank),
        (_mass.LowRank(scales, rows, values), low_rank),
        (_mass.Sparse(sparse), sparse.toarray()),
        (_mass.partitioned(scales, index, _mass.Dense(low_rank[:3, :3])), whole),
    ]


@pytest.mark.parametrize(("mass", "matrix"), masses(), ids=lambda x: type(x).__name__)
def test_apply_solve_and_colour(mass, matrix):
    eye, inverse = np.eye(30), np.linalg.inv(matrix)
    np.testing.assert_allclose(mass.apply(eye), matrix, atol=1e-11)
    np.testing.assert_allclose(mass.solve(eye), inverse, atol=1e-11)
    np.testing.assert_allclose(
        mass.colour(eye).T @ mass.colour(eye), inverse, atol=1e-11
    )
    again = _mass.stored_mass(mass.arrays())
    np.testing.assert_array_equal(again.solve(eye), mass.solve(eye))


@pytest.mark.parametrize(("count", "hubs"), [(40, 0), (600, 0), (600, 2)])
def test_a_sparse_hessian_is_read_from_few_gradients(count, hubs):
    rng = np.random.default_rng(count)
    links = scipy.sparse.random_array((count, count), density=0.5 / count, rng=rng)
    hessian = np.kron((links + links.T).toarray() + np.eye(count), 1 + np.eye(3))
    hessian[:hubs] = hessian[:, :hubs] = 0.3
    motion, size = Motion.on(gm.Power(gm.Euclidean(3), count)), 3 * count

    def target(x):
        pull = x.reshape(len(x), -1) @ hessian
        return -(pull * x.reshape(len(x), -1)).sum(axis=1) / 2, -pull.reshape(x.shape)

    system = System(target_hamiltonian(motion, target, True, None, True, None), motion)
    near = Neighbourhood(system, np.zeros((1, count, 3)), np.arange(size))
    pattern = find_pattern(near, motion.units, scales := rng.uniform(1, 2, size), rng)
    found = pattern.hessian(near.hessian_times(pattern.directions(scales)), scales)
    np.testing.assert_allclose(found.toarray(), hessian, atol=1e-9)
    assert near.evaluations < 300


def cost(result, series):
    ess = array_stats.ess(np.asarray(series), chain_axis=0, draw_axis=1).min()
    return result.stats["n_gradients"].sum() / ess


def test_a_large_sphere_takes_a_centre_though_its_draws_are_far_apart():
    w = workloads(3)["sphere100"]  # two draws are about 80 degrees apart
    call = {"gradient": w.gradient, "vectorized": True, "chains": 8, "rng": 0}
    result = gm.sample(gm.Stiefel(100, 1), w.log_density, **call)
    x = result.draws[:, :, ::9, 0]
    assert cost(result, np.dstack([x, np.abs(x - x.mean(axis=(0, 1)))])) < 8


@pytest.mark.parametrize("count", [33, 34, pytest.param(300, marks=pytest.mark.slow)])
def test_no_cliff_in_a_chain_of_poses(count):
    step = gm.SE(2).exp([0.1, 0.1, 0])
    edges = [(i, i + 1, step, 3000.0, 90.0) for i in range(count - 1)]
    call, report = pose_graph(edges)
    result, total = counted(**call, rng=0)
    assert cost(result, report(result)) < 10
    assert total < 3 * result.stats["n_gradients"].sum()
    assert_mean(result.stats["lp"], -1.5 * count, within=0.02 * count)


@pytest.mark.parametrize(
    ("size", "spreads"),
    [
        (101, np.geomspace(1e-2, 1e2, 101)),
        (300, [1e-3, 1e-2, 30, 100]),
        pytest.param(1500, [1e-3, 1e-2, 30, 100], marks=pytest.mark.slow),
    ],
    ids=["dense", "low rank", "beyond a whole Hessian"],
)
def test_oblique_gaussians_of_any_size(size, spreads):
    axes = gm.Stiefel(size, len(spreads)).random_uniform(rng=0)
    excess = np.asarray(spreads) ** -2.0 - 1

    def target(x):
        pull = x + x @ axes * excess @ axes.T
        return -(pull * x).sum(axis=1) / 2, -pull

    result = gm.sample(
        gm.Euclidean(size), target, gradient=True, vectorized=True, rng=0
    )
    white = (result.draws @ axes / spreads)[..., [0, -1]]
    assert_mean(white**2, 1, within=0.06)
    assert cost(result, white) < 15


@short_runs  # its two modes are opposite, and chains stay in theirs
def test_a_sphere_gets_more_than_one_scale():
    call, report = bingham(0)
    result = gm.sample(**call, rng=0)
    assert len(set(np.sign(result.last @ result.last[0]))) == 2
    assert cost(result, np.dstack([result.stats["lp"], report(result)])) < 10


@short_runs
def test_a_centre_does_not_cripple_a_chain_in_another_mode():
    """At the centre's equator the action's fields would lose all but one direction."""
    poles, stiffness = np.eye(6)[:2], np.array([0, 0, 1e2, 1e3, 1e4, 1e4])

    def target(x):
        pulls = 300 * x @ poles.T
        value = np.logaddexp(*pulls.T)
        gradient = 300 * np.exp(pulls - value[:, None]) @ poles - 2 * stiffness * x
        return value - x**2 @ stiffness, gradient

    start = poles[[0, 0, 0, 1]]
    options = {"gradient": True, "vectorized": True, "init": start, "draws": 500}
    result = gm.sample(gm.Sphere(5), target, rng=0, **options)
    for chain in result.draws:
        assert (
            array_stats.ess(chain[None, :, 2:], chain_axis=0, draw_axis=1).min() > 100
        )


@short_runs
def test_a_sparse_mass_survives_a_checkpoint_in_warm_up_and_after(tmp_path):
    space, density, odometry = posterior(simulated(60, np.random.default_rng(0)))

    def run(hook, **options):
        def target(q):
            hook()
            return density(q)

        call = {"gradient": True, "vectorized": True, "init": odometry, "rng": 0}
        return gm.sample(space, target, warmup=60, draws=400, **call | options)

    expected, stops = run(counter := Counter()), 0
    while stops < 20:
        try:
            result = run(
                Counter(counter.calls // 3, KeyError), checkpoint=tmp_path / "run"
            )
            break
        except KeyError:
            stops += 1
    assert 2 <= stops < 20
    np.testing.assert_array_equal(result.draws, expected.draws)
    assert result.stats["n_gradients"].mean() < 20


@pytest.mark.slow
def test_a_real_pose_graph_from_its_odometry():
    call, report = pose_graph(read_g2o(third_party("CSAIL.g2o")))
    result = gm.sample(**call, rng=0)
    assert_mean(result.stats["lp"], -1584, within=3, reference_error=2)
    assert cost(result, report(result)) < 20

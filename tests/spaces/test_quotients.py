"""Homogeneous spaces that give only a group, a subalgebra and a projection."""

import numpy as np
import pytest
import scipy.linalg
from scipy.integrate import solve_ivp
from spaces.specimens import Projective, close, flags, half_plane, rotations_of
from support import assert_mean, trace, transpose

import geomech as gm
from geomech.testing import check_space


class Mapped(gm.HomogeneousSpace):
    def __init__(self, group, subalgebra, function):
        self.function = function
        super().__init__(group, subalgebra)

    def quotient_map(self, g):
        return self.function(g)


def off_centre():
    """Rotations about (1, 2), under which Re tr(A^H B) is not invariant."""
    return gm.Quotient(gm.SE(2), [[[0, -1, 2], [1, 0, -1], [0, 0, 0]]])


def lines():
    """SL(2) x SO(3) over SL(2) x SO(2), on which no positive form is invariant."""
    basis = [scipy.linalg.block_diag(x, np.zeros((3, 3))) for x in gm.SL(2).basis]
    basis += [scipy.linalg.block_diag(np.zeros((2, 2)), x) for x in gm.SO(3).basis]
    group = gm.MatrixLieGroup(basis)
    return gm.Quotient(
        group, np.eye(6)[[0, 1, 2, 5]], inner_product=-group.killing_form
    )


def lorentzian_frames():
    """Not naturally reductive, and negative on k."""
    return gm.Quotient(gm.SO(4), np.eye(6)[5:], inner_product=[2, 1, 1, 1, 1, -3])


QUOTIENTS = {
    "Killing": lambda: gm.Quotient(
        gm.SL(3), gm.SO(3).basis, inner_product=gm.SL(3).killing_form
    ),
    "negative on k": lorentzian_frames,
    "rods": lambda: gm.Quotient(
        gm.SE(3), np.eye(6)[2:3], inner_product=[1, 1, -1, 2, 2, 3]
    ),
    "flags": flags,
    "normal flags": lambda: flags((1, 1, 1)),
    "SU(3)/SO(3)": lambda: gm.Quotient(gm.SU(3), gm.SO(3).basis),
    "SO(4)/SO(2)": lambda: gm.Quotient(gm.SO(4), rotations_of(gm.SO(4), 2)),
    "SL(2)/SO(2)": lambda: gm.Quotient(gm.SL(2), gm.SO(2).basis),
    "GL(2)/scalars": lambda: gm.Quotient(gm.GL(2), [np.eye(2)]),
    "Affine(2)/SO(2)": lambda: gm.Quotient(gm.Affine(2), rotations_of(gm.Affine(2), 2)),
    "half plane": half_plane,
    "off centre": off_centre,
}


@pytest.fixture(params=QUOTIENTS, scope="module")
def quotient(request):
    return QUOTIENTS[request.param]()


def state(space, batch=(3,)):
    rng = np.random.default_rng(0)
    q = space.group.random_start(batch, rng)
    return q, space.random_velocity(q, rng)


def test_natural_reductivity_picks_the_flow():
    assert not flags().is_naturally_reductive
    assert flags().drift_order == 2
    for space in (flags((2, 2, 2)), Projective(3), off_centre()):
        assert space.is_naturally_reductive
        assert space.drift_order is None


def test_flow_solves_the_constrained_euler_arnold_equation(quotient):
    group, gram = quotient.group, quotient.inner_product
    q, v = state(quotient, ())

    def field(_, y):
        g, w = y[: q.size].reshape(q.shape), y[q.size :].real
        rate = np.linalg.solve(gram, group.ad(w).T @ gram @ w)
        return np.r_[(g @ group.hat(w)).ravel(), rate]

    start = np.r_[q.ravel(), v]
    path = solve_ivp(field, (0, 0.4), start, "DOP853", rtol=1e-13, atol=1e-13)
    close(quotient.acceleration(q, v), field(0, start)[q.size :])
    for _ in range(40):
        q, v = quotient.flow(q, v, 0.01, order=6)
    close(np.r_[q.ravel(), v], path.y[:, -1])
    close(v @ gram @ quotient.subalgebra.T, 0, 1e-12)


def test_features_see_the_coset_and_all_of_it(quotient):
    q, _ = state(quotient)
    other = quotient.random_representative(q, np.random.default_rng(1))
    assert (np.abs(other - q).max() > 0.1) == bool(len(quotient.subalgebra))

    def features(g):
        return quotient.features(g)["invariants"]

    close(features(other), features(q))
    assert features(q).std(axis=0).min() > 1e-4
    moves = features(quotient.group.translate(q[0], quotient.complement, 1e-6))
    assert np.linalg.matrix_rank(moves - features(q[0]), tol=1e-9) == quotient.dim


def test_the_sign_of_the_inner_product_on_k_changes_no_motion():
    space = lorentzian_frames()
    twin = gm.Quotient(space.group, space.subalgebra, inner_product=[2, 1, 1, 1, 1, 1])
    q, v = state(twin)
    assert space.inner_product[5, 5] == -3
    assert repr(space) != repr(twin)
    ends = (each.flow(q, v, 0.02, order=6) for each in (space, twin))
    for ours, theirs in zip(*ends, strict=True):
        close(ours, theirs, 1e-10)
    close(space.force(q, q**2), twin.force(q, q**2), 1e-12)
    close(space.kinetic_energy(q, v), twin.kinetic_energy(q, v), 1e-12)


def test_a_subgroup_that_is_not_compact_leaves_the_sphere():
    space, sphere = lines(), gm.Sphere(2)
    q, v = state(space)
    x, u = q[..., 2:, 4], space.tangent(q, v)[..., 2:, 4]
    assert np.sign(np.linalg.eigvalsh(space.inner_product[:3, :3])).sum() == -1
    close(space.kinetic_energy(q, v), (u**2).sum(axis=-1))
    close(space.drift(q, v, 0.8)[0][..., 2:, 4], sphere.drift(x, u, 0.8)[0])


@pytest.mark.parametrize(
    ("weights", "exponential", "order"),
    [(1, gm.Cayley(), 2), (1, gm.Pade(2), 4), ([2, 1, 1, 1, 1, -1], gm.Pade(2), 2)],
)
def test_an_approximate_exponential_has_its_order(weights, exponential, order):
    exact, space = (
        gm.Quotient(gm.SO(4), np.eye(6)[5:], inner_product=weights, exponential=given)
        for given in (None, exponential)
    )
    q, v = state(exact)
    end = gm.InertiaMetric(gm.SO(4), np.abs(weights)).geodesic(q, v)

    def error(steps):
        moved = q, v
        for _ in range(steps):
            moved = space.drift(*moved, 1 / steps)
        return np.abs(moved[0] - end).max()

    assert space.drift_order == order
    assert np.log2(error(8) / error(16)) == pytest.approx(order, abs=0.1)
    assert np.abs(space.drift(q, v, 0.5)[0] - exact.drift(q, v, 0.5)[0]).max() > 1e-5
    assert repr(exponential) in repr(space)
    check_space(space)


def test_the_mean_ignores_the_representatives():
    space, rng = flags(), np.random.default_rng(0)
    q, _ = state(space, ())
    v = 0.1 * space.complement
    points = space.group.translate(q, np.concatenate([v, -v]))
    mean = space.mean(space.random_representative(points, rng))
    close(np.abs(q.conj().T @ mean), np.eye(3), 1e-6)


@pytest.mark.parametrize("make", [flags, half_plane, lambda: Projective(2)])
def test_a_broken_member_leaves_the_others_alone(make):
    space = make()
    q, v = state(space, (4,))
    gradient = space.point(q)
    clean = space.drift(q, v, 0.1)[0], space.force(q, gradient)
    q[1], v[2] = np.nan, 1e200
    with np.errstate(all="ignore"):
        broken = space.drift(q, v, 0.1)[0], space.force(q, gradient)
        assert np.isnan(space.lift(space.point(q))[1]).all()
    assert np.isnan(broken[0][1:3]).any(axis=(1, 2)).all()
    for before, after in zip(clean, broken, strict=True):
        close(after[::3], before[::3], 1e-14)


def test_projective_space_gets_every_default():
    space = Projective(3)
    assert (space.dim, space.shape, space.is_compact) == (3, (4, 4), True)
    points = space.random_uniform((2, 3), rng=0)
    assert space.contains(points).all()
    assert not space.contains(0.99 * points).any()
    close(space.point(space.lift(points)), points)

    noisy = points + 1e-2 * np.random.default_rng(1).standard_normal(points.shape)
    top = np.linalg.eigh(noisy + transpose(noisy))[1][..., -1:]
    close(space.project(noisy), top @ transpose(top), 1e-8)
    top = np.linalg.eigh(points[0].mean(axis=0))[1][:, -1]
    close(space.mean(points[0]), np.outer(top, top), 1e-6)
    with pytest.raises(gm.GeomechError, match="far from"):
        space.project(np.zeros((4, 4)))
    with pytest.raises(gm.GeomechError, match="no counterpart"):
        space.to_geomstats(points)


def test_projective_space_has_the_mechanics_of_the_sphere():
    space, sphere = Projective(3), gm.Sphere(3)
    q, v = state(space)
    a = np.random.default_rng(1).standard_normal((4, 4))
    x, u = q[..., 0], space.group.tangent(q, v)[..., 0]
    force = space.group.tangent(q, space.force(q, a))[..., 0]
    close(force, sphere.force(x, x @ (a + a.T)) / 2)  # Re tr(A^H B) doubles the metric
    y = sphere.drift(x, u, 0.8)[0]
    close(space.point(space.drift(q, v, 0.8)[0]), y[:, :, None] * y[:, None])


def test_uniform_draws_follow_haar_measure():
    assert_mean(
        Projective(2).random_uniform((4, 5000), rng=0)[..., 0, 0] ** 2,
        1 / 5,
        within=3e-3,
    )
    g = flags().random_uniform((4, 5000), rng=0)
    assert_mean(np.abs(g[..., 0, 0]) ** 4, 1 / 6, within=3e-3)
    assert_mean(np.abs(trace(g)) ** 2, 1, within=1e-2)


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((gm.SL(2), [[[0, 1], [0, 0]]]), {}, "not reductive"),
        ((gm.SE(2), np.eye(3)[1:]), {}, "not reductive"),
        ((gm.Affine(1), [[0, 1]]), {"inner_product": [1, 1]}, "not reductive"),
        ((gm.SL(2), [np.diag([1, -1])]), {}, "No inner product"),
        ((gm.Affine(1), [[1, 0]]), {}, "No inner product"),
        ((gm.SO(3), [[0, 0, 1]]), {"inner_product": [1, 2, 3]}, "not K-invariant"),
        ((gm.SO(3), [[0, 0, 1]]), {"inner_product": [1, 2, -3]}, "not K-invariant"),
        ((gm.SO(3), [[0, 0, 1]]), {"inner_product": [1, 1, 0]}, "degenerate"),
        ((gm.SO(3), [[0, 0, 1]]), {"inner_product": -1}, "on the complement"),
        ((gm.SO(3), []), {"inner_product": [1, 1, -1]}, "not positive definite"),
        ((gm.SO(3), [[0, 0, 1]]), {"exponential": gm.Cayley}, "instance"),
        ((gm.SL(3), gm.SO(3).basis), {"exponential": gm.Cayley()}, "quadratic"),
        ((gm.Affine(1), []), {"exponential": gm.Pade(2)}, "not unimodular"),
        ((gm.SO(3), np.eye(3)[:2]), {}, "not closed under the bracket"),
        ((gm.SO(3), np.eye(3)), {}, "single point"),
        ((gm.U(2), [np.diag([1j, 2**0.5 * 1j])]), {}, "not a manifold"),
        ((gm.Torus(2), [[1, 1]]), {}, "group of matrices"),
    ],
)
def test_a_bad_split_is_refused_by_name(arguments, options, cause):
    with pytest.raises(gm.GeomechError, match=cause):
        gm.Quotient(*arguments, **options)


@pytest.mark.parametrize(
    ("subalgebra", "function", "cause"),
    [
        ([[0, 0, 1]], lambda g: g[..., 0], "not K-invariant"),
        ([[0, 0, 1]], lambda g: g[..., 2, :], "not K-invariant"),
        ([[0, 0, 1]], lambda g: g[:, 2], "leading axes"),
        ([], lambda g: g[..., 2], "varies in 2 directions"),
    ],
)
def test_a_bad_projection_is_refused_by_name(subalgebra, function, cause):
    with pytest.raises(gm.GeomechError, match=cause):
        Mapped(gm.SO(3), subalgebra, function)


def test_a_group_of_vectors_can_be_divided_too():
    def difference(g):
        return np.exp(1j * (g[..., :1] - g[..., 1:]))

    circle = Mapped(gm.Torus(2), [[1, 1]], difference)
    points = circle.random_uniform(5, rng=0)
    assert (circle.dim, circle.dtype) == (1, complex)
    close(difference(circle.lift(points)), points)


def test_a_quotient_map_need_not_work_far_from_the_identity():
    class Factors(gm.HomogeneousSpace):
        def __init__(self):
            super().__init__(gm.SL(2), gm.SO(2).basis)

        def quotient_map(self, g):
            return np.linalg.cholesky(g @ transpose(g))

    assert Factors().contains([[2.0, 0.0], [0.3, 0.5]])

"""Each property of a group, metric or space catches a subclass that breaks it."""

import numpy as np
import pytest
from extending.wrong import (
    cases,
    distorted,
    failures,
    leaks_nan,
    negated,
    overwrites,
    refuses_nan,
    scaled,
    subclass,
)

import geomech as gm
from geomech.testing import check_group, check_metric, check_space


class Line(gm.LieGroup):
    """The maps x -> exp(a) x + b as pairs (a, b), with every default in use."""

    def __init__(self):
        super().__init__(dim=2, shape=(2,))

    def product(self, p, q):
        shift = p[..., 1] + np.exp(p[..., 0]) * q[..., 1]
        return np.stack([p[..., 0] + q[..., 0], shift], axis=-1)

    def inverse(self, q):
        return np.stack([-q[..., 0], -np.exp(-q[..., 0]) * q[..., 1]], axis=-1)

    def exp(self, v):
        return v * self.stretch(v[..., :1])

    def log(self, q):
        return q / self.stretch(q[..., :1])

    def stretch(self, a):
        a = np.where(a == 0, 1e-300, a)
        return np.concatenate([np.ones_like(a), np.expm1(a) / a], axis=-1)


def test_a_group_with_only_the_required_methods_is_right():
    check_group(Line())
    check_metric(gm.InertiaMetric(Line(), [[2, 0.5], [0.5, 1]]))


def left_translate(self, q, v, t=1.0):
    return self.product(self.exp(t * v), q)


def conjugated_pullback(self, q, gradient):
    return gm.SU.pullback(self, q, gradient.conj())


def narrow_start(self, size, rng):
    return self.exp(rng.standard_normal((*size, 3)))


def unseeded_start(self, size, rng):
    return self.exp(self.own.standard_normal((*size, 2)))


def misdeclared(group, **attributes):
    vars(group).update(attributes)
    return group


@cases(
    ("associativity", distorted(Line, "product", lambda c, a, b: c + (a * b) ** 2)()),
    ("neutral element", distorted(Line, "exp", lambda q, v: q + 0.1)()),
    ("inverse", subclass(Line, inverse=lambda self, q: -q)()),
    ("one-parameter subgroups", subclass(Line, exp=lambda self, v: 1.0 * v)()),
    ("log", subclass(Line, log=lambda self, q: 1.0 * q)()),
    ("log", distorted(Line, "log", lambda v, q: v * q / q)()),
    ("batching of inverse", distorted(Line, "inverse", lambda r, q: r + 0 * q[2])()),
    ("batching of log", distorted(Line, "log", lambda v, q: v.squeeze())()),
    (
        "batching of product",
        distorted(Line, "product", lambda c, a, b: c.reshape(a.shape))(),
    ),
    ("mutation by inverse", distorted(Line, "inverse", overwrites)()),
    ("NaN in exp", distorted(Line, "exp", leaks_nan)()),
    ("NaN in inverse", distorted(Line, "inverse", refuses_nan)()),
    ("identity", subclass(Line, identity=np.ones(2))()),
    ("basis", subclass(Line, basis=2 * np.eye(2))()),
    ("structure_constants", subclass(Line, structure_constants=np.zeros((2, 2, 2)))()),
    ("killing_form", subclass(Line, killing_form=np.eye(2))()),
    ("is_unimodular", misdeclared(gm.Affine(1), is_unimodular=True)),
    ("hat", negated(Line, "hat")()),
    ("vee", scaled(gm.SO, "vee")(3)),
    ("translate", subclass(Line, translate=left_translate)()),
    ("translate", subclass(gm.Euclidean, translate=lambda s, q, v, t=1: q + v)(2)),
    ("tangent", negated(gm.SO, "tangent")(3)),
    ("maurer_cartan", negated(gm.SO, "maurer_cartan")(3)),
    ("pullback", subclass(gm.SU, pullback=conjugated_pullback)(2)),
    ("Ad", distorted(gm.SO, "Ad", lambda m, q: m.swapaxes(-1, -2))(3)),
    ("ad", negated(gm.SO, "ad")(3)),
    ("bracket", negated(gm.SO, "bracket")(3)),
    ("log_det_Ad", negated(gm.Affine, "log_det_Ad")(1)),
    ("restore", scaled(gm.SO, "restore")(3)),
    ("is_compact", subclass(gm.SE, is_compact=True)(2)),
    ("is_compact", subclass(gm.Euclidean, is_compact=True)(2)),
    ("is_compact", subclass(gm.SO, is_compact=False)(3)),
    ("Haar draws", subclass(gm.SO, random_start=narrow_start)(3)),
    ("random_start", scaled(gm.SL, "random_start")(2)),
    (
        "random_start",
        subclass(Line, random_start=unseeded_start, own=np.random.default_rng(0))(),
    ),
    ("projection", subclass(gm.SO, project=lambda self, q: q)(3)),
    ("projection", distorted(gm.SO, "contains", lambda inside, q: inside | True)(3)),
    ("log_invariant_density", scaled(gm.GL, "log_invariant_density")(2)),
    ("log_invariant_density", negated(gm.Affine, "log_invariant_density_gradient")(1)),
    ("test inputs", subclass(Line, exp=lambda self, v: np.array([v[0], v[2]]))()),
)
def test_wrong_groups(name, wrong):
    assert name in failures(check_group, wrong)


def body(kind=gm.InertiaMetric, **members):
    return subclass(kind, **members)(gm.SO(3), [1, 2, 3])


def spoilt(name, change):
    return body(distorted(gm.InertiaMetric, name, change))


def straight(self, q, v, t):
    return self.group.translate(q, v, t), v


def euler(self, q, v, t):
    return self.group.translate(q, v, t), v + t * self.ad_star(v, v)


def spatial(self, q, v, t):
    return self.group.product(self.group.exp(t * v), q), v


def stretched(self, q, v, t):
    """The right drift, seen through a change of speed that depends on the place."""
    before = 1 + t**2 * q[..., 0, :1] ** 2
    q, v = gm.InertiaMetric.drift(self, q, v * before, t)
    return q, v / (1 + t**2 * q[..., 0, :1] ** 2)


def redrawn(law):
    def random_velocity(self, q, rng):
        return law(rng, (*q.shape[:-2], 3)) / np.sqrt([1, 2, 3])

    return body(random_velocity=random_velocity)


LAW = "law of random_velocity"


@cases(
    ("gram", body(gram=np.eye(3))),
    ("ad_star", body(negated(gm.InertiaMetric, "ad_star"))),
    ("Euler-Arnold equation", body(drift=straight, drift_order=None)),
    ("symplecticity of drift", body(drift=straight, drift_order=None)),
    ("geodesic", body(drift=straight, drift_order=None)),
    ("left invariance", subclass(gm.BiInvariantMetric, drift=spatial)(gm.SO(3))),
    ("reversibility of drift", body(drift=euler)),
    ("order of drift", body(drift=euler)),
    ("order of drift", body(drift_order=4)),
    ("order of drift", body(drift_order=None)),
    ("closure of drift", spoilt("drift", lambda end, *_: (1.001 * end[0], end[1]))),
    (
        "conservation of T",
        spoilt("drift", lambda end, q, v, t: (end[0], end[1] * np.exp(t))),
    ),
    ("mutation by drift", spoilt("drift", lambda end, q, v, t: overwrites(end, v))),
    ("restore", body(scaled(gm.InertiaMetric, "restore"))),
    ("Legendre map", body(velocity=lambda self, q, m: m)),
    ("kinetic_energy", body(scaled(gm.InertiaMetric, "kinetic_energy", 2))),
    ("batching of kinetic_energy", spoilt("kinetic_energy", lambda e, *_: e.sum())),
    ("pullback", body(negated(gm.InertiaMetric, "pullback"))),
    ("force", body(force=lambda self, q, g: self.pullback(q, g))),
    ("tangent", body(scaled(gm.InertiaMetric, "tangent"))),
    ("acceleration", body(negated(gm.InertiaMetric, "acceleration"))),
    ("force_rate", body(negated(gm.InertiaMetric, "force_rate"))),
    ("random_velocity", redrawn(lambda rng, shape: rng.standard_normal(3))),
    (LAW, spoilt("random_velocity", lambda v, *_: v * [1, 2, 3])),
    (LAW, body(scaled(gm.InertiaMetric, "random_velocity", 1.1))),
    (LAW, redrawn(lambda rng, shape: rng.uniform(-(3**0.5), 3**0.5, shape))),
    (LAW, redrawn(lambda rng, shape: np.broadcast_to(rng.standard_normal(3), shape))),
)
def test_wrong_metrics(name, wrong):
    assert name in failures(check_metric, wrong)


def test_a_reversible_drift_of_the_right_order_can_still_distort_volume():
    found = failures(check_metric, body(drift=stretched))
    assert found == {"volume under drift", "left invariance"}


class Directions(gm.HomogeneousSpace):
    def __init__(self):
        super().__init__(gm.SO(3), [[0, 0, 1]])

    def quotient_map(self, g):
        return g[..., :, 2]


class Twisted(Directions):
    """Its map changes along the fibre, but only after the constructor has looked."""

    twist = 0.0

    def quotient_map(self, g):
        return g[..., :, 2] + self.twist * g[..., :, 0]


def vertical(end, q, v, t):
    return end[0], end[1] + t * v[..., :1] * v[..., 1:2] * [0, 0, 1]


def raw_features(self, points):
    return {"": points}


def canonical_in_name_only():
    space = gm.Stiefel(3, 2, metric="euclidean")
    space._reduction = gm.Stiefel(3, 2, metric="canonical")._reduction
    return space


@cases(
    ("horizontality", distorted(Directions, "drift", vertical)()),
    ("horizontality", distorted(Directions, "force", lambda f, *_: f + 0.1)()),
    (
        "horizontality",
        distorted(Directions, "random_velocity", lambda v, *_: v[..., ::-1])(),
    ),
    ("K-invariance of quotient_map", misdeclared(Twisted(), twist=1e-3)),
    ("K-invariance of features", subclass(gm.Grassmann, features=raw_features)(3, 2)),
    ("lift", distorted(Directions, "lift", lambda g, x: g.swapaxes(-1, -2))()),
    ("NaN in quotient_map", distorted(Directions, "quotient_map", leaks_nan)()),
    ("pullback", scaled(Directions, "pullback")()),
    ("motion on the group", canonical_in_name_only()),
    ("motion on the group", scaled(gm.Sphere, "kinetic_energy")(2)),
    ("log_invariant_density", scaled(gm.SPD, "log_invariant_density")(2)),
    ("volume under drift", gm.Power(body(drift=stretched), 2)),
    ("reversibility of drift", gm.Product(x=gm.Sphere(1), y=body(drift=euler))),
)
def test_wrong_spaces(name, wrong):
    assert name in failures(check_space, wrong)


def test_features_that_only_summarise_a_point_are_no_failure():
    def height(self, points):
        return {"height": points[..., 2]}

    check_space(subclass(Directions, features=height)())


@pytest.mark.parametrize(
    ("check", "argument"),
    [(check_group, gm.SO), (check_metric, gm.SO(3)), (check_space, gm.SO(3))],
)
def test_the_wrong_kind_of_object_is_misuse(check, argument):
    with pytest.raises(gm.GeomechError, match="must be an instance of geomech"):
        check(argument)

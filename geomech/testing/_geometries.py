"""The contracts of metrics and of homogeneous spaces."""

from typing import Any, cast

import numpy as np

from geomech._core import tree
from geomech._core.arrays import Array, derivative, expand, matvec
from geomech._core.validation import Seed, as_generator
from geomech.metrics import LeftInvariantMetric
from geomech.spaces import HomogeneousSpace, Power, Product
from geomech.spaces._embedded import EmbeddedSpace, Lifted
from geomech.testing._calling import BATCH, check_calls
from geomech.testing._flows import STEP, check_flow, check_velocities
from geomech.testing._points import check_density, check_points, entries, noise_like
from geomech.testing._probe import Probe, repeated
from geomech.testing._report import (
    DIFFERENCES,
    Report,
    reporting,
    require_instance,
    same,
)


def check_metric(metric: LeftInvariantMetric, /, *, rng: Seed = 0) -> None:
    """Hold a metric's drift to the Euler-Arnold equation of its Gram matrix.

    The drift must be left-invariant and reversible, preserve volume and have its
    ``drift_order``; an exact one must be symplectic. It also checks batching, the
    Legendre map, forces and the law of random velocities. The group is taken on trust:
    run :func:`check_group` first.

    Parameters
    ----------
    metric : LeftInvariantMetric
        The metric.
    rng : int or numpy.random.Generator
        The source of the test inputs.

    Raises
    ------
    AssertionError
        Naming every property that failed, with its residual and likely cause.

    Examples
    --------
    >>> import geomech as gm
    >>> from geomech.testing import check_metric
    >>> check_metric(gm.InertiaMetric(gm.SO(3), [1, 2, 3]))
    """
    require_instance(metric, (LeftInvariantMetric,), "metric")
    generator = as_generator(rng)
    with reporting(metric) as report:
        probe = Probe(metric, generator)
        group, gram, q, v, w = metric.group, metric.gram, probe.q, probe.v, probe.w

        def ad_star(v: Array, w: Array) -> Array:
            lowered = matvec(group.ad(v).swapaxes(-1, -2), w @ gram)
            return np.asarray(lowered @ np.linalg.inv(gram))

        with report.holds("gram", "momentum and inner must use the matrix in gram."):
            same(metric.momentum(q, v), v @ gram)
            same(metric.inner(v, w), (v @ gram * w).sum(axis=-1))
        with report.holds("ad_star", "It is M^-1 ad(v)^T M w; check its sign."):
            same(metric.ad_star(v, w), ad_star(v, w), DIFFERENCES)
        _check_geometry(report, probe)
        with report.holds(
            "Euler-Arnold equation",
            "The drift must start with q' = q v and v' = +ad*_v v. Check the sign, and "
            "that a closed form holds for this inner product.",
        ):
            rate = derivative(lambda t: probe.place(group.translate(q, v, t)))
            same(probe.field(metric.drift, STEP), (rate, ad_star(v, v)), DIFFERENCES)
        with report.holds(
            "left invariance", "The drift must multiply q on the right, whatever q is."
        ):
            start = np.broadcast_to(group.identity, q.shape).copy()
            end, u = metric.drift(start, v.copy(), STEP)
            found = metric.drift(q.copy(), v.copy(), STEP)
            same(probe.state(*found), probe.state(group.product(q, end), u))
        with report.holds("geodesic", "It disagrees with the generic solver."):
            expected = LeftInvariantMetric(group, gram).geodesic(q, v, STEP)
            found_end = metric.geodesic(q, v.copy(), STEP)
            same(probe.place(found_end), probe.place(expected), DIFFERENCES)


def check_space(
    space: HomogeneousSpace | Product[Any] | Power[Any], /, *, rng: Seed = 0
) -> None:
    """Hold a space's points, metric and drift to each other and to the defaults.

    The drift must be reversible, preserve volume, have its ``drift_order`` and keep
    velocities horizontal. On a homogeneous space, the quotient map must be K-invariant
    and each closed form must agree with motion on the group. It also checks batching,
    projection, lifts, forces and the law of random velocities.

    Parameters
    ----------
    space : HomogeneousSpace, Product or Power
        The space. The cost grows with the cube of its dimension. A product or power is
        checked as a whole, so check a factor of your own by itself too.
    rng : int or numpy.random.Generator
        The source of the test inputs.

    Raises
    ------
    AssertionError
        Naming every property that failed, with its residual and likely cause.

    Examples
    --------
    >>> import geomech as gm
    >>> from geomech.testing import check_space
    >>> check_space(gm.Sphere(2))
    """
    require_instance(space, (HomogeneousSpace, Product, Power), "space")
    generator = as_generator(rng)
    with reporting(space) as report:
        probe = Probe(space, generator)
        check_points(report, space, probe.points, generator)
        with report.holds("lift", "point(lift(x)) must give x back."):
            same(space.point(probe.q), probe.points, DIFFERENCES)
        check_calls(report, "point", space.point, probe.q)
        _check_geometry(report, probe)
        if isinstance(space, HomogeneousSpace):
            _check_quotient(report, probe, space)
            _check_closed_forms(report, probe, space)


def _check_geometry(report: Report, probe: Probe) -> None:
    geometry, q, v, w = probe.geometry, probe.q, probe.v, probe.w
    gradient = noise_like(probe.points, probe.rng)
    for name in ("momentum", "velocity", "kinetic_energy", "to_tangent", "tangent"):
        check_calls(report, name, getattr(geometry, name), q, v)
    for name in ("pullback", "force"):
        check_calls(report, name, getattr(geometry, name), q, gradient)
    check_calls(report, "restore", geometry.restore, q)

    with report.holds("restore", "It must leave valid positions where they are."):
        same(geometry.restore(q), q)
    with report.holds(
        "Legendre map", "momentum must be symmetric and linear, and velocity undo it."
    ):
        lowered = geometry.momentum(q, v)
        same(geometry.velocity(q, lowered), v)
        same(probe.pair(lowered, w), probe.pair(geometry.momentum(q, w), v))
    with report.holds("kinetic_energy", "It is half of v . momentum(q, v)."):
        energy = probe.pair(geometry.momentum(q, v), v) / 2
        same(geometry.kinetic_energy(q, v), energy, scale=0.0)
    with report.holds(
        "pullback",
        "It must be the transpose of tangent. For complex entries the pairing is "
        "Re sum(conj(gradient) * tangent).",
    ):
        slope = (entries(gradient, 2) * entries(geometry.tangent(q, v), 2)).sum(axis=-1)
        same(probe.pair(geometry.pullback(q, gradient), v), slope, DIFFERENCES)
    with report.holds("force", "It is velocity(q, pullback(q, gradient))."):
        expected = geometry.velocity(q, geometry.pullback(q, gradient))
        same(geometry.force(q, gradient), expected)
    with report.holds(
        "tangent", "The drift must start to move the point at this rate."
    ):
        rate, points = geometry.tangent(q, v), geometry.point(q)
        straight = derivative(
            lambda t: entries(
                probe.space.features(
                    tree.map_leaves(lambda x, u: x + t * u, points, rate)
                ),
                2,
            )
        )
        same(probe.slope(probe.place, q, v), straight, DIFFERENCES)
    with report.holds(
        "acceleration", "The drift must start to change the velocity at this rate."
    ):
        same(
            geometry.acceleration(q, v),
            probe.field(geometry.drift, STEP)[1],
            DIFFERENCES,
        )
    with report.holds("force_rate", "It is the slope of force as only q moves."):
        slope = probe.slope(lambda moved: geometry.force(moved, gradient), q, v)
        same(geometry.force_rate(q, v, gradient), slope, DIFFERENCES)

    order = geometry.drift_order
    check_flow(
        report, "drift", probe, geometry.drift, STEP, order=order, symplectic=not order
    )
    with report.holds("conservation of T", "The drift must follow the kinetic energy."):
        start = geometry.kinetic_energy(q, v)
        slope = derivative(
            lambda t: geometry.kinetic_energy(*geometry.drift(q, v.copy(), t)) / start
        )
        same(slope, np.zeros(BATCH), DIFFERENCES)
    check_velocities(report, probe, geometry.random_velocity, geometry.momentum)


def _check_quotient(report: Report, probe: Probe, space: HomogeneousSpace) -> None:
    group, rng, q = space.group, probe.rng, probe.q
    g = group.random_start(BATCH, rng)
    check_calls(report, "quotient_map", space.quotient_map, g)
    with report.holds(
        "K-invariance of quotient_map",
        "g and g k must give one point, for every k generated by the subalgebra.",
    ):
        shifted = space.quotient_map(space._reduction.along_fibre(g, rng))
        same(space.features(shifted), space.features(space.quotient_map(g)))
    if not isinstance(space, EmbeddedSpace) and space.velocity_shape == (group.dim,):
        with report.holds(
            "horizontality",
            "Draws, forces and the drift must keep velocities in p, orthogonal to the "
            "subalgebra.",
        ):
            for v in (
                space.random_velocity(q, rng),
                space.force(q, noise_like(probe.points, rng)),
                space.drift(q.copy(), probe.v.copy(), STEP)[1],
            ):
                same(v @ space.inner_product @ space.complement.T @ space.complement, v)
    if space.needs_reference:
        frames = np.array(
            [
                space.tangent(repeated(q[i], space.dim), probe.orthonormal_basis(q[i]))
                for i in np.ndindex(BATCH)
            ]
        )
        check_density(
            report, space, probe.points, frames.reshape(*BATCH, -1, *space.shape)
        )


def _check_closed_forms(report: Report, probe: Probe, space: HomogeneousSpace) -> None:
    """One gradient gives matching velocities to the space and to its generic twin."""
    with report.holds(
        "motion on the group",
        "A closed form disagrees with the defaults that follow from the group, the "
        "subalgebra, the inner product and quotient_map.",
    ):
        twin = Lifted(cast(EmbeddedSpace, space))
        g = space.group.random_start(BATCH, probe.rng)
        points = twin.point(g)
        q, gradient = space.lift(points), noise_like(points, probe.rng)
        speed = np.linalg.norm(
            space.group.hat(twin.force(g, gradient)).reshape(6, -1), axis=-1
        )
        gradient = gradient / expand(speed.reshape(BATCH), gradient)
        v, u = space.force(q, gradient), twin.force(g, gradient)
        same(space.tangent(q, v), twin.tangent(g, u), DIFFERENCES)
        same(space.kinetic_energy(q, v), twin.kinetic_energy(g, u), DIFFERENCES)
        for _ in range(4):
            q, v = space.flow(q, v, STEP / 4, order=6)
            g, u = twin.flow(g, u, STEP / 4, order=6)
        same(space.features(space.point(q)), space.features(twin.point(g)), DIFFERENCES)

"""The symplectic structure, against canonical coordinates and exact motion."""

import numpy as np
import pytest
import scipy.linalg
from mechanics.systems import (
    Well,
    coordinates,
    gaussian,
    inertia,
    label,
    rates,
    solve,
    start,
)

import geomech as gm

METRICS = [inertia(g) for g in (gm.SO(3), gm.SU(2), gm.SE(2), gm.Affine(1))]
each_metric = pytest.mark.parametrize("metric", METRICS, ids=label)


def slope(function, size=1e-3):
    one, two = (function(k * size) - function(-k * size) for k in (1, 2))
    return (8 * one - two) / (12 * size)


def mixed(q, v):
    return np.sin(v[..., 0] * q[..., 0, 1].real) + v[..., -1] ** 2 * abs(q[..., 0, 0])


@each_metric
def test_the_four_pictures_agree(metric):
    phase, group = gm.PhaseSpace(metric), metric.group
    q, v = start(group, (3, 2))
    momentum = phase.legendre(v[::-1])
    tangent = phase.to_tangent_bundle(q, v)
    covector = phase.to_cotangent_bundle(q, momentum)
    assert np.allclose(tangent, q @ np.tensordot(v, group.basis, 1))
    assert np.allclose(momentum, v[::-1] @ metric.gram)
    pairing = (covector.conj() * tangent).real.sum(axis=(-2, -1))
    assert np.allclose(pairing, (momentum * v).sum(axis=-1))
    assert np.allclose(phase.from_tangent_bundle(q, tangent), v)
    assert np.allclose(phase.from_cotangent_bundle(q, covector), momentum)
    assert np.allclose(phase.inverse_legendre(momentum), v[::-1])


@each_metric
def test_the_form_is_dx_wedge_dp_in_an_exponential_chart(metric):
    group, dim = metric.group, metric.group.dim
    z = np.random.default_rng(0).standard_normal(2 * dim) / 2

    def state(z):
        x = np.tensordot(z[:dim], group.basis, 1)
        q = scipy.linalg.expm(x)
        turns = [scipy.linalg.expm_frechet(x, e)[1] for e in group.basis]
        frame = coordinates(group, np.linalg.inv(q) @ turns)
        return frame, np.linalg.solve(frame @ metric.gram, z[dim:])

    frame, v = state(z)
    lower = [slope(lambda t, e=e: state(z + t * e)[1]) for e in np.eye(2 * dim)]
    change = np.hstack([np.vstack([frame, 0 * frame]), lower])
    found = change @ gm.PhaseSpace(metric).symplectic_form(v) @ change.T
    assert np.abs(found - np.kron([[0, 1], [-1, 0]], np.eye(dim))).max() < 1e-9


@each_metric
def test_vector_fields_solve_their_defining_equation(metric):
    phase, (q, v) = gm.PhaseSpace(metric), start(metric.group, (2,))
    field = phase.vector_field(mixed, q, v)
    found = np.einsum("bi,bij->bj", field, phase.symplectic_form(v))
    along = [
        slope(lambda t, e=e: mixed(q @ scipy.linalg.expm(t * e), v))
        for e in metric.group.basis
    ]
    across = [slope(lambda t, e=e: mixed(q, v + t * e)) for e in np.eye(v.shape[1])]
    assert np.abs(found - np.transpose(along + across)).max() < 1e-9


@each_metric
def test_the_energy_generates_the_motion(metric):
    system, (q, v) = (
        gm.NaturalHamiltonian(metric, Well(metric.group)),
        start(metric.group),
    )
    phase = gm.PhaseSpace(metric)
    expected = np.append(v, rates(metric, system.potential, q, v)[1])
    assert np.abs(phase.vector_field(system.energy, q, v) - expected).max() < 1e-10
    change = slope(lambda t: mixed(*solve(metric, system.potential, q, v, t)))
    found = phase.poisson_bracket(mixed, system.energy)(q, v)
    assert found == pytest.approx(change, abs=1e-9)


@each_metric
def test_brackets_of_the_two_energies_match_nested_ones(metric):
    system = gm.NaturalHamiltonian(metric, Well(metric.group))
    bracket, (q, v) = gm.PhaseSpace(metric).poisson_bracket, start(metric.group, (2,))
    v[1] = 0
    kinetic, potential = system.kinetic_energy, lambda q, v: system.potential_energy(q)
    found = gm.poisson_brackets(system, q, v)
    expected = [
        bracket(potential, kinetic),
        bracket(potential, bracket(potential, kinetic)),
        bracket(kinetic, bracket(kinetic, potential)),
    ]
    for value, function in zip((found.VT, found.VVT, found.TTV), expected, strict=True):
        assert np.abs(value - function(q, v)).max() < 1e-8


def test_brackets_of_the_height_on_a_sphere():
    class Height(gm.Potential):
        def value(self, q):
            return q[..., 2]

        def gradient(self, q):
            return 0 * q + [0, 0, 1]

    system = gm.NaturalHamiltonian(gm.Sphere(2), Height())
    found = gm.poisson_brackets(system, [0.6, 0, 0.8], [-0.8, 2, 0.6])
    assert pytest.approx([0.6, 0.36, -4], abs=1e-10) == [found.VT, found.VVT, found.TTV]


@each_metric
def test_spatial_momentum_generates_left_translations(metric):
    phase, group = gm.PhaseSpace(metric), metric.group
    q, v = start(group)
    xi = gaussian(np.random.default_rng(4), gm.SO(2), group.dim)
    field = phase.vector_field(lambda q, v: phase.spatial_momentum(q, v) @ xi, q, v)
    turn = np.linalg.inv(q) @ np.tensordot(xi, group.basis, 1) @ q
    assert np.abs(field - np.append(coordinates(group, turn), 0 * v)).max() < 1e-10
    later = phase.spatial_momentum(*solve(metric, None, q, v, 1.0))
    assert np.abs(later - phase.spatial_momentum(q, v)).max() < 1e-11


def test_misuse_is_named():
    phase = gm.PhaseSpace(gm.SO(3))
    with pytest.raises(ValueError, match="leading axes"):
        phase.vector_field(lambda q, v: v.sum(), np.eye(3), np.ones(3))
    with pytest.raises(TypeError, match="two functions"):
        phase.poisson_bracket(mixed, 1.0)
    with pytest.raises(TypeError, match="left-invariant metric"):
        gm.PhaseSpace(gm.Sphere(2))

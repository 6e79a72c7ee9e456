"""Test systems, and reference mathematics that shares no code with geomech."""

import functools

import numpy as np
import scipy.linalg
import scipy.special
from scipy.integrate import solve_ivp

import geomech as gm

YOSHIDA = 1 / (2 - 2 ** (1 / 3))

INTEGRATORS = [
    gm.Leapfrog(),
    gm.Omelyan(),
    gm.Omelyan(lam=0.22, first="drift"),
    gm.BCSS(2),
    gm.BCSS(3),
    gm.Omelyan4(),
    gm.Splitting(
        kicks=[YOSHIDA, 1 - 2 * YOSHIDA, YOSHIDA],
        drifts=[YOSHIDA / 2, (1 - YOSHIDA) / 2, (1 - YOSHIDA) / 2, YOSHIDA / 2],
        order=4,
    ),
    gm.ForceGradient(),
    gm.ForceGradient(exact=True),
]


def label(thing):
    return repr(thing)[:40]


def dense(dim):
    """A Gram matrix with no zero entry and eigenvalues from one to about four."""
    root = np.random.default_rng(dim).standard_normal((dim, dim))
    return np.eye(dim) + root @ root.T / dim


def inertia(group):
    return gm.InertiaMetric(group, dense(group.dim))


def gaussian(rng, group, shape):
    values = rng.standard_normal(shape)
    return (
        values + 1j * rng.standard_normal(shape) if group.dtype == complex else values
    )


class Well(gm.Potential):
    """Re <A, q> + sum w |q|^2 / 2, with random A and w."""

    def __init__(self, space):
        rng = np.random.default_rng(1)
        self.linear = gaussian(rng, space, space.shape) / 2
        self.weights = rng.uniform(0.2, 1.0, space.shape)
        self.axes = tuple(range(-len(space.shape), 0))

    def value(self, q):
        terms = (self.linear.conj() * q).real + self.weights * abs(q) ** 2 / 2
        return terms.sum(axis=self.axes)

    def gradient(self, q):
        return self.linear + self.weights * q

    def hessian_vector(self, q, direction):
        return self.weights * direction


class Spread(gm.Potential):
    """tr(q^T S q) / 2, which depends only on the span of a frame."""

    def __init__(self, n):
        self.matrix = dense(n)

    def value(self, q):
        return (q * self.gradient(q)).sum(axis=(-2, -1)) / 2

    def gradient(self, q):
        return self.matrix @ q

    def hessian_vector(self, q, direction):
        return self.matrix @ direction


class Coupled(gm.Potential):
    """-a . R x + |x|^2 / 2, for a rotation R and a vector x."""

    axis = np.array([0.5, -1.0, 0.8])

    def value(self, q):
        x = q["x"]
        return ((x / 2 - self.axis @ q["rotation"]) * x).sum(axis=-1)

    def gradient(self, q):
        return {
            "rotation": -self.axis[:, None] * q["x"][..., None, :],
            "x": q["x"] - self.axis @ q["rotation"],
        }

    def hessian_vector(self, q, direction):
        return self.gradient(direction)


class Gravity(gm.Potential):
    """The height of a top's centre of mass, at ``centre`` in the body."""

    def __init__(self, centre):
        self.slope = np.outer([0.0, 0.0, 1.0], centre)

    def value(self, q):
        return q[..., 2, :] @ self.slope[2]

    def gradient(self, q):
        return self.slope + 0 * q


def start(group, size=()):
    """Points half a unit from the identity, with velocities of length one."""
    rng = np.random.default_rng(2)
    x, v = noise = rng.standard_normal((2, *size, group.dim))
    noise /= np.linalg.norm(noise, axis=-1, keepdims=True)
    return scipy.linalg.expm(np.tensordot(x / 2, group.basis, 1)), v


def coordinates(group, x):
    """The real combination of the basis that gives each matrix."""
    basis = group.basis.reshape(group.dim, -1)
    flat = x.reshape(*x.shape[:-2], -1)
    gram = (basis.conj() @ basis.T).real
    return (flat @ basis.conj().T).real @ np.linalg.inv(gram)


@functools.cache
def constants(group):
    """c[i, j, k], the k-th coordinate of the commutator of elements i and j."""
    products = group.basis[:, None] @ group.basis
    return coordinates(group, products - products.swapaxes(0, 1))


def rates(metric, potential, q, v):
    """The right side of Hamilton's equations for one state."""
    group, gram = metric.group, metric.gram
    torque = np.einsum("i,ijk,k->j", v, constants(group), gram @ v)
    if potential is not None:
        slopes = potential.gradient(q).conj() * (q @ group.basis)
        torque = torque - slopes.sum(axis=(1, 2)).real
    return q @ np.tensordot(v, group.basis, 1), np.linalg.solve(gram, torque)


def solve(metric, potential, q, v, time, forcing=None):
    """The exact motion, by a general ODE solver."""

    def unpack(y):
        return y[: q.size].reshape(q.shape), y[q.size :].real

    def field(t, y):
        turning, rate = rates(metric, potential, *unpack(y))
        if forcing is not None:
            rate = rate + np.linalg.solve(metric.gram, forcing(t, *unpack(y)))
        return np.append(turning, rate)

    found = solve_ivp(
        field, (0, time), np.append(q, v), method="DOP853", rtol=1e-13, atol=1e-14
    )
    return unpack(found.y[:, -1])


def off_centre(group, gram, centre):
    """The Gram matrix of a body on SE(n) whose centre of mass is at ``centre``."""
    shift = np.eye(group.n)
    shift[: len(centre), -1] = centre
    change = coordinates(group, np.linalg.inv(shift) @ group.basis @ shift)
    return change @ gram @ change.T


def blocks(*groups):
    """A direct product of matrix groups, as block-diagonal matrices."""
    zeros = [0 * group.identity for group in groups]
    return gm.MatrixLieGroup(
        [
            scipy.linalg.block_diag(*zeros[:i], x, *zeros[i + 1 :])
            for i, group in enumerate(groups)
            for x in group.basis
        ]
    )


def gap(first, second):
    return max(np.abs(a - b).max() for a, b in zip(first, second, strict=True))


def jacobian(group, step, q, v):
    """The derivative of a batched map of (q, v), in the left-invariant frame."""
    dim, size = group.dim, 1e-3
    shifts = size * np.array([1, -1, 2, -2, 0])[:, None, None] * np.eye(2 * dim)
    turns = scipy.linalg.expm(np.tensordot(shifts[..., :dim], group.basis, 1))
    moved, u = step(q @ turns, v + shifts[..., dim:])
    weights = np.array([8, -8, -1, 1, 0]) / (12 * size)
    along = np.linalg.inv(moved[4]) @ np.tensordot(weights, moved, 1)
    return np.hstack([coordinates(group, along), np.tensordot(weights, u, 1)]).T, u[
        4, 0
    ]


def form(metric, v):
    """The matrix of -d(mu_i theta^i)."""
    gram = metric.gram
    return np.block([[constants(metric.group) @ gram @ v, gram], [-gram, 0 * gram]])


def distortions(metric, step, q, v):
    """How far a map is from preserving volume, and from preserving the form."""
    matrix, u = jacobian(metric.group, step, q, v)
    change = matrix.T @ form(metric, u) @ matrix - form(metric, v)
    return abs(np.linalg.det(matrix) - 1), np.abs(change).max()


def advance(integrator, hamiltonian, q, v, step_size, steps):
    end = integrator.integrate(hamiltonian, gm.State(q, v), step_size, steps)
    return end.position, end.velocity


class VectorAffine(gm.LieGroup):
    """The group ax + b as pairs (log a, b), which is not a matrix group."""

    def __init__(self):
        super().__init__(dim=2, shape=(2,))

    def product(self, a, b, /):
        shift = a[..., 1] + np.exp(a[..., 0]) * b[..., 1]
        return np.stack([a[..., 0] + b[..., 0], shift], axis=-1)

    def inverse(self, q, /):
        return np.stack([-q[..., 0], -q[..., 1] * np.exp(-q[..., 0])], axis=-1)

    def exp(self, v, /):
        return np.stack([v[..., 0], v[..., 1] * scipy.special.exprel(v[..., 0])], -1)

    def log(self, q, /):
        return np.stack([q[..., 0], q[..., 1] / scipy.special.exprel(q[..., 0])], -1)

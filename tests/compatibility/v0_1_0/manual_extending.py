"""The code of extending.md, as release 0.1.0 printed it."""

import numpy as np

import geomech as gm
from geomech import testing

class Similarity(gm.MatrixLieGroup):
    """Scalings, rotations and shifts of the plane."""

    def __init__(self):
        basis = np.zeros((4, 3, 3))
        basis[0, :2, :2] = [[1, 0], [0, 1]]
        basis[1, :2, :2] = [[0, -1], [1, 0]]
        basis[2, 0, 2] = basis[3, 1, 2] = 1
        super().__init__(basis)


def log_density(q):
    area = q[..., 0, 0] ** 2 + q[..., 1, 0] ** 2
    return 2 * np.log(area) - 10 * ((q - np.eye(3)) ** 2).sum(axis=(-2, -1))


options = {"vectorized": True, "chains": 16, "warmup": 200, "draws": 500, "rng": 0}
result = gm.sample(Similarity(), log_density, **options)
assert np.allclose(result.draws.mean(axis=(0, 1)), np.eye(3), atol=0.02)
testing.check_group(Similarity())

class Quaternions(gm.LieGroup):
    """Unit quaternions (w, x, y, z)."""

    def __init__(self):
        super().__init__(dim=3, shape=(4,))

    def product(self, a, b):
        (s, u), (t, v) = np.split(a, [1], axis=-1), np.split(b, [1], axis=-1)
        scalar = s * t - (u * v).sum(axis=-1, keepdims=True)
        return np.concatenate([scalar, s * v + t * u + np.cross(u, v)], axis=-1)

    def inverse(self, q):
        return q * [1, -1, -1, -1]

    def exp(self, v):
        angle = np.linalg.norm(v, axis=-1, keepdims=True)
        return np.concatenate([np.cos(angle), np.sinc(angle / np.pi) * v], axis=-1)

    def log(self, q):
        sine = np.linalg.norm(q[..., 1:], axis=-1, keepdims=True)
        return q[..., 1:] / np.sinc(np.arctan2(sine, q[..., :1]) / np.pi)


testing.check_group(Quaternions())

class ComplexProjective(gm.HomogeneousSpace):
    """The complex lines in n + 1 dimensions, as projectors."""

    def __init__(self, n):
        group = gm.SU(n + 1)
        super().__init__(group, [x for x in group.basis if not x[0, 1:].any()])

    def quotient_map(self, g):
        return g[..., :, :1] * g[..., None, :, 0].conj()


def weight(p):
    return p[..., 0, 0].real


def gradient(p):
    return np.broadcast_to(np.diag([3.0, 0, 0]), p.shape)


lines = ComplexProjective(2)
result = gm.sample(lines, lambda p: 3 * weight(p), gradient=gradient, **options)
assert result.draws.shape == (16, 500, 3, 3)
assert abs(weight(result.draws).mean() - 0.5198) < 0.02  # Beta(1, 2) times exp(3 x)
testing.check_space(lines)

class SymmetricTop(gm.LeftInvariantMetric):
    """A rigid body with the moments of inertia (1, 1, axial)."""

    drift_order = None

    def __init__(self, axial):
        super().__init__(gm.SO(3), [1, 1, axial])

    def drift(self, q, v, t):
        momentum = self.momentum(q, v)
        spin = self.group.exp(t * (v - momentum))
        q = self.group.translate(q, momentum, t) @ spin
        return q, (v[..., None, :] @ spin)[..., 0, :]


testing.check_metric(SymmetricTop(0.4))

class Alignment(gm.Potential):
    """The squared distance of rotated landmarks from their observed places."""

    def __init__(self, landmarks, observed):
        self.landmarks, self.observed = landmarks, observed

    def value(self, q):
        return ((q @ self.landmarks - self.observed) ** 2).sum(axis=(-2, -1)) / 2

    def gradient(self, q):
        return (q @ self.landmarks - self.observed) @ self.landmarks.T


alignment = Alignment(*np.random.default_rng(0).standard_normal((2, 3, 5)))
testing.check_potential(alignment, gm.SO(3))

class Anharmonic(gm.Hamiltonian):
    """H = (v^2 + q^2) / 2 + log cosh q in each of n coordinates."""

    def __init__(self, n):
        super().__init__(gm.Euclidean(n))

    def potential_energy(self, q):
        return np.logaddexp(q, -q).sum(axis=-1)

    def force(self, q):
        return np.tanh(q)

    def kinetic_energy(self, q, v):
        return (v**2 + q**2).sum(axis=-1) / 2

    def drift(self, q, v, t, *, order=2):
        return q * np.cos(t) + v * np.sin(t), v * np.cos(t) - q * np.sin(t)


result = gm.Sampler(Anharmonic(2)).run(**options)
assert abs((result.draws**2).mean() - 0.5918) < 0.05
testing.check_hamiltonian(Anharmonic(2))

class Suzuki(gm.SymplecticIntegrator):
    """Five steps of an inner scheme, the middle one backwards."""

    order = 4

    def __init__(self, inner):
        self.inner, self.cost = inner, 5 * inner.cost

    def __repr__(self):
        return f"Suzuki({self.inner!r})"

    def step(self, hamiltonian, state, step_size):
        a = 1 / (4 - 4 ** (1 / 3))
        for share in (a, a, 1 - 4 * a, a, a):
            state = self.inner.step(hamiltonian, state, share * step_size)
        return state


testing.check_integrator(Suzuki(gm.Leapfrog()))

"""The code of getting-started.md, as release 0.1.0 printed it."""

import numpy as np
import geomech as gm

F = np.diag([8.0, 4.0, 2.0])
result = gm.sample(gm.SO(3), lambda R: np.sum(F * R), gradient=lambda R: F, rng=0)
print(result.summary())

assert result.draws.shape == (4, 1000, 3, 3)
assert gm.SO(3).contains(result.mean())
angles = np.linalg.norm(gm.SO(3).log(result.draws), axis=-1)
print(f"The mean angle of rotation is {np.degrees(angles.mean()):.0f} degrees")

import autograd.numpy as anp

result = gm.sample(
    gm.Sphere(2),
    lambda x: 5 * anp.tanh(x[:, 2]),
    autodiff="autograd",
    vectorized=True,  # see below
    rng=0,
)

result = gm.sample(
    gm.SO(3),
    lambda R: np.sum(F * R, axis=(1, 2)),
    gradient=lambda R: np.broadcast_to(F, R.shape),
    vectorized=True,
    chains=32,
    rng=0,
)

data = np.random.default_rng(0).normal([0.6, 0.0, 0.8], 0.5, size=(40, 3))


def log_posterior(point):
    residuals, (precision,) = data - point["direction"], point["precision"]
    misfit = np.sum(residuals**2) / 2 + 1  # the 1 is an exponential prior
    return data.size / 2 * np.log(precision) - precision * misfit, {
        "direction": precision * residuals.sum(axis=0),
        "precision": np.array([data.size / 2 / precision - misfit]),
    }


space = gm.Product(direction=gm.Sphere(2), precision=gm.Positive(1))
result = gm.sample(space, log_posterior, gradient=True, reference="lebesgue", rng=0)
assert result.draws["direction"].shape == (4, 1000, 3)

from geomech import plotting

ax = plotting.sphere(result.draws["direction"], label="posterior")
plotting.sphere([0.6, 0.0, 0.8], color="black", label="truth", ax=ax)
ax.legend()

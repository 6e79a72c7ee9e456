"""The code of targets.md, as release 0.1.0 printed it."""

import numpy as np

import geomech as gm

result = gm.sample(gm.Sphere(2), gm.VonMisesFisher([0, 0, 1], 10), rng=0)
assert abs(result.draws[..., 2].mean() - 0.9) < 0.01

target = gm.MatrixBinghamVonMisesFisher([8, 6, 0, 0], [1, 1])
planes = gm.sample(gm.Grassmann(4, 2), target, rng=0)

prior = gm.RiemannianNormal(gm.SPD(2), np.eye(2), 1.0)
data = np.random.default_rng(0).normal(size=(50, 2)) * [1, 3]
scatter = data.T @ data


def log_posterior(s):
    log_det, precision = np.linalg.slogdet(s)[1], np.linalg.inv(s)
    fit = len(data) * log_det + (precision * scatter).sum(axis=(-2, -1))
    return -fit / 2 - prior.value(s)


def gradient(s):
    precision = np.linalg.inv(s)
    fit = len(data) * precision - precision @ scatter @ precision
    return -fit / 2 - prior.gradient(s)


covariance = gm.sample(
    gm.SPD(2),
    log_posterior,
    gradient=gradient,
    vectorized=True,
    reference=prior.reference,
    rng=0,
).mean()

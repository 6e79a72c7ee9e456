"""The code of conventions.md, as release 0.1.0 printed it."""

import numpy as np

import geomech as gm

inertia, v = np.array([1.0, 2.0, 4.0]), np.array([1.0, 2.0, 3.0])
metric = gm.InertiaMetric(gm.SO(3), inertia)
assert np.allclose(inertia * metric.ad_star(v, v), np.cross(inertia * v, v))

group = gm.SU(2)
u, q = group.random_uniform(2, rng=0)
slopes = [np.trace(u @ q @ xi).real for xi in group.basis]
assert np.allclose(group.pullback(q, u.conj().T), slopes)

for reference, mean in [("lebesgue", 5), ("invariant", 4)]:
    result = gm.sample(
        gm.Positive(1),
        lambda x: (4 * np.log(x) - x)[:, 0],
        gradient=lambda x: 4 / x - 1,
        vectorized=True,
        reference=reference,
        rng=0,
    )
    x = result.draws[..., 0]
    assert abs(x.mean() - mean) < 0.3
    assert np.allclose(result.stats["lp"], 4 * np.log(x) - x)

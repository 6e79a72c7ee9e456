"""The code of index.md, as release 0.1.0 printed it."""

import numpy as np

import geomech as gm

result = gm.sample(
    gm.SO(3), lambda R: 5 * np.trace(R), gradient=lambda R: 5 * np.eye(3), rng=0
)
print(result.summary())

body = gm.NaturalHamiltonian(gm.InertiaMetric(gm.SO(3), [1, 2, 3]))
path = gm.simulate(body, np.eye(3), [0.1, 1, 0], step_size=0.01, steps=1000)

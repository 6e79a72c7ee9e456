"""The code of README.md, as release 0.1.0 printed it."""

import numpy as np
import geomech as gm

F = np.diag([8.0, 4.0, 2.0])
result = gm.sample(gm.SO(3), lambda R: np.sum(F * R), gradient=lambda R: F, rng=0)
print(result.summary())  # result.draws has shape (4, 1000, 3, 3)

"""The code of diagnosing.md, as release 0.1.0 printed it."""

import geomech as gm
import numpy as np

result = gm.sample(gm.SO(3), np.trace, gradient=lambda R: np.eye(3), rng=0)
summary = result.summary(max_rows=None)
print(summary.names[summary.ess_bulk.argmin()], summary.r_hat.max())
data = result.to_arviz()  # for arviz.plot_trace, arviz.plot_rank and the rest

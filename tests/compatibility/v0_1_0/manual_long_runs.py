"""The code of long-runs.md, as release 0.1.0 printed it."""

import geomech as gm
import numpy as np

run = {
    "space": gm.SO(3),
    "target": lambda R: 3 * np.trace(R),
    "gradient": lambda R: 3 * np.eye(3),
    "rng": 0,
}
result = gm.sample(**run, observables={"trace": np.trace}, keep_draws=False, thin=2)
print(result.observables["trace"].mean(), result.last.shape)

first = gm.sample(**run, checkpoint="run.checkpoint", draws=500)
longer = gm.sample(**run, checkpoint="run.checkpoint", draws=800)  # makes 300 more
assert np.array_equal(longer.draws[:, :500], first.draws)

try:
    result = gm.sample(**run)
except gm.Interrupted as stopped:
    result = stopped.result

result.save("result.nc")
again = gm.load("result.nc")  # arviz.from_netcdf opens it too

from concurrent.futures import ThreadPoolExecutor

with ThreadPoolExecutor(2) as threads:
    spread = gm.sample(**run, executor=threads, batch_size=2)
assert np.array_equal(spread.draws, gm.sample(**run, batch_size=2).draws)

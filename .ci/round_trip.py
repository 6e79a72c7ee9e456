"""Resume a checkpoint, then save, load and convert its result."""

import numpy as np

import geomech as gm

run = {
    "space": gm.SU(2),
    "target": lambda q: 2 * np.trace(q).real,
    "gradient": lambda q: 2 * np.eye(2),
    "rng": 0,
}
gm.sample(**run, checkpoint="run.checkpoint", draws=500)
resumed = gm.sample(**run, checkpoint="run.checkpoint", progress=True)
np.testing.assert_array_equal(resumed.draws, gm.sample(**run).draws)

resumed.save("result.nc")
loaded = gm.load("result.nc")
np.testing.assert_array_equal(loaded.draws, resumed.draws)
np.testing.assert_equal(loaded.stats, resumed.stats)
assert loaded.to_arviz()["posterior"]["q"].shape == (4, 1000, 2, 2, 2)
assert gm.load("result-1.nc").draws["link"].shape == (2, 4, 2, 2)

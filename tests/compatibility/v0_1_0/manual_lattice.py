"""The code of lattice.md, as release 0.1.0 printed it."""

import geomech as gm

action = gm.lattice.WilsonAction(gm.SU(2), (4, 4, 6), beta=4.0)
result = gm.sample(
    action.space,
    action,
    init=action.cold_start(),
    observables={"plaquette": action.plaquette},
    keep_draws=False,
    chains=2,
    warmup=100,
    draws=500,
    rng=0,
)
print(result.summary())
print(action.wilson_loop(result.last, 2, 2), action.polyakov_loop(result.last))

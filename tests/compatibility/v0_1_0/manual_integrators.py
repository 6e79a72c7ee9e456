"""The code of integrators.md, as release 0.1.0 printed it."""

import numpy as np
import geomech as gm

position_verlet = gm.Splitting(kicks=[1.0], drifts=[0.5, 0.5])
assert position_verlet.cost == 1

system = gm.NaturalHamiltonian(gm.SO(3), gm.MatrixFisher(np.diag([1.0, 2.0, 3.0])))
path = gm.simulate(system, np.eye(3), [1.0, 0.5, -1.0], step_size=0.02, steps=100)
shadow = gm.Leapfrog().shadow_energy(
    system, path.positions, path.velocities, step_size=0.02
)
assert np.ptp(shadow) < np.ptp(path.energies) / 100

"""
The orders of the integrators
=============================

Halving the step divides the energy error by four for a scheme of order two, and by
sixteen for one of order four. We measure that on ``SL(2)``, whose Euler-Arnold term
does not vanish, and then compare the schemes at equal cost.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np

import geomech as gm


class Well(gm.Potential):
    centre = np.array([[2.0, 1.0], [0.0, 0.5]])

    def value(self, q):
        return ((q - self.centre) ** 2).sum(axis=(-2, -1)) / 2

    def gradient(self, q):
        return q - self.centre


system = gm.NaturalHamiltonian(gm.CartanMetric(gm.SL(2)), Well())
duration, counts = 2.0, 2 ** np.arange(3, 9)
integrators = {
    "Leapfrog": gm.Leapfrog(),
    "Omelyan": gm.Omelyan(),
    "BCSS(3)": gm.BCSS(3),
    "ForceGradient": gm.ForceGradient(),
    "Omelyan4": gm.Omelyan4(),
}


def largest_error(integrator, steps):
    path = gm.simulate(
        system,
        np.eye(2),
        [0.5, -1.0, 0.3],
        step_size=duration / steps,
        steps=steps,
        integrator=integrator,
    )
    return np.abs(path.energies - path.energies[0]).max()


figure, (left, right) = plt.subplots(
    1, 2, sharey=True, figsize=(9, 4.4), layout="constrained"
)
for name, integrator in integrators.items():
    errors = [largest_error(integrator, steps) for steps in counts]
    order = np.log2(errors[-2] / errors[-1])
    print(f"{name:14} declared order {integrator.order}, measured {order:.2f}")
    left.loglog(duration / counts, errors, "o-", label=name)
    right.loglog(integrator.cost * counts, errors, "o-")
left.set(title="By step size", xlabel="step size", ylabel="largest energy error")
right.set(title="By cost", xlabel="gradients")
figure.legend(loc="outside lower center", ncols=5, frameon=False)
plt.show()

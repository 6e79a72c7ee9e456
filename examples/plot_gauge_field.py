r"""
An SU(2) gauge field
====================

A lattice gauge field is one group element on every link. In two dimensions the theory
can be solved, so we can hold the sampler to exact values. On a large lattice the mean
plaquette is :math:`w = I_2(\beta) / I_1(\beta)`, and a Wilson loop of area :math:`A`
has the mean :math:`w^A`.
"""

# %%
# The runs
# --------
# We record the loops and drop the fields, which on a large lattice fill the memory.
import matplotlib.pyplot as plt
import numpy as np
from scipy.special import iv

import geomech as gm

sides = np.array([(1, 1), (1, 2), (1, 3), (2, 2), (2, 3)])
areas = sides.prod(axis=1)


def run(beta):
    action = gm.lattice.WilsonAction(gm.SU(2), (8, 8), beta=beta)

    def loops(links):
        each = [action.wilson_loop(links, r, t, plane=(0, 1)) for r, t in sides]
        return np.stack(each, axis=-1)

    return gm.sample(
        action.space,
        action,
        observables={"loop": loops},
        vectorized=True,
        keep_draws=False,
        warmup=300,
        rng=0,
    )


results = {beta: run(beta) for beta in (2.0, 4.0)}
print(results[4.0].summary())

# %%
# The area law
# ------------
# The bars are two Monte Carlo standard errors; most are smaller than their dots.
figure, ax = plt.subplots(figsize=(7, 4.4), layout="constrained")
for beta, result in results.items():
    summary = result.summary()
    rows = [name.startswith("loop") for name in summary.names]
    mean, error = summary.mean[rows], 2 * summary.mcse[rows]
    ax.errorbar(areas, mean, error, fmt="o", capsize=3, label=rf"$\beta = {beta:g}$")
exact = np.array([iv(2, beta) / iv(1, beta) for beta in results]) ** areas[:, None]
ax.plot(areas, exact, color="0.5", linewidth=1, zorder=1, label=["exact", None])
ax.set(title="Wilson loops", xlabel="area", ylabel="mean", yscale="log")
ax.legend()
plt.show()

"""What a thousandfold spread of scales along oblique axes costs, with no tuning.

Usage: python benchmarks/anisotropy.py

The target is Gaussian in the coordinates of the rotation's logarithm, and on SE(3)
the translation. Chains start at random. Each cell is the effective draws per gradient
of the slowest whitened coordinate or its square, as a share of the isotropic case's,
with a "!" if the run warned. Trajectories are capped at 32 steps to keep bad cells
quick.
"""

import warnings

import numpy as np
from arviz_stats.base import array_stats
from scipy.spatial.transform import Rotation

import geomech as gm

SO3 = gm.SO(3)


def coordinates(q):
    turn = Rotation.from_matrix(q[:, :3, :3]).as_rotvec()
    return np.hstack([turn, q[:, :3, 3]]) if q.shape[1] == 4 else turn


def efficiency(group, spreads, kernel, seed):
    whiten = gm.SO(group.dim).random_uniform(rng=seed) / spreads

    def target(q):
        x = coordinates(q)
        z = x @ whiten
        slope = -z @ whiten.T
        # Through the transposed inverse of the right Jacobian of exp.
        angle = np.linalg.norm(x[:, :3], axis=1, keepdims=True) + 1e-30
        once = np.cross(x[:, :3], slope[:, :3])
        bend = (1 - angle / 2 / np.tan(angle / 2)) / angle**2
        torque = slope[:, :3] - once / 2 + bend * np.cross(x[:, :3], once)
        gradient = np.zeros_like(q)
        gradient[:, :3, :3] = q[:, :3, :3] @ SO3.hat(torque) / 2
        if group.dim == 6:
            gradient[:, :3, 3] = slope[:, 3:]
        return -(z**2).sum(axis=1) / 2, gradient

    options = {"gradient": True, "vectorized": True, "rng": seed, "progress": False}
    result = gm.sample(group, target, kernel=kernel, **options)
    z = np.array([coordinates(chain) for chain in result.draws]) @ whiten
    ess = array_stats.ess(np.dstack([z, z**2]), chain_axis=0, draw_axis=1).min()
    return ess / result.stats["n_gradients"].sum(), bool(result.warnings)


def cell(group, spreads):
    found, warned = efficiency(group, spreads, gm.HMC(max_steps=32), 0)
    return found, "!" * warned


def main():
    warnings.simplefilter("ignore", gm.SamplingWarning)
    print("| Group | Spreads | One wide axis | Evenly spread | One narrow axis |")
    for group, widths in ((SO3, (1e-3, 1e-2, 1e-1)), (gm.SE(3), (1e-3, 1e-2))):
        even, first = np.linspace(0, 1, group.dim), np.arange(group.dim) == 0
        isotropic = cell(group, np.full(group.dim, 0.01))[0]
        for widest in widths:
            cells = [
                cell(group, widest * 1e-3**narrow) for narrow in (~first, even, first)
            ]
            shares = " | ".join(f"{x / isotropic:.2f}{flag}" for x, flag in cells)
            print(
                f"| {group} | {widest / 1000:g} to {widest:g} | {shares} |", flush=True
            )


if __name__ == "__main__":
    main()

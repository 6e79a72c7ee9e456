"""The modes of three pose graphs from their odometry, with every pose's covariance.

Run ``python benchmarks/modes.py FOLDER [NAME ...]``. The folder holds CSAIL.g2o,
intel.g2o and smallGrid3D.g2o, from the data of github.com/david-m-rosen/SE-Sync. It
fails if a cost is not the known optimum, or if the covariances take the memory of a
dense matrix.
"""

import argparse
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
from pose_graph import posterior, read_g2o

import geomech as gm

COSTS = {"CSAIL": 31.704, "intel": 52.348, "smallGrid3D": 1025.398}


def report(path, expected):
    """Print one row, and say whether it is right."""
    space, target, odometry = posterior(read_g2o(path))
    sizes = []

    def counted(poses):
        sizes.append(len(poses))
        return target(poses)

    began = time.perf_counter()
    mode = gm.optimize(space, counted, gradient=True, vectorized=True, init=odometry)
    found = time.perf_counter()
    blocks = mode.covariance()
    ended = time.perf_counter()
    tracemalloc.start()
    mode.covariance()
    share = tracemalloc.get_traced_memory()[1] / (8 * space.dim**2)
    tracemalloc.stop()
    cost, axes = -2 * mode.lp, odometry.shape[-1] - 1
    widest = np.sqrt(np.diagonal(blocks, axis1=1, axis2=2)[:, -axes:].max())
    print(
        f"| {path.stem} | {len(blocks)} | {cost:.4f} | {sum(sizes)} | "
        f"{found - began:.2f} | {ended - found:.2f} | {share:.1%} | {widest:.3f} |"
    )
    is_definite = np.linalg.eigvalsh(blocks).min() > 0
    return abs(cost - expected) < 1e-3 and share < 1 and is_definite


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=list(COSTS))
    given = parser.parse_args()
    print(
        "| Graph | Poses | Cost | Evaluations | Mode, s | Covariances, s "
        "| Their memory, of a dense matrix | Widest sd of a position |"
    )
    print("|---" + "|--:" * 7 + "|")
    right = [report(given.folder / f"{name}.g2o", COSTS[name]) for name in given.names]
    return 0 if all(right) else 1


if __name__ == "__main__":
    sys.exit(main())

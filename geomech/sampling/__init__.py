"""The front doors, with their options, starts, batches, executors and checkpoints."""

from geomech.results._result import Interrupted, Result, load
from geomech.results._summary import Summary
from geomech.sampling._anneal import anneal
from geomech.sampling._optimize import Mode, optimize
from geomech.sampling._sample import sample
from geomech.sampling._sampler import Sampler
from geomech.transitions._hmc import HMC
from geomech.transitions._nuts import NUTS

__all__ = [
    "HMC",
    "NUTS",
    "Interrupted",
    "Mode",
    "Result",
    "Sampler",
    "Summary",
    "anneal",
    "load",
    "optimize",
    "sample",
]

"""Markov chain Monte Carlo: kernels, warm-up, results and long runs."""

from geomech.sampling._hmc import HMC
from geomech.sampling._nuts import NUTS
from geomech.sampling._result import Interrupted, Result, load
from geomech.sampling._sample import sample
from geomech.sampling._sampler import Sampler
from geomech.sampling._summary import Summary

__all__ = [
    "HMC",
    "NUTS",
    "Interrupted",
    "Result",
    "Sampler",
    "Summary",
    "load",
    "sample",
]

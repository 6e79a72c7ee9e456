"""Markov kernels: HMC and NUTS."""

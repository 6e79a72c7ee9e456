"""Stretches of whole iterations as one XLA program, for densities written in JAX.

Only ``_runner`` and ``_obstacles`` may be imported without JAX.
"""

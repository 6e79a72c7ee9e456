"""Traceable twins of the numba leaves: plain functions of JAX arrays.

JAX is an extra, so other layers import these modules only when they need them. Like
the kernels, the functions here check nothing.
"""

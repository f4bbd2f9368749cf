"""Compiling with numba: what is cached where, and how compiled pieces call each other."""

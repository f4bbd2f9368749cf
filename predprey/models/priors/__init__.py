"""Priors as plain data, their checks, and the PyMC distributions that they stand for."""

"""Bayesian inference and forecasts for predator-prey populations."""

__version__ = "0.1.0"

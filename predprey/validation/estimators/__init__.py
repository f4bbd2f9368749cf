"""The papers' classical estimators. None needs MCMC or imports PyMC."""

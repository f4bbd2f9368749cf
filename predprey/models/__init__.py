"""The PyMC models, their priors, likelihood kernels and simulators.

Nothing is imported here, so that simulators and kernels can be used without loading PyMC.
"""

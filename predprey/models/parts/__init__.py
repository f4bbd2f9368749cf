"""The parts of a model of counts: dynamics, noise and an observation law.

Each is written once, forwards, for any number of species. The likelihood, its gradient, the
residuals, the smoother's record and the simulator are all traced from them.
"""

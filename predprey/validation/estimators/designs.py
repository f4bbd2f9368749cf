"""The simulation designs under which the papers' claims are measured. Each is a function of a seed.

A seed always gives the same series, so any other method can be run on the very same replicates.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from predprey.arrays import Floats
from predprey.data.tables.series import Series
from predprey.dynamics.lookup import get_system
from predprey.errors import check_count
from predprey.validation.estimators.closed_curve.noise import Noise, check_noise, simulate_errors
from predprey.validation.estimators.common import Seed, check_between, generator


@dataclass(frozen=True, eq=False)
class Simulation:
    """A solution counted at times 0, 1, 2, ..., with stationary Ornstein-Uhlenbeck log errors.

    Call it with a seed for a series. Vary a setting with `dataclasses.replace`.
    """

    system: str
    parameters: dict[str, float]
    initial_state: tuple[float, float]
    counts: int
    sigma: float
    phi: float = 0.0
    rho: float = 0.0

    def __post_init__(self) -> None:
        check_count("counts", self.counts, 2)
        check_noise(self.sigma, self.phi, self.rho)

    @cached_property
    def solution(self) -> Floats:
        """The populations without error, shape (time, species)."""
        time = np.arange(self.counts)
        return get_system(self.system).solve(self.parameters, self.initial_state, time)

    def __call__(self, seed: Seed) -> Series:
        noise = Noise(*map(np.asarray, (self.sigma, self.phi, self.rho)))
        errors = simulate_errors(noise, np.ones(self.counts - 1), 1, generator(seed))[0]
        prey, predator = (self.solution * np.exp(errors)).T.copy()
        return Series(np.arange(self.counts, dtype=float), prey, predator)


def umpu_design(counts: int = 64, theta: float = 1.0) -> Simulation:
    """A cycle of about ten counts, like hare and lynx, with conversion efficiency `theta`.

    The default lies on the boundary of θ ≤ 1. Any other θ only rescales the prey (assumption C3).
    """
    check_between("theta", theta)
    rates = {"alpha": 0.55, "beta": 0.025, "gamma": 0.025 * theta, "delta": 0.8}
    return Simulation("lotka-volterra", rates, (34 / theta, 6.0), counts, sigma=0.2, phi=0.5)


def thesis_design(variance: float = 0.01) -> Simulation:
    """Section 4.1 of the isocline thesis: Holling's system on its way to a limit cycle.

    The thesis finds extrema with `window=7`, and takes the cycle as `settled` from time 1000.
    """
    check_between("variance", variance)
    rates = {"alpha": 0.1, "K": 250.0, "beta": 0.05, "w": 40.0, "gamma": 0.7, "delta": 0.5}
    return Simulation("holling", rates, (200.0, 50.0), 2000, sigma=math.sqrt(variance))

"""The uniformly most powerful unbiased (UMPU) test of the conversion efficiency θ = γ/β.

The curves ξ = γx and υ = βy depend on neither γ nor β. So the log counts minus log ξ and log υ
have means −log γ and −log β, and a test of θ is a z-test of the difference between two means. From
Nkurunziza and Ahmed, "Testing conversion efficiency for some cyclic predator-prey populations".
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from predprey.arrays import TAILS, Floats
from predprey.data.tables.series import Series
from predprey.dynamics.lookup import get_system
from predprey.errors import InputError, check_count
from predprey.validation.estimators.closed_curve.noise import check_noise, mean_weights
from predprey.validation.estimators.common import Estimate, check_between, paired_logs


@dataclass(frozen=True)
class Nuisance:
    """Everything but γ and β.

    `scaled_start` is (γx, βy) at the series' first time, the paper's (u₀, v₀). `phi` is the
    errors' correlation at the series' median spacing.
    """

    alpha: float
    delta: float
    scaled_start: tuple[float, float]
    sigma: float
    phi: float = 0.0
    rho: float = 0.0

    def __post_init__(self) -> None:
        if np.shape(self.scaled_start) != (2,):
            raise InputError("scaled_start must be two numbers: gamma * prey, beta * predator.")
        for value in self.scaled_start:
            check_between("scaled_start", value)
        check_between("alpha", self.alpha)
        check_between("delta", self.delta)
        check_noise(self.sigma, self.phi, self.rho)

    @classmethod
    def from_parameters(
        cls,
        parameters: Mapping[str, float],
        initial_state: ArrayLike,
        sigma: float,
        phi: float = 0.0,
        rho: float = 0.0,
    ) -> Self:
        """From the four rates and the populations at the series' first time."""
        alpha, beta, gamma, delta = get_system("lotka-volterra").vector(parameters).tolist()
        if np.shape(initial_state) != (2,):
            raise InputError("The initial state must be two positive numbers: prey, predator.")
        prey, predator = np.asarray(initial_state, float).tolist()
        return cls(alpha, delta, (gamma * prey, beta * predator), sigma, phi, rho)

    def scaled_orbit(self, time: ArrayLike) -> Floats:
        """(ξ, υ) of (2.6), shape (time, species), from `time[0]`. Populations are ξ/γ and υ/β."""
        rates = {"alpha": self.alpha, "beta": 1.0, "gamma": 1.0, "delta": self.delta}
        return get_system("lotka-volterra").solve(rates, self.scaled_start, time)


@dataclass(frozen=True)
class EfficiencyTest:
    """A test of θ ≤ `theta0` against θ > `theta0`. A low `statistic` is evidence against it.

    `method` is "known", "plug-in" or "calibrated". `nuisance` holds the values given or estimated,
    and `log_se` is the standard error of log θ̂ that the statistic was divided by.
    """

    method: str
    theta0: float
    statistic: float
    p_value: float
    log_se: float
    nuisance: Nuisance
    estimates: dict[str, Estimate]
    notes: tuple[str, ...]

    def rejects(self, level: float = 0.05) -> bool:
        """Whether θ ≤ `theta0` is rejected at this level."""
        check_between("level", level, 0, 1)
        return self.p_value <= level


def umpu_test(series: Series, theta0: float = 1.0, *, known: Nuisance) -> EfficiencyTest:
    """The exact test (3.6) and the MLE (3.7), where everything but γ and β is `known`.

    Under flat priors on log γ and log β, the posterior of log θ is normal around the log of the
    MLE with standard deviation `log_se`, and P(θ ≤ theta0 | data) is the p-value.
    """
    check_between("theta0", theta0)
    if not isinstance(known, Nuisance):
        raise InputError(f"known must be a Nuisance, not {type(known).__name__}.")
    time, logs, notes = paired_logs(series, 2)
    orbit = known.scaled_orbit(np.append(series.time[0], time))[1:]
    weights = mean_weights(known.phi, np.diff(time) / series.spacing)
    prey_mean, predator_mean = weights @ (logs - np.log(orbit)) / weights.sum()
    log_se = known_log_se(weights.sum(), known.sigma, known.rho)
    return z_test("known", theta0, predator_mean - prey_mean, log_se, known, notes)


def umpu_power(
    theta: ArrayLike,
    theta0: float = 1.0,
    *,
    counts: int,
    sigma: float,
    phi: float = 0.0,
    rho: float = 0.0,
    level: float = 0.05,
) -> Floats:
    """The exact probability that `umpu_test` rejects, with this many evenly spaced `counts`."""
    check_between("theta0", theta0)
    check_between("level", level, 0, 1)
    check_count("counts", counts, 2)
    check_noise(sigma, phi, rho)
    theta = np.asarray(theta, float)
    if not np.all(theta > 0):
        raise InputError("theta must be positive.")
    log_se = known_log_se((2 + (1 - phi) * (counts - 2)) / (1 + phi), sigma, rho)
    return ndtr(ndtri(level) + np.log(theta / theta0) / log_se)


def known_log_se(zeta: float, sigma: float, rho: float) -> float:
    """The standard error of log θ̂ for a known orbit; ζ_N (4.1) is the effective sample size."""
    return sigma * math.sqrt(2 * (1 - rho) / zeta)


def z_test(
    method: str,
    theta0: float,
    log_theta: float,
    log_se: float,
    nuisance: Nuisance,
    notes: list[str],
    pivots: Floats | None = None,
) -> EfficiencyTest:
    """Refer (log θ₀ − log θ̂) / `log_se` to the normal, or to simulated values of it, `pivots`."""
    statistic = float((math.log(theta0) - log_theta) / log_se)
    if pivots is None:
        p_value, ends, spread = float(ndtr(statistic)), ndtri(TAILS), 1.0
    else:
        p_value = (1 + int(np.sum(pivots <= statistic))) / (1 + len(pivots))
        ends, spread = np.quantile(pivots, TAILS, method="weibull"), float(pivots.std())
    theta = math.exp(log_theta)
    with np.errstate(over="ignore"):
        lower, upper = np.exp(log_theta + log_se * ends).tolist()
    estimates = {"conversion_efficiency": Estimate(theta, theta * log_se * spread, lower, upper)}
    return EfficiencyTest(
        method, theta0, statistic, p_value, log_se, nuisance, estimates, tuple(notes)
    )

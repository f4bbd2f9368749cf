"""Tests of the conversion efficiency where the orbit and the noise must be estimated.

The paper's plug-in test (4.2) treats the estimates as known, but their error is of the same order
as the statistic's. The calibrated test divides by a standard error that includes it, and refers
the ratio to a parametric bootstrap.
"""

import math
import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np

from predprey.arrays import Floats
from predprey.data.tables.series import Series
from predprey.errors import NumericalError, PredPreyWarning, check_count
from predprey.validation.estimators.closed_curve.noise import (
    Noise,
    mean_weights,
    noise_moments,
    simulate_errors,
    variance_of_sum,
)
from predprey.validation.estimators.closed_curve.orbit import solve_orbit
from predprey.validation.estimators.common import Seed, check_between, generator, paired_logs
from predprey.validation.estimators.umpu.known import EfficiencyTest, Nuisance, known_log_se, z_test
from predprey.validation.estimators.umpu.orbit import (
    OrbitFits,
    best_orbit,
    damped_solve,
    fit_orbits,
    rates_at,
)

_FEWEST_COUNTS = 8
_FEWEST_REPLICATES = 19
_SHORT_SERIES = 40  # at a nominal 5%, the measured size is 7% with 21 counts and under 6% with 64
_COUNTS_AT_ONCE = 200_000  # bounds the bootstrap's memory
_TOO_LIBERAL = (
    "The plug-in test ignores the error of the estimated orbit and rejects far more often than "
    "its level. Use calibrated_test."
)


def plug_in_test(
    series: Series, theta0: float = 1.0, *, rho: float = 0.0, period: float | None = None
) -> EfficiencyTest:
    """The paper's test (4.2), with least-squares estimates for the known values. It warns.

    `rho` is taken as known. `period` is where the search for the orbit starts.
    """
    check_between("theta0", theta0)
    check_between("rho", rho, -1, 1)
    fit = _Fit.of(series, rho, period)
    zeta = float(mean_weights(fit.nuisance.phi, fit.steps).sum())
    log_se = known_log_se(zeta, fit.nuisance.sigma, rho)
    warnings.warn(_TOO_LIBERAL, PredPreyWarning, stacklevel=2)
    notes = [*fit.notes, _TOO_LIBERAL]
    return z_test("plug-in", theta0, fit.log_theta, log_se, fit.nuisance, notes)


def calibrated_test(
    series: Series,
    theta0: float = 1.0,
    *,
    rho: float | None = None,
    period: float | None = None,
    bootstrap: int = 399,
    seed: Seed = None,
) -> EfficiencyTest:
    """The plug-in estimate of θ, with a bootstrap-t test and interval that hold their level.

    `rho` is estimated unless given. `period` is where the search for the orbit starts. With
    `bootstrap=0` the statistic is referred to the normal, which is too liberal in short series.
    """
    check_between("theta0", theta0)
    if bootstrap != 0:
        check_count("bootstrap, unless 0,", bootstrap, _FEWEST_REPLICATES)
    if rho is not None:
        check_between("rho", rho, -1, 1)
    fit = _Fit.of(series, rho, period)
    notes, pivots = list(fit.notes), None
    if bootstrap:
        rng, most = generator(seed), max(1, _COUNTS_AT_ONCE // len(fit.elapsed))
        batches = [min(most, bootstrap - done) for done in range(0, bootstrap, most)]
        pivots = np.concatenate([fit.pivots(count, rho, rng) for count in batches])
        if 2 * len(pivots) < bootstrap:
            raise NumericalError("Most bootstrap fits failed: the cycle is too faint to test θ.")
        if len(pivots) < bootstrap:
            notes.append(f"{bootstrap - len(pivots)} of {bootstrap} bootstrap fits failed.")
        if len(fit.elapsed) < _SHORT_SERIES:
            notes.append("With so few counts the test rejects a little more often than its level.")
    else:
        notes.append("Without a bootstrap the test is only approximate: liberal in short series.")
    return z_test("calibrated", theta0, fit.log_theta, fit.log_se, fit.nuisance, notes, pivots)


@dataclass(frozen=True, eq=False)
class _Fit:
    elapsed: Floats
    steps: Floats
    point: Floats
    path: Floats
    log_theta: float
    log_se: float
    nuisance: Nuisance
    notes: list[str]

    @classmethod
    def of(cls, series: Series, rho: float | None, period: float | None) -> Self:
        if period is not None:
            check_between("period", period)
        time, logs, notes = paired_logs(series, _FEWEST_COUNTS)
        elapsed, steps = time - time[0], np.diff(time) / series.spacing
        fits = best_orbit(elapsed, logs, period)
        log_theta, log_se, noise = efficiency(fits, steps, rho)
        point, path = fits.points[0], logs - fits.errors[0]
        alpha, delta = map(float, rates_at(point))
        # The first time may lack a count. Negated rates run the orbit back to it.
        back = np.array([time[0] - series.time[0]])
        start = solve_orbit(-np.array([alpha, alpha, delta, delta]), point[2:4], back)[0]
        scaled_start = delta * math.exp(start[0]), alpha * math.exp(start[1])
        nuisance = Nuisance(alpha, delta, scaled_start, *(float(part[0]) for part in noise))
        if nuisance.sigma**2 > 0.5 * logs.var(axis=0).mean():
            notes.append("The fitted orbit explains less than half of the log counts' variance.")
        return cls(
            elapsed, steps, point, path, float(log_theta[0]), float(log_se[0]), nuisance, notes
        )

    def pivots(self, count: int, rho: float | None, rng: np.random.Generator) -> Floats:
        """The statistic at the true θ, on series simulated from this fit.

        A change of θ only rescales one species, so the null hypothesis need not be imposed.
        """
        known = self.nuisance
        noise = Noise(*map(np.asarray, (known.sigma, known.phi, known.rho)))
        logs = self.path + simulate_errors(noise, self.steps, count, rng)
        fits = fit_orbits(self.elapsed, logs, np.tile(self.point, (count, 1)))
        fits = OrbitFits(*(part[fits.converged] for part in fits))
        log_theta, log_se, _ = efficiency(fits, self.steps, rho)
        return (self.point @ _LOG_THETA - log_theta) / log_se


_LOG_THETA = np.array([0.0, -1, 0, 0, -1, 1])


def efficiency(fits: OrbitFits, steps: Floats, rho: float | None) -> tuple[Floats, Floats, Noise]:
    """For each fit: the plug-in log θ̂ of (3.7), its whole standard error, and the noise."""
    noise = noise_moments(fits.errors, steps)
    if rho is not None:
        noise = noise._replace(rho=np.full_like(noise.rho, rho))
    weights = mean_weights(noise.phi, steps)
    contrast = (weights / weights.sum(axis=1, keepdims=True))[..., None] * np.array([-1, 1])
    log_theta = fits.points @ _LOG_THETA + (contrast * fits.errors).sum(axis=(1, 2))
    # To first order log θ̂ is linear in the errors: directly, and through the fitted point.
    slopes = fits.jacobian.reshape(len(weights), 2 * weights.shape[1], 6)
    by_point = _LOG_THETA[:, None] - slopes.mT @ contrast.reshape(*slopes.shape[:2], 1)
    indirect = slopes @ damped_solve(slopes.mT @ slopes, by_point)
    variance = variance_of_sum(contrast + indirect.reshape(contrast.shape), noise, steps)
    return log_theta, np.sqrt(variance), noise

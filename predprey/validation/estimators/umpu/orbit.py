"""Least squares of a Lotka-Volterra solution on the log counts, for many series at once.

A point has six coordinates: log √(αδ), log(α/δ), the logs of x/x* and y/y* at the first count,
and log x*, log y*. In these, log θ = log y* − log x* − log(α/δ).
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from predprey.arrays import Floats
from predprey.errors import NumericalError
from predprey.validation.estimators.closed_curve.orbit import (
    curve_terms,
    in_phase,
    orbit_on_curve,
    solve_orbit,
)
from predprey.validation.estimators.closed_curve.period import candidate_periods, periodic_curve

_ITERATIONS = 100
_PEAKS = 3
_NUDGE = 1e-7  # so small that the solver takes the same steps, and its error cancels


class OrbitFits(NamedTuple):
    """For each series: the point, the errors (time, species) and the solution's derivatives."""

    points: Floats
    errors: Floats
    jacobian: Floats
    converged: np.ndarray


def rates_at(points: Floats) -> tuple[Floats, Floats]:
    """α and δ."""
    return np.exp(points[..., 0] + points[..., 1] / 2), np.exp(points[..., 0] - points[..., 1] / 2)


def best_orbit(elapsed: Floats, logs: Floats, period: float | None) -> OrbitFits:
    """The best fit to one series, searched from `period` or from the periodogram's top peaks."""
    starts = []
    for guess in candidate_periods(elapsed, logs, _PEAKS) if period is None else [period]:
        with suppress(NumericalError):
            starts.append(_starting_point(elapsed, logs, guess))
    if starts:
        fits = fit_orbits(elapsed, np.tile(logs, (len(starts), 1, 1)), np.array(starts))
        misfit = _squares(fits.errors)
        best = int(misfit.argmin())
        if fits.converged[best]:
            return OrbitFits(*(part[best : best + 1] for part in fits))
    raise NumericalError("Least squares settles on no Lotka-Volterra orbit for these counts.")


def fit_orbits(elapsed: Floats, logs: Floats, starts: Floats) -> OrbitFits:
    """Levenberg-Marquardt. SciPy's takes one series at a time, too slowly for a bootstrap."""
    points = starts.copy()
    path, jacobian = _solutions(elapsed, points)
    errors, damping = logs - path, np.full(len(points), 1e-3)
    misfit, converged = _squares(errors), np.zeros(len(points), bool)
    active = np.flatnonzero(np.isfinite(misfit))
    for _ in range(_ITERATIONS):
        slopes = jacobian[active].reshape(len(active), 2 * len(elapsed), 6)
        curvature = slopes.mT @ slopes
        gradient = slopes.mT @ errors[active].reshape(*slopes.shape[:2], 1)
        # Stop once a full step would move the point by less than a thirtieth of a standard error.
        gain = (gradient * damped_solve(curvature, gradient)).sum(axis=(1, 2))
        done = gain < 1e-3 * misfit[active] / slopes.shape[1] + 1e-10
        converged[active[done]] = True
        active, curvature, gradient = active[~done], curvature[~done], gradient[~done]
        if not active.size:
            break
        step = damped_solve(curvature, gradient, damping[active, None, None])[..., 0]
        trial = points[active] + step / np.maximum(1, np.abs(step).max(axis=1, keepdims=True))
        path, derivatives = _solutions(elapsed, trial)
        trial_misfit = _squares(logs[active] - path)
        better = trial_misfit < misfit[active]
        moved = active[better]
        points[moved], misfit[moved] = trial[better], trial_misfit[better]
        errors[moved], jacobian[moved] = logs[moved] - path[better], derivatives[better]
        damping[active] = np.where(better, damping[active] / 3, 8 * damping[active] + 0.1)
    return OrbitFits(points, errors, jacobian, converged)


def damped_solve(curvature: Floats, right: Floats, damping: Floats | float = 1e-9) -> Floats:
    """Solve the normal equations, which are singular for an orbit that is a point or a line."""
    damped = curvature + (damping + 1e-12 * curvature) * np.eye(6)
    return np.asarray(np.linalg.solve(damped, right), float)


def _solutions(elapsed: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Log populations (point, time, species), and their derivatives on a last axis."""
    nudged = points[:, None, :4] + np.vstack([np.zeros(4), _NUDGE * np.eye(4)])
    alpha, delta = rates_at(nudged)
    solved = solve_orbit(np.stack([alpha, alpha, delta, delta], -1), nudged[..., 2:], elapsed, 1e-7)
    jacobian = np.empty((*solved[:, 0].shape, 6))
    jacobian[..., :4] = np.moveaxis(solved[:, 1:] - solved[:, :1], 1, -1) / _NUDGE
    jacobian[..., 4:] = np.eye(2)
    return solved[:, 0] + points[:, None, 4:], jacobian


def _squares(errors: Floats) -> Floats:
    total = np.einsum("ijk,ijk->i", errors, errors)
    return np.where(np.isfinite(total), total, np.inf)


def _starting_point(elapsed: Floats, logs: Floats, period: float) -> Floats:
    smooth = periodic_curve(elapsed, logs, period)[0]
    centre = np.log(np.exp(smooth).mean(axis=0))
    # On a small orbit, the species' log variances are in the ratio α : δ.
    alpha, delta = smooth.var(axis=0) + 1e-12
    rates = np.array([alpha, alpha, delta, delta])
    orbit = orbit_on_curve(rates, float(np.mean(curve_terms(smooth - centre) @ rates)), period)
    orbit = in_phase(orbit, elapsed, logs - centre)
    log_alpha, log_delta = np.log(orbit.rates[[0, 3]])
    return np.array([(log_alpha + log_delta) / 2, log_alpha - log_delta, *orbit.start, *centre])

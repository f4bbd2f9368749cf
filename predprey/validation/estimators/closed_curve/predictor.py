"""Nkurunziza's predictor (7): the fitted orbit, plus what remains of the last error."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from predprey.arrays import TAILS, Floats
from predprey.data.tables.series import Series
from predprey.errors import InputError
from predprey.validation.estimators.closed_curve.clock import Clock
from predprey.validation.estimators.closed_curve.steps import Step


@dataclass(frozen=True, eq=False)
class Prediction:
    """Log-normal forecasts of shape (time, species), which take the estimates as exact."""

    time: Floats
    median: Floats
    log_sd: Floats

    @property
    def log_variance(self) -> Floats:
        """σ²(1 − φ^2h) at h spacings from the last count."""
        return self.log_sd**2

    @property
    def lower(self) -> Floats:
        """The lower end of the 90% interval."""
        return self.median * np.exp(ndtri(TAILS[0]) * self.log_sd)

    @property
    def upper(self) -> Floats:
        """The upper end of the 90% interval."""
        return self.median * np.exp(ndtri(TAILS[1]) * self.log_sd)


@dataclass(frozen=True, eq=False)
class HoldOut:
    """One-step forecasts of counts that the fit did not see.

    `rmse` is the root mean squared log error over both species, and `naive_rmse` is that of
    repeating the last count.
    """

    prediction: Prediction
    observed: Floats
    rmse: float
    naive_rmse: float
    notes: tuple[str, ...]

    @classmethod
    def score(cls, prediction: Prediction, series: Series, notes: tuple[str, ...]) -> Self:
        """Compare the prediction with the end of the series."""
        observed = series.counts[-len(prediction.time) :]
        seen = observed > 0
        if not seen.any():
            raise InputError("The times held out have no positive count. Hold out more.")
        rmse, naive = (
            float(np.sqrt(np.mean(np.log(forecast[seen] / observed[seen]) ** 2)))
            for forecast in (prediction.median, _last_counts(series, prediction.time)[1])
        )
        return cls(prediction, observed, rmse, naive, notes)


@dataclass(frozen=True, eq=False)
class Predictor:
    """A fitted orbit and noise, with the series that they were fitted to."""

    step: Step
    clock: Clock
    series: Series

    def logs(self, time: ArrayLike) -> Floats:
        """The log solution, shape (time, species)."""
        return self.step.orbit.logs(self.clock(_times(time)))

    def predict(self, time: ArrayLike, history: Series | None) -> Prediction:
        """Where no count comes before a time, the prediction is the orbit's."""
        time = _times(time)
        then, counts = _last_counts(self.series if history is None else history, time)
        logs, kept = self.logs(time), np.zeros((len(time), 2))
        sigma, phi, _ = self.step.noise
        for species in range(2):
            known = np.isfinite(then[:, species])
            if known.any():
                before = then[known, species]
                error = np.log(counts[known, species]) - self.logs(before)[:, species]
                kept[known, species] = phi ** ((time[known] - before) / self.series.spacing)
                logs[known, species] += kept[known, species] * error
        return Prediction(time, np.exp(logs), sigma * np.sqrt(1 - kept**2))


def _times(time: ArrayLike) -> Floats:
    time = np.array(time, float, ndmin=1)
    if time.ndim != 1 or not time.size or not np.isfinite(time).all():
        raise InputError("Times must be a list of one finite number or more.")
    return time


def _last_counts(series: Series, time: Floats) -> tuple[Floats, Floats]:
    """When each species last had a positive count before each time, and that count; else NaN."""
    then, counts = np.empty((2, len(time), 2))
    for species, column in enumerate(series.counts.T):
        seen = column > 0
        earlier = np.searchsorted(series.time[seen], time)
        then[:, species] = np.append(np.nan, series.time[seen])[earlier]
        counts[:, species] = np.append(np.nan, column[seen])[earlier]
    return then, counts

"""What every classical estimator returns, and the checks of input that they share."""

from dataclasses import dataclass
from math import inf, nan
from numbers import Real

import numpy as np

from predprey.arrays import Floats
from predprey.data.tables.series import Series
from predprey.errors import InputError

Seed = int | np.random.Generator | None

# Zeros are the lowest counts, so leaving many of them out would cut off the troughs.
_MOST_ZEROS = 0.1


@dataclass(frozen=True)
class Estimate:
    """A point estimate, its standard error and its 90% interval. NaN marks what is unknown."""

    value: float
    se: float = nan
    lower: float = nan
    upper: float = nan


def check_between(name: str, value: float, lower: float = 0, upper: float = inf) -> None:
    """Raise unless `value` is a number strictly between the bounds."""
    if not (isinstance(value, Real) and lower < value < upper):
        bounds = f"above {lower:g}" if upper == inf else f"between {lower:g} and {upper:g}"
        raise InputError(f"{name} must be a finite number {bounds}, not {value!r}.")


def generator(seed: Seed) -> np.random.Generator:
    """NumPy's generator for this seed."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}.") from error


def log_counts(series: Series) -> tuple[Floats, list[str]]:
    """Log counts, shape (time, species), NaN where missing or zero, and a note on any zeros."""
    if not isinstance(series, Series):
        raise InputError(f"This estimator needs a Series of counts, not {type(series).__name__}.")
    series.require_single("This estimator")
    counts = series.counts.astype(float)
    zeros, counted = int((counts == 0).sum()), int(np.isfinite(counts).sum())
    if zeros > _MOST_ZEROS * counted:
        raise InputError(
            f"{zeros} of {counted} counts are zero, and this estimator works on logarithms. "
            "Use a stretch of the series in which both species are present."
        )
    notes = [f"Zero counts have no logarithm and were left out ({zeros})."] if zeros else []
    return np.log(np.where(counts > 0, counts, nan)), notes


def paired_logs(series: Series, least: int) -> tuple[Floats, Floats, list[str]]:
    """The times with a positive count of both species, their log counts, and notes."""
    logs, notes = log_counts(series)
    seen = np.isfinite(logs)
    both = seen.all(axis=1)
    if both.sum() < least:
        raise InputError(
            f"This estimator needs both species counted at the same time, {least} times or more; "
            f"the series has {both.sum()}."
        )
    if lone := int((seen.any(axis=1) & ~both).sum()):
        notes.append(f"Times with only one species were left out ({lone}).")
    return np.asarray(series.time, float)[both], logs[both], notes

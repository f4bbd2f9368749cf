"""What every classical estimator returns."""

from dataclasses import dataclass
from math import nan

INTERVAL_PROBABILITY = 0.9


@dataclass(frozen=True)
class Estimate:
    """A point estimate, its standard error and its 90% interval. NaN marks what is unknown."""

    value: float
    se: float = nan
    lower: float = nan
    upper: float = nan

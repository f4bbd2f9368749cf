"""How an ensemble weighs its members, by a trial on the table's own rows, and widens their pool."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from predprey.data import Series
from predprey.errors import InputError
from predprey.forecasting.futures.request import Request
from predprey.forecasting.pooling.forecasters import Paths, forecaster
from predprey.forecasting.pooling.members import Member
from predprey.forecasting.pooling.origins import Origin
from predprey.forecasting.pooling.scoring import crps

# The trial that sets the weights: fit to this share of the times, then forecast from later ones.
_TRIAL_SHARE, _TRIAL_ORIGINS, _TRIAL_HORIZON, _TRIAL_PATHS = 0.7, 8, 5, 200
_MOST_TRIAL_UNITS, _FEWEST_ROWS = 12, 10
# A weight is a head start times 1/CRPS to a power that grows with the length of the trial.
# These and all below were chosen on the development series of docs/evidence/forecasts.md.
_HEAD_STARTS = {"gaussian-process": 4.0, "bayesian-var": 0.5, "neural-network": 2.0}
_FOR_ONE_SPECIES = {"neural-network": 6.0}  # it reads each species alone, and here misses nothing
_POWER_PER_ROW, _MOST_POWER = 0.6, 6.0
# Beyond `_BODY` SDs the tails are stretched, by `_STRETCH` over the rows for each of two species.
_BODY, _STRETCH = 1.1, 4.0


def trial_scores(
    member: Member, table: Series, rng: np.random.Generator, cores: int | None
) -> pd.Series:
    """The CRPS of each late count, when fitted to the earlier ones. Empty if they are too few."""
    time = np.unique(table.counted().time)
    start, scores = int(_TRIAL_SHARE * len(time)), dict[tuple[int, str, int], float]()
    if start < 2 or len((first := table.until(time[start - 1])).counted()) < _FEWEST_ROWS:
        return pd.Series(dtype=float)
    try:
        first.counted().require_fittable()
        fitted = forecaster(member.within(first, time[start - 1]), first, rng, cores)
    except InputError:
        return pd.Series(dtype=float)
    for place in np.unique(np.linspace(start, len(time) - 1, _TRIAL_ORIGINS).astype(int)):
        origin = Origin(table, time[place - 1], _TRIAL_HORIZON)
        few = list(origin.times)[:: -(-len(origin.times) // _MOST_TRIAL_UNITS) or 1]
        times = {label: origin.times[label] for label in few}
        for label, future in fitted.futures(origin.past, times, Request()).items():
            logs = origin.at_effort(member, label, future(times[label], _TRIAL_PATHS, rng).logs)
            counts = origin.later[label].counts
            cells = crps(logs, np.log(np.where(counts > 0, counts, 1)))[counts > 0]
            scores |= {(place, label, index): cell for index, cell in enumerate(cells)}
    return pd.Series(scores, dtype=float)


def weights_from(scores: Mapping[str, pd.Series], table: Series) -> pd.Series:
    """From the counts that all members forecast. One that had no trial counts as the worst."""
    tried = pd.DataFrame({name: score for name, score in scores.items() if len(score)}).dropna()
    losses = tried.mean().reindex(list(scores)).astype(float)
    losses = losses.fillna(losses.max()).fillna(1.0)
    power = min(_POWER_PER_ROW * (1 - _TRIAL_SHARE) * len(table.counted()), _MOST_POWER)
    starts = _HEAD_STARTS | (_FOR_ONE_SPECIES if len(table.species) == 1 else {})
    ahead = np.log([starts.get(name, 1.0) for name in scores])
    return pd.Series(special.softmax(ahead - power * np.log(losses.to_numpy())), list(scores))


def widened(pooled: Paths, table: Series) -> Paths:
    """The paths with their tails stretched, since members that saw few rows are too sure.

    Zeros stay as they are, and whole counts stay whole.
    """
    stretch = _STRETCH * min(len(table.species), 2) / len(table.counted())
    lower, upper = np.quantile(pooled.logs, special.ndtr([-_BODY, _BODY]), axis=0)
    moved, counts = stretch * (pooled.logs - pooled.logs.clip(lower, upper)), pooled.counts
    least = np.where(counts > 0, counts, np.inf).min(axis=(0, 1))  # that a species with zeros shows
    least = np.where((counts == 0).any(axis=(0, 1)), least, 0)
    wider = np.where(counts > 0, np.maximum(counts * np.exp(moved), least), 0)
    is_whole = (counts == counts.round()).all()
    return Paths(pooled.logs + moved, wider.round() if is_whole else wider)

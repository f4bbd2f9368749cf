"""`backtest`: forecasts from rolling origins, scored against what came next."""

import math
import warnings
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from predprey.arrays import TAILS, Floats
from predprey.data import Series, check_horizon
from predprey.errors import InputError, PredPreyError, PredPreyWarning, check_count
from predprey.forecasting import scoring
from predprey.forecasting.autoregression import regular_logs, var2
from predprey.forecasting.ensemble import MEMBERS, Ensemble, Member, Resolved, checked_members
from predprey.inference.fit import checked_seed
from predprey.validation.estimators import fit_closed_curve
from predprey.validation.executors import run_tasks
from predprey.validation.results import Results

_PATHS = 1000
_FEWEST_ROWS = 10


def backtest(
    series: Series,
    horizon: int = 5,
    *,
    start: float = 0.6,
    every: int = 2,
    members: Iterable[Member] = MEMBERS,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Results:
    """Score the ensemble, its members and four baselines on the log counts.

    Args:
        series: The counts. Zeros have no log and are not scored.
        horizon: The most steps ahead, at the series' usual spacing.
        start: The share of the rows that the first forecast sees.
        every: The number of rows from one origin to the next.
        members: Those of `ensemble_forecast`.
        workers: The number of local processes. The results do not depend on it.
        scheduler: The address of a Dask scheduler, to use in their place.

    Returns:
        `model,horizon,crps,coverage,log_score,forecasts`, and in `details` each single forecast.
    """
    check_horizon(horizon)
    check_count("every", every, 1)
    resolved = checked_members(series, members)
    if not (isinstance(start, float) and 0 < start < 1):
        raise InputError(f"start must be a share between 0 and 1, not {start!r}.")
    series, seed, tasks = series.counted().seen(), checked_seed(seed), {}
    for origin in range(max(_FEWEST_ROWS, math.ceil(start * len(series))), len(series), every):
        # A task gets the past and the times to forecast. It never holds a later count.
        past, later = series.head(origin), series.time[origin:]
        if len(times := later[scoring.targets(past, later) <= horizon]):
            tasks[origin] = past, times, resolved, seed
    if not tasks:
        raise InputError(
            f"Too few rows to backtest: a forecast needs {_FEWEST_ROWS} before it and one within "
            f"the horizon after it, and the series has {len(series)}."
        )
    label = "Forecasting from each origin" if progress else None
    done = run_tasks(_forecasts, tasks, workers=workers, scheduler=scheduler, progress=label)
    scored = {origin: _scored(series, origin, paths) for origin, paths in done}
    details = pd.concat([scored[origin] for origin in tasks], ignore_index=True)
    return Results(_summary(details), details)


def _forecasts(
    past: Series, times: Floats, members: list[Resolved], seed: int
) -> dict[str, Floats]:
    """Each model's log paths, where it can make them."""
    past.require_fittable()
    paths = Ensemble(past, times, members, _PATHS, seed, cores=1).paths
    rng, steps = np.random.default_rng([seed, len(past)]), scoring.targets(past, times)
    logs, shape = regular_logs(past), (_PATHS, len(times), len(past.species))
    with suppress(PredPreyError):
        paths["var2"] = var2(past, int(steps.max()), _PATHS, rng)[:, steps - 1]
    spread = np.sqrt(steps[:, None] * (np.diff(logs, axis=0) ** 2).mean(axis=0))
    paths["persistence"] = rng.normal(logs[-1], spread, shape)
    paths["climatology"] = logs[rng.integers(len(logs), size=shape[:2])]
    if len(past.species) != 2:
        return paths
    with suppress(PredPreyError):
        predicted = fit_closed_curve(past, bootstrap=0).predict(times)
        spread = np.sqrt(predicted.log_variance)
        paths["closed_curve"] = rng.normal(np.log(predicted.median), spread, shape)
    return paths


def _scored(series: Series, origin: int, paths: dict[str, Floats]) -> pd.DataFrame:
    rows = slice(origin, origin + paths["ensemble"].shape[1])
    counts, times, tables = series.counts[rows], series.time[rows], []
    outcome = np.log(np.where(counts > 0, counts, 1))
    for name, logs in paths.items():
        median, lower, upper = np.exp(np.quantile(logs, (0.5, *TAILS), axis=0))
        columns = {
            "model": name,
            "origin": series.labels.times(series.time[origin - 1 : origin])[0],
            "time": series.labels.times(times)[:, None],
            "horizon": scoring.targets(series.head(origin), times)[:, None],
            "species": np.array(series.species),
            "count": counts,
            "median": median,
            "lower": lower,
            "upper": upper,
            "crps": scoring.crps(logs, outcome),
            "coverage": (lower <= counts) & (counts <= upper),
            "log_score": scoring.log_score(logs, outcome),
            "pit": (logs < outcome).mean(axis=0),
        }
        flat = {key: np.broadcast_to(v, counts.shape)[counts > 0] for key, v in columns.items()}
        tables.append(pd.DataFrame(flat))
    return pd.concat(tables)


def _summary(details: pd.DataFrame) -> pd.DataFrame:
    made = details.groupby("model")["origin"].nunique()
    if short := ", ".join(made.index[made < made.max()]):
        message = f"{short} could not forecast from every origin, so those scores cover fewer."
        warnings.warn(message, PredPreyWarning, stacklevel=3)
    groups = details.groupby(
        [details["model"].astype(pd.CategoricalDtype(details["model"].unique())), "horizon"],
        observed=True,
    )
    table = groups[["crps", "coverage", "log_score"]].mean().assign(forecasts=groups.size())
    return table.reset_index().astype({"model": str})

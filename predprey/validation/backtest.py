"""`backtest`: forecasts from rolling origins, scored against what came next."""

import logging
import math
import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from predprey.arrays import TAILS, Floats
from predprey.data import Series, check_horizon
from predprey.data.tables.timetable import Timetable
from predprey.errors import InputError, PredPreyError, PredPreyWarning, check_count, unknown_name
from predprey.forecasting import scoring
from predprey.forecasting.autoregression import regular_logs, var2
from predprey.forecasting.ensemble import MEMBERS, Ensemble, Member, Resolved, checked_members
from predprey.inference.fit import checked_seed
from predprey.models.families import named_model
from predprey.models.interfaces import Request
from predprey.models.ode.events import Event
from predprey.models.ode.forcing import Forcing
from predprey.validation.estimators import fit_closed_curve
from predprey.validation.executors import run_tasks
from predprey.validation.results import Results

_PATHS = 1000
_FEWEST_ROWS = 10
_FORCING = ("effect", "season", "events", "fill")
_TOLD = {
    "known": "Each forecast was told the drivers and events that followed.",
    "unknown": "Future drivers were unknown: each forecast drew them from their past, and foresaw "
    "no events. If they were known in advance, give --known-drivers.",
}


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
    known_drivers: bool = False,
    **forcing: Any,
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
        known_drivers: Whether each forecast is told the later drivers and events. If not, the
            drivers are drawn from their past, and no events are foreseen.
        forcing: `effect`, `season`, `events` and `fill`, for the mechanistic members.

    Returns:
        `model,horizon,crps,coverage,log_score,forecasts`, and in `details` each single forecast.
        With drivers or events, a column `future_drivers` says "known" or "unknown".
    """
    check_horizon(horizon)
    check_count("every", every, 1)
    for name in set(forcing) - set(_FORCING):
        raise unknown_name("option of backtest", name, _FORCING)
    resolved = checked_members(series, members, **forcing)
    driven = {own.name: _forcing(own) for own in resolved if own.system and own.table is not None}
    driven = {name: own for name, own in driven.items() if own.columns or own.events}
    if (known_drivers and not driven) or (forcing and not any(own.system for own in resolved)):
        raise InputError(
            "No member here has drivers or events. Give a system, and --effect or --events."
        )
    if not (isinstance(start, float) and 0 < start < 1):
        raise InputError(f"start must be a share between 0 and 1, not {start!r}.")
    series, seed, tasks = series.counted().seen(), checked_seed(seed), {}
    for origin in range(max(_FEWEST_ROWS, math.ceil(start * len(series))), len(series), every):
        # A task gets the past and the times to forecast. It never holds a later count.
        past, later = series.head(origin), series.time[origin:]
        if len(times := later[scoring.targets(past, later) <= horizon]):
            told = {
                own.name: _future(own, driven[own.name], past.time[-1], times[-1])
                for own in resolved
                if known_drivers and own.name in driven
            }
            tasks[origin] = (
                past,
                times,
                [_before(own, past.time[-1]) for own in resolved],
                seed,
                told,
            )
    if not tasks:
        raise InputError(
            f"Too few rows to backtest: a forecast needs {_FEWEST_ROWS} before it and one within "
            f"the horizon after it, and the series has {len(series)}."
        )
    label = "Forecasting from each origin" if progress else None
    done = run_tasks(_forecasts, tasks, workers=workers, scheduler=scheduler, progress=label)
    scored = {origin: _scored(series, origin, paths) for origin, paths in done}
    details = pd.concat([scored[origin] for origin in tasks], ignore_index=True)
    if not driven:
        return Results(_summary(details), details)
    state = "known" if known_drivers else "unknown"
    logging.getLogger("predprey").info(_TOLD[state])
    return Results(*(own.assign(future_drivers=state) for own in (_summary(details), details)))


def _forcing(member: Resolved) -> Forcing:
    assert member.table is not None
    assert member.system is not None
    return named_model(member.table, member.system, **member.options or {}).forcing


def _before(member: Resolved, time: float) -> Resolved:
    """With no row after a time, and no event from then on."""
    if member.table is None or member.options is None:
        return member
    events = [own for own in member.options["events"] if Event(*own).time < time]
    return member._replace(
        options={**member.options, "events": events}, table=member.table.until(time)
    )


def _future(member: Resolved, forcing: Forcing, last: float, until: float) -> Request:
    """The drivers and events that really followed."""
    assert member.table is not None
    events = [own for own in forcing.events if last <= own.time < until]
    (course,) = forcing.courses(member.table)
    records = {name: own for name, own in course.drivers.items() if not own.lasting}
    if not records:
        return Request(events=events)
    time = np.unique(np.concatenate([own.time for own in records.values()]))
    time = np.union1d(time[(last <= time) & (time < until)], [last, until])
    cells = {
        k: v.values[v.places(time, 0, forcing.step)].astype(object) for k, v in records.items()
    }
    blank = [""] * len(time)
    return Request(scenario=Timetable("The table", blank, time, blank, cells), events=events)


def _forecasts(
    past: Series, times: Floats, members: list[Resolved], seed: int, told: dict[str, Request]
) -> dict[str, Floats]:
    """Each model's log paths, where it can make them."""
    past.require_fittable()
    with warnings.catch_warnings(action="ignore", category=PredPreyWarning):  # of extreme drivers
        paths = Ensemble(past, times, members, _PATHS, seed, cores=1, known=told).paths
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

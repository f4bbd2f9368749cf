"""A forecast that pools several models, weighted by how they would have done so far."""

import logging
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from predprey.arrays import Floats
from predprey.data import Series, check_horizon
from predprey.data.tables.checks import require_table
from predprey.dynamics.catalogue import GOMPERTZ
from predprey.dynamics.system import System
from predprey.errors import InputError, NumericalError, PredPreyError
from predprey.forecasting.autoregression import bayesian_var
from predprey.forecasting.scoring import crps, targets
from predprey.inference.fit import checked_seed
from predprey.inference.forecast import MOST_CELLS, Forecast
from predprey.inference.sampling.sampler import Sampler
from predprey.models.families import named_model
from predprey.models.interfaces import Request
from predprey.models.ode.model import OdeModel

AUTOREGRESSION = "bayesian-var"
MEMBERS = ("lotka-volterra", "self-limited+noise", AUTOREGRESSION)
_DRAWS = 200
# The trial that sets the weights: fit to this share of the rows, then forecast from later ones.
_TRIAL_SHARE, _TRIAL_ORIGINS, _TRIAL_HORIZON, _FEWEST_ROWS = 0.7, 8, 5, 10
# A weight is a head start times 1/CRPS to a power that grows with the length of the trial. The
# autoregression starts ahead because no one system suits most real series.
_HEAD_START, _POWER_PER_ROW, _MOST_POWER = 8.0, 0.6, 10.0

Member = str | os.PathLike[str] | System


class Resolved(NamedTuple):
    """A member whose file has been read, and whose states are named. An autoregression has none.

    A driven one has `options`, and a `table` whose rows may hold a driver and no count.
    """

    name: str
    system: System | None = None
    process_noise: bool = False
    options: Mapping[str, Any] | None = None
    table: Series | None = None

    def rows_for(self, series: Series) -> Series:
        """The same counts, with the rows of drivers among them."""
        return series if self.table is None else self.table.until(series.time[-1])


class Forecaster:
    """One member, fitted once. It can forecast from the end of its series or of a longer one."""

    def __init__(self, member: Resolved, series: Series, seed: Any, cores: int | None) -> None:
        self._member, options = (
            member,
            {"process_noise": member.process_noise, **(member.options or {})},
        )
        self.model = member.system and named_model(
            member.rows_for(series), member.system, **options
        )
        self.draws = Sampler(self.model, seed, cores).sketch(_DRAWS) if self.model else {}

    def logs(
        self,
        series: Series,
        times: Floats,
        count: int,
        rng: np.random.Generator,
        known: Request | None = None,
    ) -> Floats:
        """`count` paths of the log counts at later `times`: (draw, time, species)."""
        if self.model is None:
            steps = targets(series, times)
            return bayesian_var(series, int(steps.max()), count, rng)[:, steps - 1]
        draws = {name: v[np.arange(count) % len(v)] for name, v in self.draws.items()}
        counted = [self.model.system.states.index(name) for name in _states(series, self.model)]
        with np.errstate(all="ignore"):
            model = self.model.with_data(self._member.rows_for(series))
            logs = np.log(model.forecast_at(draws, times, rng, known)[..., counted])
        whole = np.flatnonzero(np.isfinite(logs).all(axis=(1, 2)))
        if len(whole) < 0.9 * count:
            raise NumericalError("Too many of its paths ran away.")
        return logs[np.resize(whole, count)]


def _states(series: Series, model: OdeModel) -> list[str]:
    """The state that each of the series' species counts."""
    states = model.system.states
    pairs = enumerate(zip(series.species, series.labels.names, strict=True))
    return [next((x for x in names if x in states), states[index]) for index, names in pairs]


def trial_losses(series: Series, members: list[Resolved], seed: int, cores: int | None) -> Floats:
    """Each member's CRPS on the last rows, when fitted to those before; NaN where it has none."""
    start, losses = int(_TRIAL_SHARE * len(series)), np.full(len(members), np.nan)
    origins = np.unique(np.linspace(start, len(series) - 1, _TRIAL_ORIGINS).astype(int))
    with np.errstate(divide="ignore"):
        outcomes = np.log(series.counts)
    for index, member in enumerate(members if start >= _FEWEST_ROWS and len(members) > 1 else []):
        rng, scores = np.random.default_rng([seed, index, 1]), list[float]()
        with suppress(PredPreyError):
            series.head(start).require_fittable()
            forecaster = Forecaster(member, series.head(start), rng, cores)
            for origin in origins:
                rows = slice(origin, origin + _TRIAL_HORIZON)
                logs = forecaster.logs(series.head(origin), series.time[rows], _DRAWS, rng)
                scores.extend(crps(logs, outcomes[rows])[np.isfinite(outcomes[rows])])
            losses[index] = np.mean(scores) if scores else np.nan
    return losses


def _weights(names: list[str], losses: Floats, rows: int) -> pd.Series:
    worst = np.nanmax(losses) if np.isfinite(losses).any() else 1.0
    power = min(_POWER_PER_ROW * (1 - _TRIAL_SHARE) * rows, _MOST_POWER)
    ahead = np.where(np.array(names) == AUTOREGRESSION, np.log(_HEAD_START), 0)
    shares = special.softmax(ahead - power * np.log(np.nan_to_num(losses, nan=worst)))
    return pd.Series(shares, pd.Index(names, name="member"), name="weight")


def _pooled(paths: Mapping[str, Floats], weights: pd.Series, rng: np.random.Generator) -> Floats:
    """Whole paths from each member, in proportion to its weight."""
    stack = np.array([paths[name] for name in weights.index])
    count, edges = stack.shape[1], weights.to_numpy().cumsum()[:-1]
    return stack[np.searchsorted(edges, (rng.permutation(count) + 0.5) / count), np.arange(count)]


class Ensemble:
    """The members that can forecast a series, each fitted once, and their weights."""

    def __init__(
        self,
        series: Series,
        times: Floats,
        members: list[Resolved],
        count: int,
        seed: int,
        cores: int | None = None,
        known: Mapping[str, Request] | None = None,
    ) -> None:
        """`paths` holds `count` log paths at `times`, of the "ensemble" and of each member.

        `known` holds what each member is told of the future.
        """
        self._series, self._count, self._seed = series, count, seed
        self._forecasters, paths = {}, {}
        for index, member in enumerate(members):
            rng = np.random.default_rng([seed, index, 0])
            try:
                forecaster = Forecaster(member, series, rng, cores)
                paths[member.name] = forecaster.logs(
                    series, times, count, rng, (known or {}).get(member.name)
                )
                self._forecasters[member.name] = forecaster
            except NumericalError as error:
                logging.getLogger("predprey").info(f"{member.name} is left out. {error}")
        if not paths:
            raise NumericalError(
                "No member of the ensemble could forecast. Choose a shorter horizon."
            )
        losses = trial_losses(series, [m for m in members if m.name in paths], seed, cores)
        self.weights = _weights(list(paths), losses, len(series))
        self.paths = {
            "ensemble": _pooled(paths, self.weights, np.random.default_rng(seed)),
            **paths,
        }

    def counts(self, horizon: int) -> Floats:
        """Fresh pooled paths of the counts, over any number of steps."""
        rng, times = np.random.default_rng(self._seed), self._series.future_times(horizon)
        paths = {
            name: forecaster.logs(self._series, times, self._count, rng)
            for name, forecaster in self._forecasters.items()
        }
        return np.exp(_pooled(paths, self.weights, rng))


def default_members(series: Series) -> tuple[str, ...]:
    """`MEMBERS` for two species. Any other number has the MAR(1) model, if the times allow it."""
    if len(series.seen().species) == 2:
        return MEMBERS
    try:
        named_model(series, GOMPERTZ)
    except InputError:
        return (AUTOREGRESSION,)
    return GOMPERTZ, AUTOREGRESSION


def checked_members(series: Series, members: Iterable[Member], **options: Any) -> list[Resolved]:
    """The members as a list, once each is known to be a model that these data can have."""
    require_table(series, Series, "An ensemble")
    series.require_single("An ensemble")
    series.require_fittable()
    members, resolved = default_members(series) if members is MEMBERS else members, []
    for member in [members] if isinstance(members, str | os.PathLike | System) else members:
        if member == AUTOREGRESSION:
            resolved.append(Resolved(AUTOREGRESSION))
        else:
            model = named_model(series, member, **options)
            own = Resolved(model.name, model.system, model.options["process_noise"])
            if model.forcing:
                given = options | {"events": model.options["events"]}
                own = own._replace(options=given, table=series.seen())
            resolved.append(own)
    if not resolved or len({member.name for member in resolved}) < len(resolved):
        raise InputError("Give one member or more, each once.")
    return resolved


def ensemble_forecast(
    series: Series, horizon: int, *, members: Iterable[Member] = MEMBERS, seed: int | None = None
) -> Forecast:
    """Forecast the next `horizon` times by pooling several models. The result has their `weights`.

    A member is a system or its name, "holling+noise" for one with process noise, or "bayesian-var".
    A system file's path serves as a name. Unobserved states are not forecast.
    """
    check_horizon(horizon)
    resolved = checked_members(series, members)
    series, seed = series.counted().seen(), checked_seed(seed)
    times, count = series.future_times(horizon), int(np.clip(MOST_CELLS // 4 // horizon, 200, 4000))
    ensemble, history = Ensemble(series, times, resolved, count, seed), (series.time, series.counts)
    paths = np.exp(ensemble.paths["ensemble"])
    return Forecast(times, paths, history, series.labels, ensemble.weights, longer=ensemble.counts)

"""Several plans for the future, compared on the same draws."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from predprey.arrays import TAILS, Floats
from predprey.errors import InputError, NumericalError, PredPreyWarning, unknown_name
from predprey.inference.forecast import MOST_CELLS, checked_thresholds
from predprey.models.base import Model
from predprey.models.draws import Draws, thinned
from predprey.models.interfaces import Request
from predprey.models.ode.model import OdeModel
from predprey.models.ode.outlooks import UnitOutlook, chosen

_DRAWS, _REPEATS = 250, 40  # of the parameters, and of the future for each


class PlanComparison:
    """The populations under each plan, and their differences from those under the first.

    Attributes:
        populations: For each unit's label, an array (plan, draw, repeat, time, species). A single
            series has an empty label.
        times: For each unit's label, the times of its forecast.
    """

    def __init__(
        self,
        model: Model,
        draws: Draws,
        horizon: int,
        plans: Mapping[str, Mapping[str, Any]],
        seed: Sequence[int],
    ) -> None:
        if not isinstance(model, OdeModel):
            raise InputError("Plans are for a series of counts, fitted by an OdeModel.")
        said: set[str] = set()
        units = [chosen(model.experiment, own, horizon, said) for own in _requests(plans)]
        if len({tuple(own.label for own in plan) for plan in units}) > 1:
            raise InputError("The plans are for different units. Give all the same.")
        self.names, self.labels = list(map(str, plans)), model.data.labels
        cells = _REPEATS * horizon * len(units[0]) * len(plans)
        few = thinned(draws, int(np.clip(MOST_CELLS // cells, 50, _DRAWS)))
        many = {name: values.repeat(_REPEATS, axis=0) for name, values in few.items()}
        self.times, self.populations = {}, {}
        for alike in zip(*units, strict=True):
            label, times = alike[0].label, alike[0].unit.future_times(horizon)
            self.times[label] = self.labels.times(times)
            self.populations[label] = _populations(alike, many, times, [*seed, *label.encode()])

    def __repr__(self) -> str:
        return self.to_frame().to_string(index=False, max_rows=60, float_format="{:.4g}".format)

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(index=False, max_rows=60, float_format="%.4g")

    def _table(self, label: str, **columns: Any) -> pd.DataFrame:
        """From arrays (plan after the first, time, species)."""
        keys = {"plan": self.names[1:], "time": self.times[label], "species": self.labels.species}
        index = pd.MultiIndex.from_product([list(own) for own in keys.values()], names=list(keys))
        shape = tuple(map(len, keys.values()))
        table = pd.DataFrame(
            {k: np.broadcast_to(v, shape).ravel() for k, v in columns.items()}, index
        )
        return (pd.concat({label: table}, names=["unit"]) if label else table).reset_index()

    def to_frame(self) -> pd.DataFrame:
        """`plan,time,species,difference,lower,upper`, and the chance that it is `higher`."""
        parts = []
        for label, own in self.populations.items():
            change = own[1:] - own[0]
            median, lower, upper = np.nanquantile(change, (0.5, *TAILS), axis=(1, 2))
            higher = np.nanmean(
                np.where(np.isnan(change), np.nan, change > 1e-4 * own[0]), axis=(1, 2)
            )
            parts.append(
                self._table(label, difference=median, lower=lower, upper=upper, higher=higher)
            )
        return pd.concat(parts, ignore_index=True)

    def probability_below(self, threshold: float | Mapping[str, float]) -> pd.DataFrame:
        """The `risk` of having fallen to a threshold by each time, and the first plan's.

        The interval of their `difference` is over the parameters' draws, each with its own risks.
        """
        limits, parts = checked_thresholds(threshold, self.labels.species), []
        for label, own in self.populations.items():
            risks = (np.minimum.accumulate(own, axis=3) <= limits).mean(axis=2)
            lower, upper = np.quantile(risks[1:] - risks[0], TAILS, axis=1)
            first, others = risks[0].mean(axis=0), risks[1:].mean(axis=1)
            figures = {"risk": others, "first_risk": first, "difference": others - first}
            parts.append(self._table(label, threshold=limits, **figures, lower=lower, upper=upper))
        return pd.concat(parts).dropna(subset="threshold").reset_index(drop=True)


def _requests(plans: Mapping[str, Mapping[str, Any]]) -> list[Request]:
    if not (
        isinstance(plans, Mapping)
        and len(plans) > 1
        and all(isinstance(x, Mapping) for x in plans.values())
    ):
        raise InputError(
            "Give two plans or more, by name, such as {'none': {}, 'cull': {'events': 'cull.csv'}}."
        )
    known = [field.name for field in fields(Request)]
    for name in {name for own in plans.values() for name in own} - set(known):
        raise unknown_name("part of a plan", name, known)
    return [Request(**own) for own in plans.values()]


def _populations(
    plans: Sequence[UnitOutlook], draws: Draws, times: Floats, seed: Sequence[int]
) -> Floats:
    """Every plan gets a row wherever any has one, so that their random numbers stay in step."""
    span, forcing = np.append(plans[0].last, times), plans[0].unit.common.forcing
    also = np.unique(np.concatenate([forcing.stops(own.course(times), span) for own in plans]))
    with np.errstate(over="ignore"):
        paths = np.exp(
            [own.logs(draws, times, np.random.default_rng(seed), also)[1] for own in plans]
        )
    if (failed := ~np.isfinite(paths).all(axis=(0, 2, 3))).mean() > 0.5:
        raise NumericalError("Most paths ran away before the horizon. Choose a shorter one.")
    if failed.mean() > 0.005:
        message = f"{failed.mean():.1%} of the paths ran away under some plan, and were left out."
        warnings.warn(f"{message} Choose a shorter horizon.", PredPreyWarning, stacklevel=4)
    paths[:, failed] = np.nan
    return paths.reshape(len(plans), -1, _REPEATS, *paths.shape[2:])

"""What an experiment's forecast is of: some of its units, or a new one under a given treatment."""

import logging
import warnings
from collections.abc import Mapping
from functools import partial

import numpy as np

from predprey.arrays import Floats
from predprey.errors import InputError, PredPreyWarning, unknown_name
from predprey.models.draws import Draws, size_of
from predprey.models.interfaces import Outlook, Request
from predprey.models.ode.effects import of_each_unit
from predprey.models.ode.experiment import Experiment
from predprey.models.ode.presence import require_defined
from predprey.models.ode.structure import OFFSET
from predprey.models.ode.unit import Unit

NEW = "new"


def outlooks(experiment: Experiment, request: Request) -> dict[str, Outlook]:
    """By the unit's label."""
    if request.new_unit or request.treatment is not None or request.start is not None:
        if request.unit is not None:
            raise InputError("--treatment and --start are for a new unit. Leave out --unit.")
        return {NEW: _NewUnit(experiment, request).outlook}
    labels = experiment.series.units
    wanted = labels if request.unit is None else [str(own) for own in np.ravel(request.unit)]
    for label in set(wanted) - set(labels):
        raise unknown_name("unit", label, labels)
    if not wanted:
        raise InputError("--unit takes one label or more.")
    places = {label: labels.index(label) for label in wanted}
    return {
        label: Outlook(
            experiment.units[place].future_times,
            experiment.units[place].points,
            partial(_continued, experiment, place),
        )
        for label, place in places.items()
    }


def _continued(
    experiment: Experiment, place: int, draws: Draws, horizon: int, rng: np.random.Generator
) -> Floats:
    unit = experiment.units[place]
    return unit.forecast(experiment.thetas(draws, [place])[0], unit.future_times(horizon), rng)


class _NewUnit:
    """It begins at the experiment's first time, with its own offsets from the shared values."""

    def __init__(self, experiment: Experiment, request: Request) -> None:
        self._experiment, series = experiment, experiment.series
        self._contrasts = self._treated(request.treatment or {})
        self._start = self._given_start(request)
        fullest = experiment.present[experiment.fullest()[0]]
        self._like = np.flatnonzero((experiment.present == fullest).all(axis=1))
        present = np.where(np.isnan(self._start), fullest, self._start > 0)
        require_defined(experiment.engine.form.system, present, "In the new unit")
        if (unknown := np.isnan(self._start) & present).any():
            logging.getLogger("predprey").info(
                f"The new unit starts with {', '.join(np.array(series.species)[unknown])} as in "
                "one of the fitted units, drawn at random. Set other sizes with --start."
            )
        effort = np.median([unit.usual_effort for unit in experiment.units], axis=0)
        first = series.select(series.units[series.unit[series.time.argmin()]]).head(1)
        self._unit = Unit(experiment.common, first, present, effort[None])
        self.outlook = Outlook(
            self._unit.future_times, (first.time[:1], self._start[None] * effort), self._paths
        )

    def _treated(self, treatment: Mapping[str, float | str]) -> dict[str, Floats]:
        effects, series = self._experiment.structure.effects, self._experiment.series
        columns = list(dict.fromkeys(own.column for own in effects))
        if not isinstance(treatment, Mapping):
            raise InputError("Give the treatment by column, such as {'temperature': 20}.")
        if treatment and not columns:
            raise InputError("This fit has no --effect, so no treatment changes its forecast.")
        for name in set(treatment) - set(columns):
            raise unknown_name("treatment", name, columns)
        for name in (name for name in columns if name not in treatment):
            raise InputError(
                f"A new unit needs a value of {name!r}. Give one, as in --treatment "
                f"'{name}={of_each_unit(series, name)[0]}'."
            )
        contrasts = {own.name: own.contrasts([treatment[own.column]]) for own in effects}
        for name in dict.fromkeys(own.column for own in effects if not own.levels):
            seen, value = of_each_unit(series, name), float(treatment[name])
            if not seen.min() <= value <= seen.max():
                warnings.warn(
                    f"{name} = {value:g} lies outside the fitted range, {seen.min():g} to "
                    f"{seen.max():g}. The forecast assumes that its effect goes on in a line.",
                    PredPreyWarning,
                    stacklevel=6,
                )
        return contrasts

    def _given_start(self, request: Request) -> Floats:
        """Each species' population, or NaN."""
        species, start = self._experiment.series.species, request.start
        if isinstance(start, Mapping):
            for name in set(start) - set(species):
                raise unknown_name("species", name, species)
            start = [start.get(name, np.nan) for name in species]
        try:
            sizes = np.full(len(species), np.nan) if start is None else np.asarray(start, float)
        except (TypeError, ValueError):
            sizes = np.empty(0)
        if sizes.shape != (len(species),) or (sizes < 0).any() or np.isinf(sizes).any():
            raise InputError(
                f"--start takes a population for each of: {', '.join(species)}. 0 means absent."
            )
        return sizes

    def _paths(self, draws: Draws, horizon: int, rng: np.random.Generator) -> Floats:
        experiment, unit, count = self._experiment, self._unit, size_of(draws)
        like = experiment.initial_states(draws)[np.arange(count), rng.choice(self._like, count)]
        starts = np.where(np.isnan(self._start), like, self._start)[:, None]
        offsets = {
            name + OFFSET: rng.standard_normal(draws[name + OFFSET][:, :1].shape)
            for name in experiment.structure.varied
        }
        rows = experiment.rows({**draws, **offsets}, self._contrasts, starts)[:, 0]
        time = np.append(unit.series.time[0], unit.future_times(horizon))
        logs = np.add(*unit.paths(rows, time, rng))[:, 1:]
        return unit.counts(rows, logs, unit.usual_effort, rng)

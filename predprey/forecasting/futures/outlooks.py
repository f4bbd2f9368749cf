"""What a forecast is of: a series, some units, or a new unit, under a plan."""

import logging
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from predprey.arrays import Floats, Ints
from predprey.errors import InputError, PredPreyWarning, unknown_name
from predprey.forecasting.futures.request import Outlook, Request
from predprey.forecasting.futures.scenarios import Scenario
from predprey.models.base import Model
from predprey.models.draws import Draws, size_of
from predprey.models.interfaces import COUNTS, POPULATIONS
from predprey.models.processes.course import Course
from predprey.models.processes.effects import of_each_unit
from predprey.models.processes.records import Driver
from predprey.models.statespace import links
from predprey.models.statespace.experiment import Experiment
from predprey.models.statespace.model import OdeModel
from predprey.models.statespace.passes import path_layout
from predprey.models.statespace.structure import OFFSET
from predprey.models.statespace.unit import Path, Unit
from predprey.shell import as_argument

NEW, STREAMS = "new", "streams"


class Beginning(NamedTuple):
    """Where some futures begin.

    Attributes:
        thetas: The passes' parameters for each draw.
        start: The log of every state, and the counts' errors; or nothing, for the initial state.
        courses: One, or many with their drivers drawn, which the draws take in turn.
    """

    thetas: Floats
    start: list[Floats]
    seeds: Ints
    courses: list[Course]


class UnitOutlook:
    """One fitted unit's future."""

    def __init__(
        self, experiment: Experiment, plan: Scenario, request: Request, place: int
    ) -> None:
        self._experiment, self._plan, self._request, self._place = experiment, plan, request, place
        self.unit = experiment.units[place]
        self.label, self._past = "".join(self.unit.series.units), self.unit.course
        self.history, self.last = self.unit.points, float(self.unit.series.time[-1])

    def course(self, times: Floats) -> Course:
        return self._plan.course(self.unit.course, self.label, self.last, times[-1])

    def _start(self, draws: Draws, rng: np.random.Generator) -> tuple[Floats, list[Floats]]:
        """The passes' parameters, and the state from which they go on."""
        ((unit, thetas),) = self._experiment.given(draws, [self._place])
        return thetas, unit.last_state(thetas, rng)

    def begun(
        self, draws: Draws, course: Course, until: float, rng: np.random.Generator
    ) -> Beginning:
        """Each draw's random numbers are the same under any plan."""
        thetas, start = self._start(draws, rng)
        seed = rng.integers(2**52)
        courses = self._plan.futures(course, self._past, self.last, until, rng)
        seeds = np.random.default_rng(seed).integers(2**52, size=len(thetas))
        return Beginning(thetas, start, seeds, courses)

    def along(
        self,
        begun: Beginning,
        time: Floats,
        also: Floats | None = None,
        amounts: Floats | None = None,
    ) -> Path:
        """The paths from a beginning at `time[0]`, with each draw's amount of any managed event."""
        (thetas, start, seeds, courses), shapes = begun, path_layout(self.unit.space).shapes
        found = Path(*(np.empty((len(thetas), len(time), *shapes[x])) for x in Path._fields))
        if len(courses) > 1 or also is not None:  # drawn drivers change at these times
            also = np.union1d(() if also is None else also, time[:-1])
        for index, course in enumerate(courses[: len(thetas)]):
            some = slice(index, None, len(courses))
            its_start, its_amounts = (
                [x[some] for x in start],
                0.0 if amounts is None else amounts[some],
            )
            path = self.unit.paths(
                thetas[some], time, seeds[some], its_start, course, also, amounts=its_amounts
            )
            for whole, part in zip(found, path, strict=True):
                whole[some] = part
        return found

    def paths(
        self,
        draws: Draws,
        times: Floats,
        rng: np.random.Generator,
        of: str = COUNTS,
        course: Course | None = None,
        also: Floats | None = None,
    ) -> Floats:
        """The counts at the usual effort, the true populations, or the further `STREAMS`.

        They are (draw, time, species or stream).
        """
        begun = self.begun(draws, course or self.course(times), times[-1], rng)
        path = Path(*(x[:, 1:] for x in self.along(begun, np.append(self.last, times), also)))
        if of == POPULATIONS:
            return self.unit.populations(path.logs)
        drawn = self.unit.observations(begun.thetas, path, self.unit.usual, rng)
        return np.dsplit(drawn, [self.unit.space.size])[of == STREAMS]

    def outlook(self, horizon: int) -> Outlook:
        """Past the horizon, where only a peak is looked for, a scenario's last values hold."""
        course = self.course(self.unit.future_times(horizon))

        def paths(of: str, draws: Draws, steps: int, rng: np.random.Generator) -> Floats:
            return self.paths(draws, self.unit.future_times(steps), rng, of, course)

        return Outlook(
            self.unit.future_times,
            self.history,
            {of: partial(paths, of) for of in (COUNTS, POPULATIONS)},
            np.where(self.unit.common.hidden, 1.0, self.unit.usual.effort),
            self._doubts,
            partial(paths, STREAMS) if self.unit.space.streams.names else None,
            self.unit.space.has_whole_animals,
        )

    def _doubts(self, draws: Draws) -> Iterator[str]:
        system, names = self._experiment.space.system, self._experiment.series.labels.names
        return links.missing_links(system, names, self._actions(), draws)

    def _actions(self) -> list[set[int]]:
        """For each thing that is planned, the species on which it acts directly."""
        foreseen = [
            event for event in self._experiment.space.events.known if event.time >= self.last
        ]
        planned = [*foreseen, *self._plan.events]
        actions = [{event.species} for event in planned if event.unit in ("", self.label)]
        if self._request.scenario is not None:
            system = self._experiment.space.system
            actions.append(links.driven_species(system, self._experiment.space.drivers))
        return actions


def outlooks_of(model: Model, request: Request, horizon: int) -> dict[str, Outlook]:
    """What is to be forecast, by the unit's label. A single series has an empty one."""
    if isinstance(model, OdeModel):
        return {x.label: x.outlook(horizon) for x in chosen(model.experiment, request, horizon)}
    if not model.forecast_is_of:
        raise InputError(
            "A forecast does not apply to feeding trials, which follow no population. Join them "
            "to a series of counts with --trials."
        )
    request.refuse("is for a series of counts")
    paths = dict.fromkeys(model.forecast_is_of, model.forecast)
    return {"": Outlook(model.future_times, model.points, paths, can_die_out=model.can_die_out)}


def chosen(
    experiment: Experiment,
    request: Request,
    horizon: int = 0,
    said: set[str] | None = None,
    is_managed: bool = False,
) -> list[UnitOutlook]:
    """The units that a request is for. With a `horizon`, its assumptions are `said`, each once.

    A future that `is_managed` has a manager's events beside the request's.
    """
    said = set() if said is None else said
    plan, labels = Scenario(experiment, request, is_managed), experiment.series.units
    if not labels:
        replace(request, scenario=None, events=None).refuse("needs units, from --group")
    if request.is_for_a_new_unit:
        if request.unit is not None:
            raise InputError("--treatment and --start are for a new unit. Leave out --unit.")
        found: list[UnitOutlook] = [_NewUnit(experiment, plan, request)]
    else:
        wanted = (
            labels if request.unit is None else [str(label) for label in np.ravel(request.unit)]
        )
        if unknown := set(wanted) - set(labels):
            raise unknown_name("unit", min(unknown, key=str), labels)
        if labels and not wanted:
            raise InputError("--unit takes one label or more.")
        places = dict.fromkeys(map(labels.index, wanted)) or [0]
        found = [UnitOutlook(experiment, plan, request, place) for place in places]
    ends = [(outlook, outlook.unit.future_times(horizon)) for outlook in found if horizon]
    for text in plan.notices([(x.course(t), x.last, t[-1]) for x, t in ends]) if ends else ():
        if text not in said:
            logging.getLogger("predprey").info(text)
            said.add(text)
    return found


class _NewUnit(UnitOutlook):
    """It begins at the experiment's first time, with its own offsets from the shared values."""

    def __init__(self, experiment: Experiment, plan: Scenario, request: Request) -> None:
        super().__init__(experiment, plan, request, experiment.fullest()[0])
        series, treatment, fullest = experiment.series, request.treatment or {}, self._past.at_first
        self._contrasts, self._sizes = self._treated(treatment), self._given_start(request)
        self._like = np.flatnonzero((experiment.present == fullest).all(axis=1))
        present = np.where(np.isnan(self._sizes), fullest, self._sizes > 0)
        if (unknown := np.isnan(self._sizes) & present).any():
            logging.getLogger("predprey").info(
                f"The new unit starts with {', '.join(np.array(series.species)[unknown])} as in "
                "one of the fitted units, drawn at random. Set other sizes with --start."
            )
        usual = {
            name: np.median([np.median(unit.measured[name], 0) for unit in experiment.units], 0)
            for name in experiment.measured
        }
        first = series.select(series.units[series.unit[series.time.argmin()]]).head(1)
        records = {
            name: Driver(
                first.time[:1], np.array([treatment[name]]).astype(driver.values.dtype.kind), True
            )
            if driver.lasting
            else Driver(driver.time[:0], driver.values[:0])
            for name, driver in self._past.drivers.items()
        }
        measured = {name: values[None] for name, values in usual.items()}
        unseen = np.full((1, experiment.values.shape[1]), np.nan)
        self.unit = Unit(experiment.common, first, Course(present, records), measured, unseen)
        self.label, self.last = NEW, float(first.time[0])
        self.history = first.time[:1], self._sizes[None] * self.unit.usual.effort

    def _actions(self) -> list[set[int]]:
        started = np.flatnonzero(~np.isnan(self._sizes)).tolist()
        return [*super()._actions(), *({species} for species in started)]

    def _treated(self, treatment: Mapping[str, float | str]) -> dict[str, Floats]:
        experiment, series = self._experiment, self._experiment.series
        effects = [
            *experiment.structure.effects,
            *(x for x in experiment.space.drivers.effects if not x.changes),
        ]
        steady = [name for name, driver in self._past.drivers.items() if driver.lasting]
        columns = list(dict.fromkeys([*(effect.column for effect in effects), *steady]))
        if not isinstance(treatment, Mapping):
            raise InputError("Give the treatment by column, such as {'temperature': 20}.")
        if treatment and not columns:
            raise InputError("This fit has no treatment. For a driver, use --scenario.")
        if unknown := set(treatment) - set(columns):
            raise unknown_name("treatment", min(unknown, key=str), columns)
        if faulty := [name for name in columns if name not in treatment]:
            name = faulty[0]
            example = as_argument(f"{name}={of_each_unit(series, name)[0]}")
            raise InputError(
                f"A new unit needs a value of {name!r}. Give one, as in --treatment {example}."
            )
        contrasts = {
            effect.name: effect.contrasts([treatment[effect.column]]) for effect in effects
        }
        for name in (
            x for x in columns if not any(effect.levels for effect in effects if effect.column == x)
        ):
            if np.isnan(value := pd.to_numeric(str(treatment[name]), errors="coerce")):
                raise InputError(f"{name!r} takes numbers, not {treatment[name]!r}.")
            seen = of_each_unit(series, name)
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
            if unknown := set(start) - set(species):
                raise unknown_name("species", min(unknown, key=str), species)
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

    def _start(self, draws: Draws, rng: np.random.Generator) -> tuple[Floats, list[Floats]]:
        experiment, count = self._experiment, size_of(draws)
        like = experiment.initial_states(draws)[np.arange(count), rng.choice(self._like, count)]
        starts = np.where(np.isnan(self._sizes), like, self._sizes)[:, None]
        offsets = {
            name + OFFSET: rng.standard_normal(draws[name + OFFSET][:, :1].shape)
            for name in experiment.structure.varied
        }
        return experiment.rows({**draws, **offsets}, self._contrasts, starts)[:, 0], []

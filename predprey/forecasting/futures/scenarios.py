"""A unit's future course: its own, with a plan's events and drivers. Other drivers are drawn."""

import logging
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from predprey.data.reading.timetables import read_timetable
from predprey.data.tables.series import Series
from predprey.data.tables.timetable import Timetable
from predprey.errors import InputError, PredPreyWarning, misspelling_of
from predprey.forecasting.futures.request import Request
from predprey.models.processes import event_tables
from predprey.models.processes.absences import require_defined
from predprey.models.processes.course import Course
from predprey.models.processes.records import SLIP, Driver, continued, time_going_on
from predprey.models.statespace.experiment import Experiment
from predprey.shell import as_argument

FUTURES = 100  # of drawn drivers, among which the posterior's draws are shared
_FAR = 0.25  # of the fitted range, past either end
log = logging.getLogger("predprey")


class Scenario:
    """The scenario and the events of a request, checked against the fitted experiment."""

    def __init__(self, experiment: Experiment, request: Request, is_managed: bool = False) -> None:
        self._experiment, space, series = experiment, experiment.space, experiment.series
        self._drivers, self._past_events = space.drivers, space.events
        self._is_managed = is_managed
        self.events = event_tables.resolved(request.events, series, ahead=True)
        for event in self.events:
            if isinstance(event.amount, str) and event.amount not in self._past_events.amounts:
                raise InputError(
                    f"{event.place}: The fit has no amount {event.amount!r}. Give a number."
                )
        self._scenario, self._columns = None, dict[str, str]()
        if request.scenario is not None:
            self._scenario = read_timetable(request.scenario, series.labels, ahead=True)
            self._columns = self._matched(self._scenario)

    def _matched(self, table: Timetable) -> dict[str, str]:
        """For each driver that the scenario gives, the name of its column there."""
        known = {name.casefold(): name for name in self._drivers.columns}
        treatments = {effect.column.casefold() for effect in self._experiment.structure.effects}
        for name in (name for name in table.columns if name.casefold() not in known):
            if name.casefold() in treatments:
                raise InputError(
                    f"{table.source}: {name!r} is a treatment, with one value in each unit. "
                    f"Forecast a new unit with --treatment {as_argument(f'{name}=VALUE')}."
                )
            if near := misspelling_of(name, known.values()):
                raise InputError(f"{table.source}: {name!r} is no driver. Did you mean {near!r}?")
        of_streams = {x.casefold() for x in self._experiment.space.streams.formulas.columns}
        if idle := [x for x in table.columns if x.casefold() in of_streams - set(known)]:
            log.info(f"A scenario cannot set {idle[0]!r}: a stream's forecast takes its median.")
        found = {known[x.casefold()]: x for x in table.columns if x.casefold() in known}
        if not found:
            missing = f"has none of the fit's drivers: {', '.join(known.values())}"
            problem = missing if known else "cannot act, since the fit has no drivers"
            raise InputError(f"{table.source}: This scenario {problem}. See --effect.")
        for index, label in enumerate(table.unit):
            try:
                if not event_tables.is_left_out(label, self._experiment.series):
                    event_tables.checked_unit(label, self._experiment.series)
            except InputError as error:
                raise table.fault(index, str(error)) from None
        for name, column in found.items():
            self._check_values(table, name, column)
        return found

    def _check_values(self, table: Timetable, name: str, column: str) -> None:
        fitted = np.concatenate([x.course.drivers[name].values for x in self._experiment.units])
        effects, cells = (
            [x for x in self._drivers.effects if x.column == name],
            table.columns[column],
        )
        for index, cell in enumerate(cells):
            if cell is None or (
                fitted.dtype.kind == "f" and not (isinstance(cell, float) and math.isfinite(cell))
            ):
                fault = "is missing" if cell is None else f"is {cell!r}, which is no finite number"
                raise table.fault(index, f"The driver {name!r} {fault}. Give it a value.")
            try:
                for effect in (effect for effect in effects if effect.levels):
                    effect.contrasts([cell])
            except InputError as error:
                raise table.fault(index, str(error)) from None
        if fitted.dtype.kind == "f":
            low, high = fitted.min(), fitted.max()
            furthest = max(cells, key=lambda value: max(low - value, value - high))
            if max(low - furthest, furthest - high) > _FAR * (high - low):
                warnings.warn(
                    f"The scenario takes {name} to {furthest:g}, far outside the fitted range, "
                    f"{low:g} to {high:g}. The counts say nothing of its effect there.",
                    PredPreyWarning,
                    stacklevel=8,
                )

    def course(self, fitted: Course, label: str, last: float, until: float) -> Course:
        """The course of one unit, whose last count is at `last`, as far as the plan settles it."""
        planned = [event for event in self.events if event.unit in ("", label)]
        event_tables.require_after(
            planned, last, "the forecast begins", "Past events belong in the fit."
        )
        stated = {(x.time, x.species, x.action, x.amount) for x in fitted.events}
        if faulty := [x for x in planned if (x.time, x.species, x.action, x.amount) in stated]:
            event = faulty[0]
            raise InputError(f"{event.place}: The fit holds this event already. Leave it out.")
        joined = sorted([*fitted.events, *planned], key=lambda event: event.time)
        records = {name: self._given(name, fitted, label, last, until) for name in self._columns}
        if (clock := self._drivers.time_column) in self._drivers.columns and clock not in records:
            records[clock] = time_going_on(fitted.drivers[clock], last, until, self._drivers.step)
        course = replace(fitted, drivers={**fitted.drivers, **records}, events=joined)
        require_defined(self._experiment.space.system, course, "In the new unit")
        return course

    def _given(self, name: str, fitted: Course, label: str, last: float, until: float) -> Driver:
        """The unit's record, and from the scenario's first row on, the scenario."""
        assert self._scenario is not None
        table, step, past = self._scenario, self._drivers.step, fitted.drivers[name]
        rows = np.flatnonzero(
            np.isin(np.char.lower(table.unit), ["", "all"]) | np.equal(table.unit, label)
        )
        rows = rows[np.argsort(table.time[rows], kind="stable")]
        if len(faulty := rows[1:][np.diff(table.time[rows]) == 0]):
            row = faulty[0]
            raise table.fault(row, "This time is given twice. Keep one row.")
        rows = rows[table.time[rows] >= min(last, past.end(step)) - 1e-6 * step]
        time, cells = table.time[rows], table.columns[self._columns[name]][rows]
        values = np.array([f"{x:.10g}" if isinstance(x, float) else x for x in cells], str)
        needed, where = until - self._least_lag(name), (f" in {label!r}" if label else "")
        first, end = (time[0], time[-1] + step) if len(time) else (needed, -math.inf)
        for start, stop in (
            (max(past.end(step), last), first),
            (max(end, last, past.end(step)), needed),
        ):
            if start < stop - SLIP * step:
                spelt = _spelt(self._experiment.series, start, max(start, stop - step))
                raise InputError(
                    f"{table.source}: The scenario is too short: {name!r} is missing{where} from "
                    f"{spelt}. Add those rows, or shorten --horizon."
                )
        kept, added = (
            past.time < first,
            cells.astype(float) if past.values.dtype.kind == "f" else values,
        )
        return Driver(np.append(past.time[kept], time), np.append(past.values[kept], added), True)

    def _least_lag(self, name: str) -> float:
        lags = [effect.lag for effect in self._drivers.effects if effect.column == name]
        return 0.0 if name in self._drivers.named else min(lags)

    def unknown(self, course: Course, until: float) -> list[str]:
        """The drivers whose record ends too soon."""
        step = self._drivers.step
        return [
            name
            for name, driver in course.drivers.items()
            if driver.end(step) < until - self._least_lag(name) - SLIP * step
        ]

    def futures(
        self, course: Course, past: Course, last: float, until: float, rng: np.random.Generator
    ) -> list[Course]:
        """The course itself if it is known throughout, and else many with their drivers drawn."""
        step, unknown = self._drivers.step, self.unknown(course, until)
        futures = [dict(course.drivers) for _ in range(FUTURES if unknown else 1)]
        ends = {name: max(course.drivers[name].end(step), last) for name in unknown}
        for end in sorted(set(ends.values())):
            names = [name for name in unknown if ends[name] == end]
            known, pools = (
                {name: source.drivers[name] for name in names} for source in (course, past)
            )
            drawn = continued(known, pools, end, until, step, len(futures), rng)
            futures = [future | more for future, more in zip(futures, drawn, strict=True)]
        return [replace(course, drivers=future) for future in futures]

    def notices(self, courses: Sequence[tuple[Course, float, float]]) -> Iterator[str]:
        """What was assumed, for some units' courses with the start and end of their forecasts."""
        if names := dict.fromkeys(
            x for course, _, end in courses for x in self.unknown(course, end)
        ):
            yield (
                f"The future of {', '.join(names)} was not given, so it is drawn from its own "
                "past, with no trend. Give it with --scenario."
            )
        ahead = {
            x for course, start, end in courses for x in course.events if start <= x.time < end
        }
        if known := len(ahead - set(self.events)):
            yield f"The forecast applies {known} of the fit's events, which follow its last count."
        elif self._past_events.known and not (self.events or self._is_managed):
            yield "The forecast has no events, although the past had. Plan some with --events."
        if late := len(set(self.events) - ahead):
            yield f"{late} of the planned events lie outside the forecast, and have no effect."


def _spelt(series: Series, start: float, end: float) -> str:
    times: Any = series.labels.times([start, end])
    texts = (
        np.datetime_as_string(times, "auto")
        if series.labels.origin
        else [f"{t:.10g}" for t in times]
    )
    return " to ".join(dict.fromkeys(texts))

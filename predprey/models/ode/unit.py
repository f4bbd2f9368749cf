"""One unit's rows under the model: what follows from draws of its parameters.

A single series is an experiment with one unit. `rows` are the passes' parameters for each draw,
and `thetas` are those followed by the unit's latents.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from predprey.arrays import Flags, Floats
from predprey.data.tables.labels import times_after
from predprey.data.tables.series import Series
from predprey.models.ode import counts
from predprey.models.ode.design import Design, table_of
from predprey.models.parts.engine import Details, Engine
from predprey.models.parts.form import LOG_NORMAL, Form


class Common(NamedTuple):
    """What all the units share.

    Attributes:
        origin: The earliest time in any of them.
        spacing: The usual time between counts.
        hidden: The states that no unit counts.
        exact: The species that are counted without error.
    """

    engine: Engine
    options: Mapping[str, Any]
    origin: float
    spacing: float
    hidden: Flags
    exact: Flags


def counts_of(form: Form, rows: Floats, means: Floats, rng: np.random.Generator) -> Floats:
    """Counts (draw, time, species) by the observation law, from their means with any errors."""
    if form.observation == LOG_NORMAL:
        return means
    return counts.drawn(means, _dispersion(form, rows), rng)


def _dispersion(form: Form, rows: Floats) -> Floats | None:
    values = form.parameters.split(rows[:, None, : form.parameters.size])
    return values.get("dispersion")


@dataclass(frozen=True, eq=False)
class Unit:
    """`present` says which species the unit holds, and `effort` is (row, species)."""

    common: Common
    series: Series
    present: Flags
    effort: Floats

    @property
    def _form(self) -> Form:
        return self.common.engine.form

    def _table(self, time: Floats) -> Floats:
        return table_of(self._form, self.common.options, self.common.origin, time, self.present)

    @cached_property
    def design(self) -> Design:
        common, table = self.common, self._table(self.series.time)
        seen = np.where(self.present, self.series.counts, np.nan)
        return Design.of(
            self._form, common.options, table, seen, self.effort, common.spacing, common.exact
        )

    @cached_property
    def usual_effort(self) -> Floats:
        """That of forecasts and plots."""
        return np.asarray(np.median(self.effort, axis=0))

    @property
    def points(self) -> tuple[Floats, Floats]:
        """The times, and the counts as they would be at the usual effort."""
        scaled = self.series.counts * (self.usual_effort / self.effort)
        return self.series.time, np.where(self.design.counted, scaled, np.nan)

    @property
    def known_start(self) -> Floats:
        """The initial state where it is no unknown, and else NaN."""
        first = self.series.counts[0] / self.effort[0]
        return np.where(self.present, np.where(self.common.exact & (first > 0), first, np.nan), 0)

    def details(self, thetas: Floats, keep: Callable[[Details], Floats]) -> Floats:
        return self.common.engine.details(self.design.data, thetas, keep)

    def residuals(self, thetas: Floats, rng: np.random.Generator) -> Floats:
        if self._form.observation == LOG_NORMAL:
            return self.details(thetas, lambda own: own["score"] / np.sqrt(own["curvature"]))
        laws = self.details(thetas, lambda own: np.stack([own["centre"], own["spread"]], axis=-1))
        dispersion = _dispersion(self._form, thetas)
        return counts.residuals(self.series.counts, laws[..., 0], laws[..., 1], dispersion, rng)

    def states(self, thetas: Floats, rng: np.random.Generator, filtered: bool = False) -> Floats:
        engine = self.common.engine

        def logs(details: Details) -> Floats:
            if not self._form.process_noise:
                return details["exact"]
            belief = (
                (details["mean"], details["covariance"]) if filtered else engine.smooth(details)
            )
            return engine.draw_state(details["exact"], *belief, rng)[0]

        return self._sizes(self.details(thetas, logs))

    def _sizes(self, logs: Floats) -> Floats:
        return np.exp(np.where(self.present, logs, -np.inf))

    def paths(
        self, thetas: Floats, time: Floats, rng: np.random.Generator, *start: Floats
    ) -> tuple[Floats, Floats]:
        """Log populations and errors, from the initial state or from a `start` at `time[0]`."""
        rows = thetas[:, : self._form.parameters.size]
        logs, errors = self.common.engine.simulate(self._table(time), rows, rng, *start)
        return logs, np.where(self.common.hidden, 0.0, errors)

    def counts(
        self, thetas: Floats, logs: Floats, effort: Floats, rng: np.random.Generator
    ) -> Floats:
        """Counts from their logs with errors. An unobserved state keeps its own size."""
        means = self._sizes(logs)
        return np.where(
            self.common.hidden, means, counts_of(self._form, thetas, means * effort, rng)
        )

    def replicate(self, thetas: Floats, rng: np.random.Generator) -> Floats:
        """New counts in every cell of the unit's rows."""
        logs = np.add(*self.paths(thetas, self.series.time, rng))
        return self.counts(thetas, logs, self.effort, rng)

    def fitted(self, thetas: Floats, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """Times, the expected counts there at the usual effort, and the counts."""
        time, last = self.series.time, np.append(np.diff(self.series.time) > 0, True)
        time, noisy = time[last], self._form.process_noise
        if len(time) > 1 and not (noisy or self._form.system.discrete):
            time = np.linspace(time[0], time[-1], max(len(time), min(6 * len(time) + 100, 2000)))
        logs, errors = self.paths(thetas, time, rng)
        sizes = self.states(thetas, rng)[:, last] if noisy else self._sizes(logs)
        means = sizes * np.where(self.common.hidden, 1, self.usual_effort)
        return time, means, counts_of(self._form, thetas, means * np.exp(errors), rng)

    def future_times(self, horizon: int) -> Floats:
        step = self.common.options.get("generation", self.common.spacing)
        return times_after(np.unique(self.series.time), step, horizon, self.series.labels)

    def forecast(self, thetas: Floats, times: Floats, rng: np.random.Generator) -> Floats:
        """Counts at any later times, continuing the populations and errors from the last row."""

        def last(details: Details) -> Floats:
            exact, mean, spread = (details[x][:, -1] for x in ("exact", "mean", "covariance"))
            return np.stack(self.common.engine.draw_state(exact, mean, spread, rng), axis=1)

        start = np.moveaxis(self.details(thetas, last), 1, 0)
        logs = np.add(*self.paths(thetas, np.append(self.series.time[-1], times), rng, *start))
        return self.counts(thetas, logs[:, 1:], self.usual_effort, rng)

"""Streams: any columns of the table, each with a mean and a law, from `[observe]`."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Self

import numpy as np

from predprey.arrays import Flags, Floats
from predprey.data.tables.labels import listing
from predprey.data.tables.series import Series
from predprey.dynamics.definitions import Definitions
from predprey.dynamics.system import System
from predprey.errors import InputError, unknown_name
from predprey.models.columns import column_named
from predprey.models.component import Columns, Facts, Setting, Shapes, Values
from predprey.models.draws import Draws
from predprey.models.interfaces import Derived, Finding
from predprey.models.observations import stream_checks, stream_scales
from predprey.models.observations.formulas import Formulas, species_counted_in
from predprey.models.observations.law import Law, law_of
from predprey.models.observations.measurement import Measurement
from predprey.models.observations.observation import Count, Observation, Stream
from predprey.models.observations.observe import OBSERVE, all_definitions, definitions_in
from predprey.models.options import OptionValue
from predprey.models.priors.ranges import parameter_in
from predprey.models.priors.specs import Parameter, Prior, log_normal, median_of, of_entry
from predprey.models.statespace.scales import usual_rates

COLUMN_DIM = "column"


@dataclass(frozen=True)
class Streams(Measurement):
    """Every model has this component, which may have no streams.

    Attributes:
        observations: One for each species, and then one for each further column.
        width: The number of the table's columns that the means read.
        entries: For each observation that is an entry of [observe], by its place, its key there.
        given: The tables of --observe, without the system's own.
        usual_law: That of the counts.
    """

    observations: tuple[Observation, ...]
    width: int
    entries: dict[int, str] = field(compare=False)
    formulas: Formulas = field(compare=False)
    given: Definitions = field(compare=False)
    usual_law: Law = field(compare=False)

    options = (OBSERVE,)

    @classmethod
    def chosen(cls, setting: Setting) -> Self:
        table, system, usual = setting.table, setting.system, law_of(setting)
        definitions = all_definitions(system, setting[OBSERVE])
        for name in definitions.observe:
            if species_counted_in(name, table) is None and name not in table.covariates:
                known = [*table.labels.names, *table.covariates]
                raise unknown_name("column in [observe]", name, known)
        formulas, entries = Formulas(system, table, definitions), dict[int, str]()
        found: list[Observation] = [
            Count(usual, name, True, place) for place, name in enumerate(table.labels.names)
        ]
        for name, entry in definitions.observe.items():
            species = species_counted_in(name, table)
            law = _law_named(name, entry, setting, is_count=species is not None)
            shared = formulas.means[name], formulas.parameters, tuple(system.sources)
            stream = Stream(law, name, species is not None and law == usual, *shared)
            if (place := len(found) if species is None else species) in entries:
                raise InputError(f"[observe] {name} and {entries[place]} are one column. Keep one.")
            found[place : place + 1], entries[place] = [stream], name
        given = definitions_in(setting[OBSERVE])
        return cls(tuple(found), len(formulas.columns), entries, formulas, given, usual)

    def saved(self) -> dict[str, OptionValue]:
        return {"observe": asdict(self.given)} if self.given else {}

    @property
    def size(self) -> int:
        """The number of species."""
        return len(self.formulas.system.states)

    @property
    def streams(self) -> dict[int, Stream]:
        """The observations that are entries of [observe], by their places."""
        return {k: x for k, x in enumerate(self.observations) if isinstance(x, Stream)}

    @property
    def names(self) -> tuple[str, ...]:
        """The further columns, which are no species' counts."""
        return tuple(each.name for each in self.observations[self.size :])

    @property
    def all_names(self) -> tuple[str, ...]:
        """The user's word for every observation."""
        return tuple(each.name for each in self.observations)

    def entry(self, place: int) -> Mapping[str, str | float]:
        """What [observe] says of the observation at a place, if anything."""
        return self.formulas.definitions.observe.get(self.entries.get(place, ""), {})

    def is_rescaled(self, species: int) -> bool:
        """Whether a species' own column has a mean other than its population."""
        return "mean" in self.entry(species)

    # Its columns

    def values(self, table: Series) -> Floats:
        """Every observation's values: (row, observation)."""
        further = [stream_checks.numbers_in(table, name, name) for name in self.names]
        return np.column_stack([table.counts, *further])

    def _trials_column(self, place: int, table: Series) -> str | None:
        name = self.entry(place).get("trials")
        flag = f"[observe] {self.entries.get(place)}"
        return None if name is None else column_named(table, str(name), flag)

    def covariates(self, table: Series) -> Columns:
        trials = filter(None, (self._trials_column(place, table) for place in self.entries))
        names = (*self.names, *self.formulas.columns, *trials)
        return {name: stream_checks.numbers_in(table, name, "entry") for name in names}

    def check(self, table: Series) -> None:
        if self.entries and table.labels.combined:
            raise InputError(
                f"The columns of [observe] cannot follow --replicates {table.labels.combined}. Use "
                "--replicates separate."
            )
        for place, stream in self.streams.items():
            values, trials = self.values(table)[:, place], self._trials_column(place, table)
            stream_checks.require_sound(stream, self.formulas, table, values, trials)

    def seen(self, series: Series, held: Flags) -> Floats:
        """The `values`, less those that could not have been otherwise, such as an absent species'.

        `held` says which species each row has.
        """
        values, trials = self.values(series), self.row_values(series).get("trials")
        values[:, : self.size][~held] = np.nan
        for place, stream in self.streams.items():
            assert trials is not None
            facts = self.formulas, series, values[:, place], trials[:, place], held
            values[~stream_checks.informative(stream, *facts), place] = np.nan
        return values

    def require_values(self, series: Series, held: Flags) -> None:
        """Raise for a stream that has no datum at all, or whose mean cannot be right."""
        for name, values in zip(self.names, self.seen(series, held).T[self.size :], strict=True):
            if np.isnan(values).all():
                raise InputError(f"[observe] {name}: no row has a value that tells anything.")

    def row_shapes(self, size: int) -> Shapes:
        each = (len(self.observations),)
        return (
            {"moment": (), "stream_columns": (self.width,), "trials": each} if self.entries else {}
        )

    def row_values(self, series: Series) -> dict[str, Floats]:
        """A column has its median where it is empty, or where no stream that needs it was seen."""
        if not self.entries:
            return {}
        is_seen, covariates = ~np.isnan(self.values(series)), series.covariates
        columns, trials = np.empty((len(series), self.width)), np.zeros(is_seen.shape)
        for index, name in enumerate(self.formulas.columns):
            users = [k for k, x in self.streams.items() if name in self.formulas.names_of(x.mean)]
            columns[:, index] = _filled(covariates[name], np.asarray(is_seen[:, users].any(axis=1)))
        for place in self.entries:
            if column := self._trials_column(place, series):
                trials[:, place] = _filled(covariates[column], is_seen[:, place]).round()
        return {"stream_columns": columns, "trials": trials}

    def with_new_counts(self, table: Series, counts: Floats) -> Columns:
        return dict(zip(self.names, counts[:, self.size :].T, strict=True))

    def gives_error(self, size: int) -> Flags:
        return np.array([not x.is_count or self.is_rescaled(k) for k, x in self._species()])

    def _species(self) -> Iterator[tuple[int, Observation]]:
        return enumerate(self.observations[: self.size])

    # Its parameters

    def _estimates(self, series: Series) -> list[stream_scales.Seen]:
        values, trials = self.values(series), self.row_values(series)["trials"]
        with np.errstate(all="ignore"):
            estimates = values / np.where(
                [x.law.takes_trials for x in self.observations], trials, 1
            )
        return [stream_scales.Seen(x.mean, estimates[:, k]) for k, x in self.streams.items()]

    def rough_sizes(self, series: Series, settled: Mapping[str, float]) -> Floats:
        """The counts, (row, species), with what the streams imply for the uncounted species.

        `settled` holds the logs of the parameters whose priors are firm.
        """
        if not self.entries:
            return series.counts
        formulas = self.formulas
        guesses = {
            name: np.exp(settled[name])
            if name in settled
            else stream_scales.MIDDLING[formulas.definitions.range_of(name)]
            for name in formulas.parameters
        }
        counts = np.where([self.is_rescaled(k) for k in range(self.size)], np.nan, series.counts)
        others = {**guesses, **formulas.from_table(series)}
        sizes = stream_scales.implied_sizes(formulas, self._estimates(series), counts, others)
        return np.where(np.isnan(sizes).all(axis=0), series.counts, sizes)

    def _by_law(self) -> dict[str, Parameter]:
        """The parameters of the laws of those observations that are not plain counts."""
        laws = [each.law for each in self.observations if not each.is_count]
        return {p.name: p for law in laws for p in law.error_parameters}

    @property
    def shared_parameters(self) -> set[str]:
        """The parameters with an entry for each species, some of which its streams may not use."""
        names = {name for name, parameter in self._by_law().items() if parameter.dims}
        if not all(each.is_count for _, each in self._species()):
            names |= {parameter.name for parameter in self.usual_law.error_parameters} | {"sigma"}
        return names

    def shapes(self, series: Series, system: System) -> Shapes:
        each = (len(self.observations),)
        by_law = {name: each if p.dims else () for name, p in self._by_law().items()}
        return {**dict.fromkeys(self.formulas.parameters, ()), **by_law}

    def parameters(self, series: Series, system: System, scales: Floats) -> list[Parameter]:
        if not (formulas := self.formulas).parameters:
            return []
        others = {**usual_rates(series, system, scales), **formulas.from_table(series)}
        seen, usual = self._estimates(series), np.exp(scales[:-1])
        sizes = stream_scales.implied_parameters(formulas, seen, usual, others)
        described = formulas.definitions
        return [
            parameter_in(described.range_of(name), name, size, 2.0, described.meaning_of(name))
            for name, size in sizes.items()
        ]

    def widened(self, parameters: list[Parameter], series: Series) -> list[Parameter]:
        """A law's parameter gets an entry for every observation, the species' counts first."""
        known, added = {p.name: p for p in parameters}, {}
        for name, parameter in self._by_law().items():
            if name == "sigma" and name in known and not known[name].dims:
                raise InputError("--sigma shared does not apply where a stream has a sigma too.")
            if parameter.dims:
                parameter = self._for_each(parameter, known.get(name), series)
            added[name] = parameter
        return [added.pop(p.name, p) for p in parameters] + list(added.values())

    def _for_each(
        self, of_law: Parameter, of_counts: Parameter | None, series: Series
    ) -> Parameter:
        medians = []
        for each, values in zip(self.observations, self.values(series).T, strict=True):
            medians.append(
                median_of((of_counts if each.is_count and of_counts else of_law).default)
            )
            if of_law.name == "sigma" and each.law.mean_range[0] < 0:  # it has the column's unit
                seen = values[~np.isnan(values)]
                medians[-1] = (seen.std() / 2 or np.abs(seen).mean() / 4 or 1) if len(seen) else 1
        labels = {COLUMN_DIM: (*self.formulas.system.states, *self.names)}
        default = log_normal(medians, of_law.default["sigma"])
        return replace(of_law, default=default, dims=labels)

    def unused_by(self, parameter: Parameter, counts_use: Flags) -> dict[str, float]:
        """The entries of a law's parameter that no observation uses, with their fixed values.

        `counts_use` says, for each species, whether plain counts of it would use its entry.
        """
        if not parameter.dims:
            return {}
        is_used = [
            counts_use[place]
            if each.is_count
            else parameter.name in (p.name for p in each.law.error_parameters)
            for place, each in enumerate(self.observations[: len(parameter.entries)])
        ]
        idle = 0.0 if parameter.may_be_zero else 1.0
        return {x: idle for x, used in zip(parameter.entries, is_used, strict=True) if not used}

    def check_priors(self, priors: Mapping[str, Prior], series: Series, exact: Flags) -> None:
        for place, stream in self.streams.items():
            has_known_error = {"se", "lower"} & set(self.entry(place))
            is_plain = stream.is_count and not self.is_rescaled(place)
            needs_sigma = not (stream.law.is_discrete or has_known_error or is_plain)
            if needs_sigma and of_entry(priors["sigma"], place) == 0:
                raise InputError(
                    f"[observe] {stream.name}: with sigma = 0 it has no error at all. Give it an "
                    "se, or fix only the other entries of sigma."
                )

    def completed(self, parameters: Values) -> Values:
        usual = {k: median_of(p.default) for k, p in self._by_law().items() if k != "sigma"}
        return {**usual, **parameters}

    def derived(self, draws: Draws) -> Derived:
        """The `[let]` names that hold parameters alone."""
        sizes, trees = np.ones(self.size), self.formulas.of_parameters
        return {name: ((), self.formulas.value(tree, sizes, draws)) for name, tree in trees.items()}

    # Its words

    @property
    def title(self) -> str:
        return listing(f"observed {name}" for name in self.names) if self.names else ""

    @property
    def departure(self) -> str:
        return "streams" if self.entries else ""

    def equations(self, facts: Facts) -> Iterator[str]:
        formulas = self.formulas
        if self.entries and formulas.system.offers.kill and "kill" not in formulas.definitions.let:
            yield f"kill = {formulas.system.offers.kill}"
        yield from (f"{name} = {text}" for name, text in formulas.definitions.let.items())
        for place, stream in self.streams.items():
            if not stream.is_count or self.is_rescaled(place):
                trials = str(self.entry(place).get("trials", ""))
                yield f"{stream.name} ~ {stream.law.written(formulas.text_of(stream.name), trials)}"

    def methods(self, facts: Facts) -> Iterator[str]:
        if streams := [x for k, x in self.streams.items() if set(self.entry(k)) & {"mean", "law"}]:
            laws = listing(f"{stream.name} ({stream.law.name})" for stream in streams)
            yield f"The likelihood included {laws}, as independent given the populations."

    def notes(self, facts: Facts) -> Iterator[Finding]:
        formulas = self.formulas
        if formulas.columns:
            yield Finding(f"The [observe] table reads {listing(formulas.columns)} from the data.")
        if formulas.parameters:
            yield Finding(f"The fit estimates {listing(formulas.parameters)}, new in [observe].")
        trials = (self.entry(place).get("trials") for place in self.entries)
        if columns := [*dict.fromkeys([*formulas.columns, *map(str, filter(None, trials))])]:
            yield Finding(f"Forecasts of streams hold {listing(columns)} at the past median.")


def streams_of(setting: Setting) -> Streams:
    streams = setting.find(Streams)
    assert streams is not None
    return streams


def _law_named(
    name: str, entry: Mapping[str, str | float], setting: Setting, is_count: bool
) -> Law:
    """A species' own column has the counts' law, unless its entry names another."""
    laws = {kind.name: kind for kind in setting.kinds if issubclass(kind, Law)}
    wanted = str(entry.get("law", law_of(setting).name if is_count else "log-normal"))
    if wanted not in laws:
        raise unknown_name(f"law of [observe] {name}", wanted, laws)
    law = laws[wanted]()
    if not (law.is_for_streams or (law == law_of(setting) and is_count)):
        raise InputError(
            f"[observe] {name}: the {wanted} law does not apply to a stream. Choose another, or "
            "give it to the counts with --observation."
        )
    if law.takes_trials and "trials" not in entry:
        raise InputError(f'[observe] {name}: the {wanted} law needs trials = "COLUMN". Add that.')
    if "trials" in entry and not law.takes_trials:
        raise InputError(f'[observe] {name}: trials are for law = "binomial". Add that law.')
    return law


def _filled(column: Floats, is_used: Flags) -> Floats:
    given = column[is_used] if is_used.any() else column[np.isfinite(column)]
    return np.where(is_used, column, np.median(given) if given.size else 1.0)

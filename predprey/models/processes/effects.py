"""A parameter's dependence on a column of the table, as in `alpha~temperature`."""

import math
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from predprey.arrays import Floats
from predprey.data.tables.labels import plain_spelling
from predprey.data.tables.series import Series
from predprey.dynamics.system import System
from predprey.errors import InputError, PredPreyWarning, unknown_name
from predprey.models.columns import (
    column_named,
    is_given,
    is_number,
    listed,
    stray_text,
    with_time_as_column,
)
from predprey.models.component import Facts, Quantity
from predprey.models.draws import Draws
from predprey.models.processes.records import changes_in_time

Effects: TypeAlias = str | Iterable[str | Mapping[str, Any]] | Mapping[str, Any] | None
_MOST_LEVELS = 50


@dataclass(frozen=True)
class Effect:
    """The log of the `target`, or the target itself if it may be negative, is linear in a column.

    Attributes:
        entries: Those of the target that are affected; all, if there are none.
        levels: The labels of a column of text. Each after the first has a contrast with the first.
        centre: The mean over the units of the column, or of each of those levels' indicators.
        spread: The standard deviation of a column of numbers.
        changes: Whether the column changes in time. Its mean is then taken over the rows.
        lag: The time by which it acts late.
        species: The place of the species whose growth per head is the target, if one is.
    """

    target: str
    entries: Sequence[str]
    column: str
    levels: Sequence[str]
    centre: Sequence[float]
    spread: float
    changes: bool = False
    lag: float = 0.0
    species: int | None = None

    @property
    def drives(self) -> bool:
        """Whether it acts within the passes, and not on a unit's row of parameters."""
        return self.changes or self.species is not None

    @property
    def source(self) -> str:
        """The column, with any lag."""
        return f"lag({self.column},{self.lag:g})" if self.lag else self.column

    @property
    def formulas(self) -> list[str]:
        """As --effect takes it."""
        numbers = bool(self.levels) and is_number(np.array(self.levels)).all()
        column = (
            self.source.replace(self.column, f"factor({self.column})") if numbers else self.source
        )
        return [f"{self.target}[{x}]~{column}" for x in self.entries] or [f"{self.target}~{column}"]

    @property
    def name(self) -> str:
        """The name of the slope.

        A saved fit's names hold no slash, and brackets are for entries.
        """
        return f"{self.target}:" + re.sub(r"[/\[\]:]", "_", self.source)

    @classmethod
    def of(cls, formula: "Formula", series: Series, system: System) -> Self:
        """The target may be a species, or one entry of a parameter, as `growth[prey]` is."""
        (name, entries), as_levels = split_entry(formula.target), formula.as_levels
        column = column_named(series, formula.column, "--effect")
        cells, changes = series.covariates[column], changes_in_time(series, column)
        values = cells[is_given(cells)] if changes else of_each_unit(series, column)
        species = None if entries or name in system.layout.shapes else series.labels.place_of(name)
        if formula.lag and not changes:
            raise InputError(f"{column!r} does not change in time, so it has no lag. Leave it out.")
        if changes and species is None and name not in system.layout.shapes:
            error = unknown_name("target", name, [*system.layout.shapes, *series.labels.names])
            raise InputError(f"{error} A driver acts on the system's parameters, or on a species.")
        made = partial(
            cls, name, entries, column, changes=changes, lag=formula.lag, species=species
        )
        if len(set(values)) == 1:
            remedy = "Leave out the effect"
            if not series.units:
                remedy += ", or give the units with --group"
            raise InputError(
                f"The column {column!r} is constant: it is {_text(values[0])!r} throughout, so its "
                f"effect cannot be told from {name} itself. {remedy}."
            )
        if values.dtype.kind == "f" and np.isinf(values).any():
            raise InputError(
                f"{series.place(int(np.isinf(cells).argmax()))}: {column!r} is infinite."
            )
        if values.dtype.kind == "f" and not as_levels:
            return made([], [float(values.mean())], float(values.std()))
        if not as_levels and is_number(values).mean() > 0.5:
            raise stray_text(series, column)
        texts = [
            _text(value) for value in (np.sort(values) if values.dtype.kind == "f" else values)
        ]
        levels = sorted(dict.fromkeys(texts), key=lambda level: level.casefold() != "control")
        if len(levels) > _MOST_LEVELS:
            raise InputError(
                f"{column!r} has {len(levels)} labels, and an effect takes {_MOST_LEVELS}. For "
                f"differences between units, use --vary {name}."
            )
        _warn_of_like_levels(column, levels)
        shares = [texts.count(level) / len(texts) for level in levels[1:]]
        return made(levels, shares, 0.5)

    def contrasts(self, values: Sequence[Any] | NDArray[Any]) -> Floats:
        """What the slopes are multiplied by: (value, slope)."""
        if not self.levels:
            try:
                numbers = np.asarray(values, float)
            except (TypeError, ValueError):
                numbers = np.array([np.nan])
            if not np.isfinite(numbers).all():
                raise InputError(f"{self.column!r} takes numbers, not {str(values[0])!r}.")
            return numbers[:, None] - np.array(self.centre)
        spellings = {plain_spelling(level): level for level in self.levels}
        texts = [_text(value) for value in values]
        level_of = {
            text: text if text in self.levels else spellings.get(plain_spelling(text), text)
            for text in set(texts)
        }
        if unknown := set(level_of.values()) - set(self.levels):
            raise unknown_name(f"level of {self.column}", min(unknown), self.levels)
        texts = [level_of[text] for text in texts]
        return np.equal.outer(np.array(texts), np.array(self.levels[1:])) - np.array(self.centre)

    def to_dict(self) -> dict[str, Any]:
        """As JSON data, which `resolved` takes again."""
        return asdict(self)

    def equation(self, facts: Facts) -> str:
        sign = "+" if self.centre[0] < 0 else "−"
        term = f"{self.name} × ({self.source} {sign} {abs(self.centre[0]):.4g})"
        if self.levels:
            term = f"{self.name}[level], less its mean over the data"
        if self.species is None:
            return facts.gains(self.target, term)
        return f"growth per head of {self.target} gains {term}"

    def results(self, draws: Draws, facts: Facts) -> Iterator[Quantity]:
        """A sentence for each of its slopes that was estimated."""
        slopes = draws[self.name].reshape(len(draws[self.name]), -1)
        for entry, slope in zip(facts.parameters[self.name].entries, slopes.T, strict=True):
            if np.ptp(slope):
                yield self._result(entry, slope, facts)

    def _result(self, entry: str, slope: Floats, facts: Facts) -> Quantity:
        # A column in the thousands, or in millionths, is described in steps of about its spread.
        rise = 1.0 if 0.01 < self.spread < 100 else 10 ** np.floor(np.log10(self.spread))
        cause, slope = f"A rise of {rise:,g} in {self.column}", rise * slope
        if self.levels:
            level = max((level for level in self.levels if entry.endswith(level)), key=len)
            entry = entry.removesuffix(level).rstrip(",")
            cause = f"Switching {self.column} from {self.levels[0]} to {level}"
        if self.lag:
            cause += f" (at a lag of {self.lag:g})"
        end = ". That may be no effect at all." if 0.05 < np.mean(slope > 0) < 0.95 else "."
        if self.species is not None:
            before = f"{cause} changes the growth of {facts.series.labels.names[self.species]} by "
            after = f" {facts.per_step}{end}"
            return Quantity(before, 100 * slope, after, "percentage points", signed=True)
        before = f"{cause} changes {facts.with_meaning(self.target, entry)} by "
        if facts.is_signed(self.target):
            return Quantity(before, slope, end, signed=True)
        return Quantity(before, 100 * np.expm1(slope), end, "%", signed=True)


def _warn_of_like_levels(column: str, levels: Sequence[str]) -> None:
    """The reader joins most such labels. Short ones, and those given as arrays, stay apart."""
    first: dict[str, str] = {}
    for level in levels:
        if (other := first.setdefault(plain_spelling(level.casefold()), level)) != level:
            warnings.warn(
                f"{other!r} and {level!r} are taken as two levels of {column!r}. If they are one, "
                "spell them alike.",
                PredPreyWarning,
                stacklevel=2,
            )


def _text(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def split_entry(label: str) -> tuple[str, list[str]]:
    """A parameter's name, and the entry in brackets after it if there is one."""
    name, _, entry = label.strip().removesuffix("]").partition("[")
    return name.strip(), [re.sub(r", +", ",", entry)] if entry else []


def of_each_unit(series: Series, column: str) -> NDArray[Any]:
    """A treatment's value in each unit. It need not be repeated in every row."""
    cells, values = series.covariates[column_named(series, column, "--effect")], []
    for rows in series.unit_rows:
        given = rows.start + np.flatnonzero(is_given(cells[rows]))
        if not len(given) or (cells.dtype.kind == "f" and np.isinf(cells[given[0]])):
            raise InputError(f"{series.place(rows.start)}: {column!r} has no value. Give it one.")
        if len(faulty := given[cells[given] != cells[given[0]]]):
            row = faulty[0]
            raise InputError(
                f"{series.place(row)}: {column!r} changes here, but this model has it as a "
                "treatment, with one value in each unit. Make a new model."
            )
        values.append(cells[given[0]])
    return np.array(values)


class Formula(NamedTuple):
    """An effect as it was written. `as_levels` says that its numbers are to be taken as labels."""

    target: str
    column: str
    as_levels: bool
    lag: float


def formulas(given: Effects) -> list[Formula]:
    if isinstance(given, Mapping):
        given = [f"{key}~{column}" for key, value in given.items() for column in np.ravel(value)]
    found = []
    for text in [given] if isinstance(given, str) else given or ():
        left, tilde, right = (part.strip() for part in str(text).partition("~"))
        if not (left and tilde and right):
            raise InputError(f"--effect takes PARAMETER~COLUMN, as in alpha~heat, not {text!r}.")
        lagged = re.fullmatch(r"lag\((.+),\s*(\d+\.?\d*|\.\d+)\s*\)", right)
        if right.startswith("lag(") and not lagged:
            raise InputError(f"A lag is a time, 0 or more, as in lag(heat,2), not {right!r}.")
        right, lag = (lagged[1].strip(), float(lagged[2])) if lagged else (right, 0.0)
        factor = re.fullmatch(r"factor\((.+)\)", right)
        found += [
            Formula(x, factor[1] if factor else right, bool(factor), lag) for x in listed(left)
        ]
    return found


def resolved(given: Effects, series: Series, system: System) -> list[Effect]:
    """The user's effects, or those of a saved fit."""
    if isinstance(given, list) and all(isinstance(saved, Mapping) for saved in given):
        return [Effect(**saved) for saved in given]
    found: dict[str, Effect] = {}
    series = with_time_as_column(series, [formula.column for formula in formulas(given)])
    for formula in formulas(given):
        effect = Effect.of(formula, series, system)
        if other := found.get(effect.name):
            if not (other.entries and effect.entries) or effect.entries[0] in other.entries:
                raise InputError(f"The effect {effect.name} is given twice. Keep one.")
            effect = replace(effect, entries=[*other.entries, *effect.entries])
        found[effect.name] = effect
    _require_distinct(list({each.source: each for each in found.values()}.values()), series)
    return list(found.values())


def _by_row(effect: Effect, series: Series) -> Floats:
    """An effect's contrasts in each row, roughly: a lag is taken in whole rows, and a gap as the
    mean.
    """
    if not effect.changes:
        return effect.contrasts(of_each_unit(series, effect.column))[series.unit]
    cells, table = series.covariates[effect.column], np.zeros((len(series), len(effect.centre)))
    table[is_given(cells)] = effect.contrasts(cells[is_given(cells)])
    return np.roll(table, math.ceil(effect.lag / series.spacing), axis=0)


def _require_distinct(effects: list[Effect], series: Series) -> None:
    """Raise for a column of which some contrast follows from the columns before it."""
    tables = [_by_row(effect, series) / effect.spread for effect in effects]

    def are_tied(chosen: Sequence[int]) -> bool:
        joined = np.hstack([tables[index] for index in chosen])
        return bool(np.linalg.matrix_rank(joined, 1e-6) < joined.shape[1])

    for last, effect in enumerate(effects):
        if last and are_tied(range(last + 1)):
            others = [k for k in range(last) if are_tied([k, last])] or range(last)
            names = " and ".join(repr(effects[k].source) for k in others)
            raise InputError(
                f"The column {effect.source!r} is confounded with {names}: in this table, one "
                "follows from the other, so their effects cannot be told apart. Keep one."
            )

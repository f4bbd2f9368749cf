"""Named columns of text to a `GenerationTable`."""

import re
from dataclasses import replace

import numpy as np

from predprey.arrays import Ints
from predprey.data.reading import vocabulary
from predprey.data.reading.cells import is_missing
from predprey.data.reading.columns import Column, Options, Sheet, naming_rows
from predprey.data.reading.labels import announce, check_one_unit, unused
from predprey.data.reading.messages import flag, listed, log, quoted
from predprey.data.reading.numerals import ABSENT, read_counts
from predprey.data.reading.species import roles
from predprey.data.reading.time.choice import find_time
from predprey.data.tables.checks import MAX_COLUMNS, check_size
from predprey.data.tables.generations import LAWS, GenerationTable
from predprey.data.tables.labels import Labels
from predprey.errors import InputError

_GENERATION = "generation generations gen"
_EATEN = "eaten preyeaten totaleaten consumed preyconsumed"
_LINEAGE = "lineage replicate rep run"
_FREQUENCY = re.compile(rf"({'|'.join(map(vocabulary.key, LAWS))})([0-9]{{1,9}})")


def holds_generations(sheet: Sheet) -> bool:
    """Whether the columns are those of a branching table."""
    return bool(sheet.named(_GENERATION)) and not sheet.named(roles.SPECIES_COLUMN)


def generations_from(sheet: Sheet, options: Options) -> GenerationTable:
    """The counts by generation, with a notice of what was assumed."""
    named = sheet.named(_GENERATION) if options.time is None else []
    generation = _only(named, "generation") or find_time(sheet, options, [])
    if generation is None:
        raise InputError(f"No column is named generation: {sheet}. Name it with {flag('time')}.")
    eaten = _only(sheet.named(_EATEN), "eaten")
    lineage = _only(sheet.named("lineage") or sheet.named(_LINEAGE), "lineage")
    laws = _frequency_columns(sheet)
    used = [generation, eaten, lineage, *(c for own in laws.values() for c in own.values())]
    prey, predator = _species(sheet, options, used)
    rows = sheet.rows_with([generation, prey, predator])
    others, clock = unused(sheet, [*used, prey, predator]), generation.take(rows)
    if lineage is None:
        check_one_unit(others, clock.rows, clock.cells, options)
    announce(others)

    def counts(column: Column, required: bool = False) -> Ints:
        when = () if column is generation else generation.take(rows).cells
        column = replace(column.take(rows), when=when)
        values = read_counts(column, sheet, options)
        if required and (values == ABSENT).any():
            raise column.fault(
                int(values.argmin()),
                "the number is missing, and the model cannot bridge a gap. Give it, or delete "
                "the row and start a new lineage after it.",
            )
        return values

    frequencies = {}
    for law, columns in laws.items():
        check_size(cells=len(rows) * (max(columns) + 1))
        frequencies[law] = np.zeros((len(rows), max(columns) + 1), np.int64)
        for k, column in columns.items():
            frequencies[law][:, k] = np.maximum(counts(column), 0)
    labels = Labels(generation.label("generation"), prey.label("prey"), predator.label("predator"))
    with naming_rows([generation.take(rows).rows] * (MAX_COLUMNS + 1)):
        return GenerationTable(
            _lineages(lineage.take(rows)) if lineage and lineage.sample else None,
            counts(generation, required=True),
            counts(predator, required=True),
            counts(prey, required=True),
            counts(eaten) if eaten else None,
            frequencies,
            labels,
        )


def _only(columns: list[Column], what: str) -> Column | None:
    if len(columns) > 1:
        raise InputError(f"Each of {listed(columns)} could be the column {what}. Keep one.")
    return columns[0] if columns else None


def _species(sheet: Sheet, options: Options, used: list[Column | None]) -> tuple[Column, Column]:
    """These populations do not cycle, so only flags and names can tell them apart."""
    candidates = [
        column
        for column in sheet.columns
        if column not in used
        and column.name
        and (column.holds_numbers or roles.names_a_species(column))
        and not vocabulary.is_covariate(column.name)
        and vocabulary.time_rank(column.name) is None
    ]
    prey, predator, reason = roles.choose_pair(
        candidates, roles.flagged_columns(sheet, options), sheet
    )
    if reason is None:
        raise roles.undecided([prey, predator], "The names do not say")
    roles.announce(prey, predator, reason, options)
    return prey, predator


def _frequency_columns(sheet: Sheet) -> dict[str, dict[int, Column]]:
    """For each law, the column for each number k. A k without a column never occurred."""
    by_key = {vocabulary.key(law): law for law in LAWS}
    laws: dict[str, dict[int, Column]] = {}
    for column in sheet.columns:
        if found := _FREQUENCY.fullmatch(vocabulary.key(column.name)):
            own, k = laws.setdefault(by_key[found[1]], {}), int(found[2])
            if k in own or k > MAX_COLUMNS:
                raise InputError(f"{column} appears twice, or counts past {MAX_COLUMNS:,}. Fix it.")
            own[k] = column
    return laws


def _lineages(column: Column) -> Ints:
    column = column.carried_down()
    for index, cell in enumerate(column.cells):
        if is_missing(cell):
            raise column.fault(index, "the lineage is missing. Give every row one.")
    cells = [cell.removesuffix(".0") for cell in column.cells]
    names = list(dict.fromkeys(cells))
    if all(name.isdecimal() for name in names):
        names.sort(key=lambda name: (len(name), name))
    codes = {name: code for code, name in enumerate(names)}
    if len(names) > 1 and any(name != str(code) for name, code in codes.items()):
        log.info(f"Numbered the lineages from 0, in this order: {listed(map(quoted, names))}.")
    return np.array([codes[cell] for cell in cells], np.int64)

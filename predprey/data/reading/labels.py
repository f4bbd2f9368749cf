"""Columns of labels: stop where they tell sites or runs apart, and name those that are left out."""

import itertools
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from predprey.arrays import Floats, Ints
from predprey.data.reading import vocabulary
from predprey.data.reading.cells import is_missing
from predprey.data.reading.columns import REPLICATES, SEPARATE, Column, Options, Sheet
from predprey.data.reading.messages import flag, listed, log, quoted
from predprey.errors import InputError

_MOST_TRIED = 12  # columns, as parts of a unit's label
_JUMP = 2.5  # times the usual change, where the counts change with the label


def unused(sheet: Sheet, used: Iterable[Column | None]) -> list[Column]:
    """The columns that hold something and play no part."""
    taken = {place for column in used if column for place in (column.position, *column.joined)}
    return [column for column in sheet.columns if column.position not in taken and column.sample]


def announce(columns: Sequence[Column]) -> None:
    """Say which columns were left out, and what those with a few labels hold."""
    words = []
    for column in columns:
        labels = list(dict.fromkeys(column.sample))
        few = 1 < len(labels) <= max(2, len(column.cells) // 2) and not column.holds_numbers
        words.append(f"{column} ({listed(map(quoted, labels), 3)})" if few else str(column))
    if words:
        log.info(f"Left out {listed(words, 30)}.")


def keep_only(sheet: Sheet, wanted: str) -> Sheet:
    """The rows that have the labels in `site=A` or `site=A,run=2`."""
    conditions = wanted.split(",") if wanted.count("=") > 1 else [wanted]
    for condition in conditions:
        name, equals, label = (part.strip() for part in condition.partition("="))
        if not (name and equals and label):
            raise InputError(f"{flag('only')} takes COLUMN=LABEL, not {quoted(condition)}.")
        cells = _labels(sheet.chosen("only", name))
        rows = [i for i, cell in enumerate(cells) if cell.casefold() == label.casefold()]
        if not rows:
            raise InputError(
                f"No row has {quoted(label)} in {quoted(name)}. Give {flag('only')} one of: "
                f"{listed(map(quoted, filter(None, dict.fromkeys(cells))))}."
            )
        kept = sheet.take(rows)
        others = [column for column in kept.columns if column is not kept.chosen("only", name)]
        sheet = replace(kept, columns=others)
    return sheet


def _labels(column: Column) -> list[str]:
    cells = column.carried_down(quietly=True).cells
    return ["" if is_missing(cell) else cell.removesuffix(".0") for cell in cells]


def _labels_in(column: Column, rows: set[object]) -> list[str]:
    return [label for label, row in zip(_labels(column), column.rows, strict=True) if row in rows]


def check_one_unit(
    columns: Sequence[Column],
    rows: Sequence[object],
    clock: Sequence[str],
    options: Options,
    time: Floats | None = None,
    counts: Floats | None = None,
    group: Sequence[Column] | None = None,
) -> None:
    """Raise if one of `columns` splits one species' `rows` into several sites or runs.

    `clock` holds those rows' times as written. Before they are read, the columns' names and
    repeated times tell. Afterwards the order of `time` does, and jumps in the `counts`.
    `group` holds the columns that tell units apart already, where a table may have units.
    """
    wanted = set(rows)
    for column in () if options.one_series else columns:
        labels = _labels_in(column, wanted)
        codes, names = pd.factorize(np.array([label.casefold() for label in labels], object))
        present = [name for name in names if name]
        if len(labels) != len(clock) or not 1 < len(present) <= max(2, len(labels) / 2):
            continue
        repeats = len(set(zip(codes, clock, strict=True))) > len(set(clock))
        if repeats and options.replicates:
            continue
        several = partial(_several, column, labels, repeats, columns, wanted, clock, group)
        if vocabulary.is_unit(column.name) or all(map(vocabulary.is_unit_label, present)):
            raise several()
        if vocabulary.is_remark(column.name) or vocabulary.time_rank(column.name) is not None:
            continue
        if repeats and len(set(zip(codes, clock, strict=True))) == len(clock):
            blocks = np.count_nonzero(np.diff(codes)) < 2 * len(present)
            if blocks or not column.holds_numbers or len(present) * len(set(clock)) == len(clock):
                raise several()
        if time is not None and _parts_runs(codes, time, counts, column.holds_numbers):
            raise several()


def _parts_runs(codes: Ints, time: Floats, counts: Floats | None, numeric: bool) -> bool:
    """Whether time goes back only where the label changes, or the counts jump there."""
    changes, back = np.diff(codes) != 0, np.diff(time) < 0
    if back.any() and not (back & ~changes).any() and changes.sum() < 2 * codes.max() + 1:
        return True
    if counts is None or numeric or (counts > 0).sum() < 8:
        return False
    order = np.flatnonzero(counts > 0)[np.argsort(time[counts > 0], kind="stable")]
    logs, codes = np.log(counts[order]), codes[order]
    between = np.abs(np.diff(logs))[np.diff(codes) != 0]
    grouped = np.argsort(codes, kind="stable")
    within = np.abs(np.diff(logs[grouped]))[np.diff(codes[grouped]) == 0]
    if len(between) < 3:  # one change of label proves little, unless the jump is unheard of
        return bool(len(between) and between.max() > _JUMP * within.max(initial=0))
    return bool(len(within) > 2 and np.median(between) > _JUMP * np.median(within))


def _grouping(
    column: Column, columns: Sequence[Column], rows: set[object], clock: Sequence[str]
) -> list[Column]:
    """The fewest columns that leave the fewest times twice in one unit, best with this one."""
    labels = {own: _labels_in(own, rows) for own in columns}
    pool = [
        own
        for own, cells in labels.items()
        if own is not column
        and len(cells) == len(clock)
        and len(set(cells)) <= len(cells) / 2
        and not vocabulary.is_remark(own.name)
        and vocabulary.time_rank(own.name) is None
        and (
            vocabulary.is_unit(own.name)
            or 4 * sum(a != b for a, b in itertools.pairwise(cells)) < len(cells)
        )
    ][:_MOST_TRIED]
    pool = [own for own in pool if _is_steady(labels[own], labels[column], clock)]
    choices = [own for size in (1, 2, 3) for own in itertools.combinations([column, *pool], size)]
    best = max(choices, key=lambda own: len(set(zip(clock, *map(labels.get, own), strict=True))))
    return sorted(best, key=lambda own: own.position)


def _is_steady(cells: list[str], labels: list[str], clock: Sequence[str]) -> bool:
    """Whether a column changes only with the `labels` or at a time seen before, unlike a count."""
    seen = set()
    for index, key in enumerate(zip(labels, clock, strict=True)):
        changed = index and cells[index] != cells[index - 1] and labels[index] == labels[index - 1]
        if changed and key not in seen and (cells[index], labels[index]) not in seen:
            return False
        seen |= {key, (cells[index], labels[index])}
    return True


def _several(
    column: Column,
    labels: list[str],
    repeats: bool,
    columns: Sequence[Column],
    rows: set[object],
    clock: Sequence[str],
    group: Sequence[Column] | None,
) -> InputError:
    names = list(filter(None, dict.fromkeys(labels)))
    example, jointly = quoted(f"{column.name or column.position}={names[0]}"), ""
    if group is not None:
        chosen = [*group, *_grouping(column, columns, rows, clock)]
        words = ",".join(
            c.name if c.name and "," not in c.name else str(c.position) for c in chosen
        )
        jointly = f"Fit them together with --group {shlex.quote(words)} (group= in Python). "
    together = (
        f"If they are replicates, combine them with {flag('replicates')}: {', '.join(REPLICATES)}"
        + f"; or give {SEPARATE} there for repeated counts of the same animals" * bool(jointly)
        if repeats
        else f"If they do make one series, give {flag('one_series')}"
    )
    return InputError(
        f"{column} splits {'each unit' if group else 'the rows'} into {len(names)} sites or runs: "
        f"{listed(map(quoted, names), 6)}. {jointly}To keep just one, give {flag('only')}, such as "
        f"{example}. {together}."
    )

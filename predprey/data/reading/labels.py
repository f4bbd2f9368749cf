"""Stop, or warn, where a column of labels tells several sites or runs apart."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from predprey.arrays import Floats, Ints
from predprey.data.reading import vocabulary
from predprey.data.reading.columns import Column
from predprey.data.reading.messages import flag, listed, quoted, to_type
from predprey.data.reading.options import REPLICATES, SEPARATE, Options
from predprey.errors import InputError

_MOST_TRIED = 12  # columns, as parts of a unit's label
_JUMP = 2.5  # times the usual change, where the counts change with the label
_FEWEST_JUMPS = 3  # that stop the reading


def _labels_in(column: Column, rows: set[object]) -> list[str]:
    return [label for label, row in zip(column.labels, column.rows, strict=True) if row in rows]


def check_one_unit(
    columns: Sequence[Column],
    rows: Sequence[object],
    clock: Sequence[str],
    options: Options,
    time: Floats | None = None,
    counts: Floats | None = None,
    group: Sequence[Column] | None = None,
) -> dict[Column, str]:
    """Raise if one of `columns` splits one species' `rows` into several sites or runs.

    `clock` holds those rows' times as written. Before they are read, the columns' names and
    repeated times tell. Afterwards the order of `time` does, and jumps in the `counts`.
    `group` holds the columns that tell units apart already, where a table may have units.

    Returns:
        A warning for each column that may split the rows but cannot stop the reading: the user
        named the time and the species and no time repeats, or only a jump or two speak for it.
    """
    wanted, doubts = set(rows), {}
    is_settled = options.names_time_and_species and len(set(clock)) == len(clock)
    for column in () if options.one_series else columns:
        labels = _labels_in(column, wanted)
        codes, names = pd.factorize(np.array([label.casefold() for label in labels], object))
        present = [name for name in names if name]
        if len(labels) != len(clock) or not 1 < len(present) <= max(2, len(labels) / 2):
            continue
        repeats = len(set(zip(codes, clock, strict=True))) > len(set(clock))
        if (repeats and options.replicates) or (not repeats and _is_measurement(column, labels)):
            continue
        if vocabulary.is_unit(column.name) or all(map(vocabulary.is_unit_label, present)):
            splits = is_sure = True
        elif vocabulary.is_remark(column.name) or vocabulary.time_rank(column.name) is not None:
            continue
        else:
            is_sure = (repeats and _tells_repeats_apart(column, codes, clock, len(present))) or (
                time is not None and _restarts_time(codes, time)
            )
            splits = is_sure or (not column.holds_numbers and _counts_jump(codes, time, counts))
            is_sure = is_sure or int(np.count_nonzero(np.diff(codes))) >= _FEWEST_JUMPS
        if splits:
            problem = _several(column, labels, repeats, columns, wanted, clock, group)
            if is_sure and not is_settled:
                raise InputError(f"{column} splits {problem}")
            doubts[column] = f"Warning: read as one series, but {column} may split {problem}"
    return doubts


def _is_measurement(column: Column, labels: list[str]) -> bool:
    """Whether values that all differ seem to repeat only as their gaps were filled from above."""
    runs = [len(list(run)) for label, run in itertools.groupby(labels) if label]
    return len(set(column.sample)) == len(column.sample) and 2 * runs.count(1) > len(runs)


def _tells_repeats_apart(column: Column, codes: Ints, clock: Sequence[str], units: int) -> bool:
    """Whether no time repeats within a label, and that is no accident of a column of numbers."""
    if len(set(zip(codes, clock, strict=True))) < len(clock):
        return False
    in_blocks = np.count_nonzero(np.diff(codes)) < 2 * units
    return bool(in_blocks or not column.holds_numbers or units * len(set(clock)) == len(clock))


def _restarts_time(codes: Ints, time: Floats) -> bool:
    """Whether time goes back, and only where the label changes."""
    changes, back = np.diff(codes) != 0, np.diff(time) < 0
    return bool(back.any() and not (back & ~changes).any() and changes.sum() < 2 * codes.max() + 1)


def _counts_jump(codes: Ints, time: Floats | None, counts: Floats | None) -> bool:
    """Whether the counts change far more where the label changes than elsewhere."""
    if time is None or counts is None or (counts > 0).sum() < 8:
        return False
    order = np.flatnonzero(counts > 0)[np.argsort(time[counts > 0], kind="stable")]
    logs, codes = np.log(counts[order]), codes[order]
    between = np.abs(np.diff(logs))[np.diff(codes) != 0]
    grouped = np.argsort(codes, kind="stable")
    within = np.abs(np.diff(logs[grouped]))[np.diff(codes[grouped]) == 0]
    if (
        len(between) < _FEWEST_JUMPS
    ):  # one change of label proves little, unless the jump is unheard of
        return bool(len(between) and between.max() > _JUMP * within.max(initial=0))
    return bool(len(within) > 2 and np.median(between) > _JUMP * np.median(within))


def _grouping(
    column: Column, columns: Sequence[Column], rows: set[object], clock: Sequence[str]
) -> list[Column]:
    """The fewest columns that leave the fewest times twice in one unit, best with this one."""
    labels = {other: _labels_in(other, rows) for other in columns}
    pool = [
        other
        for other, cells in labels.items()
        if other is not column
        and len(cells) == len(clock)
        and len(set(cells)) <= len(cells) / 2
        and not vocabulary.is_remark(other.name)
        and vocabulary.time_rank(other.name) is None
        and (
            vocabulary.is_unit(other.name)
            or 4 * sum(a != b for a, b in itertools.pairwise(cells)) < len(cells)
        )
    ][:_MOST_TRIED]
    pool = [other for other in pool if _is_steady(labels[other], labels[column], clock)]
    choices = [some for size in (1, 2, 3) for some in itertools.combinations([column, *pool], size)]
    best = max(choices, key=lambda some: len(set(zip(clock, *map(labels.get, some), strict=True))))
    return sorted(best, key=lambda chosen: chosen.position)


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
) -> str:
    """What the column splits, and the flags that settle it."""
    names = list(filter(None, dict.fromkeys(labels)))
    example, jointly = to_type(f"{column.name or column.position}={names[0]}"), ""
    if group is not None:
        chosen = [*group, *_grouping(column, columns, rows, clock)]
        words = ",".join(
            c.name if c.name and "," not in c.name else str(c.position) for c in chosen
        )
        jointly = f"Fit them together with --group {to_type(words)} (group= in Python). "
    together = f"If they do make one series, give {flag('one_series')}"
    if repeats:
        together = (
            f"If they are replicates, combine them with {flag('replicates')}: "
            f"{', '.join(REPLICATES)}"
        )
        if jointly:
            together += f"; or give {SEPARATE} there for repeated counts of the same animals"
    return (
        f"{'each unit' if group else 'the rows'} into {len(names)} sites or runs: "
        f"{listed(map(quoted, names), 6)}. {jointly}To keep just one, give {flag('only')}, such as "
        f"{example}. {together}."
    )

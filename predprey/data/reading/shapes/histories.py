"""Capture histories to a `CaptureTable`: as strings, as a 0/1 matrix, or as tags with dates."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from predprey.arrays import Flags, Ints
from predprey.data.reading import vocabulary
from predprey.data.reading.cells import is_missing
from predprey.data.reading.columns import Column, Options, Sheet
from predprey.data.reading.messages import flag, listed, log, quoted, silence
from predprey.data.reading.shapes.captures import species_rows
from predprey.data.reading.sources.mark import GROUP
from predprey.data.reading.species import roles
from predprey.data.reading.time.choice import find_time
from predprey.data.reading.time.order import Times
from predprey.data.reading.time.values import read_times
from predprey.data.tables.captures import CaptureTable
from predprey.data.tables.labels import SPECIES, Labels
from predprey.data.tables.spells import NEVER, Spells
from predprey.errors import InputError

_FREQUENCY = "freq frequency count n"
_TAG = "tag tagid tagno tagnumber eartag pit pittag ring ringno ringnumber band bandnumber"
_TAG += " individual individualid animalid"
_VAGUE_TAG = "id animal mark code"  # a tag only if captures are asked for, or in two columns
_GROUPING = "group sex age ageclass site"
_LOST = ("dead", "died", "lost", "loss", "removed", "killed")
_YES, _NO = ("1", "y", "yes", "true"), ("0", "n", "no", "false")
_WHOLE = re.compile(r"[-+]?\d{1,12}(\.0*)?")


class _Captures(NamedTuple):
    """Each capture's row in the sheet and its occasion, in order of animal and then of time.

    `is_last` ends an animal's captures. Each row stands for so many `animals`, and for a negative
    number if they were lost at their last capture.
    """

    rows: Ints
    occasions: Ints
    is_last: Flags
    animals: Ints


def _strings(sheet: Sheet) -> Column | None:
    for column in sheet.named(vocabulary.HISTORY):
        digits = sum(not cell.strip("01'") for cell in column.sample)
        if sheet.row_word == "Line" or 0 < len(column.sample) <= 2 * digits:
            return column
    return None


def _matrix(sheet: Sheet) -> list[Column]:
    """The occasions' columns, if nearly all of their cells are 0 or 1."""
    others = sheet.named(f"{_FREQUENCY} {_GROUPING} {' '.join(_LOST)}")
    binary = [
        own
        for own in sheet.columns
        if sum(cell in ("0", "1") for cell in own.sample) > 0.7 * len(own.sample)
        and own not in others
    ]
    found = [own for own in binary if re.search(r"\d", own.name)] or binary
    numeric = sum(own.holds_numbers or own.holds_dates for own in sheet.columns) - len(binary)
    is_timed = any(
        vocabulary.time_rank(own.name) is not None for own in sheet.columns if own not in binary
    )
    return found if len(found) >= 3 and numeric < len(found) and not is_timed else []


def _headed(sheet: Sheet) -> Sheet:
    """A matrix whose headers are years or dates has had them taken for its first row."""
    matrix = _matrix(sheet)
    if not matrix or any(own.name or own.cells[0] in ("0", "1") for own in matrix):
        return sheet
    rest = range(1, len(matrix[0].cells))
    return replace(sheet, columns=[replace(x.take(rest), name=x.cells[0]) for x in sheet.columns])


def _tags(sheet: Sheet, is_asked: bool) -> Column | None:
    """Unless captures are asked for, a table that also holds counts is a series."""
    found = sheet.named(_TAG) or sheet.named(_VAGUE_TAG) * (is_asked or len(sheet.columns) == 2)
    if not found or is_asked:
        return next(iter(found), None)
    has_counts = any(
        own.holds_numbers and vocabulary.species_words(own.name) for own in sheet.columns
    )
    return None if has_counts or sheet.named("count abundance density") else found[0]


def holds_histories(sheet: Sheet, is_asked: bool = False) -> bool:
    return bool(_strings(sheet) or _matrix(sheet) or _tags(sheet, is_asked))


def histories_from(sheet: Sheet, options: Options) -> CaptureTable:
    """The samples that the histories add up to, with a notice of what was assumed."""
    clock, sheet = "occasion", _headed(sheet)
    if (strings := _strings(sheet)) or (columns := _matrix(sheet)):
        seen = _from_strings(strings, sheet) if strings else _from_matrix(columns)
        times = Times(np.arange(1.0, seen.shape[1] + 1))
        times = times if strings else _times_of(columns, sheet, options) or times
        captures, sheet = _by_history(seen, sheet)
    else:
        column = find_time(sheet, options, [tags] if (tags := _tags(sheet, True)) else [])
        if column is None or tags is None:
            raise InputError(
                f"No column is named as the date: {sheet}. Name it with {flag('time')}."
            )
        times, clock = read_times(column, sheet, options), column.label("time")
        time, occasions = np.unique(times.values, return_inverse=True)
        captures, times = _by_tag(tags, occasions, sheet), replace(times, values=time)
    groups = _groups(sheet, options)
    names = [groups[s][0] if s in groups else SPECIES[s] for s in range(2)]
    labels = Labels(clock, names[0], names[1], times.origin, times.unit)
    return _table(captures, {s: rows for s, (_, rows) in groups.items()}, times, labels)


def _from_strings(column: Column, sheet: Sheet) -> Flags:
    cells = [own.lstrip("'") for own in column.cells]
    usual = int(np.bincount([len(own) for own in cells]).argmax())
    for row, cell in zip(column.rows, cells, strict=True):
        if stray := cell.strip("01"):
            problem = f"holds {quoted(stray[0])}. Write 1 for a capture, and 0 otherwise."
        elif len(cell) != usual:
            problem = f"has {len(cell)} occasions, and most have {usual}. Correct it."
            problem += " Leading zeros are lost unless the column is text." * (
                sheet.row_word == "Row"
            )
        else:
            continue
        raise InputError(f"{sheet.row_word} {row}: the history {quoted(cell)} {problem}")
    return np.frombuffer("".join(cells).encode(), np.uint8).reshape(len(cells), usual) == ord("1")


def _from_matrix(columns: list[Column]) -> Flags:
    for column in columns:
        for index in (i for i, cell in enumerate(column.cells) if cell not in ("0", "1")):
            raise column.fault(
                index, f"{quoted(column.cells[index])} is neither 0 nor 1. Correct it."
            )
    return np.array([[cell == "1" for cell in own.cells] for own in columns]).T


def _times_of(columns: list[Column], sheet: Sheet, options: Options) -> Times | None:
    """The occasions' times, where their headers are dates or numbers in order."""
    header = Column(0, "time", [own.name for own in columns], [1] * len(columns))
    if header.holds_dates or header.holds_numbers:
        with suppress(InputError), silence():
            times = read_times(header, sheet, options)
            return times if (np.diff(times.values) > 0).all() else None
    return None


def _frequencies(column: Column) -> Ints:
    for index in (i for i, cell in enumerate(column.cells) if not _WHOLE.fullmatch(cell)):
        raise column.fault(
            index, f"{quoted(column.cells[index])} is not a number of animals. Correct it."
        )
    return np.array(column.cells, float).astype(np.int64)


def _by_history(seen: Flags, sheet: Sheet) -> tuple[_Captures, Sheet]:
    """Where each group has a column of frequencies, the sheet gains a row for each group."""
    grouped = [
        own for own in sheet.columns if own.name.startswith(GROUP) and sheet.row_word == "Line"
    ]
    columns = grouped or sheet.named(_FREQUENCY)[:1]
    animals = np.concatenate(
        [_frequencies(own) for own in columns] or [np.ones(len(seen), np.int64)]
    )
    if never := int(np.abs(animals.reshape(-1, len(seen))[:, ~seen.any(axis=1)]).sum()):
        log.warning(f"Left out {never} animals whose histories hold no capture.")
    if grouped:
        labels = [own.name.removeprefix(GROUP) for own in grouped for _ in own.cells]
        sheet = replace(
            sheet, columns=[Column(1, "group", labels, [*grouped[0].rows] * len(grouped))]
        )
    source = np.flatnonzero(animals)
    places, occasions = np.nonzero(seen[source % len(seen)])
    rows = source[places]
    return _Captures(rows, occasions, np.diff(rows, append=-1) != 0, animals[rows]), sheet


def _losses(sheet: Sheet) -> Flags:
    """The rows whose animal was not released."""
    lost = np.zeros(len(sheet.columns[0].cells), bool)
    words = {"fate status outcome condition": _LOST, " ".join(_LOST): _YES, "released alive": _NO}
    for names, meaning in words.items():
        for column in sheet.named(names):
            lost |= [cell.lower() in meaning for cell in column.cells]
    return lost


def _by_tag(tags: Column, occasions: Ints, sheet: Sheet) -> _Captures:
    """Each species may have its own series of tags."""
    for index in (i for i, cell in enumerate(tags.cells) if is_missing(cell)):
        raise tags.fault(index, "the tag is missing. Give it, or delete the row.")
    kinds = next((own.cells for own in sheet.named(roles.SPECIES_COLUMN) if own is not tags), None)
    known = dict[tuple[str, str], int]()
    keys = zip(tags.cells, kinds or [""] * len(occasions), strict=True)
    animal = np.array(
        [known.setdefault((tag, vocabulary.key(kind)), len(known)) for tag, kind in keys]
    )
    lost = _losses(sheet)
    rows = np.lexsort((lost, occasions, animal))
    is_same = np.diff(animal[rows], append=-1) == 0
    is_repeat = is_same & (np.diff(occasions[rows], append=-1) == 0)
    for place in np.flatnonzero(lost[rows] & is_same & ~is_repeat):
        tag, row = quoted(tags.cells[rows[place]]), tags.rows[rows[place]]
        raise tags.fault(
            rows[place + 1], f"{tag} is caught after its loss in row {row}. Correct one."
        )
    if is_repeat.any():
        log.info(
            f"Counted each animal once on an occasion, and left out {is_repeat.sum()} repeats."
        )
    rows, is_last = rows[~is_repeat], ~is_same[~is_repeat]
    return _Captures(rows, occasions[rows], is_last, np.where(lost[rows], -1, 1))


def _groups(sheet: Sheet, options: Options) -> dict[int, tuple[str, list[int]]]:
    """Each species' name and rows: by its column, by the groups that the user names, or all."""
    count, tags = len(sheet.columns[0].cells), _tags(sheet, True)
    if species := [own for own in sheet.named(roles.SPECIES_COLUMN) if own is not tags]:
        return species_rows(species[0], count, sheet, options)
    columns = [own for own in sheet.named(_GROUPING) if len(set(own.cells)) > 1]
    given = {
        s: str(own) for s, own in enumerate((options.prey, options.predator)) if own is not None
    }
    if not (columns and given):
        for own in columns[:1]:
            log.info(
                f"Summed the groups {listed(dict.fromkeys(own.cells))}. To keep one, or to take "
                f"two as species, name them with {flag(*SPECIES)}."
            )
        return species_rows(None, count, sheet, options)
    for column in columns:
        keys = np.array([vocabulary.key(cell) for cell in column.cells])
        rows = {
            s: np.flatnonzero(keys == vocabulary.key(own).removeprefix("group"))
            for s, own in given.items()
        }
        if all(map(len, rows.values())) and len(set(given.values())) == len(given):
            return {
                s: (f"{column.name} {column.cells[own[0]]}", own.tolist())
                for s, own in rows.items()
            }
    known = listed(dict.fromkeys(columns[0].cells))
    raise InputError(f"{flag(*SPECIES)} must each name a different group, of: {known}.")


def _table(
    captures: _Captures, groups: dict[int, list[int]], times: Times, labels: Labels
) -> CaptureTable:
    (caught, recaptured, released), spells = np.zeros((3, len(times.values), 2), np.int64), []
    is_again = np.append(False, ~captures.is_last)[:-1]
    following = np.where(captures.is_last, NEVER, np.roll(captures.occasions, -1))
    is_freed, animals = ~captures.is_last | (captures.animals > 0), np.abs(captures.animals)
    for s, rows in groups.items():
        own = np.isin(captures.rows, rows)
        for sums, chosen in (
            (caught, own),
            (recaptured, own & is_again),
            (released, own & is_freed),
        ):
            np.add.at(sums[:, s], captures.occasions[chosen], animals[chosen])
        columns = np.full(len(own), s), captures.occasions, following, animals
        spells.append(np.column_stack(columns)[own & is_freed])
    if not caught.any():
        raise InputError("The histories hold no capture. Write 1 where an animal was caught.")
    new = released - recaptured
    total, lost = (caught - recaptured).sum(), (caught - released).sum()
    losses = f", of which {lost:,} were lost on capture" * bool(lost)
    log.info(f"Read the capture histories of {total:,} animals on {len(new)} occasions{losses}.")
    marked = new.cumsum(axis=0) - new
    return CaptureTable(
        times.values, caught, recaptured, marked, labels, spells=Spells.of(np.vstack(spells))
    )

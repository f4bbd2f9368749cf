"""Find the counts of species that the user has named, in a wide or a long table."""

from dataclasses import replace

from predprey.data.reading import vocabulary
from predprey.data.reading.columns import Column, Options, Sheet
from predprey.data.reading.labels import unused
from predprey.data.reading.messages import flag, listed, log, quoted
from predprey.data.reading.shapes import tracks
from predprey.data.reading.shapes.tracks import Track
from predprey.data.tables.labels import SPECIES
from predprey.errors import InputError, misspelling_of


def find_named(sheet: Sheet, options: Options) -> tuple[dict[str, Track | None], list[Column]]:
    """Each species' track, or None if it is unobserved; and the columns left over."""
    names = options.named_species
    species = _species_column(sheet, names)
    groups = tracks.long_tracks(sheet, species, options) if species else {}
    pool = Sheet(list(groups)) if species else sheet
    columns = {name: _column_of(name, pool) for name in names}
    by_role: dict[str, Track] = {}
    flagged = options.prey is not None or options.predator is not None
    if set(SPECIES) <= set(names) and (flagged or not any(columns[role] for role in SPECIES)):
        pair, reason, _ = tracks.find_tracks(sheet, replace(options, species=None))
        if reason is not None:
            by_role, columns = (
                dict(zip(SPECIES, pair, strict=True)),
                columns | dict.fromkeys(SPECIES),
            )
    counted = [column for column in columns.values() if column]
    _check(columns, pool, by_role)
    if species and counted:
        tracks.refuse_misspelt(groups, counted, species, "delete the row")
    time = None if species or not counted else tracks.time_beside(sheet, counted, options)
    found: dict[str, Track | None] = {}
    for name, column in columns.items():
        track = by_role.get(name) or (column and (groups.get(column) or Track(time, column)))
        if track and name.isdigit() and track.counts.name != name:
            name = track.counts.label(f"species{name}")
        elif track and track.counts.name != name:
            log.info(f"Took {track.counts} as the counts of {name}.")
        found[name] = track if track and track.counts.sample else None
    used = [column for track in found.values() if track for column in track]
    return found, unused(sheet, [species, *used])


def _species_column(sheet: Sheet, names: list[str]) -> Column | None:
    """The column that holds more of the names than the header does, if there is one."""
    wanted = set(map(vocabulary.key, names))
    texts = [column for column in sheet.columns if not (column.holds_numbers or column.holds_dates)]
    held = {column: len(wanted & set(map(vocabulary.key, set(column.cells)))) for column in texts}
    best = max(texts, key=held.__getitem__, default=None)
    return best if best and held[best] > sum(bool(sheet.matching(x)) for x in names) else None


def _column_of(name: str, pool: Sheet) -> Column | None:
    # A letter must match as it is, since N and n are often different things.
    found = [c for c in pool.matching(name) if len(name) > 2 or name.isdigit() or name in c.names]
    found = found or [c for c in pool.columns if vocabulary.bare(c.name) == name]
    if len(found) > 1:
        raise InputError(f"{quoted(name)} matches {listed(found)}. Use one's whole name.")
    return found[0] if found else None


def _check(columns: dict[str, Column | None], pool: Sheet, by_role: dict[str, Track]) -> None:
    counted = [column for column in columns.values() if column]
    if len(set(counted)) < len(counted):
        raise InputError(f"Two of {listed(columns)} mean the same column. Use their whole names.")
    spare = [column.name for column in pool.columns if column not in counted]
    for name in (name for name, column in columns.items() if not column and name not in by_role):
        if near := misspelling_of(name, spare, loosely=True):
            raise InputError(
                f"The table has no {quoted(name)}. Did you mean {quoted(near)}? If it was never "
                "counted, give it a name unlike the table's."
            )
        if name.isdigit():
            raise InputError(f"There is no column {name}. Give {flag('species')} some of: {pool}.")
    if not (counted or by_role):
        raise InputError(
            f"None of {listed(map(quoted, columns))} is in the table, which has "
            f"{listed(map(quoted, spare))}. Use those names, or give them to {flag('species')}."
        )

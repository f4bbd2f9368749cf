"""A table of text with named columns, and the options that say how to read it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

from predprey.data.reading import vocabulary
from predprey.data.reading.cells import is_missing, is_number
from predprey.data.reading.messages import flag, listed, log, quoted
from predprey.data.reading.time.dates import looks_like_time
from predprey.data.tables.checks import RowError
from predprey.data.tables.labels import EMPTY
from predprey.errors import InputError, unknown_name

Choice = str | int | None
REPLICATES = ("mean", "median", "sum")
SEPARATE = "separate"
_SAMPLE = 400


@dataclass(frozen=True)
class Options:
    """What the user said about the table. `read_table` explains each."""

    time: Choice = None
    prey: Choice = None
    predator: Choice = None
    sheet: Choice = None
    day_first: bool | None = None
    decimal: str | None = None
    replicates: str | None = None
    time_format: str | None = None
    only: str | None = None
    one_series: bool = False
    species: str | Sequence[str | int] | None = None
    group: str | int | Sequence[str | int] | None = None
    empty: str | None = None
    covariates: Sequence[str] = ()

    @cached_property
    def named_species(self) -> list[str]:
        """`species` as a list."""
        given = self.species.split(",") if isinstance(self.species, str) else self.species
        return [str(name).strip() for name in given or ()]

    def __post_init__(self) -> None:
        if self.species is not None:
            names = self.named_species if isinstance(self.species, Iterable) else []
            if not (names and all(names) and len(set(names)) == len(names)):
                raise InputError(f"{flag('species')} takes names, each once, such as A,B,C.")
            roles = {"prey": self.prey, "predator": self.predator}
            if any(own is not None and role not in names for role, own in roles.items()):
                raise InputError(
                    f"The species are named already, by {flag('species')} or by the system. "
                    f"Leave out {flag('prey', 'predator')}."
                )
        if self.decimal not in (None, ".", ","):
            raise InputError(f"{flag('decimal')} must be '.' or ',', not {self.decimal!r}.")
        for name in ("time_format", "only"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{flag(name)} must be text, not {getattr(self, name)!r}.")
        if self.replicates not in (None, *REPLICATES, SEPARATE):
            known = (*REPLICATES, SEPARATE)
            raise unknown_name(f"value of {flag('replicates')}", self.replicates, known)
        if self.empty not in (None, *EMPTY):
            raise unknown_name(f"value of {flag('empty')}", self.empty, EMPTY)
        if self.empty and self.group is None:
            raise InputError(f"{flag('empty')} is for units. Give {flag('group')}, or drop it.")


@dataclass(frozen=True, eq=False)
class Column:
    """One column's cells, with each one's row in the source.

    `name` is empty without a header. `notes` are the column's cells in other header rows.
    `when` holds each row's time as written, where errors should show it. A time made of several
    columns has their positions in `joined`, and the `format` that their headers imply.
    """

    position: int
    name: str
    cells: Sequence[str]
    rows: Sequence[Any]
    notes: tuple[str, ...] = ()
    when: Sequence[str] = ()
    joined: tuple[int, ...] = ()
    format: str = ""

    def __str__(self) -> str:
        return quoted(self.name) if self.name else f"column {self.position}"

    @property
    def names(self) -> tuple[str, ...]:
        """Everything that the header says of this column."""
        return (self.name, *self.notes)

    def label(self, default: str) -> str:
        """The name for plots and reports."""
        return "".join(c for c in self.name if c.isprintable())[:200] or default

    @cached_property
    def sample(self) -> list[str]:
        """Enough of the cells that are not missing to tell what the column holds."""
        present = [cell for cell in self.cells if not is_missing(cell)]
        return present[:: max(1, len(present) // _SAMPLE)]

    @cached_property
    def holds_numbers(self) -> bool:
        """Whether half of the cells or more are numbers. The rest are then mistakes."""
        return 0 < len(self.sample) <= 2 * sum(map(is_number, self.sample))

    @cached_property
    def holds_dates(self) -> bool:
        """Whether most cells are dates or times of day."""
        return len(self.sample) < 2 * sum(map(looks_like_time, self.sample))

    def take(self, indices: Sequence[int]) -> Self:
        """The cells at these indices."""
        cells, rows = ([own[index] for index in indices] for own in (self.cells, self.rows))
        return replace(self, cells=cells, rows=rows)

    def carried_down(self, quietly: bool = False) -> Self:
        """Empty cells filled from above, which is what merged cells and ditto gaps mean."""
        cells = list(self.cells)
        for index in range(1, len(cells)):
            cells[index] = cells[index] or cells[index - 1]
        if not quietly and cells != list(self.cells):
            log.info(f"Took each empty cell of {self} to repeat the one above it.")
        return replace(self, cells=cells)

    def fault(self, index: int, problem: str) -> InputError:
        """The error for one cell."""
        when = f" at time {quoted(self.when[index])}" if self.when else ""
        return InputError(f"Row {self.rows[index]}, {self}{when}: {problem}")


@dataclass(frozen=True)
class Sheet:
    """The columns of a table. `separator` is empty for a workbook or a DataFrame."""

    columns: list[Column]
    separator: str = ""
    notices: tuple[str, ...] = ()
    row_word: str = "Row"

    def __str__(self) -> str:
        return listed(
            f"{column.position} {column}" if column.name else f"{column.position} (no name)"
            for column in self.columns
        )

    def take(self, indices: Sequence[int]) -> Self:
        """The rows at these indices."""
        return replace(self, columns=[column.take(indices) for column in self.columns])

    def rows_with(self, columns: Iterable[Column]) -> list[int]:
        """The indices of the rows that hold something in any of these columns."""
        rows = zip(*(column.cells for column in columns), strict=True)
        return [index for index, cells in enumerate(rows) if not all(map(is_missing, cells))]

    def matching(self, choice: str | int) -> list[Column]:
        """The columns that a flag means: by name, as loosely as need be, or else by position."""
        text = str(choice).strip()
        wanted = vocabulary.key(text)
        spellings = (
            lambda c: c.names,
            lambda c: map(vocabulary.bare, c.names),
            lambda c: c.name.split(),
        )
        tiers = [
            [column for column in self.columns if column.name and column.name == text],
            [column for column in self.columns if str(column.position) == text],
        ]
        if wanted and not text.lstrip("-").isdigit():
            tiers += [
                [c for c in self.columns if wanted in map(vocabulary.key, spelling(c))]
                for spelling in spellings
            ]
        return next(filter(None, tiers), [])

    def chosen(self, option: str, choice: str | int) -> Column:
        """The one column that a flag means."""
        found = self.matching(choice)
        if len(found) != 1:
            raise InputError(
                f"{flag(option)} is {quoted(choice)}, which matches "
                f"{'several columns' if found else 'no column'}. "
                f"Give the name or position of one of: {self}."
            )
        return found[0]

    def named(self, names: str) -> list[Column]:
        """The columns with one of these names, ignoring case, punctuation and units."""
        return [c for c in self.columns if vocabulary.key(vocabulary.bare(c.name)) in names.split()]


@contextmanager
def naming_rows(rows: Sequence[Sequence[Any]]) -> Iterator[None]:
    """Restate a table's complaint with the row in the source: `rows[species][row]`."""
    try:
        yield
    except RowError as error:
        raise InputError(f"Row {rows[error.species][error.row]}: {error.problem}") from None

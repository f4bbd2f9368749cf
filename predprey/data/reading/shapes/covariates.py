"""A series' other columns, with a value for each of its rows."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from predprey.data.reading.cells import is_missing
from predprey.data.reading.columns import Column, Options, Sheet
from predprey.data.reading.messages import silence
from predprey.data.reading.numerals import read_floats
from predprey.errors import InputError

_MOST = 100


def covariates_at(
    columns: Sequence[Column], sources: Mapping[str, pd.Series], sheet: Sheet, options: Options
) -> dict[str, NDArray[Any]]:
    """Each column's first value among the source's rows that went into each row of the series.

    `sources` has those rows for each species, indexed by the series' row. Where a long table
    gives the species different values, each also gets its own column, as in `effort[prey]`.
    """
    found: dict[str, NDArray[Any]] = {}
    every = pd.concat(sources.values())
    size, places = every.index.max() + 1, pd.Index(sheet.columns[0].rows)
    is_long = places.is_unique and len(set(every)) == len(every) and len(sources) > 1
    numbers = {row: index for index, row in enumerate(places)}

    def first(values: NDArray[Any], rows: pd.Series) -> NDArray[Any]:
        blank, own = "" if values.dtype.kind == "U" else np.nan, values[rows.map(numbers)]
        given = np.flatnonzero((own != blank) & (own == own))[::-1]
        result = np.full(size, blank, values.dtype)
        result[rows.index[given]] = own[given]
        return result

    for column in (column for column in columns[:_MOST] if column.name):
        values = _values(column, sheet, options)
        shared = found[column.name] = first(values, every)
        if is_long and values.dtype.kind == "f":
            own = {f"{column.name}[{name}]": first(values, rows) for name, rows in sources.items()}
            if any((np.abs(one - shared) > 0).any() for one in own.values()):
                found |= own
    return found


def _values(column: Column, sheet: Sheet, options: Options) -> NDArray[Any]:
    """As numbers if all can be read so, and else as text, in which "none" is a label."""
    with suppress(InputError), silence():
        if column.holds_numbers or not column.sample:
            return read_floats(column, sheet, options)
    return np.array(
        [
            "" if is_missing(cell) and cell.lower() != "none" else cell[:200]
            for cell in column.cells
        ],
        str,
    )

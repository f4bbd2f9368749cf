"""CSV that is safe to open in a spreadsheet."""

import re
from typing import Any

import numpy as np
import pandas as pd

_DIGITS, _TIMES = 6, ("time", "origin")
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@＝＋－＠]")
_SIGNED_NUMBER = re.compile(r"[+-][0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?")


def to_csv(frame: pd.DataFrame) -> str:
    """The frame as CSV, with its index only if that is named. Missing values are left empty.

    No digit is lost. Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    columns = [[_cell(name), *_cells(column)] for name, column in frame.items()]
    return "".join((",".join(row) or '""') + "\n" for row in zip(*columns, strict=True))


def marked_for_excel(text: str) -> str:
    """Excel reads a CSV file as UTF-8 only after a byte order mark. Plain ASCII needs none."""
    return text if text.isascii() else "\ufeff" + text


def rounded(frame: pd.DataFrame) -> pd.DataFrame:
    """Results to six figures, or more in a row whose interval needs them. Times stay whole."""
    digits = np.full(len(frame), _DIGITS)
    if {"lower", "upper"} <= set(frame) and frame["lower"].dtype.kind == "f":
        with np.errstate(all="ignore"):
            needed = np.log10((frame["upper"].abs() / (frame["upper"] - frame["lower"])).to_numpy())
        digits = np.nan_to_num(needed + 4, posinf=_DIGITS).clip(_DIGITS, 17).astype(int)

    def shortened(value: float, figures: int) -> float:
        return float(
            f"{value:.0f}" if 10.0**figures <= abs(value) < 1e15 else f"{value:.{figures}g}"
        )

    result = frame.copy()
    for place, (name, column) in enumerate(frame.items()):
        if column.dtype == float and name not in _TIMES:
            result.iloc[:, place] = np.array(list(map(shortened, column, digits)))
    return result


def _cells(column: pd.Series) -> list[str]:
    if column.dtype.kind == "M" and column.dt.tz is None:
        dates = column.to_numpy()
        known = dates[~np.isnat(dates)]
        for unit in ("D", "s", "ms"):
            if (known == known.astype(f"datetime64[{unit}]")).all():
                dates = dates.astype(f"datetime64[{unit}]")
                break
        return [text.replace("NaT", "").replace("T", " ") for text in dates.astype(str)]
    return [_cell(value) for value in column.array]


def _cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    text = str(value)
    if isinstance(value, pd.Timestamp):
        return text.removesuffix(" 00:00:00")
    if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text):
        text = "'" + text
    # Semicolons and tabs are quoted too: some spreadsheets would start a new cell at them.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text

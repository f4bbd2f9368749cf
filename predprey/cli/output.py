"""Tables on standard output."""

import os
import stat
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def show(table: "pd.DataFrame", digits: int = 4, exact: bool = False) -> None:
    """On a terminal, aligned and to `digits` figures; otherwise as CSV, rounded unless `exact`."""
    from predprey.data.writing import marked_for_excel, rounded, to_csv

    if not sys.stdout.isatty():
        text = to_csv(table if exact else rounded(table))
        sys.stdout.write(marked_for_excel(text) if _starts_a_file_on_windows() else text)
        sys.stdout.flush()  # so that a full disk is reported as any other failure is
        return

    def brief(value: float) -> str:
        return f"{value:.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"

    times = {"time": "{:.10g}".format} if table.dtypes.get("time") == "float64" else None
    print(table.to_string(index=False, float_format=brief, formatters=times, na_rep=""))  # type: ignore[call-overload]


def _starts_a_file_on_windows() -> bool:
    """Whether the output goes to an empty file there, as with `> table.csv`."""
    try:
        found = os.fstat(sys.stdout.fileno())
    except (OSError, ValueError):
        return False
    return sys.platform == "win32" and stat.S_ISREG(found.st_mode) and not found.st_size


def say(text: str) -> None:
    """A notice, on standard error."""
    print(text, file=sys.stderr)

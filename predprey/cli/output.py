"""Tables on standard output."""

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def show(table: "pd.DataFrame", digits: int = 4, aligned: "pd.DataFrame | None" = None) -> None:
    """On a terminal, to `digits` figures or as `aligned`; otherwise as CSV with every digit."""
    from predprey.data import to_csv

    if not sys.stdout.isatty():
        sys.stdout.write(to_csv(table))
        return

    def brief(value: float) -> str:
        return f"{value:.0f}" if 10**digits <= abs(value) < 1e9 else f"{value:.{digits}g}"

    table = table if aligned is None else aligned
    times = {"time": "{:.10g}".format} if table.dtypes.get("time") == "float64" else None
    print(table.to_string(index=False, float_format=brief, formatters=times, na_rep=""))  # type: ignore[call-overload]


def say(text: str) -> None:
    """A notice, on standard error."""
    print(text, file=sys.stderr)

"""Real series and Markdown tables for papers.py."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from benchmarks import common
from predprey.data.tables.series import Series


def real_series(name: str, unit: float = 1.0) -> Series:
    """A table of time, prey and predator, with the counts in multiples of `unit`."""
    series = common.real_series(name)
    return Series(series.time, series.prey / unit, series.predator / unit)


def percent(hits: Sequence[bool]) -> str:
    """A share and its Monte Carlo standard error."""
    share = float(np.mean(hits))
    return f"{100 * share:.1f} ± {100 * math.sqrt(share * (1 - share) / len(hits)):.1f}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]], digits: int = 4) -> None:
    """Print a table, with floats to so many significant digits."""
    for row in (header, ["---"] * len(header), *rows):
        cells = (f"{cell:.{digits}g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |")
    print()

"""What the benchmarks share."""

import os
import warnings
from pathlib import Path
from typing import Any

import predprey as pp


def real_series(name: str) -> pp.Series:
    """A series in `$PREDPREY_DATA/clean`, whose columns are time, prey, predator."""
    if "PREDPREY_DATA" not in os.environ:
        raise SystemExit("Set PREDPREY_DATA to the folder that holds clean/*.csv.")
    path = Path(os.environ["PREDPREY_DATA"]) / "clean" / f"{name}.csv"
    return pp.read_series(path, time=1, prey=2, predator=3)


def quiet_fit(model: Any, seed: int = 1, **options: Any) -> "pp.Fit":
    with warnings.catch_warnings(action="ignore", category=pp.PredPreyWarning):
        return pp.fit(model, seed, progress=False, **options)

"""Read plain CSV tables."""

import sys
from pathlib import Path
from typing import Any

import pandas as pd

from predprey.data.captures import CaptureTable
from predprey.data.generations import GenerationTable
from predprey.data.series import SPECIES, Labels, Series

Table = Series | CaptureTable | GenerationTable
DATASETS = {
    "hare_lynx": "Hudson's Bay Company pelts, 1900-1920",
    "hare_lynx_long": "Hudson's Bay Company pelts, 1845-1935",
    "simulated_captures": "Simulated",
    "simulated_generations": "Simulated",
}


def read_table(source: Any, kind: str | None = None, **columns: Any) -> Any:
    """The table in a CSV file, a DataFrame or a bundled data set."""
    if isinstance(source, str) and source in DATASETS:
        source = Path(__file__).parent / "bundled" / f"{source}.csv"
    if not isinstance(source, pd.DataFrame):
        source = pd.read_csv(sys.stdin if source == "-" else source, comment="#")
    if "caught" in source:
        frame = source if "species" in source else source.assign(species="prey")
        wide = frame.pivot(index=frame.columns[0], columns="species")
        part = {
            name: wide[name].reindex(columns=list(SPECIES)).fillna(0)
            for name in wide.columns.unique(0)
        }
        new = part.get("newly_marked")
        marked = part["marked"] if new is None else new.cumsum() - new
        return CaptureTable(wide.index, part["caught"], part["recaptured"], marked)
    if "generation" in source:
        eaten = source["eaten"].fillna(-1) if "eaten" in source else None
        counts = (source[name] for name in ("generation", "predator", "prey"))
        return GenerationTable(source.get("lineage"), *counts, eaten)
    known = {"prey": ("prey", "hare", "muskrat", "paramecium", "algae")}
    known["predator"] = ("predator", "lynx", "mink", "didinium", "rotifers")
    names = [columns.get("time") or source.columns[0]]
    names += [columns.get(s) or next(n for n in source if n in known[s]) for s in SPECIES]
    return Series(*(source[name] for name in names), Labels(*names))


read_series = read_captures = read_generations = load_dataset = read_table

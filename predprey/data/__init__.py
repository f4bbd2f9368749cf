"""Readers, the three observation tables, and the data sets."""

from predprey.data.captures import CaptureTable
from predprey.data.checks import MAX_HORIZON, check_horizon
from predprey.data.datasets import DATASETS
from predprey.data.generations import GenerationTable
from predprey.data.readers import (
    Table,
    load_dataset,
    read_captures,
    read_generations,
    read_series,
    read_table,
)
from predprey.data.series import SPECIES, Labels, Series
from predprey.data.writing import to_csv

__all__ = [
    "DATASETS",
    "MAX_HORIZON",
    "SPECIES",
    "CaptureTable",
    "GenerationTable",
    "Labels",
    "Series",
    "Table",
    "check_horizon",
    "load_dataset",
    "read_captures",
    "read_generations",
    "read_series",
    "read_table",
    "to_csv",
]

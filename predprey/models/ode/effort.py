"""Effort: the share, area or volume that was sampled. A count's mean is effort × population."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from predprey.arrays import Floats
from predprey.data.tables.series import Series
from predprey.errors import InputError, unknown_name
from predprey.models.ode.columns import column_named, listed, stray_text

Effort: TypeAlias = float | str | Sequence[float | str] | Mapping[str, float | str] | None


def checked(given: Effort, series: Series) -> list[float | str] | None:
    """For each species, a number or a column's name."""
    if given is None:
        return None
    if isinstance(given, Mapping):
        for name in set(given) - set(series.species):
            raise unknown_name("species", name, series.species)
        parts = [given.get(name, 1.0) for name in series.species]
    elif isinstance(given, str):
        parts = [given] if given in series.covariates else [*listed(given)]
    else:
        parts = np.asarray(given, object).ravel().tolist()
    if len(parts) == (~series.hidden).sum():
        counted = iter(parts)
        parts = [1.0 if hidden else next(counted) for hidden in series.hidden]
    if len(parts) not in (1, len(series.species)):
        raise InputError(
            f"--effort takes one number or column, or one for each of: "
            f"{', '.join(series.species)}. An effort for each row belongs in a column of the table."
        )
    parts = parts * len(series.species) if len(parts) == 1 else parts
    return [_one(part, series, index) for index, part in enumerate(parts)]


def _one(part: float | str, series: Series, species: int) -> float | str:
    try:
        number = float(part)
    except (TypeError, ValueError):
        name = column_named(series, str(part), "--effort")
        if series.labels.combined:
            raise InputError(
                f"The efforts in {name!r} cannot follow --replicates {series.labels.combined}. "
                "Use --replicates separate."
            ) from None
        own = (f"{name}[{x[species]}]" for x in (series.species, series.labels.names))
        return next((column for column in own if column in series.covariates), name)
    if not 0 < number < math.inf:
        raise InputError(f"--effort must be a positive number or a column, not {part!r}.")
    return number


def table(effort: Sequence[float | str] | None, series: Series) -> Floats:
    """(row, species). Where a species was not counted, it is that species' median."""
    found, counted = np.ones(series.counts.shape), ~np.isnan(series.counts)
    for species, part in enumerate(effort or ()):
        if not isinstance(part, str):
            found[:, species] = part
            continue
        column = series.covariates[column_named(series, part, "--effort")]
        if column.dtype.kind != "f":
            raise stray_text(series, part)
        seen = counted[:, species]
        for row in np.flatnonzero(seen & ~((column > 0) & (column < math.inf)))[:1]:
            fault = "missing" if np.isnan(column[row]) else f"{column[row]:g}"
            raise InputError(
                f"{series.place(row)}: the effort in {part!r} is {fault}, but it must be positive "
                "wherever there is a count. Correct it, or empty that row's counts."
            )
        found[:, species] = np.where(seen, column, np.median(column[seen]) if seen.any() else 1)
    return found

"""Simulate any model by name, from values that need only be given where they differ."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from predprey.data import SPECIES, Table
from predprey.dynamics.catalogue import CATALOGUE, GOMPERTZ
from predprey.dynamics.system import System
from predprey.errors import InputError, check_count, unknown_name
from predprey.models.branching.simulation import simulate_generations
from predprey.models.capture.simulation import simulate_captures
from predprey.models.ode.simulation import simulate_series

PARAMETERS: dict[str, dict[str, Any]] = {
    **{
        name: {**entry.example, "initial_state": list(entry.start), "sigma": 0.2}
        for name, entry in CATALOGUE.items()
    },
    GOMPERTZ: {
        **{"growth": 0.0, "reference": 30.0},
        **{"initial_state": 30.0, "sigma": 0.1, "process_sigma": 0.2},
    },
    "capture-recapture": {
        **{"a": 1e-4, "b": 0.2, "c": 0.2, "d": 4e-4},
        **{"sigma": [20, 5], "availability": [0.7, 0.8], "initial_state": [2400, 450]},
    },
    "branching": {
        "predator_offspring_mean": 1.2,
        "prey_offspring_mean": 1.3,
        "consumption_mean": 2.7,
    },
}
# What each family's simulator takes besides its parameters and the number of rows.
_DESIGNS = {
    "capture-recapture": ("caught", "marked"),
    "branching": (
        *("predator", "prey", "lineages", "record"),
        *("predator_offspring", "prey_offspring", "consumption"),
    ),
}
_SERIES_DESIGN = ("spacing", "kappa", "detection_limit", "species", "hidden")
MOST_ROWS = 1_000_000


def design_names(model: str | System) -> tuple[str, ...]:
    """The settings of a simulation that are not parameters."""
    if isinstance(model, System):
        return "rows", *_SERIES_DESIGN
    if model not in PARAMETERS:
        raise unknown_name("model", model, PARAMETERS)
    return "rows", *_DESIGNS.get(model, _SERIES_DESIGN)


def parameters_of(model: str | System, values: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters among `values`, and the example's for the rest."""
    given = {name: value for name, value in values.items() if name not in design_names(model)}
    free = [name.replace("_probabilities", "_mean") for name in given if "_probabilities" in name]
    example = {"sigma": 0.2} if isinstance(model, System) else PARAMETERS[model]
    if model == GOMPERTZ:  # a chain, in which each species eats the one before it
        size = len(_names(values.get("species", SPECIES)))
        slopes = 0.6 * np.eye(size) + 0.35 * (np.eye(size, k=-1) - np.eye(size, k=1))
        example = example | {"B": slopes.tolist()}
    return {k: v for k, v in example.items() if k not in free} | given


def simulate(model: str | System, values: Mapping[str, Any], seed: Any = None) -> Table:
    """A table from the named model. `values` holds parameters, and settings such as `rows`."""
    design = {name: values[name] for name in design_names(model) if name in values}
    parameters, rows = (
        parameters_of(model, values),
        design.pop("rows", 21 if model == "branching" else 40),
    )
    check_count("rows", rows, 2)
    if rows > MOST_ROWS:
        raise InputError(f"rows is {rows:,}, and the most is {MOST_ROWS:,}. Ask for fewer.")
    if model == "capture-recapture":
        return simulate_captures(parameters, rows, seed=seed, **design)
    if model == "branching":
        return simulate_generations(parameters, rows - 1, seed=seed, **design)
    spacing = design.pop("spacing", 1.0)
    if not isinstance(spacing, int | float):
        raise InputError(f"spacing must be a positive number, not {spacing!r}.")
    hidden, species = (_names(design.pop(key, ())) for key in ("hidden", "species"))
    time = spacing * np.arange(rows)
    series = simulate_series(parameters, time, system=model, species=species, seed=seed, **design)
    for name in set(hidden) - set(series.species):
        raise unknown_name("species", name, series.species)
    return series.with_counts(np.where(np.isin(series.species, hidden), np.nan, series.counts))


def _names(given: Any) -> list[str]:
    names = given.split(",") if isinstance(given, str) else np.ravel(given)
    return [str(name).strip() for name in names]

"""The model's parameters as one vector, and its map from one occasion to the next."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from predprey.arrays import Floats
from predprey.compiler.layout import Layout
from predprey.data.tables.labels import SPECIES
from predprey.errors import InputError, unknown_name

RATES, PAIRS = ("a", "b", "c", "d"), ("sigma", "availability", "initial_state")
LABELS = (*RATES, *(f"{name}[{species}]" for name in PAIRS for species in SPECIES))
THETA = Layout(rates=(4,), **dict.fromkeys(PAIRS, (2,)))
SIGMA, AVAILABILITY, INITIAL = (THETA.places[name] for name in PAIRS)


def advance(theta: Floats, prey: Any, predator: Any) -> tuple[Any, Any]:
    """The next sizes before noise (Aggoun, equations 1 and 2). `theta` may have a row for each."""
    a, b, c, d = theta.T[:4]
    return prey * (1 + c - d * predator), predator * (1 - b + a * prey)


def jacobians(theta: Floats, sizes: Floats) -> Floats:
    """The derivatives of `advance` at each row of `sizes`: (row, next species, species)."""
    (a, b, c, d), (prey, predator) = theta.T[:4], sizes.T
    entries = 1 + c - d * predator, -d * prey, a * predator, 1 - b + a * prey
    return np.stack(entries, axis=1).reshape(-1, 2, 2)


def stacked(draws: Mapping[str, Floats]) -> Floats:
    """Draws of the parameters, as one `theta` in each row."""
    return np.column_stack([draws[name] for name in (*RATES, *PAIRS)])


def named(theta: Floats) -> dict[str, Any]:
    """`theta` by the parameters' names."""
    return dict(zip((*RATES, *PAIRS), (*theta[:4], *theta[4:].reshape(3, 2)), strict=True))


def given_values(parameters: Mapping[str, Any]) -> Floats:
    """The user's values in the order of `LABELS`, checked, and NaN where none is given."""
    if not isinstance(parameters, Mapping):
        raise InputError("Give the parameters by name, such as {'availability': 0.8}.")
    theta = np.full(len(LABELS), np.nan)
    for name, value in parameters.items():
        if name in PAIRS and isinstance(value, Mapping):
            parts = given_values({f"{name}[{species}]": v for species, v in value.items()})
            theta = np.where(np.isnan(parts), theta, parts)
            continue
        places = [i for i, label in enumerate(LABELS) if name in (label, label.partition("[")[0])]
        if not places:
            raise unknown_name("parameter", name, (*RATES, *PAIRS, *LABELS[4:]))
        try:
            theta[places] = np.broadcast_to(np.asarray(value, float), len(places))
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must be a number{' or two' * (name in PAIRS)}.") from error
        if not np.isfinite(theta[places]).all():
            raise InputError(f"{name} must be finite, not {value!r}.")
    check_availability(theta[AVAILABILITY])
    if (theta[SIGMA] < 0).any() or (theta[INITIAL] <= 0).any():
        raise InputError("sigma cannot be negative, and initial_state must be positive.")
    return theta


def all_values(parameters: Mapping[str, Any]) -> Floats:
    """`given_values`, with none missing."""
    theta = given_values(parameters)
    if missing := [label for label, value in zip(LABELS, theta, strict=True) if np.isnan(value)]:
        raise InputError(f"Give a value for {', '.join(missing)}.")
    return theta


def check_availability(availability: Floats) -> None:
    """Raise unless some marks can be caught. NaN passes."""
    if ((availability <= 0) | (availability > 1)).any():
        raise InputError("availability is a share of the marks: above 0, and at most 1.")


def noise_laws(noise: Any) -> tuple[Any, Any]:
    """Each species' process noise before scaling by sigma; None stands for the standard normal."""
    laws = tuple(noise) if isinstance(noise, tuple | list) else (noise, noise)
    usable = (law is None or (hasattr(law, "pdf") and hasattr(law, "dist")) for law in laws)
    if len(laws) != 2 or not all(usable):
        raise InputError(
            "noise must be a frozen continuous SciPy distribution, such as scipy.stats.t(4), "
            "or one for each species."
        )
    return laws[0], laws[1]


def initial_spreads(spread: Any) -> Floats:
    """The SD of each log population at the first occasion, checked."""
    try:
        spreads = np.broadcast_to(np.asarray(spread, float), 2)
    except (TypeError, ValueError) as error:
        raise InputError("initial_spread must be a number or two.") from error
    if not ((spreads >= 0) & (spreads <= 5)).all():
        raise InputError(f"initial_spread is the SD of a log, from 0 to 5, not {spread!r}.")
    return spreads

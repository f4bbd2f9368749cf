"""The ODE model's parameters and their default priors.

Each default is log-normal around a size made from the data's own scales, so a change of units moves
the prior with the data.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from predprey.arrays import Floats
from predprey.data.tables.series import Series
from predprey.dynamics.catalogue import MEANINGS
from predprey.dynamics.system import System
from predprey.errors import InputError
from predprey.models.priors.specs import REAL, Parameter, log_normal

DERIVED = {
    "phi": "correlation of errors one usual interval apart",
    "period": "length of a cycle",
    "conversion_efficiency": "predators gained for each prey eaten",
    "equilibrium": "population at equilibrium",
}
_CORRELATION = {"dist": "Uniform", "lower": -1.0, "upper": 1.0}


def log_scales(series: Series) -> Floats:
    """Logs of the species' geometric means, and of a middling angular frequency.

    Its period lies midway, on a log scale, between four intervals and the whole series.
    """
    means = np.nanmean(np.log(np.where(series.counts > 0, series.counts, np.nan)), axis=0)
    period = math.sqrt(4 * series.spacing * (series.time[-1] - series.time[0]))
    return np.append(means, math.log(math.tau / period))


def units_of(system: System) -> Floats:
    """The system's units, or none at all where its equations allow none."""
    return (
        np.zeros((len(system.parameters), len(system.states) + 1))
        if system.units is None
        else system.units
    )


def ode_parameters(series: Series, system: System, options: Mapping[str, Any]) -> list[Parameter]:
    """The parameters of the system, then those of the other parts."""
    scales, spacing, units = log_scales(series), series.spacing, units_of(system)
    medians = np.exp(units @ scales) * system.typical
    # A rate for each animal is doubly uncertain: in the rate, and in the equilibrium.
    spreads = np.where(units[:, :-1].any(axis=1) & (units[:, -1] != 0), 2.0, 1.5)
    parameters = [
        Parameter(name, log_normal(median, float(spread)), MEANINGS.get(name, ""))
        for name, median, spread in zip(system.parameters, medians, spreads, strict=True)
    ]
    species, pairs = (
        {"species": system.states},
        [",".join(pair) for pair in itertools.combinations(system.states, 2)],
    )
    own = [
        Parameter(
            "initial_state",
            log_normal(np.exp(scales[:-1]), 2.0),
            "population at the first count",
            dims=species,
        ),
        Parameter(
            "sigma",
            log_normal(0.2 if options["process_noise"] else 0.4, 1.0),
            "standard deviation of the log errors",
            dims={} if options["sigma"] == "shared" else species,
        ),
    ]
    if options["errors"] == "ou":
        own += [Parameter("ou_rate", log_normal(1 / spacing, 1.25), "rate at which errors fade")]
    if options["errors"] == "ou" and pairs:
        meaning = "correlation of the two species' errors" + ", given those before them" * (
            len(pairs) > 1
        )
        own += [
            Parameter(
                "rho", _CORRELATION, meaning, (-1.0, 1.0), {"pair": pairs} if pairs[1:] else {}
            )
        ]
    if options["kappa"] == "cosine":
        own += [
            Parameter("kappa_amplitude", _CORRELATION, "swing of the rates", (-1.0, 1.0)),
            Parameter(
                "kappa_period",
                log_normal(math.tau / math.exp(scales[-1]), 1.0),
                "period of that swing",
            ),
            Parameter("kappa_phase", 0.0, "its phase at the first count", REAL),
        ]
    if options["process_noise"]:
        default = log_normal(0.2 / math.sqrt(spacing), 1.0)
        own += [
            Parameter(
                "process_sigma",
                default,
                "noise in the log populations, per root of time",
                dims=species,
            )
        ]
    taken = {p.name for p in own} | {
        *DERIVED,
        "ou_rate",
        "rho",
        "process_sigma",
        "time",
        "rates",
        "pair",
        "species",
        "chain",
        "draw",
    }
    if clashes := taken & set(system.parameters):
        raise InputError(f"The model itself uses the name {min(clashes)!r}. Rename that parameter.")
    return parameters + own

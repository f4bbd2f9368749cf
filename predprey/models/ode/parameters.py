"""The ODE model's parameters and their default priors.

Each default is log-normal around a size made from the data's own scales, so a change of units moves
the prior with the data.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from predprey.arrays import Floats
from predprey.data.tables.series import Series
from predprey.dynamics import System
from predprey.errors import InputError
from predprey.models.priors import REAL, Parameter, log_normal

MEANINGS = {
    "alpha": "prey growth rate",
    "K": "prey carrying capacity",
    "beta": "predation rate",
    "w": "half-saturation constant",
    "gamma": "predator growth rate",
    "delta": "predator death rate",
    "mu": "prey needed for each predator",
}
DERIVED = {
    "phi": "correlation of errors one usual interval apart",
    "period": "length of a cycle",
    "conversion_efficiency": "predators gained for each prey eaten",
    "equilibrium": "population at equilibrium",
}
_CORRELATION = {"dist": "Uniform", "lower": -1.0, "upper": 1.0}


def log_scales(series: Series) -> Floats:
    """Logs of both species' geometric means, and of a middling angular frequency.

    Its period lies midway, on a log scale, between four intervals and the whole series.
    """
    means = np.nanmean(np.log(np.where(series.counts > 0, series.counts, np.nan)), axis=0)
    period = math.sqrt(4 * series.spacing * (series.time[-1] - series.time[0]))
    return np.append(means, math.log(math.tau / period))


def units_of(system: System) -> Floats:
    """The system's units, or none at all where its equations allow none."""
    return np.zeros((len(system.parameters), 3)) if system.units is None else system.units


def ode_parameters(series: Series, system: System, options: Mapping[str, Any]) -> list[Parameter]:
    """The parameters in the order of the kernels' `theta`."""
    scales, spacing, units = log_scales(series), series.spacing, units_of(system)
    medians = np.exp(units @ scales) * system.typical
    # A rate for each animal is doubly uncertain: in the rate, and in the equilibrium.
    spreads = np.where(units[:, :2].any(axis=1) & (units[:, 2] != 0), 2.0, 1.5)
    parameters = [
        Parameter(name, log_normal(median, float(spread)), MEANINGS.get(name, ""))
        for name, median, spread in zip(system.parameters, medians, spreads, strict=True)
    ]
    own = [
        Parameter(
            "initial_state",
            log_normal(np.exp(scales[:2]), 2.0),
            "population at the first count",
            dim="species",
        ),
        Parameter(
            "sigma",
            log_normal(0.2 if options["process_noise"] else 0.4, 1.0),
            "standard deviation of the log errors",
            dim=None if options["sigma"] == "shared" else "species",
        ),
    ]
    if options["errors"] == "ou":
        own += [
            Parameter("ou_rate", log_normal(1 / spacing, 1.25), "rate at which errors fade"),
            Parameter("rho", _CORRELATION, "correlation of the two species' errors", (-1.0, 1.0)),
        ]
    if options["kappa"] == "cosine":
        own += [
            Parameter("kappa_amplitude", _CORRELATION, "swing of the rates", (-1.0, 1.0)),
            Parameter(
                "kappa_period",
                log_normal(math.tau / math.exp(scales[2]), 1.0),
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
                dim="species",
            )
        ]
    taken = {p.name for p in own} | {
        *DERIVED,
        "ou_rate",
        "rho",
        "process_sigma",
        "time",
        "species",
        "chain",
        "draw",
    }
    if clashes := taken & set(system.parameters):
        raise InputError(f"The model itself uses the name {min(clashes)!r}. Rename that parameter.")
    return parameters + own

"""A system's own parameters, with default priors that follow the data's scales."""

from collections.abc import Mapping

import numpy as np

from predprey.arrays import Floats
from predprey.data.tables.series import Series
from predprey.dynamics.catalogue import MEANINGS, WITH_SATIATION
from predprey.dynamics.system import System
from predprey.models.priors.ranges import parameter_in
from predprey.models.priors.specs import REAL, Parameter
from predprey.models.statespace import gompertz
from predprey.models.statespace.scales import units_of, usual_sizes


def rate_parameters(
    series: Series, system: System, scales: Floats, drivers: Mapping[str, float] = {}
) -> list[Parameter]:
    """A name that stands for one of the `drivers` is fixed at its value there."""
    if system.log_linear:
        return gompertz.parameters(series, system.order)
    built_in = MEANINGS | WITH_SATIATION if "w" in system.parameters else MEANINGS
    units, meanings = units_of(system), built_in if system.is_built_in else {}
    # A rate for each animal is doubly uncertain: in the rate, and in the equilibrium.
    spreads = np.where(units[:, :-1].any(axis=1) & (units[:, -1] != 0), 2.0, 1.5).tolist()
    sizes, found = usual_sizes(series, system, scales), []
    for name, size, spread in zip(system.parameters, sizes, spreads, strict=True):
        meaning = meanings.get(name) or system.definitions.meaning_of(name)
        estimated = parameter_in(system.range_of(name), name, size, spread, meaning)
        found.append(Parameter(name, drivers[name], "", REAL) if name in drivers else estimated)
    return found

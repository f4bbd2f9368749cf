"""What an ODE fit says beyond its parameters, and where its residuals cast doubt on it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from predprey.data.tables.series import SPECIES
from predprey.models.base import Draws, Finding, size_of, thinned
from predprey.models.ode.spectrum import peaks, rotation_spectrum

if TYPE_CHECKING:
    from predprey.models.ode.model import OdeModel

_BAND = 0.35  # around the cycle's frequency, as a share of it
_RARE = 0.005
_FAR = 10  # times the usual count, past which saturation has little effect


def assumptions(model: "OdeModel") -> Iterator[Finding]:
    """Choices made for the user."""
    zeros, limits = (model.data.counts == 0).sum(axis=0), model.options["detection_limit"]
    for species, count, limit in zip(SPECIES, zeros, limits, strict=True):
        if count and model.options["zeros"] == "missing":
            yield Finding(f"The {species}'s zeros ({count}) are treated as missing.")
        elif count:
            yield Finding(
                f"The {species}'s zeros ({count}) are treated as counts below a detection limit of "
                f"{limit:.4g}. Set another with --detection-limit, or use --zeros missing."
            )
    if model.system.units is None:
        yield Finding(
            "The system's equations do not keep their form under a change of units, so its default "
            "priors cannot follow the data's scale. Give priors, or replace constants by "
            "parameters.",
            warning=True,
        )
    if not isinstance(model.options["kappa"], str):
        end = model.options["kappa"]["time"][-1]
        yield Finding(
            f"Forecasts past time {end:g}, where kappa's series ends, hold it at its mean."
        )


def stability(model: "OdeModel", draws: Draws) -> Iterator[Finding]:
    """What the posterior says of the equilibrium, and of the Lotka-Volterra limit."""
    if "limit_cycle" in draws:
        yield Finding(
            "The posterior probability of an unstable equilibrium with a limit cycle is "
            f"{draws['limit_cycle'].mean():.0%}."
        )
    if (absent := np.isnan(draws["equilibrium"][:, 0]).mean()) > 0:
        yield Finding(
            f"In {absent:.1%} of the posterior the species cannot coexist. The equilibrium and "
            "the period are summarised over the rest."
        )
    effects = {"K": "the prey barely limit themselves", "w": "the predators are barely satiated"}
    units, prey = model.system.units, np.nanmean(model.data.prey)
    for index, name in enumerate(model.system.parameters):
        if (
            name in effects
            and units is not None
            and units[index].tolist() == [1, 0, 0]
            and (far := np.mean(draws[name] > _FAR * prey)) > 0.5
        ):
            yield Finding(
                f"{name} runs off toward the Lotka-Volterra limit: with probability {far:.0%} it "
                f"exceeds {_FAR} times the mean prey count, so {effects[name]}. Read its interval "
                "as a lower bound."
            )


def drift(model: "OdeModel", draws: Draws) -> Iterator[Finding]:
    """Warn if the one-step residuals still rotate at about the cycle's frequency.

    A cycle whose phase wanders has power on both sides of its mean frequency. One orbit can take
    only a line out of that band, and OU errors, which do not rotate, cannot take the rest.
    """
    if model.options["process_noise"]:
        return
    time, spacing, few = model.data.time, model.data.spacing, thinned(draws, 20)
    (cycle,) = peaks(time, model.design.log_counts, spacing, 1)
    excess = 0.0
    for residuals in model.residuals(few, np.random.default_rng(0)):
        frequency, power = rotation_spectrum(time, residuals, spacing)
        excess += power[np.abs(frequency / cycle - 1) <= _BAND].mean() / size_of(few)
    ordinates = max(1.0, 2 * _BAND * cycle * (time[-1] - time[0]) / (2 * np.pi))
    if special.gammaincc(ordinates, ordinates * excess) < _RARE:
        yield Finding(
            f"The residuals still cycle, with {excess:.1f} times the power of noise near a period "
            f"of {2 * np.pi / cycle:.3g}. The cycle's phase or size drifts, which one fixed orbit "
            "cannot follow, so the rates and forecasts are in doubt. Fit again with "
            "--process-noise.",
            warning=True,
        )

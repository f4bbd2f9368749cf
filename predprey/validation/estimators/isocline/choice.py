"""The thesis's tests of the isoclines' shapes, and its stepwise choice of system (3.2.4, 4.1.2).

At the predator's extrema, log prey against log predator has slope 0 in the Lotka-Volterra and
Holling systems, and slope 1 in Hanski's and Arditi's.
"""

import math
from dataclasses import dataclass

import numpy as np

from predprey.data.tables.series import Series
from predprey.errors import InputError, NumericalError
from predprey.validation.estimators.common import Estimate, check_between
from predprey.validation.estimators.isocline.extrema import Extrema
from predprey.validation.estimators.isocline.fit import as_extrema
from predprey.validation.estimators.isocline.regression import regress
from predprey.validation.estimators.isocline.systems import parabola


@dataclass(frozen=True, eq=False)
class IsoclineTests:
    """The "slope" and "intercept" of the line (3.50), two-sided p-values, and the system chosen.

    `p_values` holds "slope=0" (3.51), "slope=1" (3.52), "curvature=0" (3.54), and "t" and
    "wilcoxon", which compare the prey at the predator's peaks and troughs; NaN where the extrema
    are too few. `choice` is None where the procedure decides nothing, and `reason` says why.
    """

    estimates: dict[str, Estimate]
    p_values: dict[str, float]
    choice: str | None
    reason: str
    extrema: Extrema
    notes: tuple[str, ...]


def isocline_tests(
    data: Series | Extrema,
    *,
    window: int | None = None,
    settled: float | None = None,
    level: float = 0.05,
) -> IsoclineTests:
    """Test the isoclines' shapes on the extrema from time `settled` on, and choose a system."""
    # scipy.stats takes longer to import than all the estimators together.
    from scipy.stats import mannwhitneyu

    check_between("level", level, 0, 1)
    extrema = as_extrema(data, window)
    if settled is not None:
        check_between("settled", settled, -math.inf)
        extrema = extrema.between(settled, math.inf)
    prey, predator = np.log(extrema.predator.counts.T)
    peak = extrema.predator.peak
    if len(peak) < 3 or peak.all() or not peak.any():
        raise InputError(
            "The isocline tests need three extrema or more of the predator, with a peak and a "
            f"trough; a window of {extrema.window} finds {peak.sum()} peaks and {(~peak).sum()} "
            "troughs. Narrow it, or add counts."
        )
    line = regress(prey, np.ones_like(prey), predator)
    if not line.freedom:
        raise NumericalError("The predator's peaks and troughs are too alike to give a slope.")
    p_values = {
        "slope=0": line.p_value(1, 0),
        "slope=1": line.p_value(1, 1),
        "curvature=0": parabola(*extrema.prey.counts.T).p_value(2, 0),
        # The pooled two-sample t-test is the regression on a group's indicator.
        "t": regress(prey, np.ones_like(prey), peak.astype(float)).p_value(1, 0),
        "wilcoxon": float(mannwhitneyu(prey[peak], prey[~peak]).pvalue),
    }
    notes = list(extrema.notes)
    if min(p_values["slope=0"], p_values["slope=1"]) > level:
        notes.append("Neither slope 0 nor slope 1 is rejected: the choice rests on their order.")
    choice, reason = choose(p_values, level)
    estimates = {"slope": line.estimate(1), "intercept": line.estimate(0)}
    return IsoclineTests(estimates, p_values, choice, reason, extrema, tuple(notes))


def choose(p_values: dict[str, float], level: float) -> tuple[str | None, str]:
    """The stepwise choice, and the reason for it."""
    if p_values["slope=0"] > level:
        return "holling", "The predator isocline may be vertical, as in Holling or Lotka-Volterra."
    if p_values["slope=1"] <= level:
        return None, "The predator isocline's slope is neither 0 nor 1, so no system fits."
    if p_values["curvature=0"] <= level:
        return "hanski", "The predator isocline may have slope 1, and the prey isocline is curved."
    return None, (
        "The predator isocline may have slope 1, but no curvature shows in the prey isocline: "
        "Arditi's system is possible, and not established."
    )

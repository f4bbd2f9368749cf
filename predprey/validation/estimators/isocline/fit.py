"""Isocline least squares: ratios of the rates, from where each species peaks and bottoms out.

From chapters 3 and 4 of the isocline thesis. It uses no times, so it cannot tell the rates apart.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtr

from predprey.arrays import TAILS, Floats
from predprey.data.tables.series import Series
from predprey.errors import InputError, check_count, unknown_name
from predprey.validation.estimators.common import Estimate, Seed, check_between, generator
from predprey.validation.estimators.isocline.extrema import Extrema, find_extrema
from predprey.validation.estimators.isocline.systems import ISOCLINES, Isoclines, Values

_FEWEST_DRAWS = 20


@dataclass(frozen=True, eq=False)
class IsoclineFit:
    """What the isoclines say of one system. An estimate without an admissible value is NaN.

    `coefficients` are the thesis's Omega0 to Omega2 and Lambda0. `inadmissible` holds the values
    that the back-transformation gave for the estimates that are NaN.
    """

    system: str
    estimates: dict[str, Estimate]
    coefficients: dict[str, Estimate]
    inadmissible: dict[str, float]
    extrema: Extrema
    notes: tuple[str, ...]


def fit_isoclines(
    data: Series | Extrema,
    system: str = "lotka-volterra",
    *,
    window: int | None = None,
    settled: float | None = None,
    noise_variance: float | None = None,
    bootstrap: int = 2000,
    seed: Seed = None,
) -> IsoclineFit:
    """Fit a system's isoclines to the extrema of a series, or to extrema already chosen.

    `window` is that of `find_extrema`. If the series reaches its cycle at time `settled`, earlier
    extrema give the isoclines and later ones σ², as in section 4.1.1; by default all give both.
    `noise_variance` replaces σ̂² in the bias corrections, and 0 turns them off. The bootstrap
    redraws the coefficients given the extrema, so it leaves out the error of choosing them.
    """
    if system not in ISOCLINES:
        raise unknown_name("system for the isocline estimator", system, ISOCLINES)
    check_count("bootstrap", bootstrap)
    isoclines = ISOCLINES[system]
    extrema = early = late = as_extrema(data, window)
    if settled is not None:
        check_between("settled", settled, -math.inf)
        early, late = extrema.between(-math.inf, settled), extrema.between(settled, math.inf)
    found = len(early.prey.time), len(early.predator.time)
    if min(found) < 2:
        raise InputError(
            f"Isoclines need two extrema or more of each species; a window of {extrema.window} "
            f"finds {found[0]} of the prey and {found[1]} of the predator. "
            "Narrow it, or add counts."
        )
    notes = list(extrema.notes)
    variance, freedom = _variance(late, noise_variance, notes)
    prey = isoclines.prey(*early.prey.counts.T)
    predator = isoclines.predator(*early.predator.counts.T)
    raw, values = _solve(isoclines, prey.coefficients, predator.coefficients, np.asarray(variance))
    inadmissible = {label: float(raw[label]) for label in raw if np.isnan(values[label])}
    if np.isnan(prey.coefficients).any():
        notes.append(f"The prey's {found[0]} extrema are too few or too alike to fix its isocline.")
    elif inadmissible:
        roots = (f"{k} = {v:.3g}" if v == v else f"no real {k}" for k, v in inadmissible.items())
        notes.append(f"The fitted isoclines have an inadmissible root: {', '.join(roots)}.")

    estimates = {label: Estimate(float(value)) for label, value in values.items()}
    if bootstrap:
        rng = generator(seed)
        spread = freedom / rng.chisquare(freedom, bootstrap) if freedom else np.ones(bootstrap)
        drawn = prey.draws(bootstrap, rng), predator.draws(bootstrap, rng), variance * spread
        estimates = _with_uncertainty(values, _solve(isoclines, *drawn)[1], notes)
    if freedom:
        estimates["sigma"] = _sigma(variance, freedom)
    coefficients = {f"Omega{i}": prey.estimate(i) for i in range(len(prey.coefficients))}
    coefficients["Lambda0"] = predator.estimate(0)
    return IsoclineFit(system, estimates, coefficients, inadmissible, extrema, tuple(notes))


def as_extrema(data: Series | Extrema, window: int | None) -> Extrema:
    """The extrema given, or those of a series."""
    if not isinstance(data, Extrema):
        return find_extrema(data, window)
    if window is not None:
        raise InputError("These extrema are already chosen. Give the series, or no window.")
    return data


def _variance(extrema: Extrema, given: float | None, notes: list[str]) -> tuple[float, int]:
    if given is not None:
        if given != 0:
            check_between("noise_variance", given, 0, 25)
        return given, 0
    variance, freedom = extrema.noise_variance()
    if not freedom:
        notes.append("No peak or trough repeats, so sigma is unknown and no bias is corrected.")
        return 0.0, 0
    return variance, freedom


def _solve(
    isoclines: Isoclines, omega: Floats, lambdas: Floats, variance: Floats
) -> tuple[Values, Values]:
    """The back-transformed values, and the same with NaN for those that no system could have."""
    with np.errstate(all="ignore"):
        raw = isoclines.parameters(omega, lambdas[0], variance)
    positive = {label: np.isfinite(value) & (value > 0) for label, value in raw.items()}
    # K, w and α/β come from one curve, so if one is impossible the others mean nothing.
    shaped = np.all([positive[label] for label in ("K", "w", "alpha/beta") if label in raw], axis=0)
    return raw, {
        label: np.where(positive[label] & (shaped | (label in isoclines.from_predator)), v, np.nan)
        for label, v in raw.items()
    }


def _with_uncertainty(values: Values, draws: Values, notes: list[str]) -> dict[str, Estimate]:
    """Percentile intervals. Roots have heavy tails, so `se` is half the central 68% range."""
    estimates, lost = {}, 0.0
    for label, value in values.items():
        kept = draws[label][np.isfinite(draws[label])]
        estimates[label] = Estimate(float(value))
        if np.isfinite(value) and len(kept) >= _FEWEST_DRAWS:
            lower, upper, below, above = np.quantile(kept, [*TAILS, ndtr(-1), ndtr(1)]).tolist()
            estimates[label] = Estimate(float(value), (above - below) / 2, lower, upper)
            lost = max(lost, 1 - len(kept) / len(draws[label]))
    if lost >= 0.01:
        notes.append(
            f"Intervals leave out the {lost:.0%} of bootstrap draws that are inadmissible."
        )
    return estimates


def _sigma(variance: float, freedom: int) -> Estimate:
    lower, upper = np.sqrt(variance * freedom / chdtri(freedom, TAILS)).tolist()
    return Estimate(math.sqrt(variance), math.sqrt(variance / (2 * freedom)), lower, upper)

"""Nkurunziza's Tables 1 and 2, his hold-outs, and the evidence for departing from him."""

from typing import Any

import numpy as np

from benchmarks.papers_common import percent, real_series, table
from predprey.data.tables.series import Series
from predprey.validation.estimators import Estimate, fit_closed_curve, hold_out
from predprey.validation.estimators.closed_curve.steps import curve_moments
from predprey.validation.estimators.designs import umpu_design

RATES = ("alpha", "beta", "gamma", "delta")
# Table 1's preliminary and final rates, and Table 2's σ², φ and ρ.
PUBLISHED = {
    "mink-muskrat": (
        (0.976582, 0.02288, 0.001001, 0.509261),
        (0.893325, 0.023885, 0.001398, 0.547321),
        (0.5083, 0.5612, 0.3393),
    ),
    "Paramecium": (
        (1.96905, 0.008921, 0.002911, 1.333718),
        (1.897283, 0.011709, 0.007902, 1.457290),
        (0.7380, 0.7740, 0.4626),
    ),
}
# The paper does not print σ̃². This is the one value that gives both of its equilibria.
MINK_VARIANCE = 0.2124


def case(name: str) -> tuple[Series, dict[str, Any]]:
    """The series, and the settings of section 6, where the first count is at t = 1 spacing."""
    if name == "mink-muskrat":
        series, period, variance = real_series("mink_muskrat", 1000), 10.0, MINK_VARIANCE
    else:
        series, period, variance = real_series("luckinbill_33day"), 4.5, None
    origin = series.time[0] - series.spacing

    def kappa(time: np.ndarray) -> np.ndarray:
        return 1 + 0.5 * np.cos(2 * np.pi * (time - origin) / period)

    return series, {"period": period, "kappa": kappa, "noise_variance": variance}


def _column(alpha: float, beta: float, gamma: float, delta: float) -> list[float]:
    return [alpha / delta, beta / gamma, delta / gamma, alpha / beta, alpha, beta, gamma, delta]


def _ours(estimates: dict[str, Estimate]) -> list[float]:
    return _column(*(estimates[name].value for name in RATES))


def tables() -> None:
    for name, (first, final, noise) in PUBLISHED.items():
        series, settings = case(name)
        fit = fit_closed_curve(series, bootstrap=0, **settings)
        sigma, phi, rho = (fit.estimates[label].value for label in ("sigma", "phi", "rho"))
        columns = (
            ["α/δ", "β/γ", "δ/γ", "α/β", "α", "β", "γ", "δ", "σ²", "φ", "ρ"],
            [*_column(*first), "", "", ""],
            [*_ours(fit.preliminary), "", "", ""],
            [*_column(*final), *noise],
            [*_ours(fit.estimates), sigma**2, phi, rho],
        )
        header = name, "Step I, paper", "Step I, ours", "Final, paper", "Final, ours"
        table(header, zip(*columns, strict=True), 5)
        period = fit_closed_curve(series, bootstrap=0).estimates["period"].value
        print(f"Estimated period {period:.3g}.", *fit.notes, "\n")


def hold_outs() -> None:
    rows = []
    for name, last in (("mink-muskrat", 10), ("Paramecium", 9)):
        series, settings = case(name)
        # MINK_VARIANCE belongs to the whole series, so it would leak the counts held out.
        for label, options in (("paper's", settings | {"noise_variance": None}), ("default", {})):
            held = hold_out(series, last, **options)
            inside = (held.prediction.lower < held.observed) & (
                held.observed < held.prediction.upper
            )
            covered = f"{inside.sum()} of {inside.size}"
            rows.append([name, last, label, held.rmse, held.naive_rmse, covered])
    header = "Series", "Held out", "Period and κ", "Predictor", "Last count", "In the 90% interval"
    table(header, rows, 3)


def departures() -> None:
    _variance_of_h()
    ratios = [
        fit_closed_curve(real_series("mink_muskrat", unit), period=10, bootstrap=0)
        .preliminary["alpha/delta"]
        .value
        for unit in (1000, 1)
    ]
    print("Mink-muskrat α/δ in thousands and in pelts: {:.2f}, {:.2f}\n".format(*ratios))
    _consistency()
    _coverage()


def _variance_of_h() -> None:
    alpha, beta, gamma, delta = rates = np.array([0.9, 0.3, 0.2, 0.5])
    centre, v, rho = np.array([1.5, 0.4]), 0.3, 0.35
    rng = np.random.default_rng(0)
    logs = rng.multivariate_normal(centre, v * np.array([[1, rho], [rho, 1]]), 4_000_000)
    simulated = np.var(np.exp(logs) @ [gamma, beta] - logs @ [delta, alpha])
    # The printed (9) is the right one with γβ wherever γ belongs.
    ours, printed = (
        curve_moments(rates * [1, 1, slip, 1], centre[None], np.array(v), np.array(rho))[1][0]
        for slip in (1, beta)
    )
    table(["Var H: simulated", "corrected (9)", "printed (9)"], [[simulated, ours, printed]], 3)


def _consistency() -> None:
    rows = []
    for label, groups in (("plain", None), ("grouped", "auto")):
        rows.append([label])
        for counts in (64, 1000, 10_000):
            design = umpu_design(counts)
            fits = [fit_closed_curve(design(i), groups=groups, bootstrap=0) for i in range(50)]
            thetas = np.array([fit.estimates["conversion_efficiency"].value for fit in fits])
            rows[-1].append(f"{thetas.mean():.3f} ± {thetas.std(ddof=1) / len(fits) ** 0.5:.3f}")
    table(["Mean estimate of θ = 1", "N = 64", "N = 1,000", "N = 10,000"], rows)


def _coverage() -> None:
    design, rows = umpu_design(), []
    truth = design.parameters | {"sigma": design.sigma, "phi": design.phi}
    for label, groups in (("plain", None), ("grouped", "auto")):
        fits = [
            fit_closed_curve(design(i), groups=groups, bootstrap=59, seed=10**6 + i).estimates
            for i in range(100)
        ]
        hits = ([fit[k].lower < v < fit[k].upper for fit in fits] for k, v in truth.items())
        rows.append([label, *map(percent, hits)])
    table(["Coverage of the 90% interval", *truth], rows)

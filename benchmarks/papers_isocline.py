"""The isocline thesis's Tables 4.1 to 4.4, and its figures of chapter 2."""

import numpy as np
import pandas as pd

from benchmarks.papers_common import percent, real_series, table
from predprey.data.tables.series import Series
from predprey.dynamics.stability import equilibria
from predprey.validation.estimators import find_extrema, fit_isoclines, isocline_tests
from predprey.validation.estimators.designs import thesis_design

QUANTITIES = ("σ²", "Ω₂", "Ω₁", "Ω₀", "Λ₁", "Λ₀", "w", "K", "α/β", "γ/δ")
# For each variance, the thesis's mean, first quartile, median and third quartile, as printed.
PUBLISHED = {
    0.0005: """
        0.0004 0.0004 0.0004 0.0005; -0.0066 -0.0084 -0.0062 -0.0044; 1.4097 0.8961 1.3159 1.8228;
        70.6486 45.9361 75.0602 100.1619; 0.0001 0 0 0; 4.6059 4.5968 4.6062 4.6155;
        68.5987 22.9157 46.7337 79.6355; 275.7349 239.3305 259.0887 285.2832;
        1.654 1.246 1.6113 2.0189; 1.6851 1.2273 1.4664 1.7979""",
    0.001: """
        0.0008 0.0007 0.0008 0.001; -0.006 -0.0077 -0.0056 -0.0036; 1.28 0.7342 1.1895 1.6995;
        77.1728 52.3258 82.1294 109.0825; 0.0001 0 0 0; 6.606 4.5951 4.6061 4.6171;
        169.3726 27.2548 54.9277 99.6829; 295.0879 246.4028 269.112 304.0179;
        1.5378 1.0918 1.4949 1.9084; 2.688 1.271 1.5473 1.9991""",
    0.005: """
        0.0041 0.0032 0.0039 0.0048; -0.0043 -0.0059 -0.0036 -0.0019; 0.9692 0.3731 0.797 1.363;
        94.3709 69.2848 103.9421 129.6153; -0.0003 0 0 0; 4.6105 4.5928 4.6094 4.6262;
        164.0656 42.4329 91.1289 180.4262; 354.7479 271.155 311.4028 382.1624;
        1.2281 0.7141 1.1285 1.6278; 2.638 1.4187 1.9073 2.7762""",
    0.01: """
        0.0104 0.0074 0.0092 0.0115; -0.0036 -0.0049 -0.0029 -0.0014; 0.8362 0.3023 0.6628 1.1806;
        101.1914 78.8744 110.1739 132.0744; 0 0 0 0; 4.6139 4.5944 4.6138 4.6336;
        169.0691 54.0566 110.9176 217.5539; 412.8353 289.6489 341.5827 435.4674;
        1.0934 0.5993 0.9969 1.4541; 2.6656 1.5381 2.095 3.1609""",
}
# Table 4.3: how often the regression, t and Wilcoxon tests accept a vertical isocline.
ACCEPTED = {
    0.0005: (94.84, 82.09, 100),
    0.001: (95.07, 85.88, 100),
    0.005: (96.02, 89.14, 100),
    0.01: (97.04, 88.84, 100),
}
TESTS = ("slope=0", "t", "wilcoxon")
FIGURES = {
    "2.5": ("holling", thesis_design().parameters),
    "2.6": ("hanski", {"alpha": 5.4, "K": 50, "beta": 600, "w": 5, "gamma": 2.8, "mu": 100}),
}


def replicate(series: Series) -> dict[str, float]:
    """One run of section 4.1."""
    extrema = find_extrema(series, window=7)
    fit = fit_isoclines(extrema, "holling", settled=1000, bootstrap=0)
    tests = isocline_tests(extrema, settled=1000)
    found = {k: v.value for k, v in (fit.estimates | fit.coefficients | tests.estimates).items()}
    labels = [
        "Omega2",
        "Omega1",
        "Omega0",
        "slope",
        "Lambda0",
        "w",
        "K",
        "alpha/beta",
        "gamma/delta",
    ]
    values = dict(zip(QUANTITIES, [found["sigma"] ** 2, *map(found.get, labels)], strict=True))
    return values | tests.p_values | {"extrema": len(extrema.prey.time)}


def simulation(replicates: int = 5000) -> None:
    accepted = []
    for variance, printed in PUBLISHED.items():
        design = thesis_design(variance)
        runs = pd.DataFrame([replicate(design(seed)) for seed in range(replicates)])
        inflation = np.exp(variance / 2)
        omega = -0.008 / inflation**3, 1.68, 80 * inflation
        truth = variance, *omega, 0, np.log(100), 40, 250, 2, 1.4
        rows = [
            [name, true, *_summary(*map(float, theirs.split())), *_ours(runs[name])]
            for name, true, theirs in zip(QUANTITIES, truth, printed.split(";"), strict=True)
        ]
        columns = "Thesis: mean", "median (quartiles)", "Ours: mean", "median (quartiles)"
        table([f"σ² = {variance}", "True", *columns], rows)
        pairs = zip(ACCEPTED[variance], TESTS, strict=True)
        cells = [f"{theirs} / {percent(runs[test] > 0.05)}" for theirs, test in pairs]
        accepted.append([variance, *cells, percent(runs["K"].isna()), round(runs.extrema.mean())])
    table(["σ²", "Regression", "t", "Wilcoxon", "Inadmissible", "Prey extrema"], accepted)


def _summary(mean: float, first: float, median: float, third: float) -> list[str]:
    return [f"{mean:.4g}", f"{median:.4g} ({first:.4g}, {third:.4g})"]


def _ours(values: pd.Series) -> list[str]:
    mean, quartiles = _summary(values.mean(), *values.quantile([0.25, 0.5, 0.75]))
    return [f"{mean} ± {float(f'{values.sem():.1g}'):g}", quartiles]


def departures() -> None:
    rows = []
    for figure, (system, parameters) in FIGURES.items():
        (point,) = equilibria(system, parameters)
        rows.append([figure, point.prey, point.predator, f"{point.eigenvalues[0]:.4g}", point.kind])
    table(["Figure", "Prey", "Predator", "Eigenvalue", "Kind"], rows, 6)
    mink = real_series("mink_muskrat")
    prey, predator = np.log(mink.counts).mean(axis=0)
    print(f"Mean logs: muskrat {prey:.2f}, mink {predator:.2f}. At that mink, Table 4.4 gives")
    print(
        f"{1.0932 + 1.3303 * predator:.2f} as printed, {1.3303 + 1.0932 * predator:.2f} swapped.\n"
    )
    rows = []
    for window in range(2, 8):
        tests = isocline_tests(mink, window=window)
        slope, count = tests.estimates["slope"], len(tests.extrema.predator.time)
        p_values = tests.p_values["slope=0"], tests.p_values["slope=1"]
        rows.append([window, count, slope.value, slope.se, *p_values])
    table(["Window", "Extrema", "Slope", "s.e.", "p, slope 0", "p, slope 1"], rows, 2)

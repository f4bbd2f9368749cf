"""The size and power of the tests of conversion efficiency."""

import warnings

import numpy as np
from scipy.special import ndtr, ndtri

from benchmarks.papers_common import percent, table
from predprey.data.tables.series import Series
from predprey.errors import NumericalError, PredPreyWarning
from predprey.validation.estimators import (
    Nuisance,
    calibrated_test,
    plug_in_test,
    umpu_power,
    umpu_test,
)
from predprey.validation.estimators.designs import Simulation, umpu_design


def known_values(design: Simulation) -> Nuisance:
    """The design's true nuisance parameters."""
    noise = design.sigma, design.phi, design.rho
    return Nuisance.from_parameters(design.parameters, design.initial_state, *noise)


def size(replicates: int = 1500) -> None:
    rows = []
    for counts in (21, 64, 256):
        design = umpu_design(counts)
        known = known_values(design)
        runs = [_rejections(design(seed), known, seed) for seed in range(replicates)]
        done = [run for run in runs if run is not None]
        rows.append([counts, *map(percent, zip(*done, strict=True)), len(runs) - len(done)])
    table(["N", "Known", "Plug-in", "Calibrated", "Failed fits"], rows)


def _rejections(series: Series, known: Nuisance, seed: int) -> list[bool] | None:
    # The bootstrap's random numbers must not be those that made the series.
    rng = np.random.default_rng([seed, 1])
    try:
        with warnings.catch_warnings(action="ignore", category=PredPreyWarning):
            plug_in = plug_in_test(series)
        calibrated = calibrated_test(series, bootstrap=99, seed=rng)
    except NumericalError:
        return None
    return [test.rejects(0.05) for test in (umpu_test(series, known=known), plug_in, calibrated)]


def power() -> None:
    """At the local alternative log θ = λ/√N, with λ = 1."""
    design = umpu_design(256, theta=np.exp(1 / 16))
    known, zeta = known_values(design), (1 - design.phi) / (1 + design.phi)
    simulated = percent([umpu_test(design(seed), known=known).rejects() for seed in range(5000)])
    exact = umpu_power(np.exp(1 / 16), counts=256, sigma=design.sigma, phi=design.phi)
    limits = (ndtr(ndtri(0.05) + np.sqrt(zeta / two) / design.sigma) for two in (2, 1))
    row = [simulated, *(f"{100 * share:.1f}" for share in (exact, *limits))]
    table(["Simulated", "umpu_power", "Corrected limit", "Printed limit"], [row])

"""What holds for all of the estimators."""

import subprocess
import sys
import warnings
from contextlib import suppress
from dataclasses import FrozenInstanceError
from functools import partial

import numpy as np
import pytest

from predprey.data.tables.series import Series
from predprey.errors import InputError, NumericalError, PredPreyWarning
from predprey.validation.estimators import (
    Estimate,
    calibrated_test,
    fit_closed_curve,
    fit_isoclines,
    isocline_tests,
    plug_in_test,
)
from predprey.validation.estimators.designs import thesis_design, umpu_design

ESTIMATORS = [
    partial(fit_closed_curve, bootstrap=0),
    partial(fit_closed_curve, groups="auto", bootstrap=0),
    plug_in_test,
    partial(calibrated_test, bootstrap=19, seed=0),
    isocline_tests,
    *(
        partial(fit_isoclines, system=system, bootstrap=50, seed=0)
        for system in ("lotka-volterra", "holling", "hanski", "arditi")
    ),
]

ALONE = """
import sys
from predprey.validation.estimators import *
from predprey.validation.estimators.designs import umpu_design
series = umpu_design()(0)
fit_closed_curve(series, bootstrap=20).forecast(3), hold_out(series, 5)
umpu_test(series, known=plug_in_test(series).nuisance), calibrated_test(series, bootstrap=19)
fit_isoclines(series, "holling"), isocline_tests(series)
print(sorted({"pymc", "pytensor", "nutpie", "arviz"} & set(sys.modules)))
"""


def test_they_run_without_pymc():
    run = subprocess.run([sys.executable, "-c", ALONE], capture_output=True, text=True)
    assert run.stdout.strip() == "[]", run.stderr


@pytest.mark.filterwarnings("ignore::predprey.errors.PredPreyWarning")
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_results_are_frozen_estimates_and_notes(estimator):
    result = estimator(umpu_design()(0))
    assert {type(estimate) for estimate in result.estimates.values()} == {Estimate}
    assert isinstance(result.notes, tuple)
    with pytest.raises(FrozenInstanceError):
        result.notes = ()


AWKWARD = {
    "noise": lambda rng, n: rng.normal(size=(n, 2)),
    "wild": lambda rng, n: 5 * rng.normal(size=(n, 2)),
    "walk": lambda rng, n: rng.normal(size=(n, 2)).cumsum(axis=0),
    "trend": lambda rng, n: np.outer(np.arange(n), [0.1, -0.1]),
    "in phase": lambda rng, n: np.outer(np.sin(0.7 * np.arange(n)), [1, 1]),
    "swapped": lambda rng, n: np.log(umpu_design(n).solution[:, ::-1]),
}


@pytest.mark.parametrize("kind", AWKWARD)
def test_awkward_counts_give_estimates_or_a_reason(kind):
    rng, results = np.random.default_rng(0), []
    for n in (9, 20, 40, 100):
        time = np.cumsum(rng.uniform(0.2, 2, n)) * 10.0 ** rng.integers(-3, 4)
        counts = np.exp(AWKWARD[kind](rng, n)) * 10.0 ** rng.integers(-6, 10, 2)
        counts[rng.random((n, 2)) < 0.05] = np.nan
        for estimator in ESTIMATORS:
            with warnings.catch_warnings(action="error"), suppress(InputError, NumericalError):
                warnings.simplefilter("ignore", PredPreyWarning)
                results.append(estimator(Series(time, *counts.T)))
    for result in results:
        found = [estimate.value for estimate in result.estimates.values()]
        assert np.isfinite(found).all() or (result.notes and not np.isinf(found).any())


def test_a_design_is_a_function_of_its_seed():
    design = thesis_design(0.01)
    assert np.array_equal(design(1).counts, thesis_design(0.01)(1).counts)
    assert not np.array_equal(design(1).counts, design(2).counts)
    assert np.log(design(1).counts / design.solution).var() == pytest.approx(0.01, rel=0.08)
    assert umpu_design(theta=2).solution * [2, 1] == pytest.approx(umpu_design().solution)

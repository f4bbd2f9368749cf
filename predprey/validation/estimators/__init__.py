"""The papers' classical estimators. None needs MCMC or imports PyMC."""

from predprey.validation.estimators.closed_curve.fit import (
    ClosedCurveFit,
    fit_closed_curve,
    hold_out,
)
from predprey.validation.estimators.closed_curve.predictor import HoldOut, Prediction
from predprey.validation.estimators.common import Estimate
from predprey.validation.estimators.isocline.choice import IsoclineTests, isocline_tests
from predprey.validation.estimators.isocline.extrema import Extrema, Turns, find_extrema
from predprey.validation.estimators.isocline.fit import IsoclineFit, fit_isoclines
from predprey.validation.estimators.umpu.estimated import calibrated_test, plug_in_test
from predprey.validation.estimators.umpu.known import (
    EfficiencyTest,
    Nuisance,
    umpu_power,
    umpu_test,
)

__all__ = [
    "ClosedCurveFit",
    "EfficiencyTest",
    "Estimate",
    "Extrema",
    "HoldOut",
    "IsoclineFit",
    "IsoclineTests",
    "Nuisance",
    "Prediction",
    "Turns",
    "calibrated_test",
    "find_extrema",
    "fit_closed_curve",
    "fit_isoclines",
    "hold_out",
    "isocline_tests",
    "plug_in_test",
    "umpu_power",
    "umpu_test",
]

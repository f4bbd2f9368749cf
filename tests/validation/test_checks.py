import numpy as np
import pytest

import predprey as pp
from benchmarks.common import quiet_fit
from predprey.models import examples


def test_the_estimators_agree_with_a_sound_fit(hare_lynx_fit):
    table = pp.validate(hare_lynx_fit, theta0=0.5).set_index(["estimator", "quantity"])
    assert set(table["verdict"]) <= {"agrees", "within sampling error"}
    row, draws = table.loc[("closed_curve", "alpha/delta")], hare_lynx_fit.draws
    assert row["posterior_quantile"] == np.mean(draws["alpha"] / draws["delta"] < row["estimate"])
    test = table.loc[("umpu", "P(conversion_efficiency <= 0.5)")]
    assert test["posterior_mean"] == np.mean(draws["conversion_efficiency"] <= 0.5)
    assert test["estimate"] == pytest.approx(test["posterior_mean"], abs=0.1)


def test_a_verdict_can_fail():
    series = examples.simulate("lotka-volterra", {"rows": 60, "sigma": 0.1}, seed=0)
    wrong = {"alpha": 1.2, "sigma": 0.1, "ou_rate": 5}  # the true alpha is 0.55
    firm = {k: {"dist": "LogNormal", "mu": np.log(v), "sigma": 0.001} for k, v in wrong.items()}
    fit = quiet_fit(pp.OdeModel(series, priors=firm), draws=200, extensions=0)
    verdicts = pp.validate(fit, replicates=40).set_index(["estimator", "quantity"])["verdict"]
    assert verdicts["closed_curve", "alpha"] == "disagrees"


def test_an_estimator_that_cannot_run_gives_its_reason(hare_lynx):
    counts = hare_lynx.counts
    counts[::2, 0] = counts[1::2, 1] = np.nan
    fit = quiet_fit(pp.OdeModel(pp.Series(hare_lynx.time, *counts.T)), draws=100, extensions=0)
    verdicts = pp.validate(fit, replicates=20).set_index("estimator")["verdict"]
    assert verdicts["closed_curve"].startswith("not run: This estimator needs both species")

import numpy as np
import pytest

import predprey as pp
from benchmarks import reference
from benchmarks.common import quiet_fit


def test_the_reference_posterior(hare_lynx):
    fit = pp.fit(pp.OdeModel(hare_lynx, errors="iid", priors=reference.PRIORS), seed=1, draws=2500)
    summary = fit.summary()
    assert fit.diagnostics.converged
    for label, (mean, sd) in reference.POSTERIOR.items():
        assert summary.loc[label, "mean"] == pytest.approx(mean, abs=0.1 * sd)
        assert summary.loc[label, "sd"] == pytest.approx(sd, rel=0.1)


def test_a_seed_gives_the_same_draws_on_any_number_of_cores(hare_lynx, hare_lynx_fit):
    again = pp.fit(pp.OdeModel(hare_lynx), seed=1, cores=1)
    np.testing.assert_array_equal(again.draws["alpha"], hare_lynx_fit.draws["alpha"])
    other = quiet_fit(pp.OdeModel(hare_lynx), seed=2, draws=20, extensions=0)
    assert not np.isin(other.draws["alpha"], again.draws["alpha"]).any()


def test_the_posterior_follows_a_change_of_units(hare_lynx, hare_lynx_fit):
    time, prey, predator = 365.25, 1e3, 1e-2
    moved = pp.Series(
        (hare_lynx.time - 77) * time, hare_lynx.prey * prey, hare_lynx.predator * predator
    )
    ours, theirs = hare_lynx_fit.draws, quiet_fit(pp.OdeModel(moved), seed=2).draws
    factors = {"alpha": 1 / time, "beta": 1 / time / predator, "gamma": 1 / time / prey, "sigma": 1}
    for name, factor in (factors | {"period": time, "initial_state": [prey, predator]}).items():
        logs = np.log(ours[name]), np.log(theirs[name] / factor)
        assert np.all(np.abs(logs[0].mean(0) - logs[1].mean(0)) < 0.15 * logs[0].std(0))
        np.testing.assert_allclose(logs[0].std(0), logs[1].std(0), rtol=0.15)


def test_a_short_run_is_extended_or_flagged(hare_lynx):
    with pytest.warns(pp.PredPreyWarning, match="more --draws"):
        short = pp.fit(pp.OdeModel(hare_lynx), seed=1, draws=30, extensions=0)
    assert not short.diagnostics["converged"]
    assert quiet_fit(pp.OdeModel(hare_lynx), draws=30).diagnostics.converged


def test_the_groups_agree_with_each_other(hare_lynx_fit):
    idata, summary = hare_lynx_fit.idata, hare_lynx_fit.summary()
    assert idata.posterior["sigma"].dims == ("chain", "draw", "species")
    prey = idata.posterior["sigma"].sel(species="prey")
    assert summary.loc["sigma[prey]", "upper"] == pytest.approx(float(prey.quantile(0.95)))
    joint = idata.log_likelihood["counts"].sum("time") + idata.log_prior["total"]
    np.testing.assert_allclose(joint, idata.sample_stats["lp"], atol=1e-8)
    below = idata.posterior_predictive["counts"] < idata.observed_data["counts"]
    assert 0.3 < below.mean() < 0.7
    assert np.log(idata.prior["alpha"]).std() == pytest.approx(1.5, rel=0.06)
    assert idata.prior_predictive["counts"].sizes["time"] == 21


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"chains": 1}, "chains"), ({"draws": 2.5}, "draws"), ({"seed": -1}, "seed")],
)
def test_bad_arguments(hare_lynx, arguments, message):
    with pytest.raises(pp.InputError, match=message):
        pp.fit(pp.OdeModel(hare_lynx), **arguments)
    with pytest.raises(pp.InputError, match="OdeModel"):
        pp.fit(hare_lynx)


@pytest.mark.parametrize(("long_seconds", "notices"), [(0, 1), (np.inf, 0)])
def test_a_long_fit_says_so_once(hare_lynx, caplog, monkeypatch, long_seconds, notices):
    monkeypatch.setattr("predprey.inference.samplers.native.pilots._LONG_SECONDS", long_seconds)
    with caplog.at_level("INFO", "predprey"):
        pp.fit(pp.OdeModel(hare_lynx), 1)
    assert caplog.text.count("this fit will take about") == notices

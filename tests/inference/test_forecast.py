import numpy as np
import pytest
from scipy import stats

import predprey as pp
from predprey.data import Labels
from predprey.inference import autoregression, ensemble, scoring


def waves(time, phase=0.0):
    angle = 2 * np.pi * time / 12 + np.asarray(phase)[..., None]
    return np.exp(np.stack([np.cos(angle), np.sin(angle)], axis=-1))


def forecast_of(paths):
    past = np.arange(-35.0, 1)
    return pp.Forecast(np.arange(1.0, 1 + paths.shape[1]), paths, (past, waves(past)), Labels())


def test_the_probability_of_falling_counts_whole_paths():
    paths = np.ones((4, 3, 2))
    paths[0, 0, 0] = paths[1, 1, 0] = paths[0, 2, 0] = 0.1
    table = forecast_of(paths).probability_below({"prey": 0.5})
    assert table["probability"].tolist() == [0.25, 0.5, 0.5]
    with pytest.raises(pp.InputError, match="Did you mean 'predator'"):
        forecast_of(paths).probability_below({"predators": 1})


def test_the_next_peak_is_neither_the_last_one_nor_the_horizon():
    time = np.arange(1.0, 21)
    peaks = forecast_of(waves(time, np.zeros(5))).next_peak().set_index("species")
    assert peaks["median"].to_dict() == {"prey": 12, "predator": 3}
    short = forecast_of(waves(time[:10], np.zeros(5))).next_peak().set_index("species")
    assert np.isnan(short.loc["prey", "median"])
    assert short["probability"].tolist() == [0, 1]


def test_paths_that_run_away_are_not_dropped_in_silence():
    paths = np.ones((10, 2, 2))
    paths[0] = np.nan
    with pytest.warns(pp.PredPreyWarning, match="10.0%"):
        assert len(forecast_of(paths).paths) == 9


def test_a_fits_forecast_widens_and_refuses_a_bad_horizon(hare_lynx_fit):
    table = hare_lynx_fit.forecast(200).to_frame()
    width = np.log(table["upper"] / table["lower"])
    assert table["time"].tolist()[:3] == [1921, 1921, 1922]
    assert width[:2].mean() < width[20:40].mean() < width[-20:].mean()
    for horizon in (0, 10**9, 2.5):
        with pytest.raises(pp.InputError, match="horizon"):
            hare_lynx_fit.forecast(horizon)


def test_the_scores_match_the_normal_laws_closed_forms():
    draws, z = np.random.default_rng(0).standard_normal((40_000, 1)), np.array([0.7])
    exact = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi)
    assert scoring.crps(draws, z) == pytest.approx(exact, abs=0.01)
    assert scoring.log_score(draws, z) == pytest.approx(stats.norm.logpdf(z), abs=0.04)


@pytest.mark.parametrize("method", [autoregression.var2, autoregression.bayesian_var])
def test_autoregressions_recover_a_known_process(method, monkeypatch):
    monkeypatch.setattr(autoregression, "_POWERS", (0.0, 0.0))  # the process is linear in the logs
    rng, logs = np.random.default_rng(0), np.zeros((4000, 2))
    first, second = np.array([[1.0, -0.4], [0.3, 0.8]]), np.diag([-0.2, -0.1])
    for t in range(2, len(logs)):
        logs[t] = [1, 0.2] + first @ logs[t - 1] + second @ logs[t - 2] + rng.normal(0, [0.2, 0.1])
    paths = method(pp.Series(np.arange(len(logs)), *np.exp(logs).T), 2, 4000, rng)
    one = [1, 0.2] + first @ logs[-1] + second @ logs[-2]
    np.testing.assert_allclose(
        paths.mean(0), [one, [1, 0.2] + first @ one + second @ logs[-1]], atol=0.06
    )
    np.testing.assert_allclose(paths[:, 0].std(0), [0.2, 0.1], rtol=0.06)


def test_the_ensemble_favours_the_model_that_made_the_data():
    truth = {"alpha": 0.6, "beta": 0.03, "gamma": 0.025, "delta": 0.8, "initial_state": [35, 4]}
    whole = pp.simulate_series(truth | {"sigma": 0.05}, np.arange(45), seed=0)
    members = ["lotka-volterra", "bayesian-var"]
    forecast = pp.ensemble_forecast(whole.head(40), 5, members=members, seed=1)
    assert forecast.weights["lotka-volterra"] > 0.7
    assert forecast.weights.sum() == pytest.approx(1)
    np.testing.assert_allclose(forecast.paths.median("draw"), whole.counts[40:], rtol=0.25)
    with pytest.raises(pp.InputError, match="Did you mean 'holling'"):
        ensemble.ensemble_forecast(whole, 5, members=["holing"])


def test_the_chance_of_a_peak_does_not_depend_on_the_horizon(hare_lynx_fit):
    far = hare_lynx_fit.forecast(20).next_peak().set_index("species")
    for species, row in far.iterrows():
        for level, column in ((0.5, "median"), (0.95, "upper")):
            near = hare_lynx_fit.forecast(int(row[column]) - 1920).next_peak().set_index("species")
            assert near.loc[species, "probability"] >= level - 0.02
            assert near.loc[species, "median"] == row["median"]

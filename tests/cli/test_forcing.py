"""A driven and managed population from the command, with dates."""

import numpy as np
import pandas as pd
import pytest

import predprey as pp
from benchmarks import forcing
from predprey.models import examples

DAYS = pd.date_range("2020-03-01", periods=46)
TRUTH = examples.PARAMETERS["self-limited"] | {"K": 150, "alpha:heat": 0.2, "sigma": 0.1}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, heat = (
        tmp_path_factory.mktemp("managed"),
        examples.weather(46, np.random.default_rng(0)),
    )
    cull = pd.DataFrame([(14.5, "predator", "multiply", 0.4)], columns=forcing.COLUMNS)
    series = pp.simulate_series(
        TRUTH, range(40), system="self-limited", drivers={"heat": heat[:40]}, events=cull, seed=0
    )
    table = series.to_frame(covariates=True).assign(time=DAYS[:40])
    table.loc[20, ["prey", "predator"]] = np.nan
    table.rename(columns={"prey": "hare", "predator": "lynx"}).to_csv(
        folder / "counts.csv", index=False
    )
    past = "time;species;action;amount;note\n15.03.2020 12:00;lynx;multiply;0,4;Jäger\n"
    (folder / "past.csv").write_bytes(past.encode("cp1252"))
    (folder / "cull.csv").write_text("date,species,action,amount\n2020-04-11,lynx,multiply,0.5\n")
    for name, values in {"usual": heat[40:], "hot": heat[40:] + 30, "short": heat[40:42]}.items():
        pd.DataFrame({"time": DAYS[40 : 40 + len(values)], "heat": values}).to_csv(
            folder / f"{name}.csv", index=False
        )
    return folder


def test_fit_forecast_and_plans(run, folder, monkeypatch, caplog):
    monkeypatch.chdir(folder)
    flags = ("--model", "self-limited", "--effect", "alpha~heat", "--events", "past.csv")
    summary = run("fit", "counts.csv", *flags, "--out", "fit", "--seed", 1).set_index("parameter")
    assert abs(summary["mean"]["alpha:heat"] - 0.2) < 3 * summary["sd"]["alpha:heat"] < 0.1
    page = (folder / "fit" / "report.html").read_text(encoding="utf-8")
    assert all(
        text in page for text in ("need not be causal", "A driver through", "marks an event")
    )
    drawn = run("forecast", "fit", "--horizon", 7)
    assert "drawn from its own past" in caplog.text
    given = run("forecast", "fit", "--horizon", 7, "--scenario", "usual.csv")
    assert (
        np.log(given["upper"] / given["lower"]).sum()
        < np.log(drawn["upper"] / drawn["lower"]).sum()
    )
    message = run("forecast", "fit", "--horizon", 7, "--scenario", "short.csv", status=2)
    assert "'heat' is missing from 2020-04-12 to 2020-04-15" in message
    assert "before the forecast begins" in run("forecast", "fit", "--events", "past.csv", status=2)
    with pytest.warns(pp.PredPreyWarning, match="far outside the fitted range"):
        pp.load("fit").forecast(1, scenario="hot.csv")
    plans = ("--horizon", 4, "--events", "none", "--events", "cull.csv")
    table = run("forecast", "fit", *plans, "--plot", "plans.png").set_index(["time", "species"])
    # On the same draws, the plans are alike up to the cull, whatever the weather.
    assert table.loc[:"2020-04-11", ["lower", "upper"]].abs().max(axis=None) < 1e-3
    assert (
        table.loc[("2020-04-12", "predator"), "upper"]
        < 0
        < table.loc[("2020-04-12", "prey"), "lower"]
    )
    risks = run("forecast", "fit", *plans, "--below", "1,12")
    assert risks["difference"].iloc[-1] > 0.3
    assert (folder / "plans.png").stat().st_size > 10_000


def test_a_backtest_says_whether_it_knew_the_future(folder):
    series = pp.read_series(folder / "counts.csv")
    options = {"members": ["self-limited"], "effect": "alpha~heat", "events": folder / "past.csv"}
    options |= {"start": 0.8, "every": 4, "seed": 0, "workers": 1, "progress": False}
    heat = series.covariates["heat"]
    changed = series.with_covariates({"heat": np.where(series.time > 32, 2.0, heat)})

    def first(series, **more):
        details = pp.backtest(series, 3, **options, **more).details
        assert set(details["future_drivers"]) == {"known" if more else "unknown"}
        return details.query("model == 'self-limited'")["median"][:6].tolist()

    assert first(series) == first(changed)
    assert first(series, known_drivers=True) != first(changed, known_drivers=True)


def test_simulate_takes_the_same_flags(run):
    table = run("simulate", "--effect", "prey~lag(rain,1)", "--season", 12, "--seed", 0)
    assert list(table) == ["time", "prey", "predator", "rain"]


def test_isle_royale_has_the_effects_that_marss_finds(shared_data):
    summary = pp.fit(forcing.isle_royale(), 0, progress=False).summary()
    for name, published in forcing.CLIMATE.items():
        mean, sd = summary.loc[f"prey:{name}", ["mean", "sd"]]
        assert abs(mean - published) < sd / 2


def test_a_restart_gives_back_the_period(shared_data):
    series = pp.read_series(shared_data.parent / "faults" / "reset_midway.csv")
    restart = pd.DataFrame([(14.99, "all", "restart", None)], columns=forcing.COLUMNS)
    period = pp.fit(pp.OdeModel(series, events=restart), 0, progress=False).summary().loc["period"]
    assert period["lower"] < 9.5 < period["upper"] < 10

"""An experiment from the command: simulated, fitted, forecast, compared and planned."""

import pandas as pd

import predprey as pp

LAW = ("--observation", "negative-binomial")
MODEL = (*LAW, "--effect", "alpha~diet", "--effort", "0.5")


def test_from_simulation_to_forecast(run, tmp_path):
    design = ("--units", 4, "--rows", 12, "--treatment", "diet=rich,=poor", "--seed", 1)
    table = run("simulate", *design, *MODEL, "--set", "alpha:diet=-0.3")
    table["diet"] = table["diet"].str.lstrip("'")
    table.assign(unit=table["unit"].map("{:03d}".format)).to_csv(
        file := tmp_path / "jars.csv", index=False
    )
    assert "--group unit" in run("fit", file, "--out", tmp_path, status=2)
    summary = run("fit", file, "--group", "unit", *MODEL, "--out", tmp_path, "--seed", 1)
    effect = summary.set_index("parameter").loc["alpha:diet[=poor]"]
    assert abs(effect["mean"] + 0.3) < 3 * effect["sd"]
    assert "initial_state[004,prey]" in summary["parameter"].tolist()
    assert len(run("forecast", tmp_path, "--horizon", 2)) == 16
    new = run("forecast", tmp_path, "--treatment", "diet=rich", "--start", "30,0", "--paths", 2)
    assert not new[new["species"] == "predator"]["count"].any()
    assert "Unknown level of diet" in run("forecast", tmp_path, "--treatment", "diet=x", status=2)
    models = ("--models", "lotka-volterra,self-limited", "--draws", 200, "--seed", 1)
    ranked = run("compare", file, "--group", "unit", *MODEL, *models, "--leave-out", "units")
    assert ranked["elpd"].between(-400, -150).all()


def test_a_study_gives_the_chance_of_finding_an_effect():
    truth = {"rows": 12, "units": 4, "treatment": {"heat": [1, 2]}, "dispersion": 20}
    plan = {"truth": truth, "grid": {"alpha:heat": [0.4]}, "replicates": 2, "draws": 100}
    table = pp.study(plan, workers=1, progress=False).to_frame().set_index("quantity")
    assert table.loc["alpha:heat", ["truth", "rejection"]].tolist() == [0.4, 1]
    assert pd.isna(table.loc["alpha", "rejection"])

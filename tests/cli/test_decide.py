"""`predprey decide`."""

import pandas as pd

import predprey as pp


def test_the_lynx_quota_from_the_raw_file(run, shared_data, tmp_path):
    file, out = shared_data / "streams" / "lynx_sweden_harvest.csv", ("--out", tmp_path)
    model = ("--species", "census", "--model", "gompertz", "--observation", "poisson")
    run("fit", file, *model, "--effort", 0.163, "--harvest", "census=harvest", "--seed", 1, *out)
    quotas = ("--remove", "census", "--amounts", "0,10,25,50,75", "--horizon", 1)
    table = run("decide", tmp_path, *quotas, "--keep", "160<census<196", *out)
    assert list(table)[:5] == ["amount", "risk", "risk_se", "harvest", "chosen"]
    assert table["final_census"].is_monotonic_decreasing
    assert table["risk"].idxmin() in (1, 2)
    for words in ("No candidate holds", "true populations", "remove 38. The first action comes on"):
        assert words in run.said
    assert "level 160 stands for a count of about 26.1" in run.said
    assert "a count of 160, give the level 982" in run.said
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "decision.csv"), table)
    assert "What this assumes" in (tmp_path / "decision.html").read_text(encoding="utf-8")


def test_several_fits_and_their_warnings(run, tmp_path, hare_lynx_fit):
    for name in ("a.nc", "b.nc"):
        hare_lynx_fit.save(tmp_path / name)
    ask = ("--remove", "lynx", "--keep", "lynx>2", "--amounts", "0,0.2", "--horizon", 3)
    table = run("decide", tmp_path / "a.nc", tmp_path / "b.nc", *ask)
    assert table["fit"].nunique() == 2
    assert "The fits agree" in run.said
    assert all(text in run.said for text in pp.load(tmp_path / "a.nc").diagnostics.warnings)
    assert "named twice" in run("decide", tmp_path / "a.nc", tmp_path / "a.nc", *ask, status=2)
    assert "--remove or --add" in run("decide", tmp_path / "a.nc", *ask[2:], status=2)

"""A fit names what its heavy tails and its drift took up."""

import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import predprey as pp
from benchmarks import changes
from benchmarks.common import quiet_fit
from predprey.report.page import render

QUICK = {"draws": 200, "extensions": 0}


def wandering(seed=0):
    values = {"growth": [0.0], "B": [[0.9]], "reference": [100.0], "initial_state": [100.0]}
    values |= {"sigma": 0.05, "process_sigma": 0.1}
    return pp.simulate_series(values, np.arange(50), system="gompertz", species=["elk"], seed=seed)


@pytest.mark.parametrize(
    "options",
    [
        {"observation": "student-t"},
        {"shocks": "student-t"},
        {"observation": "student-t", "shocks": "student-t"},
    ],
)
@pytest.mark.parametrize("row", [20, 49])
def test_heavy_tails_do_not_hide_a_slip(options, row):
    counts = (series := wandering()).counts.copy()
    counts[row] *= 10
    model = pp.OdeModel(series.with_counts(counts), "gompertz", **options)
    (warning,) = (x for x in quiet_fit(model, **QUICK).diagnostics.warnings if "slip" in x)
    assert re.findall(r"elk at time (\d+)", warning) == [str(row)]
    assert f"{counts[row, 0]:.6g}" in warning


def test_one_wild_count_is_sent_to_student_t_errors():
    counts = (series := wandering()).counts.copy()
    counts[20] /= 3
    model = pp.OdeModel(series.with_counts(counts), "gompertz")
    (warning,) = (x for x in quiet_fit(model, **QUICK).diagnostics.warnings if "slip" in x)
    assert "--observation student-t" in warning


def test_the_crash_of_isle_royales_moose_is_sent_to_shocks(shared_data):
    series = pp.read_series(shared_data / "streams" / "isle_royale_kills.csv")
    kills = {"kills": {"mean": "kill*wolves*days/365", "law": "poisson"}}
    model = pp.OdeModel(series, "arditi", process_noise=True, observe=kills)
    (warning,) = (x for x in quiet_fit(model, **QUICK).diagnostics.warnings if "slip" in x)
    assert "--shocks student-t" in warning


def test_a_crash_that_lasts_is_a_shock_and_no_slip():
    counts = (series := wandering()).counts.copy()
    counts[30:, 0] *= 0.2 ** (0.9 ** np.arange(20))
    fit = quiet_fit(
        pp.OdeModel(series.with_counts(counts), "gompertz", shocks="student-t"), **QUICK
    )
    assert "shocks to the populations: elk at time 30 " in str(fit.diagnostics)
    assert "slip" not in str(fit.diagnostics)
    (ax,) = pp.plot(fit, "absorbed", ax=[Figure().add_subplot()])
    assert [x.get_xdata().tolist() for x in ax.lines if x.get_label() == "shock"] == [[30]]


def test_a_change_of_a_rate_is_found_with_its_time(tmp_path):
    series = changes.stepped(2.0, 45, seed=0)
    fit = quiet_fit(pp.OdeModel(series, "self-limited", process_noise=True, drift="beta"), **QUICK)
    said = re.search(r"beta drifted.*was ([\d.]+) times.*come by time (\d+)", str(fit.diagnostics))
    assert float(said[1]) == pytest.approx(2, rel=0.25)
    assert abs(int(said[2]) - 45) <= 3
    fit.save(tmp_path / "fit.nc")
    path = pp.load(tmp_path).states().query("species == 'beta'")["median"].to_numpy()
    assert path[50:].mean() / path[:40].mean() == pytest.approx(2, rel=0.15)
    assert "What heavy tails or drift took up" in render(fit)


def test_a_plain_fit_has_nothing_to_plot(hare_lynx_fit):
    with pytest.raises(pp.InputError, match="no heavy tails and no drift"):
        pp.plot(hare_lynx_fit, "absorbed")

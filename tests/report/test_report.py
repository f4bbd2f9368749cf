import re

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest

import predprey as pp
from benchmarks.common import quiet_fit
from predprey.data import Labels


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_plots_take_and_return_axes_and_change_no_setting(hare_lynx_fit):
    before = dict(mpl.rcParams)
    prey, predator = pp.plot(hare_lynx_fit, horizon=5)
    assert (prey.get_ylabel(), predator.get_xlabel()) == ("hare (prey)", "year")
    np.testing.assert_array_equal(prey.lines[0].get_ydata(), hare_lynx_fit.model.data.prey)
    _, ax = plt.subplots()
    assert pp.plot(hare_lynx_fit, ax=ax) is ax
    assert pp.plot(hare_lynx_fit, "phase").get_xlabel() == "hare (prey)"
    assert len(pp.plot(hare_lynx_fit, "priors")) == 10
    assert len(pp.plot(hare_lynx_fit.forecast(3))) == len(pp.plot(hare_lynx_fit.model.data)) == 2
    with pytest.raises(pp.InputError, match="needs 3"):
        pp.plot(hare_lynx_fit, "residuals", ax=ax)
    assert dict(mpl.rcParams) | {"backend": None} == before | {"backend": None}


def test_the_report_stands_alone_and_names_stay_text(hare_lynx, tmp_path):
    labels = Labels("$t_{$", r"$\broken{$", "<script>alert(1)</script>", origin="2020-01-01")
    series = pp.Series(hare_lynx.time - 1900, hare_lynx.prey, hare_lynx.predator, labels)
    fit = quiet_fit(pp.OdeModel(series), draws=50, extensions=0)
    pp.write_report(fit, tmp_path / "report.html", validation=pp.validate(fit, replicates=20))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert "did not converge" in page
    assert f"{fit.summary().loc['alpha', 'mean']:.4g}" in page
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}
    assert "<script" not in fit._repr_html_()

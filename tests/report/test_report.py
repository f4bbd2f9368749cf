import html
import re

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest

import predprey as pp
from benchmarks.common import quiet_fit
from predprey.data import Labels
from predprey.inference.verdicts.wording import between
from predprey.report.page import render
from tests.support import RATES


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


def test_findings_have_the_values_that_the_draws_imply():
    values = RATES["lotka-volterra"] | {"initial_state": [35, 8], "sigma": 0.1, "delta:heat": 0.03}
    treatment = {"heat": [15, 20, 25], "diet": ["control", "yeast"]}
    jars = pp.simulate_series(values, range(15), units=6, treatment=treatment, seed=1)
    fit = quiet_fit(pp.OdeModel(jars, effect=["delta~heat", "beta~diet"], errors="iid"), draws=300)
    page = html.unescape(render(fit)).replace("−", "-")

    def numbers(start):
        sentence = page[page.index(start) + len(start) :].partition(")")[0]
        return [float(own) for own in re.findall(r"-?\d+\.?\d*", sentence)]

    def spread(draws):
        return pytest.approx(np.quantile(draws, (0.5, 0.05, 0.95)), rel=0.03)

    assert numbers("One cycle lasts") == spread(fit.draws["period"])
    change = 100 * np.expm1(fit.draws["delta:heat"])
    assert numbers("heat changes delta (predator death rate) by") == spread(change)
    usual = np.exp(np.log(jars.predator).mean())
    assert numbers("the growth of prey changes by") == spread(-10 * fit.draws["beta"] * usual)
    assert "Switching diet from control to yeast changes beta" in page
    assert page.index("One cycle") < page.index("Interaction:") < page.index("We analysed 90 rows")
    cited = re.findall(r"\((\w[\w-]+) (?:et al.|and \w+), \d{4}\)", page)
    assert len(cited) > 3
    assert all(re.search(rf"<li>{name}, ", page) for name in cited)
    assert "Priors were predprey's" in page


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ((10.3812, 10.04, 10.731), "10.38 (10.04 to 10.73)"),
        ((1912.3, 370.2, 25_400), "1,900 (370 to 25,000)"),
        ((-0.0021, -0.014, 0.007), "−0.002 (−0.014 to 0.007)"),
        ((2.51e-7, 1.2e-7, 6e-7), "2.5e−07 (1.2e−07 to 6.0e−07)"),
        ((0.3, 0.3, 0.1 + 0.2), "0.3000, fixed"),
        ((3, 0, np.inf), "3.000 (0 to inf)"),
    ],
)
def test_an_interval_has_the_digits_that_its_width_needs(values, text):
    assert between(*values) == text

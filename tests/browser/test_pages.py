"""Each kind of report in Chromium: `make browser`. PAGES may name a folder for their pictures."""

import os
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import predprey as pp
from benchmarks.common import quiet_fit
from predprey.data import Labels
from predprey.models import examples

PHONE, PAPER, DESKTOP = 360, 680, 1280  # pixels; the paper is A4 within its margins
# What sticks out of the window. On a phone, a table may scroll within its element frame.
OVERFLOW = """(mayScroll) => {
  const width = document.documentElement.clientWidth;
  return [...document.querySelectorAll("html, body *")]
    .filter(element => !element.parentElement?.closest(".scroll"))
    .filter(element => element.getBoundingClientRect().right > width + 1
      || (element.clientWidth && element.scrollWidth > element.clientWidth + 1
          && !(mayScroll && element.matches(".scroll"))))
    .map(element =>
      `${element.tagName} ${element.scrollWidth} ${element.textContent.trim().slice(0, 60)}`);
}"""


def hare_lynx():
    return pp.load_dataset("hare_lynx")


def driven():
    culls = pd.DataFrame([(14.5, "predator", "multiply", 0.4)])
    culls.columns = ["time", "species", "action", "amount"]
    values = examples.PARAMETERS["self-limited"] | {"alpha:heat": 0.2, "sigma": 0.15}
    design = {"drivers": {"heat": np.random.default_rng(1).normal(size=40)}, "events": culls}
    series = pp.simulate_series(values, range(40), system="self-limited", seed=1, **design)
    effects = ["alpha~heat", "predator~lag(heat,1)"]
    return pp.OdeModel(series, "self-limited", effect=effects, events=culls, season=12)


def experiment():
    values = examples.PARAMETERS["lotka-volterra"] | {"alpha_spread": 0.1, "delta:heat": 0.02}
    treatment = {"heat": [15, 20, 25], "diet": ["control", "yeast"]}
    jars = pp.simulate_series(values, range(15), units=6, treatment=treatment, seed=1)
    return pp.OdeModel(jars, vary="alpha", effect=["delta~heat", "beta~diet"], errors="iid")


def long_names():
    names = "Lepus_americanus_pelts_traded_at_York_Factory_in_thousands", "Lynx canadensis <pelts>"
    series = hare_lynx()
    labels = Labels("date", *names, origin="2020-01-01", time_unit="days")
    return pp.OdeModel(pp.Series(series.time - 1900, series.prey * 1e7, series.predator, labels))


MODELS = {
    "series": lambda: pp.OdeModel(hare_lynx()),
    "auto": lambda: pp.choose_model(hare_lynx(), seed=1, progress=False),
    "unconverged": long_names,
    "driven": driven,
    "experiment": experiment,
    "web": lambda: pp.OdeModel(examples.simulate("food-chain", {"rows": 40}, 1), "gompertz"),
    "captures": lambda: pp.CaptureRecaptureModel(pp.load_dataset("simulated_captures").head(15)),
    "branching": lambda: pp.BranchingModel(pp.load_dataset("simulated_generations")),
}
SAVED = Path(__file__).parent.parent / "inference" / "saved"


def of_model(kind, path):
    fit = quiet_fit(MODELS[kind](), draws=20 if kind == "unconverged" else 400, extensions=0)
    pp.write_report(fit, path, validation=pp.validate(fit, replicates=20))


def of_saved_fit(kind, path):
    pp.write_report(pp.load(SAVED / f"{kind}.nc"), path)


def of_decision(_, path):
    fit = quiet_fit(pp.OdeModel(hare_lynx(), "self-limited", process_noise=True))
    pp.write_report(fit.decide(5, remove="lynx", keep="lynx>3", seed=1), path)


def of_study(_, path):
    plan = {"replicates": 6, "methods": ["isocline", "posterior"], "grid": {"rows": [30, 60]}}
    pp.write_report(pp.study(plan, workers=1, progress=False), path)


# What writes each kind of report.
REPORTS = dict.fromkeys(MODELS, of_model) | {"decision": of_decision, "study": of_study}
REPORTS |= {path.stem: of_saved_fit for path in sorted(SAVED.glob("format-3-*.nc"))}


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "Install Chromium, as by `apt-get install chromium`."
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


def opened(browser, path):
    """The page, and a list that gathers its errors and whatever it asks of the network."""
    page, faults = browser.new_context(offline=True).new_page(), []
    page.on("console", lambda each: each.type in ("error", "warning") and faults.append(each.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on(
        "request", lambda each: each.url.startswith(("file:", "data:")) or faults.append(each.url)
    )
    page.goto(path.as_uri())
    return page, faults


@pytest.mark.parametrize("kind", REPORTS)
def test_a_report_fits_a_desktop_a_phone_and_paper(browser, kind, tmp_path):
    REPORTS[kind](kind, tmp_path / "report.html")
    page, faults = opened(browser, tmp_path / "report.html")
    kept = Path(os.environ.get("PAGES", tmp_path))
    page.pdf(path=kept / f"{kind}.pdf", format="A4")
    if kind not in ("decision", "study"):
        assert page.locator("h2").first.text_content() == "Findings"
        assert page.locator(".equation math").count() > 2
    assert page.evaluate("[...document.images].map(element => element.naturalWidth).every(Boolean)")
    for width, media in ((DESKTOP, "screen"), (PHONE, "screen"), (PAPER, "print")):
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(media=media)
        page.evaluate(
            "document.querySelectorAll('details').forEach(element => element.open = false)"
        )
        if "PAGES" in os.environ:
            page.screenshot(path=kept / f"{kind}-{width}.png", full_page=True)
        page.evaluate(
            "document.querySelectorAll('details').forEach(element => element.open = true)"
        )
        assert page.evaluate(OVERFLOW, width == PHONE) == [], width
    with page.expect_download() as saving:
        page.locator(".figure a").first.click()
    assert saving.value.suggested_filename.endswith("-1.svg")
    assert ElementTree.parse(saving.value.path()).getroot().tag.endswith("svg")
    assert faults == []


def test_the_checks_see_a_cut_table_and_an_error(browser, tmp_path):
    (tmp_path / "bad.html").write_text(
        '<div class="scroll" style="overflow: auto"><p style="width: 3000px">wide</p></div>'
        "<script>missing()</script>"
    )
    page, faults = opened(browser, tmp_path / "bad.html")
    assert (len(page.evaluate(OVERFLOW, False)), page.evaluate(OVERFLOW, True)) == (1, [])
    assert "missing" in faults[0]

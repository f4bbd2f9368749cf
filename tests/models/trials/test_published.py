"""Published fits of feeding trials."""

import re

import numpy as np
import pytest
from scipy import stats

import predprey as pp
from benchmarks import trials as benchmark
from benchmarks.common import quiet_fit
from predprey.models.trials.maximum import maximum_of

pytestmark = pytest.mark.usefixtures("shared_data")


def test_the_maximum_reaches_each_of_novak_and_stouffers():
    gains = [maximum_of(x).log_likelihood - row.loglik for row, x in benchmark.published_fits()]
    assert len(gains) == 159
    assert min(gains) > -0.02
    assert np.median(gains) == pytest.approx(0, abs=1e-3)


def test_the_maximum_that_most_betters_its_published_one_is_real():
    wanted = ("Mills_2004", "Arditi.Akcakaya")
    model = next(x for row, x in benchmark.published_fits() if (row.dataset, row.model) == wanted)
    best, trials = maximum_of(model), model.data
    a, h = (
        best.values["attack"] / trials.predators ** best.values["exponent"],
        best.values["handling"],
    )
    rate = a * trials.prey / (1 + a * h * trials.prey)
    terms = stats.poisson.logpmf(trials.eaten, rate * trials.predators * trials.duration)
    assert best.log_likelihood == pytest.approx(terms.sum(), abs=1e-4)


@pytest.mark.parametrize("name", benchmark.BAYESFR)
def test_the_posterior_is_bayesfrs(name):
    fit = quiet_fit(benchmark.as_bayesfr(name))
    assert fit.diagnostics.converged
    for parameter, (mean, sd) in benchmark.BAYESFR[name][2].items():
        assert fit.draws[parameter].mean() == pytest.approx(mean, abs=sd / 3 + 0.005)
        assert fit.draws[parameter].std() == pytest.approx(sd, abs=sd / 3 + 0.005)


def test_rogers_equation_on_the_reed_frogs(shared_data):
    best = maximum_of(pp.FeedingModel(pp.read_trials(shared_data / "trials" / "reedfrog.csv")))
    assert best.log_likelihood == pytest.approx(-46.865, abs=1e-3)
    assert best.values == pytest.approx({"attack": 0.01697, "handling": 0.8088}, rel=1e-3)


def test_the_two_gammarus_differ_in_handling_and_not_in_attack(shared_data):
    trials = pp.read_trials(shared_data / "trials" / "gammarus.csv")
    fit = quiet_fit(pp.FeedingModel(trials, effect=["attack~spp", "handling~spp"]))
    table = fit.summary()
    attack, handling = (table.loc[f"{x}:spp[G.d.celticus]"] for x in ("attack", "handling"))
    assert attack["lower"] < 0 < attack["upper"]
    assert handling["lower"] > 0
    assert handling["mean"] == pytest.approx(np.log(0.2338 / 0.1427), abs=0.05)
    most = dict(
        re.findall(r"For (\S+), a lone predator can eat at most (\S+)", str(fit.diagnostics))
    )
    published = {"G.pulex": 1 / 0.1427, "G.d.celticus": 1 / 0.2338}
    assert {name: float(x) for name, x in most.items()} == pytest.approx(published, rel=0.05)

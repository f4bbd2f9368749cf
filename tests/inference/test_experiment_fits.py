"""Fits of whole experiments: against a closed form, the truth and a published analysis."""

import numpy as np
import pytest
from scipy import special, stats

import predprey as pp
from predprey.models import examples
from predprey.models.draws import thinned
from predprey.validation.unit_likelihood import UnitLikelihood

DESIGN = {"units": 6, "controls": 1, "rows": 14, "treatment": {"heat": [10, 20, 30]}}
TRUTH = {"alpha:heat": 0.015, "alpha_spread": 0.1, "dispersion": 20.0}


@pytest.fixture(scope="module")
def jars():
    series = examples.simulate("self-limited", DESIGN | TRUTH, 0)
    options = {"vary": "alpha", "effect": "alpha~heat", "observation": "negative-binomial"}
    return pp.fit(pp.OdeModel(series, "self-limited", **options), 1, draws=500, progress=False)


def test_the_truth_is_found_and_the_shared_values_lead(jars):
    summary = jars.summary()
    assert jars.diagnostics.converged
    for name in ("alpha:heat", "alpha_spread", "beta", "K"):
        true = (examples.PARAMETERS["self-limited"] | TRUTH)[name]
        assert abs(summary["mean"][name] - true) < 3 * summary["sd"][name]
    assert list(summary.index[5:7]) == ["alpha:heat", "alpha_spread"]
    assert summary.index[-1] == "initial_state[8,predator]"
    assert summary["upper"]["initial_state[7,predator]"] == 0


def test_forecasts_of_each_unit_and_of_a_new_one(jars):
    every, one = jars.forecast(3), jars.forecast(3, unit="2").to_frame()
    assert every.paths.dims == ("draw", "unit", "step", "species")
    table = every.to_frame().set_index("unit")
    assert table.loc["2", "median"].tolist() == one["median"].tolist()
    assert table.loc["7", "upper"].tolist()[1::2] == [0, 0, 0]
    assert len(every.next_peak()) == len(every.probability_below(1)) // 3 == 16
    with pytest.warns(pp.PredPreyWarning, match="outside the fitted range"):
        new = jars.forecast(2, treatment={"heat": 35}, start=[10, 0])
    draws, rng = jars.draws, np.random.default_rng(0)
    change = draws["alpha:heat"] * (35 - 18.75) + rng.normal(0, draws["alpha_spread"])
    logistic = draws["K"] / (
        1 + (draws["K"] / 10 - 1) * np.exp(-2 * draws["alpha"] * np.exp(change))
    )
    assert new.paths.values[:, 0, 1, 0].mean() == pytest.approx(logistic.mean(), rel=0.04)
    assert len(new.next_peak()) == 2
    with pytest.raises(pp.InputError, match="needs a value of 'heat'"):
        jars.forecast(2, new_unit=True)
    with pytest.raises(pp.InputError, match="Unknown unit '9'"):
        jars.forecast(2, unit="9")


def test_it_saves_opens_and_reports(jars, tmp_path):
    jars.save(tmp_path / "fit.nc")
    loaded = pp.load(tmp_path / "fit.nc")
    assert loaded.summary().equals(jars.summary())
    assert loaded.states().equals(jars.states())
    ahead = [fit.forecast(2, treatment={"heat": 15}).to_frame() for fit in (loaded, jars)]
    assert ahead[0].equals(ahead[1])
    assert loaded.idata["observed_data"]["unit"].values.tolist() == jars.model.data.group.tolist()
    pp.write_report(loaded, tmp_path / "report.html", validation=pp.validate(loaded))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count('alt="One unit through time') == 8
    assert page.count('alt="A parameter along a column') == 1
    assert len(pp.plot(jars, horizon=2)) == len(pp.plot(jars.model.data)) == 8


class TestAgainstANormalModel:
    """With B = 0 and exact counts, each unit's later logs are normal about its own growth."""

    SD, ROWS = 0.5, 5

    def fitted(self, spread):
        rng = np.random.default_rng(0)
        logs = rng.normal(rng.normal(1, spread, (12, 1)), self.SD, (12, self.ROWS + 1))
        time, group = np.tile(np.arange(self.ROWS + 1), 12), np.arange(12).repeat(self.ROWS + 1)
        priors = {"B": 0.0, "reference": 1.0, "sigma": 0.0, "process_sigma": self.SD}
        priors["growth"] = {"dist": "Normal", "mu": 0, "sigma": 3}
        priors["growth_spread"] = {"dist": "HalfNormal", "sigma": 1}
        series = pp.Series.of(time, {"x": np.exp(logs.ravel())}, group=group)
        model = pp.OdeModel(series, "gompertz", vary="growth", priors=priors)
        return pp.fit(model, 0, progress=False, extensions=0), logs[:, 1:]

    def exact(self, logs):
        """A grid of the shared values, each unit's log-likelihood there, and the log prior."""
        mean, spread = np.meshgrid(np.linspace(-2, 4, 400), (np.arange(600) + 0.5) / 150)
        centres = logs.mean(axis=1)[:, None, None]
        terms = stats.norm.logpdf(centres, mean, np.sqrt(spread**2 + self.SD**2 / self.ROWS))
        within = stats.norm.logpdf(logs, centres[..., 0], self.SD).sum(axis=1)
        terms += within[:, None, None] + np.log(2 * np.pi * self.SD**2 / self.ROWS) / 2
        return mean, spread, terms, stats.norm.logpdf(mean, 0, 3) + stats.norm.logpdf(spread)

    @pytest.mark.parametrize("spread", [0.0, 1.0])
    def test_no_funnel_at_any_spread(self, spread):
        fit, logs = self.fitted(spread)
        _, spreads, terms, prior = self.exact(logs)
        weights = special.softmax(terms.sum(axis=0) + prior).sum(axis=1)
        drawn = fit.draws["growth_spread"].ravel()
        assert fit.diagnostics.converged
        assert fit.diagnostics.divergences == 0
        shares = np.interp(
            np.quantile(drawn, [0.05, 0.5, 0.95]), spreads[:, 0] + 1 / 300, weights.cumsum()
        )
        np.testing.assert_allclose(shares, [0.05, 0.5, 0.95], atol=0.035)

    def test_leaving_out_units(self):
        from predprey.validation.leaving_out import Refit, leave_units_out

        fit, logs = self.fitted(0.5)
        _, _, terms, prior = self.exact(logs)
        whole = terms.sum(axis=0) + prior
        expected = special.logsumexp(whole) - special.logsumexp(whole - terms, axis=(1, 2))
        score = leave_units_out(fit.model, Refit(seed=0, draws=500, extensions=0))
        np.testing.assert_allclose(score.pointwise, expected, atol=0.15)
        few = thinned(fit.draws, 200)
        law = stats.norm(few["growth"], np.sqrt(few["growth_spread"] ** 2 + self.SD**2 / self.ROWS))
        found = UnitLikelihood(fit.model, fit.draws, 0)(0, few)
        assert np.std(found - law.logpdf(logs[0].mean())[:, 0]) < 0.15


def test_rosenbaum_and_fronhofer(shared_data):
    """The means and SDs of their tutorial's deterministic fit (2023)."""
    series = pp.read_series(shared_data / "designs" / "rosenbaum_tutorial.csv", group="unit")
    options = {"observation": "negative-binomial", "effort": 0.1, "empty": "absent"}
    fit = pp.fit(pp.OdeModel(series, "holling", **options), 0, progress=False)
    draws = dict(fit.draws, handling=1 / fit.draws["beta"])
    published = {"alpha": (0.103, 0.004), "K": (19_872, 507), "handling": (0.514, 0.024)}
    published |= {"conversion_efficiency": (0.046, 0.003), "delta": (0.048, 0.002)}
    assert fit.diagnostics.converged
    for name, (mean, sd) in published.items():
        assert draws[name].mean() == pytest.approx(mean, abs=sd)

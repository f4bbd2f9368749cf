import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import predprey as pp
from predprey.models.capture.dynamics import all_values
from tests.support import central_differences, check_transform, likelihood_of

BOTH = {"heterogeneity": True, "trap_response": True}
CLOSED = {"population": 150, "capture_chance": 0.2, "heterogeneity": 1.0}
OPEN = {"growth": 1.0, "sigma": 10, "initial_state": 150, "mark_survival": 0.7}
OPEN |= {"capture_chance": 0.2, "heterogeneity": 0.8, "trap_response": 1.5}
SMALL = np.array([[1, 0, 0], [1, 1, 0], [0, 1, 1], [1, 1, 1], [0, 0, 1], [0, 0, 1], [1, 0, 1]])


def table_of(histories):
    return pp.read_captures(pd.DataFrame({"ch": ["".join(map(str, x)) for x in histories]}))


def brute_force(size, logits, sd, response):
    """Each animal's history by adaptive quadrature, and the ways to choose the animals."""

    def chance(history):
        before = np.cumsum(history) - history > 0

        def given(z):
            p = special.expit(logits + sd * z + np.log(response) * before)
            return stats.norm.pdf(z) * np.prod(np.where(history, p, 1 - p))

        return np.log(integrate.quad(given, -9, 9)[0])

    unseen = size - len(SMALL)
    ways = special.gammaln(size + 1) - special.gammaln(unseen + 1)
    return ways + sum(map(chance, SMALL)) + unseen * chance(np.zeros(3, int))


@pytest.mark.parametrize(("sd", "response"), [(1.3, 2.5), (0.7, None), (None, 0.4)])
def test_likelihood_is_the_sum_over_animals_and_occasions(sd, response):
    given = {k: v for k, v in zip(BOTH, (sd, response), strict=True) if v}
    model = pp.CaptureRecaptureModel(table_of(SMALL), closed=True, **dict.fromkeys(given, True))
    values = given | {"population": 12, "availability": 1, "capture_chance": 0.3}
    theta, kernel = all_values(values | {"occasion_spread": 0.4}, model.shape), likelihood_of(model)
    nodes, weights = np.polynomial.hermite_e.hermegauss(4)
    grid = np.stack(np.meshgrid(nodes, nodes, nodes), -1).reshape(-1, 3)
    mass = np.einsum("i,j,k", weights, weights, weights).ravel() / weights.sum() ** 3
    found = special.logsumexp([kernel(np.append(theta, u))[0] for u in grid], b=mass)
    logits = special.logit(0.3) + 0.4 * grid
    expected = [brute_force(12, each, sd or 0, response or 1) for each in logits]
    assert found == pytest.approx(special.logsumexp(expected, b=mass), abs=2e-3)


def test_an_animal_lost_on_capture_misses_no_later_occasion(tmp_path):
    def log_likelihood(sign):
        path = tmp_path / "lost.inp"
        path.write_text(f"101 3;\n011 4;\n110 2;\n100 {sign}1;\n")
        model = pp.CaptureRecaptureModel(pp.read_captures(path), closed=True, trap_response=True)
        values = {"population": 20, "availability": 1, "capture_chance": 0.3, "trap_response": 2}
        theta = all_values(values | {"occasion_spread": 1e-7}, model.shape)
        return likelihood_of(model)(np.append(theta, np.zeros(3)))[0]

    misses = 2 * np.log(1 - special.expit(special.logit(0.3) + np.log(2)))
    assert log_likelihood("") - log_likelihood("-") == pytest.approx(misses, abs=1e-4)


@pytest.fixture(scope="module")
def models():
    return [
        pp.CaptureRecaptureModel(pp.simulate_captures(CLOSED, 6, seed=0), closed=True, **BOTH),
        pp.CaptureRecaptureModel(pp.simulate_captures(OPEN, 4, nights=4, seed=0), **BOTH),
    ]


def test_gradients_and_coordinates(models):
    for model in models:
        rng, start = np.random.default_rng(0), model.starts(None)[0]
        theta = np.concatenate([np.ravel(x) for x in model.theta(start)])
        x, kernel = np.append(theta, rng.standard_normal(model.latent_size)), likelihood_of(model)
        numeric = central_differences(lambda y, kernel=kernel: kernel(y)[0], x, 1e-5)
        np.testing.assert_allclose(kernel(x)[1] * x, numeric * x, rtol=1e-4, atol=1e-4)
        transform = model.transform(None, None)
        check_transform(transform, transform.inverse(np.log(np.delete(theta, theta == 1))))


def test_the_likelihoods_data_do_not_grow_with_the_animals():
    sizes = [
        pp.CaptureRecaptureModel(table, closed=True, heterogeneity=True).likelihood.data[2].size
        for table in (
            pp.simulate_captures(CLOSED | {"population": n}, 5, seed=0) for n in (1e3, 1e5)
        )
    ]
    assert sizes[0] == sizes[1]


def test_nearly_all_animals_caught_leaves_the_posterior_at_their_number():
    values = CLOSED | {"population": 60, "capture_chance": 0.6, "heterogeneity": 0.3}
    table = pp.simulate_captures(values, 8, seed=0)
    fit = pp.fit(pp.CaptureRecaptureModel(table, closed=True, **BOTH), 1, progress=False)
    assert fit.diagnostics.converged
    assert (table.caught - table.recaptured).sum() <= fit.draws["population"].min()
    assert np.median(fit.draws["population"]) < 62


def test_a_fit_of_primary_periods_works_throughout(models, tmp_path):
    fit = pp.fit(models[1], 1, progress=False)
    assert fit.diagnostics.converged
    for name in ("heterogeneity", "trap_response", "mark_survival", "initial_state"):
        assert 0.001 < np.mean(fit.draws[name] < OPEN[name]) < 0.999, name
    fit.save(tmp_path / "fit.nc")
    loaded = pp.load(tmp_path / "fit.nc")
    assert loaded.model.shape == fit.model.shape
    assert loaded.forecast(2).to_frame()["median"].between(50, 400).all()
    checked = pp.validate(loaded, replicates=30)  # a verdict needs 20 that can be estimated
    assert set(checked["estimator"]) == {"jolly_seber", "chao", "jackknife"}
    assert not checked["verdict"].str.match("undecided|not run").any()


@pytest.mark.parametrize("option", BOTH)
def test_refusals_name_the_option(option, table):
    flag = "--" + option.replace("_", "-")
    with pytest.raises(pp.InputError, match=f"{flag} does not apply to a plain table"):
        pp.CaptureRecaptureModel(table, closed=True, **{option: True})
    with pytest.raises(pp.InputError, match=f"{flag} does not apply without .* Give --closed"):
        pp.CaptureRecaptureModel(table_of(SMALL), **{option: True})

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import optimize

import predprey as pp
from benchmarks import modes as mode_weights
from benchmarks.common import corpus, quiet_fit, real_series
from predprey.inference.convergence import Convergence
from predprey.inference.densities.family import Density
from predprey.inference.fitter import Fitter
from predprey.inference.guidance.guide import guidance_for
from predprey.inference.mixing import mixing
from predprey.inference.sample import posterior_of
from predprey.inference.samplers.climbing import Surface
from predprey.inference.samplers.native import modes
from predprey.inference.samplers.native.chains import Chains, RunSettings
from predprey.inference.samplers.native.mixture import Mixture
from predprey.inference.samplers.native.overlaid_modes import Warp
from tests.support import ERRORS, RATES, central_differences, check_transform


def peak_of(model):
    density = Density(model)
    starts = [
        density.point(start) for start in guidance_for(model).starts(np.random.default_rng(0))
    ]
    return density, modes.find_peaks(density.surface(density.bound), starts)[0]


def differences(function, point, factor):
    """Slopes along a factor's columns, so that each step suits the posterior's width."""
    return central_differences(lambda z: function(point + factor @ z)[0], np.zeros(len(point)), 1.0)


def test_laplace_finds_the_weights_of_two_gaussians():
    centres, widths, weights = np.array([[0.0, 0], [6, 6]]), np.array([0.1, 0.7]), [0.3, 0.7]

    def density(x):
        terms = np.log(weights) - 2 * np.log(widths) - ((x - centres) ** 2).sum(1) / 2 / widths**2
        total = np.logaddexp(*terms)
        return total, np.exp(terms - total) / widths**2 @ (centres - x)

    starts = np.array([[0.1, 0.1], [0, -0.2], [5, 7], [8, 6]])
    np.testing.assert_allclose(
        modes.laplace(modes.find_peaks(Surface.of(density, 2), starts)).weights, weights, 1e-3
    )


def test_a_climb_follows_rosenbrocks_valley_past_a_region_of_zero_density():
    def density(x):
        return (-optimize.rosen(x) if x[1] > -0.3 else -np.inf), -optimize.rosen_der(x)

    peak = modes.climb(Surface.of(density, 2), np.array([-1.2, 1]))
    np.testing.assert_allclose(peak.point, 1, atol=0.01)
    covariance = np.linalg.inv(optimize.rosen_hess(np.ones(2)))
    np.testing.assert_allclose(peak.factor @ peak.factor.T, covariance, 0.2)
    assert modes.climb(Surface.of(density, 2), np.array([0, -1.0])).height == -np.inf


def test_no_chain_starts_far_down_a_slope(hare_lynx_fit):
    density, peak = peak_of(hare_lynx_fit.model)
    warp = Warp(density, None, modes.laplace([replace(peak, factor=30 * peak.factor)]))
    rng = np.random.default_rng(0)
    run = Chains(warp, RunSettings(20, 1, 8, max_depth=2), 1, rng, False).run(1)
    first = posterior_of(density, run.drawn(rng))
    assert first.statistics["lp"].min() > peak.height - 30


def test_a_wrong_mixture_changes_no_answer(hare_lynx_fit):
    density, peak = peak_of(hare_lynx_fit.model)
    one = modes.laplace([peak])
    shifts = np.outer([-0.8, 1.2], one.factors[0][:, 0])
    two = Mixture(np.array([0.9, 0.1]), one.means + shifts, one.factors * [[[1.3]], [[0.8]]])
    warp, rng = Warp(density, None, two), np.random.default_rng(0)
    z = rng.standard_normal(warp.size)
    for part in warp.parts:
        term = partial(part, outputs=warp.record_size)
        np.testing.assert_allclose(term(z)[1], differences(term, z, np.eye(warp.size)), atol=0.02)
    run = Chains(warp, RunSettings(4, 700, 200), 1, rng, False).run(700)
    draws = posterior_of(density, run.drawn(rng)).draws
    ours, theirs = np.log(draws["alpha"]), np.log(hare_lynx_fit.draws["alpha"])
    assert ours.mean() == pytest.approx(theirs.mean(), abs=0.15 * theirs.std())
    assert ours.std() == pytest.approx(theirs.std(), rel=0.12)


@pytest.mark.parametrize("system", ["holling", "hanski", "arditi"])
def test_the_transform_reaches_the_prior_and_has_the_slopes_and_volume_that_it_claims(system):
    values = RATES[system] | ERRORS
    model = pp.OdeModel(pp.simulate_series(values, np.arange(50), system=system, seed=0), system)
    mode = np.log(np.hstack([*RATES[system].values(), ERRORS["initial_state"]]))
    transform, rng = guidance_for(model).transform(mode, 0.02 * np.eye(8)), np.random.default_rng(0)
    check_transform(transform, transform.inverse(mode) + rng.normal(0, 0.02, 8), atol=2e-3)

    far = mode + rng.normal(0, 0.7, (60, 8))
    named = [dict(zip(RATES[system], np.exp(x), strict=False)) for x in far]
    coexisting = [
        x for x, rates in zip(far, named, strict=True) if len(pp.equilibria(system, rates)) == 1
    ]
    assert np.mean([np.isfinite(transform.inverse(x)).all() for x in coexisting]) > 0.9


BOUNDED = {"dist": "Uniform", "lower": 0.1, "upper": 300}


@pytest.mark.parametrize(
    "priors",
    [
        {"K": 130},
        {"alpha": 0.9},
        {"K": 130, "w": 40, "initial_state[prey]": 35},
        {"K": BOUNDED, "alpha": BOUNDED, "initial_state": BOUNDED},
        {"gamma": {"dist": "Uniform", "lower": 1.75, "upper": 1.85}},
    ],
    ids=lambda priors: ",".join(priors),
)
def test_fixed_and_bounded_parameters_keep_the_transform(priors):
    values = RATES["holling"] | ERRORS
    series = pp.simulate_series(values, np.arange(50), system="holling", seed=0)
    density, peak = peak_of(pp.OdeModel(series, "holling", priors=priors))
    transform = density.guidance.transform(peak.point, peak.factor)
    check_transform(transform, transform.inverse(peak.point), atol=2e-3)


def test_the_transformed_density_has_the_right_gradient(hare_lynx):
    model = pp.OdeModel(hare_lynx, "holling")
    density, peak = peak_of(model)
    transform = guidance_for(model).transform(peak.point, peak.factor)
    transformed = density.surface(density.transformed(transform))
    best = modes.find_peaks(transformed, [transform.inverse(peak.point)])[0]
    y = best.point + best.factor @ np.random.default_rng(0).normal(0, 0.5, density.size)
    expected = differences(transformed, y, best.factor)
    np.testing.assert_allclose(transformed(y)[1] @ best.factor, expected, atol=0.05)


def test_each_criterion_of_convergence_can_fail():
    good = np.random.default_rng(0).standard_normal((4, 500))
    assert not Convergence({"a": mixing(good)}, 10, 2000, 0.0).problems
    apart, slow = good + np.arange(4)[:, None], np.repeat(good[:, :50], 10, axis=1)
    for convergence, words in [
        (Convergence({"a": mixing(apart)}, 0, 2000, 0.0), "chains disagree about a"),
        (Convergence({"a": mixing(slow)}, 0, 2000, 0.0), "worth only"),
        (Convergence({"a": mixing(good)}, 11, 2000, 0.0), "diverged"),
        (Convergence({"a": mixing(good)}, 0, 2000, 0.05), "left out"),
        (Convergence({"a": mixing(0 * good)}, 0, 2000, 0.0), "disagree"),
    ]:
        assert words in " ".join(convergence.problems)


@pytest.mark.parametrize(
    ("name", "period"),
    [("mink_muskrat", 9.6), ("luckinbill_33day_unpaired", 5.5), ("veilleux_cc05", 4.9)],
)
def test_real_series_converge(shared_data, name, period):
    fit = quiet_fit(pp.OdeModel(real_series(name)))
    assert fit.diagnostics.converged
    assert np.median(fit.draws["period"]) == pytest.approx(period, rel=0.03)


def test_competing_periods_are_held_in_proportion(shared_data):
    model = pp.OdeModel(real_series("veilleux_cc0375"))
    fit = quiet_fit(model, draws=6000)  # with the default, a weight of 1% is off by a fifth
    expected = mode_weights.by_importance_sampling(model, 6000, seed=0)
    assert fit.diagnostics.converged
    assert any("modes" in text for text in fit.diagnostics.warnings)
    for mode, (_, weight) in zip(fit.diagnostics.modes[:2], expected[:2], strict=True):
        assert mode["weight"] == pytest.approx(weight, rel=0.3)
    (short, _), (long, weight) = expected[:2]
    assert np.mean(fit.draws["period"] > (short + long) / 2) == pytest.approx(weight, abs=0.005)


def test_a_drifting_phase_is_flagged_and_process_noise_mends_it():
    values = RATES["self-limited"] | {"initial_state": [35, 8], "sigma": 0.1, "process_sigma": 0.15}
    series = pp.simulate_series(values, np.arange(120), system="self-limited", seed=0)
    rigid = quiet_fit(pp.OdeModel(series), draws=200, extensions=0)
    assert any("--process-noise" in text for text in rigid.diagnostics.warnings)
    fit = quiet_fit(pp.OdeModel(series, "self-limited", process_noise=True), draws=500)
    assert fit.diagnostics.converged
    for name, value in values.items():
        logs = np.log(fit.draws[name])
        assert np.all(np.abs(logs.mean(axis=0) - np.log(value)) < 3.5 * logs.std(axis=0))
    smoothed, filtered = fit.states(), fit.states(filtered=True)
    assert (smoothed["upper"] / smoothed["lower"]).mean() < (
        filtered["upper"] / filtered["lower"]
    ).mean()


def test_holling_near_the_lotka_volterra_limit(hare_lynx):
    fit = quiet_fit(pp.OdeModel(hare_lynx, "holling"))
    assert fit.diagnostics.converged
    assert any("limit cycle" in text for text in fit.diagnostics.notes)
    _, capacity, _, w, gamma, delta = (fit.draws[name] for name in RATES["holling"])
    unstable = capacity > w + 2 * w * delta / (gamma - delta)  # Rosenzweig and MacArthur's rule
    assert np.mean(fit.draws["limit_cycle"] == unstable) > 0.99
    first = pp.equilibria("holling", {name: fit.draws[name][0] for name in RATES["holling"]})[0]
    row = fit.model.stability(fit.draws).iloc[0]
    assert (row["kind"], row["first_eigenvalue"]) == (
        first.kind,
        pytest.approx(first.eigenvalues[0]),
    )
    assert fit.sensitivity().loc["alpha", "contraction"] > fit.sensitivity().loc["w", "contraction"]


def misfit_at(values, series):
    mode = {name: np.array([value], float) for name, value in values.items()}
    return guidance_for(pp.OdeModel(series, "holling")).misfit(mode)


def test_an_orbit_that_misses_the_counts_is_a_misfit_and_the_true_one_is_not():
    values = RATES["holling"] | ERRORS
    series = pp.simulate_series(values, np.arange(50), system="holling", seed=0)
    assert not misfit_at(values, series)
    assert "explains none" in misfit_at(values | {"delta": 2 * values["delta"]}, series)


def test_a_fit_with_no_orbit_stops_early_and_gives_the_advice(monkeypatch):
    monkeypatch.setattr("predprey.inference.samplers.native.sampler._HOPELESS", 0)
    white_noise = np.random.default_rng(0).lognormal([4, 2], 0.7, (80, 2))
    fit = quiet_fit(pp.OdeModel(pp.Series(np.arange(80), *white_noise.T), "arditi"))
    first = fit.diagnostics.warnings[0]
    assert "No orbit of arditi follows these counts" in first
    assert "--process-noise" in first
    assert not fit.diagnostics.converged
    assert len(fit.draws["alpha"]) == 4000
    assert fit.idata.sample_stats["tree_depth"].max() <= 2


def test_coordinates_that_suit_no_cycle_are_dropped_and_those_that_do_are_kept(shared_data):
    for name, is_kept in (("delacruz_f3a", False), ("burnett_1958", True)):
        sampler = Fitter(pp.OdeModel(corpus()[name], "arditi"), 0).native
        mixture = sampler._search()
        assert sampler.transform
        sampler._first_pilots(mixture)
        assert bool(sampler.transform) == is_kept

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import predprey as pp
from predprey.models.priors.checks import resolve


@settings(max_examples=10)
@given(st.tuples(*[st.floats(-8, 8)] * 3), st.floats(-1e3, 1e3))
def test_default_priors_move_with_the_units(hare_lynx, logs, origin):
    prey, predator, time = np.exp(logs)
    moved = pp.Series(
        (hare_lynx.time - origin) * time, hare_lynx.prey * prey, hare_lynx.predator * predator
    )
    old, new = (pp.OdeModel(s, "holling", process_noise=True).priors for s in (hare_lynx, moved))
    factors = {"alpha": 1 / time, "K": prey, "beta": prey / predator / time, "w": prey, "sigma": 1}
    for name, factor in (
        factors | {"process_sigma": time**-0.5, "initial_state": [prey, predator]}
    ).items():
        np.testing.assert_allclose(
            np.subtract(new[name]["mu"], old[name]["mu"]), np.log(factor), atol=1e-8
        )
        assert new[name]["sigma"] == old[name]["sigma"]


def test_priors_from_toml_can_replace_fix_and_single_out_a_species(hare_lynx, tmp_path):
    (tmp_path / "priors.toml").write_text(
        'alpha = {dist = "Normal", mu = 0, sigma = 2}\ndelta = 0.8\n"sigma[prey]" = 0.25\n'
    )
    model = pp.OdeModel(hare_lynx, priors=tmp_path / "priors.toml")
    draws = model.prior_draws(4000, seed=0)
    assert draws["alpha"].mean() == pytest.approx(2 * np.sqrt(2 / np.pi), rel=0.04)
    assert set(draws["delta"]) == {0.8}
    assert set(draws["sigma"][:, 0]) == {0.25}
    assert np.median(draws["sigma"][:, 1]) == pytest.approx(0.4, rel=0.07)
    assert resolve(model.parameters, model.priors) == model.priors


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"alpah": 1}, "Did you mean 'alpha'"),
        ({"alpha": {"dist": "Lognormal"}}, "Did you mean 'LogNormal'"),
        ({"alpha": {"dist": "LogNormal", "sigam": 1}}, "Did you mean 'sigma'"),
        ({"alpha": {"dist": "LogNormal", "sigma": -1}}, "not valid"),
        ({"alpha": {"dist": "Cauchy", "alpha": 0, "beta": 1}}, "leave its range"),
        ({"alpha": {"mu": 1}}, "needs a distribution"),
        ({"alpha": {"dist": "Uniform", "lower": 0, "upper": np.inf}}, "must be finite"),
        ({"sigma": {"dist": "TruncatedNormal", "lower": 0, "upper": [5, np.inf]}}, "each its own"),
        ({"alpha": {"dist": "Triangular", "lower": 0, "c": 0, "upper": 2}}, "strictly between"),
        ({"alpha": -1}, "must lie between"),
        ({"sigma": [1, 2, 3]}, "a list of 2"),
        ({"rho": "high"}, "where a number belongs"),
        ("no-such-file.toml", "Cannot read priors"),
    ],
)
def test_a_faulty_prior_is_named(hare_lynx, given, message):
    with pytest.raises(pp.InputError, match=message):
        pp.OdeModel(hare_lynx, priors=given)

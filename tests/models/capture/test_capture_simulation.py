import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import predprey as pp


def test_the_bundled_example_comes_from_its_stated_values(table, truth):
    assert pp.simulate_captures(truth, seed=0).to_frame().equals(table.to_frame())


def test_without_noise_it_follows_the_map(truth):
    _, sizes = pp.simulate_captures(truth | {"sigma": 0}, 2, return_populations=True)
    np.testing.assert_allclose(sizes[1], [2400 * (1.2 - 4e-4 * 450), 450 * (0.8 + 1e-4 * 2400)])


def test_recaptures_and_noise_have_their_laws(truth):
    v = truth | dict.fromkeys("abcd", 0) | {"sigma": (2, 0)}
    table, sizes = pp.simulate_captures(
        v, 3000, marked=(500, 200), noise=stats.laplace(), return_populations=True, seed=0
    )
    assert stats.kstest(np.diff(sizes[:, 0]) / 2, "laplace").pvalue > 0.001
    share = 200 * 0.8 / 450
    variance = 120 * share * (1 - share) + 120 * 119 * 200 * 0.8 * 0.2 / 450**2
    assert table.recaptured[:, 1].mean() == pytest.approx(120 * share, rel=0.01)
    assert table.recaptured[:, 1].var() == pytest.approx(variance, rel=0.08)


def test_reports_extinction(truth):
    with pytest.raises(pp.NumericalError, match=r"died out at time \d+"):
        pp.simulate_captures(truth, 1000, seed=0)


def test_reports_marks_that_outnumber_the_animals(truth):
    with pytest.raises(pp.NumericalError, match=r"predator .* below its available marks"):
        pp.simulate_captures(truth, marked=(100, 900), seed=0)


def test_refuses_bad_designs(truth):
    with pytest.raises(pp.InputError, match="Give a value for b"):
        pp.simulate_captures({k: v for k, v in truth.items() if k != "b"})
    with pytest.raises(pp.InputError, match="whole numbers"):
        pp.simulate_captures(truth, caught=2.5)
    with pytest.raises(pp.InputError, match="40 pairs"):
        pp.simulate_captures(truth, marked=[1, 2, 3])


def test_filter_em_and_simulator_import_no_pymc():
    modules = (
        "models.capture.filtering",
        "models.capture.simulation",
        "validation.estimators.capture_em",
    )
    imports = "".join(f"import predprey.{module};" for module in modules)
    subprocess.run(
        [sys.executable, "-c", f"{imports}import sys;assert 'pymc' not in sys.modules"], check=True
    )

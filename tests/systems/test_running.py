"""Each family, the cache and the workers, in brief. `make windows` runs these under Wine."""

import os
import socket
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

import predprey as pp
from benchmarks.common import quiet_fit
from predprey.models import examples

PARENT = """
import socket, sys
from predprey.validation.executors import run_tasks
def task(port):
    with socket.create_connection(("127.0.0.1", port)) as connection:
        connection.recv(1)
list(run_tasks(task, dict.fromkeys("ab", (int(sys.argv[1]),)), workers=2))
"""
SOLVE = """
from predprey.dynamics.lookup import get_system
rates = dict(alpha=1, beta=1, gamma=1, delta=1)
print(get_system("lotka-volterra").solve(rates, [1, 1], [0, 5])[1, 0])
"""
TRIALS = {"attack": 1.0, "handling": 0.05}
WHOLE = {"system": "self-limited", "observation": "poisson", "demographic": True}
FEW = {
    "alpha": 0.6,
    "K": 150,
    "beta": 0.03,
    "gamma": 0.004,
    "delta": 0.3,
    "initial_state": [75, 10],
}
# A model of simulated data, one of its parameters, and that parameter's true value.
FAMILIES = {
    "series": lambda: (
        pp.OdeModel(examples.simulate("lotka-volterra", {"alpha": 0.6}, 0)),
        ("alpha", 0.6),
    ),
    "captures": lambda: (
        pp.CaptureRecaptureModel(pp.load_dataset("simulated_captures")),
        ("b", 0.2),
    ),
    "branching": lambda: (
        pp.BranchingModel(pp.load_dataset("simulated_generations")),
        ("predator_offspring_mean", 1.2),
    ),
    "trials": lambda: (
        pp.FeedingModel(pp.simulate_trials(TRIALS, offered=[2, 8, 32, 128], rows=48, seed=0)),
        ("handling", 0.05),
    ),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_finds_the_truth_and_is_saved_and_reported(family, tmp_path):
    model, (name, truth) = FAMILIES[family]()
    quiet_fit(model, draws=300, extensions=0).save(tmp_path / "żubr.nc")
    fit = pp.load(tmp_path / "żubr.nc")
    assert abs(fit.draws[name].mean() - truth) < 4 * fit.draws[name].std() < truth
    pp.write_report(fit, tmp_path / "report.html")
    assert "<math" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_particle_filter_agrees_with_itself_at_more_particles():
    model = pp.OdeModel(pp.simulate_series(FEW, np.arange(15), seed=1, **WHOLE), **WHOLE)
    few, many = (pp.log_likelihood(model, FEW, particles=n, seed=n) for n in (500, 5000))
    assert abs(few.estimate - many.estimate) < 5 * np.hypot(few.se, many.se) < 3


def test_a_second_process_takes_its_code_from_the_cache(tmp_path):
    def solved():
        environment = os.environ | {"PREDPREY_CACHE": str(tmp_path / "pamięć")}
        done = subprocess.run([sys.executable, "-c", SOLVE], env=environment, capture_output=True)
        assert (float(done.stdout), done.stderr) == (pytest.approx(1), b"")
        return {path: path.stat().st_mtime_ns for path in (tmp_path / "pamięć" / "code").iterdir()}

    first = solved()
    assert first
    assert solved() == first


def test_a_study_gives_the_same_in_workers():
    plan = {"replicates": 4, "methods": ["isocline"], "truth": {"rows": 60}}
    alone, shared = (pp.study(plan, workers=n, progress=False).to_frame() for n in (1, 2))
    np.testing.assert_array_equal(alone["bias"], shared["bias"])


def test_workers_end_with_a_killed_parent():
    """Each worker holds a connection to the test, which closes only when that worker ends."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(90)
        with subprocess.Popen(
            [sys.executable, "-c", PARENT, str(server.getsockname()[1])]
        ) as parent:
            try:
                workers = [server.accept()[0] for _ in range(2)]
            finally:
                parent.kill()
    for worker in workers:
        with worker, suppress(ConnectionResetError):  # which is how Windows tells of the end
            worker.settimeout(30)
            assert worker.recv(1) == b""


def test_a_first_fit_without_a_compiler_shows_no_warning(tmp_path):
    code = "import predprey as p; p.fit(p.OdeModel(p.load_dataset('hare_lynx')), 1)"
    bare = {"PREDPREY_CACHE": str(tmp_path)} | ({} if os.name == "nt" else {"PATH": ""})
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | bare, capture_output=True)
    assert done.returncode == 0, done.stderr
    assert b"warn" not in done.stderr.lower()


def test_nutpie_is_refused_by_name_where_it_is_not_installed(hare_lynx, monkeypatch):
    monkeypatch.setitem(sys.modules, "nutpie", None)
    with pytest.raises(pp.InputError, match="nutpie is not installed"):
        pp.fit(pp.OdeModel(hare_lynx), sampler="nutpie")

import html
import os
import re
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import predprey as pp
from predprey.cli import main
from predprey.data.writing import rounded, to_csv

QUICK = ("--draws", 60, "--extensions", 0, "--no-validate")


def test_results_are_rounded_but_times_and_narrow_intervals_keep_their_digits():
    table = pd.DataFrame(
        {
            "time": [1900.123456789, 2.0],
            "median": [1 / 3, 1e9 + 0.123456],
            "lower": [2e-9 / 3, 1e9 - 1 / 3],
            "upper": [12345678.9, 1e9 + 2 / 3],
        }
    )
    assert to_csv(rounded(table)).splitlines()[1:] == [
        "1900.123456789,0.333333,6.66667e-10,12345679",
        "2,1000000000.123,999999999.6667,1000000000.667",
    ]


def test_the_reports_command_repeats_the_fit_and_is_saved_with_it(run, tmp_path):
    first = run("fit", "hare_lynx", "--errors", "iid", *QUICK, "--out", tmp_path, status=3)
    assert list(first) == [
        "parameter",
        "mean",
        "sd",
        "lower",
        "upper",
        "ess_bulk",
        "r_hat",
        "median",
    ]
    fit = pp.load(tmp_path)
    assert first["median"][0] == float(f"{np.median(fit.draws['alpha']):.6g}")
    pp.write_report(fit, tmp_path / "again.html")
    page = html.unescape((tmp_path / "again.html").read_text(encoding="utf-8"))
    assert f"numpy {np.__version__}" in page
    command = shlex.split(re.search("<pre>predprey (.*)</pre>", page)[1])
    pd.testing.assert_frame_equal(run(*command, status=3), first)


def test_on_a_terminal_the_states_give_way_to_the_parameters(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    model = ["simulated_captures", "--model", "capture-recapture", "--out", tmp_path]
    with pytest.raises(SystemExit):
        main(["fit", *map(str, (*model, *QUICK))])
    shown = capsys.readouterr().out
    assert "equilibrium[prey]" in shown
    assert "population[" not in shown
    assert "80 more rows, of population, are in" in shown
    assert (tmp_path / "summary.csv").read_text().count("population[") == 80
    assert "80 more rows" in repr(pp.load(tmp_path))


@pytest.mark.parametrize(
    "arguments",
    [
        ["-m", "predprey", "fit", "hare_lynx", "--out", "results", "--seed", "1"],
        [
            "-c",
            "import predprey as p; p.fit(p.OdeModel(p.load_dataset('hare_lynx')), 1).to_arviz()",
        ],
    ],
    ids=["command", "python"],
)
def test_a_first_run_shows_no_librarys_warning(arguments, tmp_path):
    fresh = ("HOME", "XDG_CACHE_HOME", "MPLCONFIGDIR", "PREDPREY_CACHE")
    places = os.environ | dict.fromkeys(fresh, str(tmp_path))
    done = subprocess.run(
        [sys.executable, *arguments], env=places, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "Converged" in done.stderr
    assert not re.search("(?i)warn|matplotlib|pytensor|arviz|site-packages", done.stderr)


def test_the_help_of_fit_has_an_example_and_each_flag_under_its_heading(capsys):
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    opening, *parts = re.split(r"^(\w[\w ]+):$", capsys.readouterr().out, flags=re.M)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    assert "predprey fit hare_lynx --out results\n" in opening
    for heading, flag in {
        "The model": "--system",
        "What acts on the populations": "--season",
        "How the counts were taken": "--effort",
        "Reading the table": "--sheet",
        "Feeding trials": "--arena",
        "Sampling": "--draws",
    }.items():
        assert f"\n  {flag} " in sections[heading]
    assert sections["Options"].count("\n  --") < 6

"""Files on any system: code pages, Excel, and folders that refuse."""

import codecs
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest

import predprey as pp
from predprey import files
from predprey.cli import main

SITE = "Białowieża"
QUICK = ("--draws", "60", "--extensions", "0", "--no-validate")


def status_of(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main(list(map(str, arguments)))
    return stopped.value.code


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@contextmanager
def held_open(path):
    """As Excel holds a file. On Windows the hold is real, and elsewhere its rule is imitated."""

    def replace(source, target, real=os.replace):
        if path in (Path(source), Path(target)):
            raise PermissionError(13, "The process cannot access the file")
        real(source, target)

    with path.open("rb"), pytest.MonkeyPatch.context() as patch:
        if sys.platform != "win32":
            patch.setattr(os, "replace", replace)
        yield


@pytest.fixture
def sites(hare_lynx, tmp_path):
    table = hare_lynx.to_frame()
    both = pd.concat([table.assign(site=SITE), table.assign(site="Kluane")])
    both.to_csv(tmp_path / "sites.csv", index=False)
    return tmp_path / "sites.csv"


@pytest.fixture
def results(tmp_path):
    assert status_of("fit", "hare_lynx", *QUICK, "--seed", 1, "--out", tmp_path / "out") == 3
    return tmp_path / "out"


def test_redirected_output_keeps_letters_that_the_code_page_lacks(sites, tmp_path):
    command = [sys.executable, "-m", "predprey", "read", sites]
    options = {"env": os.environ | {"PYTHONIOENCODING": "cp1252"}, "stderr": subprocess.PIPE}
    with (tmp_path / "out.csv").open("wb") as file:
        subprocess.run([*command, "--group", "site"], stdout=file, check=True, **options)
    assert SITE in pp.read_series(tmp_path / "out.csv", group="unit").units
    is_marked = (tmp_path / "out.csv").read_bytes().startswith(codecs.BOM_UTF8)
    assert is_marked == (sys.platform == "win32")
    assert f"--only (only= in Python), such as site={SITE}".encode() in (
        subprocess.run(command, **options).stderr
    )


def test_saved_tables_tell_excel_that_they_are_utf8_where_that_matters(sites, results):
    assert (results / "summary.csv").read_bytes().startswith(b"parameter,")
    for _ in range(2):  # the second fit must know the first one's summary for its own
        status_of("fit", sites, "--group", "site", *QUICK, "--out", results)
    saved = contents(results)
    assert sorted(saved) == ["diagnostics.json", "fit.nc", "report.html", "summary.csv"]
    assert saved["summary.csv"].startswith(codecs.BOM_UTF8 + b"parameter,")
    assert f"initial_state[{SITE},prey]" in set(pd.read_csv(results / "summary.csv")["parameter"])


@pytest.mark.parametrize("name", ["summary.csv", "fit.nc", "report.html"])
def test_an_open_file_is_found_before_sampling(results, name, monkeypatch, capsys):
    before = contents(results)
    monkeypatch.setattr(pp, "fit", lambda *_, **__: pytest.fail("The fit began."))
    with held_open(results / name):
        assert status_of("fit", "hare_lynx", "--out", results) == 2
    assert f"Cannot replace {results / name}: " in capsys.readouterr().err
    assert contents(results) == before


@pytest.mark.parametrize("name", ["summary.csv", "fit.nc"])
def test_a_file_opened_during_the_fit_leaves_no_mixture(results, name, monkeypatch, capsys):
    before = contents(results)
    monkeypatch.setattr("predprey.cli.fitting.check_results_folder", lambda *_: None)
    monkeypatch.setattr("tempfile.tempdir", str(results.parent))
    with held_open(results / name):
        assert status_of("fit", "hare_lynx", *QUICK, "--seed", 2, "--out", results) == 2
    assert f"Cannot replace {results / name}: " in capsys.readouterr().err
    assert contents(results) == before
    (rescued,) = results.parent.glob("predprey-fit-*.nc")
    assert pp.load(rescued).seed == 2


@pytest.mark.parametrize("held", "abc")
def test_files_that_belong_together_are_all_replaced_or_none_is(tmp_path, held):
    paths = [tmp_path / name for name in "abc"]

    def write(text):
        with files.replacing(*paths) as drafts:
            for draft in drafts:
                draft.write_text(text)

    write("old")
    with held_open(tmp_path / held), pytest.raises(pp.InputError, match=f"{held}: .*Excel"):
        write("new")
    assert contents(tmp_path) == dict.fromkeys("abc", b"old")
    write("new")
    assert contents(tmp_path) == dict.fromkeys("abc", b"new")


def test_a_folder_that_refuses_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def refuse(path, *_):
        tries.append(path)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "open", refuse)
    with pytest.raises(pp.InputError, match="you can write to"):
        files.check_folder(tmp_path)
    monkeypatch.undo()
    assert len(tries) == 1

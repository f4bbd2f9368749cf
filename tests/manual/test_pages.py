import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import predprey as pp
from predprey.cli import app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.stem)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for code in examples(page):
        exec(compile(code, page.name, "exec"), names)
    plt.close("all")
    assert len(names) > 2


def test_links_lead_somewhere():
    for page in PAGES:
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / link).exists(), f"{page.name}: {link}"


def test_the_reference_names_every_function_and_flag():
    from typer.main import get_command

    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    flags = {
        flag
        for command in get_command(app).commands.values()
        for parameter in command.params
        for flag in parameter.opts
        if flag.startswith("--")
    }
    assert [name for name in (*pp.__all__, *flags) if name not in text] == []


def test_the_citation_is_of_this_version():
    assert f"\nversion: {pp.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")

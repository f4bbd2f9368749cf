"""Every console example in the docs runs as printed. `make wheel` runs the README's."""

import re
import shlex
from pathlib import Path

import pytest

from predprey.cli import main
from tests.manual import example_files

PAGES = sorted((Path(__file__).parents[2] / "docs").rglob("*.md"))
NOT_CONVERGED = 3  # which the stand-in data may cause, and is no fault of the example


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "console")], ids=lambda page: page.stem
)
def test_the_commands_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for text in (text for other in PAGES for text in blocks(other, "toml")):
        if named := re.match(r"# (\S+\.toml)\n", text):
            Path(named[1]).write_text(text, encoding="utf-8")
    for line in "".join(blocks(page, "console")).splitlines():
        command, _, redirected = line.partition(" > ")
        program, *arguments = shlex.split(command)
        assert program == "predprey"
        for name in set(arguments) & set(example_files.FILES):
            example_files.write(Path(name))
        with pytest.raises(SystemExit) as stopped:
            main(arguments)
        printed = capsys.readouterr()
        assert stopped.value.code in (0, NOT_CONVERGED), f"{line}\n{printed.err}"
        assert printed.out, line
        if redirected:
            Path(redirected).write_text(printed.out, encoding="utf-8")

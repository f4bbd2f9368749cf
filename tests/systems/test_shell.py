"""Printed commands mean the same after the shell has read them."""

import json
import shlex
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from predprey import shell

WORDS = [
    "alpha~heat",
    "elk>4000",
    "prey~lag(snow,2)",
    "hare & lynx.csv",
    "C:\\Field data\\",
    "Białowieża",
    "O'Neill",
    "%Y.%m",
    "a^b|c",
    "$HOME",
    "*",
    'the "old" jar',
]


def test_this_systems_shell_passes_each_word_on_unchanged(tmp_path):
    (tmp_path / "echo.py").write_text("import json, sys; print(json.dumps(sys.argv[1:]))")
    words = [word for word in WORDS if not (sys.platform == "win32" and "%" in word)]
    line = shell.command_line([sys.executable, "echo.py", *words])
    printed = subprocess.run(line, shell=True, cwd=tmp_path, capture_output=True, check=True)
    assert json.loads(printed.stdout) == words


@pytest.mark.skipif(sys.platform == "win32", reason="shlex reads as a POSIX shell does")
@given(st.lists(st.text(max_size=8), max_size=4))
def test_any_words_survive_a_posix_shell(words):
    assert shlex.split(shell.command_line(words)) == words


def test_windows_gets_double_quotes_and_keeps_its_backslashes(monkeypatch):
    monkeypatch.setattr(shell.sys, "platform", "win32")
    line = shell.command_line(["results\\next", "elk>4000", "my data\\", "a,b", ""])
    assert line == 'results\\next "elk>4000" "my data\\\\" "a,b" ""'

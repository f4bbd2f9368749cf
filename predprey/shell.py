"""Commands as text that a user can paste into a terminal."""

import re
import shlex
import sys
from collections.abc import Iterable

_BARE_ON_WINDOWS = re.compile(r"[\w./:=+\\-]+")
_BARE_ELSEWHERE = re.compile(r"[\w./:=+,%@-]+")
_SPECIAL_IN_DOUBLE_QUOTES = re.compile(r'["$`\\!]')  # of a POSIX shell
_BEFORE_A_QUOTE = re.compile(r'(\\+)(?="|\Z)')


def command_line(words: Iterable[str]) -> str:
    """The words as one line, each quoted if it must be."""
    return " ".join(map(as_argument, words))


def as_argument(word: str) -> str:
    """The word, quoted so that this system's shell passes it on unchanged.

    Double quotes serve wherever they can, since cmd.exe, PowerShell and POSIX shells all take them.
    """
    if sys.platform == "win32":
        if _BARE_ON_WINDOWS.fullmatch(word):
            return word
        # A Windows program halves the backslashes before a quote, and reads "" as one quote.
        return '"' + _BEFORE_A_QUOTE.sub(r"\1\1", word).replace('"', '""') + '"'
    if _BARE_ELSEWHERE.fullmatch(word):
        return word
    return shlex.quote(word) if _SPECIAL_IN_DOUBLE_QUOTES.search(word) else f'"{word}"'

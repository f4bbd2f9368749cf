"""Program MARK's .inp files: a history, its frequency in each group, covariates, a semicolon."""

import re
from collections.abc import Iterator

from predprey.data.reading.columns import Column, Sheet
from predprey.data.reading.messages import quoted
from predprey.data.tables.checks import check_size
from predprey.errors import InputError

GROUP = "group "
_RECORD = re.compile(r"^[ \t]*[01]{2,}([ \t]+-?[\d.]+)+[ \t]*;[ \t\r]*$", re.M)
_WHOLE, _NUMBER = re.compile(r"[-+]?\d{1,15}"), re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GROUPS = re.compile(r"\b(\d{1,3}) +groups?\b|\bgroups *= *(\d{1,3})", re.I)
_START = 20_000  # characters in which the first record is sought


def _uncommented(text: str) -> tuple[str, str]:
    """The text with its lines in their places, and the comments."""
    first, *others = text.split("/*")
    parts = [part.partition("*/") for part in others]
    kept = (" " + "\n" * comment.count("\n") + rest for comment, _, rest in parts)
    return first + "".join(kept), " ".join(comment for comment, _, _ in parts)


def is_inp(text: str, name: str) -> bool:
    return name.lower().endswith(".inp") or bool(_RECORD.search(_uncommented(text[:_START])[0]))


def _records(text: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(text.split("\n"), 1):
        *whole, rest = line.split(";")
        if rest.strip():
            raise InputError(f"Line {number}: {quoted(rest.strip())} lacks its semicolon. Add it.")
        yield from ((number, own.split()) for own in whole if own.strip())


def read_inp(text: str) -> Sheet:
    """The column `ch`, and one of frequencies for each group."""
    if (opened := text.rfind("/*")) > text.rfind("*/"):
        line = text.count("\n", 0, opened) + 1
        raise InputError(f"Line {line}: the comment is never closed. End it with */.")
    text, comments = _uncommented(text.replace("\r\n", "\n").replace("\r", "\n"))
    if not (records := list(_records(text))):
        raise InputError("The file holds no capture histories. Give lines such as 0110 1;")
    width = len(records[0][1])
    check_size(len(records), width, len(records) * width)
    for line, fields in records:
        if len(fields) != width or width < 2:
            raise InputError(
                f"Line {line} has {len(fields) - 1} numbers after its history, and the first has "
                f"{width - 1}. Give every history a frequency for each group, and a semicolon."
            )
        for field in (own for own in fields[1:] if not _NUMBER.fullmatch(own)):
            raise InputError(f"Line {line}: {quoted(field)} is not a number. Correct it.")
    lines, (histories, *numbers) = (
        [own[0] for own in records],
        zip(*(x for _, x in records), strict=True),
    )
    groups = _groups(numbers, comments)
    columns = [Column(1, "ch", histories, lines)]
    columns += [Column(k + 2, f"{GROUP}{k + 1}", numbers[k], lines) for k in range(groups)]
    notice = (
        f"Took {groups} of the numbers after each history as frequencies, and left out the rest."
    )
    return Sheet(columns, " ", (notice,) * (groups < len(numbers)), row_word="Line")


def _groups(numbers: list[tuple[str, ...]], comments: str) -> int:
    """How many columns are frequencies: as a comment says, or as many as make one animal a line."""
    whole = next(
        (k for k, own in enumerate(numbers) if not all(map(_WHOLE.fullmatch, own))), len(numbers)
    )
    if (said := _GROUPS.search(comments)) and 0 < int(said[1] or said[2]) <= len(numbers):
        return int(said[1] or said[2])
    animals = [0] * len(numbers[0])
    for count, column in enumerate(numbers[:whole], 1):
        animals = [total + abs(int(own)) for total, own in zip(animals, column, strict=True)]
        if set(animals) == {1}:
            return count
    return max(whole, 1)

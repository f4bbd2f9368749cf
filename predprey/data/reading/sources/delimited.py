"""Text to rows of cells: find the separator and split at it."""

import csv
import re
from collections.abc import Iterator

from predprey.data.reading.cells import COMMENT, Row, is_value, tidy
from predprey.data.reading.sources.aligned import split_aligned, words
from predprey.data.tables.checks import check_size
from predprey.errors import InputError

_SEPARATORS = "\t;|,"
_LONGEST_LINE = 100_000
_RULE = re.compile(r"```\w*|[+|: ]*+[-=_]{4}[-=_+|: ]*+|\|[ :]*+-{3}[-|: ]*+")
_REMARK = re.compile(r"(?<=\d)\s+#\s.*")


def split_text(text: str) -> tuple[list[Row], str]:
    """The rows, and the separator, which is a space for aligned columns."""
    lines = _lines(text)
    if declared := re.fullmatch(r'"?sep=([^"\w])"?[,;\s]*', lines[0], re.I):
        separator, lines[0] = declared[1], ""
    else:
        separator = _separator(lines)
    if separator == " ":
        return split_aligned(lines), separator
    check_size(cells=sum(line.count(separator) + 1 for line in lines))
    rows = list(_records(lines, separator))
    return _without_padding(rows) if separator == "\t" else rows, separator


def _lines(text: str) -> list[str]:
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").replace("\0", "")
    # A spreadsheet may write a million empty rows below the table.
    end = text.find("\n", len(text.rstrip(_SEPARATORS + " \n")))
    text = text if end < 0 else text[:end]
    if re.match(r'\s*(?:[\[{]\s*["{]|<[?!a-zA-Z][^,;\t\n]*>\s*(?:<|\n))', text[:200]):
        raise InputError("The file is JSON, HTML or XML. Save the table as CSV or .xlsx.")
    check_size(rows=text.count("\n"))
    lines = text.split("\n")
    for index, line in enumerate(lines):
        if len(line) > _LONGEST_LINE:
            raise InputError(
                f"Row {index + 1} is longer than {_LONGEST_LINE:,} characters, which is the "
                "limit. Give a table with one row on each line."
            )
        if _RULE.fullmatch(line.strip()):
            lines[index] = ""
        elif COMMENT.match(line.lstrip()):
            lines[index] = line.replace('"', "")
        elif line.lstrip()[:1].isdigit() and "#" in line and '"' not in line:
            lines[index] = _REMARK.sub("", line)
    return lines


def _separator(lines: list[str]) -> str:
    """The separator that leaves the most characters in cells that are numbers or dates."""
    used = [line for line in lines if line.strip() and not COMMENT.match(line.lstrip())]
    sample = [line[:2000] for line in used[:: max(1, len(used) // 100)]]

    def score(separator: str) -> float:
        total = 0.0
        for line in sample:
            cells = words(line) if separator == " " else next(_reader([line], separator))
            if len(cells) > 1:
                total += 0.01 + sum(len(cell) for cell in map(tidy, cells) if is_value(cell))
        # Spaces also part the numbers within a remark, so they must win clearly.
        return total / 1.5 if separator == " " else total

    return max(_SEPARATORS + " ", key=score)


def _reader(lines: list[str], separator: str) -> Iterator[list[str]]:
    return csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)


def _records(lines: list[str], separator: str) -> Iterator[Row]:
    number = 1
    try:
        for cells in _reader(lines, separator):
            check_size(columns=len(cells))
            inside = [line for cell in cells if "\n" in cell for line in cell.split("\n")[1:]]
            if any(sum(is_value(tidy(c)) for c in line.split(separator)) > 1 for line in inside):
                raise csv.Error
            yield Row(number, [tidy(cell) for cell in cells])
            number += 1 + len(inside)
    except csv.Error:
        raise InputError(
            f"Row {number} opens a quotation mark that swallows the rows below. Close or remove it."
        ) from None


def _without_padding(rows: list[Row]) -> list[Row]:
    """Drop empty cells where runs of tabs only line the columns up."""
    table = [row.cells for row in rows if len(row.cells) - row.cells.count("") > 1]
    filled = {len(cells) - cells.count("") for cells in table}
    if len(filled) > 1 or len({len(cells) for cells in table}) == 1 or min(filled, default=0) < 3:
        return rows
    return [Row(row.number, [cell for cell in row.cells if cell]) for row in rows]

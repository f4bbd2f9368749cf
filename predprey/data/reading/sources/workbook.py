"""The sheets of an xlsx workbook as rows of cells."""

import io
import re
import warnings
import zipfile
from typing import Any

from predprey.data.reading.cells import Row, as_cell
from predprey.data.reading.messages import flag, listed, quoted
from predprey.data.tables import checks
from predprey.errors import InputError

_ROW, _CELL = (re.compile(rb"<(?:\w+:)?%s[\s/>]" % tag) for tag in (b"row", b"c"))
_NOT_CALCULATED = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")


def read_workbook(data: bytes, sheet: str | int | None) -> dict[str, list[Row]]:
    """The rows of the sheet that was asked for, or else of every visible sheet, by name."""
    import openpyxl

    def opened(data_only: bool) -> Any:
        return openpyxl.load_workbook(
            io.BytesIO(data), read_only=True, data_only=data_only, keep_links=False
        )

    try:
        with warnings.catch_warnings():
            # They are about styles and extensions, which hold no counts.
            warnings.simplefilter("ignore")
            formulas = opened(data_only=False) if _inspect(data) else None
            return {
                page.title: _rows(page, formulas and formulas[page.title])
                for page in _pages(opened(data_only=True).worksheets, sheet)
            }
    except InputError:
        raise
    # Damage surfaces as whatever the zip, XML or style parser happens to raise.
    except Exception as error:
        raise InputError(
            "The file is a damaged workbook, or an archive of another kind. "
            "Save the table again as .xlsx or CSV."
        ) from error


def _inspect(data: bytes) -> bool:
    """Hold the workbook to the limits before parsing it. True if a formula lacks its result."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(part.file_size for part in archive.infolist()) > checks.MAX_UNPACKED_BYTES:
            raise InputError(
                f"The workbook unpacks to more than {checks.MAX_UNPACKED_BYTES // 10**6} MB, "
                "which is the limit. Save the sheet with the counts by itself."
            )
        cells, not_calculated = 0, False
        for part in archive.infolist():
            with archive.open(part) as stream:
                # With a size, no more is unpacked than the archive declared.
                xml = stream.read(part.file_size)
            cells += sum(1 for _ in _CELL.finditer(xml))
            checks.check_size(rows=sum(1 for _ in _ROW.finditer(xml)) - 1, cells=cells)
            not_calculated |= bool(_NOT_CALCULATED.search(xml))
    return not_calculated


def _pages(pages: list[Any], sheet: str | int | None) -> list[Any]:
    if sheet is None:
        return [page for page in pages if page.sheet_state == "visible"]
    wanted = str(sheet).strip().casefold()
    named = [page for page in pages if page.title.strip().casefold() == wanted]
    placed = [page for position, page in enumerate(pages, 1) if str(position) == wanted]
    if not (named or placed):
        raise InputError(
            f"The workbook has no sheet {quoted(sheet)}. Give {flag('sheet')} one of "
            f"{listed(quoted(page.title) for page in pages)}."
        )
    return (named or placed)[:1]


def _rows(page: Any, formulas: Any) -> list[Row]:
    """A formula that was never calculated stays as text, lest it pass for a missing count."""
    for own in filter(None, (page, formulas)):
        # Some programs declare a wrong size, which would cut the table short.
        own.reset_dimensions()
    written = formulas.iter_rows(values_only=True) if formulas else None
    rows, count = [], 0
    for number, values in enumerate(page.iter_rows(), 1):
        cells = [as_cell(cell.value) for cell in values]
        if written:
            cells = [
                as_cell(formula) if cell.value is None and cell.data_type == "n" else text
                for text, cell, formula in zip(cells, values, next(written), strict=True)
            ]
        count += len(cells) or 1
        while cells and not cells[-1]:
            cells.pop()
        checks.check_size(columns=len(cells), cells=count)
        if cells:
            rows.append(Row(number, cells))
    width = max((len(row.cells) for row in rows), default=0)
    checks.check_size(cells=width * len(rows))
    return [Row(number, cells + [""] * (width - len(cells))) for number, cells in rows]

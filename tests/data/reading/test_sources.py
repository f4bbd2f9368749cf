import io
import re
import subprocess
import sys
import tracemalloc
import zipfile
from datetime import datetime

import openpyxl
import pandas as pd
import pytest

from predprey.data import read_series, read_table
from predprey.data.tables import checks
from predprey.errors import InputError

TEXT = "year,{} (prey),predator\n1900,30,4\n1901,47.2,6.1\n"
RIGHT = ["1900,30,4", "1901,47.2,6.1"]
CELLS = [["year", "prey", "predator"], [1900, 30, 4], [1901, 47.2, 6.1]]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, cells in sheets.items():
        page = book.create_sheet(name)
        for row in cells:
            page.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def edited(data, change):
    """The workbook with its first sheet's XML changed."""
    saved = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(saved, "w", 8) as new:
        for name in old.namelist():
            new.writestr(name, (change if name.endswith("sheet1.xml") else bytes)(old.read(name)))
    return saved.getvalue()


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("utf-8-sig", "Lièvre"),
        ("utf-16", "Lièvre"),
        ("utf-16-le", "Lièvre"),
        ("utf-16-be", "заяц"),
        ("utf-32", "兔"),
        ("cp1252", "Lièvre d’Amérique"),
        ("cp1251", "численность зайцев на участке"),
    ],
)
def test_encodings(read, encoding, name):
    series = read(TEXT.format(name).encode(encoding))
    assert series.prey.tolist() == [30, 47.2]
    assert series.labels.prey == name.replace("’", "'") + " (prey)"


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(workbook(a=CELLS))))
    assert read_series("-").predator.tolist() == [4, 6.1]


def test_a_frame_is_not_changed_and_may_have_its_time_in_the_index():
    dates = pd.date_range("2020-01-01", periods=3, tz="Europe/Oslo")
    frame = pd.DataFrame({"lynx": pd.array([1, None, 3]), "hare": [1.234, 987, 5]}, dates)
    before = frame.copy()
    series = read_series(frame)
    pd.testing.assert_frame_equal(frame, before)
    assert series.labels.origin == "2020-01-01T00:00:00"
    assert (series.time.tolist(), series.prey.tolist()) == ([0, 1, 2], [1.234, 987, 5])
    with pytest.raises(InputError, match=r"Row 2 \(index 2020-01-02"):
        read_series(frame.assign(hare=[1, -1, 1]))


def test_the_sheet_is_found_or_chosen(rows, read):
    notes = [["Counted by", "Ana"], ["Year", 2020]]
    assert rows(workbook(notes=notes, empty=[], counts=[["Title"], [], *CELLS])) == RIGHT
    two = workbook(north=[CELLS[0], [1, 2, 3], [2, 3, 4]], South=CELLS)
    assert rows(two, sheet="south") == rows(two, sheet=2) == RIGHT
    with pytest.raises(InputError, match=r"'north', 'South'.*--sheet"):
        read(two)
    with pytest.raises(InputError, match="no sheet 'east'"):
        read(two, sheet="east")


def test_a_workbook_keeps_its_dates_and_decimal_points(rows):
    cells = [CELLS[0], [datetime(2020, 2, 1), 1.234, "2,5"], [datetime(2020, 3, 1), 987, "#N/A"]]
    assert rows(workbook(a=cells)) == ["2020-02-01,1.234,2.5", "2020-03-01,987,"]


def test_a_csv_left_whole_in_the_first_column(rows):
    assert rows(workbook(a=[[";".join(map(str, row))] for row in CELLS])) == RIGHT


def test_a_wrong_declared_size_cuts_nothing_off(rows):
    assert rows(edited(workbook(a=CELLS), lambda xml: xml.replace(b"A1:C3", b"A1:B2"))) == RIGHT


def test_a_formula_without_a_result_is_not_a_missing_count(read):
    with pytest.raises(InputError, match=r"Row 4.*formula '=B3\*2'"):
        read(workbook(a=[*CELLS, [1902, "=B3*2", 9]]))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (workbook(a=CELLS)[:900], "damaged workbook"),
        (edited(workbook(a=CELLS), lambda xml: xml[:-40]), "damaged workbook"),
        (b"\xd0\xcf\x11\xe0 and so on", "old .xls"),
        (bytes(range(256)), "not text"),
        (TEXT.encode("utf-16")[:-1], "cut short"),
    ],
    ids=range(5),
)
def test_other_files_are_refused(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_paths_that_cannot_be_read(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'hare_lynx'"):
        read_table("hare-lynx")
    with pytest.raises(InputError, match=re.escape(f"{tmp_path}: Cannot read")):
        read_table(tmp_path)
    with pytest.raises(InputError, match="Cannot read a list"):
        read_table([1, 2])


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: b"1,2,3\n" * (checks.MAX_ROWS + 2), "500,000 rows"),
        (lambda: b"1," * 10**6, "longer than"),
        (lambda: b"1," * 2000 + b"1", "1,000 columns"),
        (lambda: (b"1" + b"," * 900 + b"1\n") * 4000, "3,000,000 cells"),
        (lambda: edited(workbook(a=CELLS), lambda xml: xml + b" " * 51 * 10**6), "unpacks to"),
    ],
    ids=["rows", "line", "columns", "cells", "unpacked"],
)
def test_limits_refuse_in_bounded_memory(read, make, cause):
    content = make()
    tracemalloc.start()
    with pytest.raises(InputError, match=cause):
        read(content)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * checks.MAX_BYTES


def test_a_huge_file_is_not_read_to_its_end(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(4 * checks.MAX_BYTES)
    with pytest.raises(InputError, match="larger than 50 MB"):
        read_table(tmp_path / "huge.csv")


def test_reading_a_csv_imports_nothing_heavy():
    code = (
        "import sys, predprey.data; predprey.data.load_dataset('hare_lynx');"
        "print({'openpyxl', 'pooch', 'charset_normalizer', 'scipy', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"

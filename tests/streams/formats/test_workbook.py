import datetime
import io
import sys
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support.command import LEVEL
from support.reading import read

import streamssm as ssm

openpyxl = pytest.importorskip("openpyxl")

START = datetime.datetime(2024, 3, 1, 22)
ROWS = [
    [START + datetime.timedelta(hours=hour), value] for hour, value in enumerate([1.234, None, "#N/A", 4])
]
VALUES = [1.234, np.nan, np.nan, 4]


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(
    "rows",
    [
        [["time", "x"], *ROWS],
        [["Gauge 5"], [], ["time", "x"], [None, "m"], *ROWS[:2], [], *ROWS[2:]],
        [[], [None, "time", "x"], *([None, *row] for row in ROWS)],
        [["Date", "Time", "x"], *([time.date(), time.time(), x] for time, x in ROWS)],
        [["time", "x"], *ROWS[::-1]],
        [["time", "x"], [*ROWS[0], None, "checked by hand"], *ROWS[1:]],
    ],
)
def test_a_sheet_is_read_as_its_csv_would_be(rows, write):
    found = read(write(workbook(Data=rows)))
    assert (found.columns, found.intervals(), found.rejects) == (["x"], [3600] * 3, [])
    assert_array_equal(found.values(), VALUES)


def test_a_number_is_never_reread_beside_text_with_a_decimal_comma(write):
    assert read(write(workbook(Data=[["x"], [1.234], ["2,5"], ["1,125"]]))).values() == [1.234, 2.5, 1.125]


def test_the_first_sheet_with_a_table_is_read_unless_another_is_named(command, write):
    path = write(workbook(About=[["Made by the logger"]], Data=[["time", "x"], *ROWS], Old=[["x"], [7], [8]]))
    assert "the sheet 'Data' is read, of 'About', 'Data', 'Old'; --sheet" in read(path).notes
    for sheet in ("old", 3):
        with ssm.streams.FileSource(path, sheet=sheet) as source:
            assert list(source) == [{"x": 7}, {"x": 8}]
    assert "there is no sheet 'New'; it has 'About'" in command("run", path, *LEVEL, "--sheet", "New").err


def test_a_bad_row_is_named_by_its_row_in_the_sheet(write):
    found = read(write(workbook(Data=[["Title"], [], ["t", "x"], [1, 1], [2, "oops"], [3, 3]])))
    assert [it.line for it in found.rejects] == [5]


def rewritten(change):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook(Data=[["x"], [1]]))) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            if (content := change(name, old.read(name))) is not None:
                new.writestr(name, content)
    return file.getvalue()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda name, xml: xml if "sheet1" in name else None, "it is a zip archive"),
        (
            lambda name, xml: xml[:-20] if "sheet1" in name else xml,
            "cannot be read as a spreadsheet workbook",
        ),
        (lambda name, xml: b'<!DOCTYPE a [<!ENTITY e "1">]>' * ("sheet1" in name) + xml, "Entities"),
        (lambda name, xml: xml + b" " * 10**5 * ("styles" in name), "more than the limit"),
    ],
)
def test_what_is_damaged_or_past_a_limit_is_refused(change, cause, write, monkeypatch):
    monkeypatch.setattr("streamssm.streams.formats.workbook.MAX_HELD", 10**5)
    with pytest.raises(ssm.InvalidValueError, match=cause):
        read(write(rewritten(change)))


def test_without_its_library_the_extra_is_named(write, monkeypatch):
    path = write(workbook(Data=ROWS))
    monkeypatch.setitem(sys.modules, "defusedxml", None)
    with pytest.raises(ImportError, match="of the extra excel"):
        read(path)

import io

import openpyxl
import pytest
import xlwt

from occjax import InputError


def xls(error, column=1):
    book = xlwt.Workbook()
    for name in ("Clean", "Faulty"):
        sheet = book.add_sheet(name)
        for i, row in enumerate([["y1", "y2", "elev"], [0, 1, 5], [1, None, None], [0, 0, 7]]):
            for j, cell in enumerate(row):
                if cell is not None:
                    sheet.write(i, j, cell)
    sheet.row(2).set_cell_error(column, error)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize(("error", "column", "name"), [("#DIV/0!", 1, "y2"), ("#REF!", 2, "elev")])
def test_errors_in_an_xls_are_refused(read, error, column, name):
    with pytest.raises(InputError, match=f"Row 3, column '{name}' has '{error}'"):
        read(xls(error, column), "a.xls", sheet="Faulty")
    assert read(xls(error, column), "a.xls", sheet="Clean").visits_made == 5


def test_the_error_of_a_formula_is_refused(read, workbook):
    content = workbook("xls", Birds=[["y1", "y2"], [0, xlwt.Formula("1/0")], [1, 1]])
    uncalculated, failed = b"\x03\0\0\0\0\0\xff\xff", b"\x02\0\x07\0\0\0\xff\xff"
    with pytest.raises(InputError, match="Row 2, column 'y2' has '#DIV/0!'"):
        read(content.replace(uncalculated, failed), "a.xls")


def test_not_available_is_missing(read):
    assert read(xls("#N/A!"), "a.xls", sheet="Faulty").visits_made == 5


@pytest.mark.parametrize("style", ["h:mm", "[h]:mm", "hh:mm:ss"])
def test_times_past_midnight_are_hours(read, style):
    book = openpyxl.Workbook()
    for row in [["y1", "y2", "time1", "time2"], [0, 1, 22.5 / 24, 25.5 / 24], [1, 1, 0.25, 1]]:
        book.active.append(row)
    for row in book.active["C2:D3"]:
        for cell in row:
            cell.number_format = style
    content = io.BytesIO()
    book.save(content)
    assert read(content.getvalue(), "a.xlsx").visit_covariates["time"].tolist() == [[22.5, 25.5], [6, 24]]

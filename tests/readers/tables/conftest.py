import io
import re

import openpyxl
import pytest
import xlwt

from occjax.readers.tables import read_survey


@pytest.fixture(scope="session")
def save(tmp_path_factory):
    """Write text or bytes to a file of the given name, and give its path."""
    folder = tmp_path_factory.mktemp("surveys")

    def write(content, name="survey.csv"):
        path = folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(scope="session")
def read(save):
    """Read a survey from the content of a file."""
    return lambda content, name="survey.csv", **options: read_survey(save(content, name), **options)


@pytest.fixture(scope="session")
def workbook():
    """The bytes of an .xlsx or .xls workbook, from the rows of each named sheet."""

    def build(suffix="xlsx", **sheets):
        book = xlwt.Workbook() if suffix == "xls" else openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name) if suffix == "xls" else book.create_sheet(name)
            for i, row in enumerate(rows):
                for j, cell in enumerate(row):
                    sheet.write(i, j, cell) if suffix == "xls" else sheet.cell(i + 1, j + 1, cell)
        content = io.BytesIO()
        book.save(content)
        return content.getvalue()

    return build


@pytest.fixture(scope="session")
def follow():
    """The option that an error or a warning advises, as arguments for `read_survey`."""

    def advised(message, option):
        value = re.search(rf'\b{option}=(".*?"|\S+?)[.;]?(?: |$)', str(message))[1].strip('"')
        return {option: int(value) if value.isdecimal() else {"True": True}.get(value, value)}

    return advised

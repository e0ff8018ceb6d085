"""How the cells of a covariate are understood."""

import datetime

import pytest

from occjax import InputError


@pytest.fixture
def covariate(read):
    def values(cells, name="x", **options):
        text = f"y1;y2;{name}\n" + "".join(f"0;1;{cell}\n" for cell in cells)
        return read(text, **options).site_covariates[name].tolist()

    return values


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1,234", "0,5"], {}, [1.234, 0.5]),
        (["1.234", "0.5"], {}, [1.234, 0.5]),
        (["1 234,5", "2 000"], {}, [1234.5, 2000]),
        (["1,234", "980"], {"decimal": "."}, [1234, 980]),
        (["1.234", "980"], {"decimal": ","}, [1234, 980]),
        (["1e-3", "１２"], {}, [0.001, 12]),
        (["TRUE", "no"], {}, [1, 0]),
        (["1_2", "1_3"], {}, ["1_2", "1_3"]),
        (["None", "Some"], {}, ["None", "Some"]),
        (["Ann", "ann.", "Ann"], {}, ["Ann"] * 3),
        (["a", "A"], {"categorical": "x"}, ["a", "A"]),
        (["1", "2", "3a"], {"categorical": "x"}, ["1", "2", "3a"]),
        (["06:30", "6:45 PM"], {}, [6.5, 18.75]),
        (["2020-12-31", "2021-01-01"], {}, [366, 367]),
        (["01/02/2021", "13/02/2021"], {}, [32, 44]),
        (["01/02/2021", "03/02/2021"], {"dates": "dmy"}, [32, 34]),
        (["01/02/2021", "03/02/2021"], {"dates": "mdy"}, [2, 61]),
        (["20210201", "20210131"], {"name": "date"}, [32, 31]),
        (["44228", "44229"], {"name": "date"}, [32, 33]),
    ],
)
def test_values(covariate, cells, options, expected):
    assert covariate(cells, **options) == expected


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1,234", "980"], "Row 2, column 'x' has '1,234'.*decimal="),
        (["1.234", "980"], "decimals or thousands"),
        (["1.5", "2.5", "2,345"], "Row 4.*decimal mark"),
        (["12%", "40%"], "plain number"),
        (["3", "<1"], "Row 3, column 'x' has '<1'"),
        (["yes"] * 5 + ["no"] * 5 + ["yse"], "'yse', where a plain yes or no"),
        (["01/02/2021", "03/02/2021"], "Row 2.*dates=dmy.*dates=mdy"),
        (["21-05-03", "21-06-20"], "dates=dmy.*dates=ymd"),
        (["13/02/2021", "14/02/2021", "02/15/2021"], "Row 4.*not a date"),
        (["2021-02-28", "2021-02-30"], "Row 3.*not a date"),
        (["2021-02-01", "13/01/2021"], "spreadsheet may have swapped"),
        (["06:30", "26:30"], "not a time"),
    ],
)
def test_doubts_stop_the_reading(covariate, cells, message):
    with pytest.raises(InputError, match=message):
        covariate(cells)


def test_one_visits_dates_settle_the_order_for_all(read):
    survey = read("y1,y2,date1,date2\n0,1,01/02/2021,13/02/2021\n")
    assert survey.visit_covariates["date"].tolist() == [[32, 44]]
    assert (
        "The dates in date, read as day, month, year, became day numbers (1 January 2021 is day 1)."
        in survey.notes
    )


def test_typed_cells_of_a_workbook(read, workbook):
    row = [True, False, datetime.date(2021, 2, 1), datetime.time(6, 30), 1.234]
    survey = read(workbook(Birds=[["y1", "y2", "day", "start", "x"], row]), "a.xlsx", decimal=",")
    assert survey.y.tolist() == [[1, 0]]
    assert survey.site_covariates.iloc[0].tolist() == [32, 6.5, 1.234]

"""Tally sheets, totals, headers of two rows and other tables as field teams keep them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import occjax
from occjax import InputError, OccjaxWarning, Survey, read_community, read_survey
from occjax.formulas.tables import covariate_table

CASES = Path(__file__).with_name("cases")
NAN = np.nan
LONG = {"site": "site", "visit": "visit", "detections": "seen"}
TOTALS = {"site": "site", "detections": "days_seen", "trials": "days"}


def test_a_tally_sheet():
    expected = [[[2, 0], [0, 1]], [[0, 1], [0, 0]]]
    for source in (CASES / "tally.csv", pd.read_csv(CASES / "tally.csv")):
        assert read_community(source, species=["wren", "tit"], blank=0).values.tolist() == expected
    with pytest.warns(OccjaxWarning, match="blank=0"):
        read_community(CASES / "tally.csv", species=["wren", "tit"])


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("A,3,,NA,\nB,,,2,5", [[3, 0, NAN], [0, 0, 2]]),
        ("A,x,,-,\nB,,X,,5", [[1, 0, NAN], [0, 1, 0]]),
    ],
)
def test_only_empty_detections_become_zeros(read, rows, expected):
    survey = read(f"site,v1,v2,v3,elev\n{rows}\n", blank=0)
    assert_array_equal(survey.values, expected)
    assert_array_equal(survey.site_covariates["elev"], [NAN, 5])


def test_doubtful_blanks_warn(read, save):
    sheet = save("site,visit,wren,tit\nA,1,2,\nA,2,,1\nB,1,0,\nB,2,1,\n")
    with pytest.warns(OccjaxWarning, match="more blanks than zeros"):
        read_community(sheet, species="wren:tit")
    assert np.isnan(read_community(sheet, species="wren:tit", blank="NA").values).sum() == 4
    with pytest.warns(OccjaxWarning, match="1 visit without a date"):
        read("site,y1,y2,date1,date2\nA,1,,2021-05-01,\nB,,1,2021-05-01,2021-05-20\n", blank=0)
    with pytest.warns(OccjaxWarning, match="Add site IDs"):
        read("y1,y2\n1,\n,\n,1\n", blank=0)


def test_totals_give_the_binomial_estimates():
    survey = read_survey(CASES / "totals.csv", **TOTALS)
    assert not survey.ordered
    fit = occjax.fit(survey)
    estimates = [fit.predict(name)["estimate"].iloc[0] for name in ("psi", "p")]
    assert [*estimates, fit.loglik] == pytest.approx([0.5137, 0.3019, -22.0445], abs=1e-4)
    with pytest.raises(InputError, match="visit"):
        occjax.fit(survey, p="~ visit")
    with pytest.raises(InputError, match="totals do not say"):
        occjax.fit(survey, method="partial")


@pytest.mark.parametrize("seed", range(5))
def test_every_layout_of_totals_keeps_them(seed):
    random = np.random.default_rng(seed)
    days = np.append(random.integers(12, size=29), 11)
    seen = random.binomial(days, 0.3, size=(2, 30))
    wide = pd.DataFrame({"site": range(30), "days": days, "fox": seen[0], "hare": seen[1]})
    long = wide.melt(["site", "days"], var_name="species", value_name="n")
    for community in (
        read_community(wide, species="fox:hare", trials="days"),
        read_community(long, detections="n", trials="days"),
    ):
        assert_array_equal(np.nansum(community.values, axis=2), seen)
        assert_array_equal((community.values >= 0).sum(axis=2), [days, days])
        assert not community["fox"].ordered
    years = long.assign(species=np.repeat([2020, 2021], 30)).rename(columns={"species": "year"})
    survey = read_survey(years, season="year", detections="n", trials="days")
    assert_array_equal(np.nansum(survey.y.reshape(30, 2, -1), axis=2).T, seen)
    assert read_survey(wide, detections="fox", trials=11).visits_made == 330


def test_detections_among_totals_are_spread_over_the_visits():
    survey = read_survey(pd.DataFrame({"seen": [1] * 4000}), trials=4)
    assert survey.y.mean(axis=0) == pytest.approx([0.25] * 4, abs=0.03)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("A,4,3", "Row 2 has 4 in 'days_seen', but 3 in 'days'"),
        ("A,1,", "but nothing in 'days'"),
        ("A,1,2.5", "whole number of visits"),
        ("A,0.5,2", "whole number of visits"),
        ("A,1,1e9", "limit"),
    ],
)
def test_impossible_totals_are_refused(read, row, message):
    with pytest.raises(InputError, match=message):
        read(f"site,days_seen,days\n{row}\nB,0,3\n", **TOTALS)


@pytest.mark.parametrize(("text", "name"), [("ch,freq\n01,1.5\n11,2\n", "a.csv"), ("01 1.5;", "a.inp")])
def test_fractional_frequencies_are_refused(read, text, name):
    with pytest.raises(InputError, match="frequency is a whole number"):
        read(text, name)


def test_named_seasons_follow_their_dates(read):
    arguments = {"site": "site", "season": "period", "visit": "date", "detections": "seen"}
    table = pd.read_csv(CASES / "season_order.csv")
    for source in (
        CASES / "season_order.csv",
        table.sample(frac=1, random_state=1),
        table.astype("category"),
    ):
        survey = read_survey(source, **arguments)
        assert list(survey.season_labels) == ["spring21", "autumn21", "spring22"]
        assert survey.y[survey.site_ids.get_loc("A")].tolist() == [1, 1, 0, 0, 1, 0]
    wide = "site,period,built,y1,y2,on1,on2\nA,wet,2001-01-01,0,0,2021-11-01,\n"
    wide += "A,dry,2001-01-01,1,0,,2021-05-01\n"
    assert read(wide, season="period").y.tolist() == [[1, 0, 0, 0]]


@pytest.mark.parametrize(
    ("first", "second", "doubt"),
    [("autumn21", "spring21", "alphabet"), ("wet 2020", "dry 2019", "years go backwards")],
)
def test_a_doubtful_order_of_seasons_warns(read, first, second, doubt):
    text = f"site,period,y1,y2\nA,{first},0,1\nA,{second},1,1\n"
    with pytest.warns(OccjaxWarning, match=doubt):
        read(text, season="period")
    assert list(read(text, season="period", categorical="period").season_labels) == [first, second]


def test_numbered_seasons_are_checked_against_their_dates(read):
    with pytest.warns(OccjaxWarning, match="by their dates it is 2, 1"):
        read("site,n,date,y\nA,1,2021-09-01,0\nA,2,2021-04-01,1\n", season="n", detections="y")


def test_visits_numbered_through_the_seasons(read):
    survey = read_survey(CASES / "long_seasons.csv", **LONG, seasons=2)
    assert (survey.season_lengths, survey.y.tolist()) == ((2, 2), [[1, 0, 0, 0], [0, 0, 1, 1]])
    assert read_community(CASES / "long_seasons.csv", species="seen", seasons=2)["seen"] == survey
    survey = read("site,visit,seen,rain\nA,1,1,5\nA,2,0,5\nA,3,0,7\nB,3,1,8\n", **LONG, seasons=[2, 1])
    assert_array_equal(survey.y, [[1, 0, 0], [NAN, NAN, 1]])
    assert_array_equal(survey.season_covariates["rain"], [[5, 7], [NAN, 8]])
    with pytest.raises(InputError, match="unequal numbers of visits"):
        read("site,seen\nA,1\nA,0\nB,1\n", detections="seen", seasons=2)
    with pytest.warns(OccjaxWarning, match="Even within a season"):
        read("site,visit,seen\nA,2019-05-01,1\nA,2020-05-01,0\nA,2020-06-01,0\n", **LONG, seasons=[2, 1])


def test_a_covariate_that_lacks_a_year_is_named():
    table = pd.read_csv(CASES / "gap_year.csv")
    with pytest.raises(InputError, match=r"'snow' is missing for 2011.*rows with blank detections"):
        occjax.fit(read_survey(table, season="year"), model="dynamic", gamma="~ snow")
    added = pd.DataFrame({"site": [*"ABCD"], "year": 2011, "snow": [1, 2, 3, 4]})
    mended = read_survey(pd.concat([table, added]), season="year")
    assert mended.season_covariates["snow"][:, 1].tolist() == [1, 2, 3, 4]


def test_a_sparse_row_of_labels():
    survey = read_survey(CASES / "two_headers.csv", seasons=2)
    assert survey == Survey([[1, 0, 1, 1], [0, 0, 0, 1], [1, 1, 0, 0]], {"depth": [0.4, 1.7, 2.2]}, seasons=2)


@pytest.mark.parametrize(
    "header",
    [
        ",Detections,,Wind,,\nsite,1,2,1,2,elev",
        "Site,Detections,,Wind,,Elev\n,1,2,1,2,m",
        "Frogs of the marsh\n\nSite,Survey,Survey,Wind,Wind,Elev\n,1,2,1,2,",
        "Site ID,First visit,Second visit,Wind at first,Wind at second,Height\nsite,y1,y2,wind1,wind2,elev",
        "site,y1,y2,wind1,wind2,elev\nPond name,Seen first,Seen second,Wind first,Wind second,Height",
        ",Visit 1,Visit 2,Visit 1,Visit 2,\nsite,det,det,wind,wind,elev",
        "site,y1,y2,wind1,wind2,elev\n,3 May,10 May,3 May,10 May,m",
        "site,y1,y2,wind1,wind2,elev\nDay of year,123,130,,,\nObserver,Ann,Bo,,,",
        "site,y1,y2,wind1,wind2,elev\ntext,binary,binary,numeric,numeric,numeric",
    ],
)
def test_two_rows_of_text(read, header):
    survey = read(
        f"{header}\nA,0,1,2.5,3.5,120\nB,1,1,0.5,1.5,340\n".replace("Wind,", "wind,").replace("Elev", "elev")
    )
    expected = [[0, 1], [1, 1]], {"elev": [120, 340]}, {"wind": [[2.5, 3.5], [0.5, 1.5]]}
    assert survey == Survey(*expected, site_ids=["A", "B"])


@pytest.mark.parametrize(
    "upper",
    [
        ",1,,2,",
        ",1998 Detections (Rounds 1-2),,1999 Detections (Rounds 1-2),",
        ",Spring,,Autumn,",
        ",Wet season,Wet season,Dry season,Dry season",
    ],
)
def test_seasons_above_visits(read, upper):
    assert read(f"{upper}\nsite,1,2,1,2\nA,0,1,1,1\n").season_lengths == (2, 2)


def test_a_unit_beside_the_visits_is_no_name(read):
    survey = read("Site,2019,,2020,,Elevation\n,1,2,1,2,(m)\nA,0,1,1,1,120\n")
    assert (survey.season_lengths, list(survey.site_covariates)) == ((2, 2), ["Elevation"])


def test_species_above_visits(save):
    pair = read_community(save(",PG,,,PJ,\nsite,1,2,,1,2\nA,0,1,,1,1\nB,0,0,,1,0\n"), species="PG,PJ")
    assert pair.values.tolist() == [[[0, 1], [0, 0]], [[1, 1], [1, 0]]]


def test_two_seasons_of_one_year_are_not_merged(read):
    text = ",Spring 2019,,Autumn 2019,,Spring 2020,\nsite,v1,v2,v1,v2,v1,v2\nA,0,1,1,1,0,0\n"
    survey = read(text)
    assert (survey.season_lengths, survey.y.tolist()) == ((2, 2, 2), [[0, 1, 1, 1, 0, 0]])


def test_visits_without_a_name_are_not_dropped_silently(read):
    with pytest.warns(OccjaxWarning, match="after 'y[12]' has no name"):
        read("site,y1,,y2,,elev\nA,0,1,1,0,120\nB,1,1,0,0,340\n")


def test_rows_of_a_tally_sheet_are_no_header(read):
    survey = read("site,y1,y2,y3,y4\nA,1,,2,\nB,1,2,1,2\n", blank=0)
    assert survey.values.tolist() == [[1, 0, 2, 0], [1, 2, 1, 2]]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gbk", "森林 草地"),
        ("gbk", "样地A 样地B"),
        ("gbk", "北坡 湿地公园"),
        ("gbk", "A区 B区"),
        ("gbk", "鹭岛 鹳湖"),
        ("gbk", "SiteA（北） SiteB（南）"),
        ("cp932", "森林 草地"),
        ("cp932", "地点① 地点②"),
        ("cp950", "陽明山 關渡濕地 太魯閣"),
        ("cp1250", "Białowieża Kąty Mała"),
        ("cp1251", "ЛЕС ЛУГ"),
        ("cp1251", "Точка№1 Точка№2"),
        ("cp1251", "СевЗап ЮгВост"),
        ("cp1251", "ПП-1 ПП-2"),
        ("cp1252", "Ö1 Ñ2 «A»"),
        ("cp1252", "Jyväskylä Äänekoski Þórsmörk"),
        ("cp932", "ため池 表山"),
        ("cp1251", "Лес Луг"),
        ("cp1251", "поле роща"),
        ("cp1251", "Пруд1 Пруд2"),
        ("cp1252", "ESTAÇÃO Ann’s"),
        ("cp1252", "Åsa Šumava"),
        ("cp1252", "forêt à"),
    ],
)
def test_short_files_in_code_pages(read, encoding, names):
    text = "site,y1,y2\n" + "".join(f"{name},0,1\n" for name in names.split())
    assert list(read(text.encode(encoding)).site_ids) == names.split()


def test_an_ordered_visit_covariate_keeps_its_order():
    wind = pd.Categorical(["calm", "gale", "breeze", "calm"], ["calm", "breeze", "gale"], ordered=True)
    long = pd.DataFrame({"site": [*"AABB"], "visit": [1, 2, 1, 2], "seen": [0, 1, 1, 0], "wind": wind})
    wide = pd.DataFrame({"y1": [0, 1], "y2": [1, 0], "wind1": wind[::2], "wind2": wind[1::2]})
    for survey in (
        read_survey(long, **LONG),
        read_survey(wide),
        read_community(long, species="seen")["seen"],
    ):
        assert covariate_table(survey, ["wind"], "visit")["wind"].array.equals(wind)


def test_cells_come_back_without_their_apostrophe(tmp_path):
    cells = ["-A1", "+", "-", "@home", "'=own", "'tis"]
    ids = [f"={cell}" for cell in cells]
    survey = Survey([[0, 1]] * 6, {"=kind": cells}, {"sign": [["+", "-"]] * 6}, site_ids=ids)
    occjax.write_csv(survey, tmp_path / "a.csv")
    assert read_survey(tmp_path / "a.csv") == survey

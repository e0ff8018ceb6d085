import pandas as pd
import pytest

from occjax import InputError, read_survey

SURVEY = "site,y1,y2,area\n007,0,1,1\nPond,1,1,2\n"


def test_rows_are_matched_by_id(read, save):
    sites = save("Site,habitat,area\npond,wet,2\n7,bare,9\n007,dry,1\n", "sites.csv")
    survey = read(SURVEY, site_covariates=sites)
    assert survey.site_covariates.to_dict("list") == {"area": [1, 2], "habitat": ["dry", "wet"]}
    assert list(survey.site_covariates["habitat"].cat.categories) == ["dry", "wet"]
    assert any("leaving out 1 site" in note for note in survey.notes)


def test_a_long_table_and_a_data_frame(read):
    sites = pd.DataFrame({"elev": [20, 10]}, index=pd.Index([2, 1], name="plot"))
    survey = read("plot,y\n1,0\n1,1\n2,0\n", site="plot", detections="y", site_covariates=sites)
    assert survey.site_covariates["elev"].tolist() == [10, 20]


@pytest.mark.parametrize(
    ("survey", "sites", "message"),
    [
        ("y1,y2\n0,1\n", "site,elev\n1,5\n", "never by position"),
        (SURVEY, "elev,slope\n5,1\n6,2\n", "no column of site IDs"),
        (SURVEY, "site,elev\n7,5\nPond,6\n", "no row for site '007'. IDs are text, so '7' is not '007'"),
        (SURVEY, "site,elev\n007,5\nPond,6\n007,7\n", "more than one row"),
        (SURVEY, "site,area\n007,5\nPond,6\n", "Both tables have a covariate 'area'"),
        (SURVEY, "site,elev\nPond,6\n007,5x\n", "Row 3, column 'elev'"),
    ],
)
def test_doubts_stop_the_reading(read, save, survey, sites, message):
    with pytest.raises(InputError, match=f"^sites.csv: .*{message}"):
        read(survey, site_covariates=save(sites, "sites.csv"))


PLAIN = "site,y1,y2\nA,0,1\nB,1,1\n"


@pytest.mark.parametrize(
    ("survey", "effort", "options"),
    [
        (PLAIN, "site,e1,e2\nB,3,4\nA,1,2\n", {}),
        (PLAIN, "Camera,e2,e1\nB,4,3\nA,2,1\nC,0,0\n", {}),
        (PLAIN, "where,y2,y1\nB,4,3\nA,2,1\n", {}),
        (PLAIN, "site,first,second\nB,3,4\nA,1,2\n", {}),
        (PLAIN, "site,1,2\nB,3,4\nA,1,2\n", {}),
        (PLAIN, "B,3,4\nA,1,2\n", {}),
        (PLAIN, "site,lat,effort1,effort2,wind1,wind2\nB,50,3,4,0,0\nA,51,1,2,0,0\n", {}),
        (PLAIN, '"","Station","o1","o2"\n"1","B",3,4\n"2","A",1,2\n', {}),
        ('"","o1","o2"\n"A",0,1\n"B",1,1\n', '"o1","o2"\n"B",3,4\n"A",1,2\n', {}),
        ("Station,o1,o2\n7,0,1\n9,1,1\n", "Station,o1,o2\n9,3,4\n7,1,2\n", {}),
        ("wood,o1,o2\nA,0,1\nB,1,1\n", "name,o1,o2\nB,3,4\nA,1,2\n", {}),
        ("site,o1,o2\n7,0,1\n9,1,1\n", "o1,o2,nr\n3,4,9\n1,2,7\n", {"join_on": "nr"}),
        ("site,X2021.04.29,X2021.05.06\nA,0,1\nB,1,1\n", "site,6/5/2021,29/4/2021\nA,2,1\nB,4,3\n", {}),
        ("0,1\n1,1\n", "1,2\n3,4\n", {"join_by_position": True}),
        (PLAIN, "V1,V2\n1,2\n3,4\n", {"join_by_position": True}),
        ("/* A */ 01 1;\n/* B */ 11 1;", "site,e1,e2\nB,3,4\nA,1,2\n", {"name": "a.inp"}),
    ],
)
def test_a_table_of_sites_by_visits(read, save, survey, effort, options):
    joined = read(survey, visit_covariates={"effort": save(effort, "effort.csv")}, **options)
    assert joined.visit_covariates["effort"].tolist() == [[1, 2], [3, 4]]
    assert joined.site_covariates.empty


@pytest.mark.parametrize(
    ("survey", "effort", "message"),
    [
        (PLAIN, "site,e1,e2,e3\nA,1,2,3\nB,1,2,3\n", "3 columns of values.*2 visits"),
        (PLAIN, "e1,e2\n1,2\n3,4\n", "no column of site IDs.*join_by_position=True"),
        (PLAIN, "site,e1,e2\nC,1,2\nD,3,4\n", "no column of site IDs"),
        ("site,y1,y2\n1,0,1\n2,1,1\n", "e1,e2\n2,5\n1,6\n", "no column of site IDs"),
        ("site,y1,y2\nS-01,0,1\nS-02,1,1\n", "site,e1,e2\nS1,1,2\nS-02,3,4\n", "'S1' is not 'S-01'"),
        ("site,Apr29,May6\nA,0,1\n", "site,Apr29,May7\nA,1,2\n", "not the survey's visits"),
        ("site,y1,y2,effort\nA,0,1,5\n", "site,e1,e2\nA,1,2\n", "'effort' already"),
    ],
)
def test_doubts_stop_a_table_of_visits(read, save, survey, effort, message):
    with pytest.raises(InputError, match=f"^effort.csv: .*{message}"):
        read(survey, visit_covariates={"effort": save(effort, "effort.csv")})


def test_position_needs_the_same_number_of_rows(read):
    with pytest.raises(InputError, match="3 rows and the survey has 2"):
        read(PLAIN, site_covariates=pd.DataFrame({"elev": [1, 2, 3]}), join_by_position=True)


def test_sites_without_a_row_have_missing_covariates(read, save):
    survey = read(PLAIN, site_covariates=save("Station,soil,w1,w2\nB,wet,1.5,2\n", "sites.csv"))
    assert survey.site_covariates["soil"].isna().tolist() == [True, False]
    assert pd.isna(survey.visit_covariates["w"]).tolist() == [[True, True], [False, False]]
    assert "sites.csv has no row for A, so those sites' covariates are missing." in survey.notes


def test_numbered_columns_of_a_second_table_serve_both_ways(read, save):
    sites = save("site,soil1,soil2\nA,1,2\nB,3,4\n", "sites.csv")
    both = read(PLAIN, site_covariates=sites)
    assert (list(both.site_covariates), list(both.visit_covariates)) == (["soil1", "soil2"], ["soil"])
    assert not read(PLAIN, site_covariates=sites, site_columns="soil").visit_covariates


def test_tables_on_other_sheets(save, workbook):
    book = workbook(
        Birds=[["site", "y1", "y2"], ["A", 0, 1]],
        Sites=[["site", "elev"], ["A", 5]],
        Effort=[["site", 1, 2], ["A", 7, 6]],
    )
    path = save(book, "all.xlsx")
    survey = read_survey(path, sheet="Birds", join_sheet="Sites", visit_covariates={"effort": path})
    assert (survey.site_covariates["elev"].tolist(), survey.visit_covariates["effort"].tolist()) == (
        [5],
        [[7, 6]],
    )
    with pytest.raises(InputError, match="Choose one with join_sheet="):
        read_survey(path, sheet="Birds", site_covariates=path)


def test_row_numbers_do_not_pass_for_the_true_ids(read, save, follow):
    survey, sites = ",Station,y1,y2\n1,A,0,1\n2,B,1,1\n", save(",Station,elev\n1,B,20\n2,A,10\n", "sites.csv")
    with pytest.raises(InputError) as error:
        read(survey, site_covariates=sites)
    joined = read(survey, site_covariates=sites, **follow(error.value, "site"))
    assert joined.site_covariates["elev"].tolist() == [10, 20]


def test_row_numbers_beside_numbered_sites(read, save):
    survey, sites = (
        "site,y1,y2\n1,0,1\n2,1,1\n3,0,0\n",
        save(",nr,elev\n1,3,30\n2,1,10\n3,2,20\n", "sites.csv"),
    )
    with pytest.raises(InputError, match="could be the site IDs"):
        read(survey, site_covariates=sites)
    assert read(survey, site_covariates=sites, join_on="nr").site_covariates["elev"].tolist() == [10, 20, 30]
    assert read(survey, site_covariates=sites, join_on="row names").site_covariates["elev"].iloc[0] == 30

import pandas as pd
import pytest

from occjax import InputError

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

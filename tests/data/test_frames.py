"""Data frames as they come: with IDs among their columns, backed by Arrow, or from Polars."""

import datetime
import pickle
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import occjax
from occjax import InputError, Survey, read_survey, write_csv
from occjax.data.covariates import days_from
from occjax.data.frames import as_pandas

Y = {"y1": [0, 1, 1, 0, 0], "y2": [1, None, 0, 0, 1]}
DAYS = [datetime.datetime(2021, 2, day, 12) for day in range(1, 6)]


@pytest.mark.parametrize(
    ("name", "values"),
    [("Station", [4, 9, 2, 7, 3]), ("Unnamed: 0", range(5)), ("nr", [11, 5, 8, 3, 20]), ("V0", range(1, 6))],
)
def test_ids_among_the_detections_are_refused(name, values):
    with pytest.raises(InputError, match=f"{name!r} does not look like one"):
        Survey(pd.DataFrame({name: values} | Y))


def test_a_covariate_among_the_detections_is_refused():
    frame = pd.DataFrame(Y | {"elev": [120, 120, 300, 40, 50]})
    with pytest.raises(InputError, match="If it is a covariate, give occjax"):
        Survey(frame)
    assert read_survey(frame).visits == 2


def test_counts_under_any_names_are_visits():
    assert Survey(pd.DataFrame({"first": [3, 9, 2], "second": [0, 4, 4]})).visits == 2


def test_a_column_of_ids_matches_covariates_to_sites():
    sites = pd.DataFrame({"site": list("edcba"), "elev": [5, 4, 3, 2, 1]})
    assert Survey(pd.DataFrame(Y, list("abcde")), sites).site_covariates["elev"].tolist() == [1, 2, 3, 4, 5]


def test_categories_keep_their_type_and_order():
    sites = pd.DataFrame(
        {
            "size": pd.Categorical(list("slsml"), list("sml"), ordered=True),
            "zone": pd.Categorical([10, 9, 9, 10, 2]),
            "band": pd.cut([1, 5, 9, 2, 6], [0, 4, 10]),
        }
    )
    kept = pickle.loads(pickle.dumps(Survey(pd.DataFrame(Y), sites))).site_covariates
    pd.testing.assert_frame_equal(kept.reset_index(drop=True), sites)
    assert read_survey(sites.assign(**Y)).site_covariates["size"].dtype == sites["size"].dtype


def test_dates_count_from_their_own_season():
    dates = np.array([["2019-02-01", "2019-02-03", "2021-01-05"]], "M8[D]")
    assert Survey([[0, 1, 1]], None, {"on": dates}, seasons=[2, 1]).visit_covariates["on"].tolist() == [
        [32, 34, 5]
    ]


@pytest.mark.parametrize("kind", ["timestamp[us]", "timestamp[ns, tz=UTC]", "date32[day]"])
def test_arrow_dates_are_dates(kind):
    dates = (
        pd.Series([*DAYS[:4], None])
        .dt.normalize()
        .astype("timestamp[us][pyarrow]")
        .astype(f"{kind}[pyarrow]")
    )
    survey = Survey(pd.DataFrame(Y), {"opened": dates}, {"on": pd.DataFrame({1: dates, 2: dates})})
    read = read_survey(pd.DataFrame(Y).assign(opened=dates))
    for days in (
        survey.site_covariates["opened"],
        survey.visit_covariates["on"][:, 1],
        read.site_covariates["opened"],
    ):
        np.testing.assert_array_equal(days, [32, 33, 34, 35, np.nan])


def test_arrow_text_and_categories(tmp_path):
    text = pa.array(["=1+1", "b", None, "b", "@a"])
    kinds = {"plain": text, "large": text.cast(pa.large_string()), "coded": text.dictionary_encode()}
    frame = pa.table(kinds).to_pandas(types_mapper=pd.ArrowDtype)
    for _, column in Survey(pd.DataFrame(Y), frame).site_covariates.items():
        assert column.dropna().tolist() == ["=1+1", "b", "b", "@a"]
    write_csv(frame.set_index("plain"), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().splitlines()[1] == "'=1+1,'=1+1,'=1+1"


def test_polars_frames(tmp_path):
    columns = {
        "elev": [1, None, 3, 4, 5],
        "soil": [*"abab", None],
        "opened": DAYS,
        "burnt": [True, None] + [False] * 3,
    }
    size = list("slsml")
    ours = pl.DataFrame(columns).with_columns(size=pl.Series(size, dtype=pl.Enum(list("sml"))))
    theirs = pd.DataFrame(columns).assign(size=pd.Categorical(size, list("sml"), ordered=True))
    expected = Survey(pd.DataFrame(Y), theirs, {"wind": pd.DataFrame(Y)})
    assert Survey(pl.DataFrame(Y), ours, {"wind": pl.DataFrame(Y)}) == expected
    assert Survey(pl.DataFrame(Y), ours.to_dict(), {"wind": pl.DataFrame(Y)}) == expected
    tables = {"site_covariates": ours, "visit_covariates": {"wind": pl.DataFrame(Y)}}
    assert read_survey(pl.LazyFrame(Y), **tables, join_by_position=True) == expected
    write_csv(pl.DataFrame({"name": ["=1"]}), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().split() == ["name", "'=1"]
    assert as_pandas(columns) is columns


def test_new_dates_count_from_their_own_year():
    dates = np.array([["2019-02-01", "2021-01-05"]], "M8[D]")
    origin = Survey([[0, 1]], None, {"on": dates}, seasons=2).stacked()._origins["on"]
    assert days_from(origin, pd.Series(dates[0])).tolist() == [32, 5]


def test_polars_frames_of_a_community():
    records, stations = (pl.read_csv(path, try_parse_dates=True) for path in occjax.example_records())
    traits = pl.DataFrame({"species": ["fox", "hare"], "mass": [6.0, 4.0]})
    animals = occjax.read_records(records, stations, traits=traits)[["hare", "fox"]]
    assert (
        animals == occjax.read_records(*occjax.example_records(), traits=traits.to_pandas())[["hare", "fox"]]
    )
    assert occjax.read_community(pl.from_pandas(animals.to_frame())) == animals
    by_species = {name: pl.DataFrame(animals[name].y, orient="row") for name in animals}
    assert occjax.Community(by_species, animals.survey, traits) == animals


def test_polars_frames_beside_a_fit(birds, formulas, fitted):
    new = {"elev": [300.0, None], "forest": [0.2, 0.9]}
    for table, method in (
        (new, partial(fitted.predict, "psi")),
        ({"psi:elev": [100]}, fitted.linear_combination),
    ):
        pd.testing.assert_frame_equal(method(pl.DataFrame(table)), method(pd.DataFrame(table)))
    y = pl.DataFrame(birds.y, orient="row", nan_to_null=True)
    assert occjax.fit(y).loglik == occjax.fit(birds.y).loglik
    assert occjax.fit_many([y], birds, **formulas).loglik[0] == pytest.approx(fitted.loglik)


@pytest.mark.parametrize("kind", ["birds", "seasons", "counts"])
def test_a_written_survey_reads_back(tmp_path, kind):
    write_csv(occjax.example_survey(kind), tmp_path / "a.csv")
    assert read_survey(tmp_path / "a.csv") == occjax.example_survey(kind)

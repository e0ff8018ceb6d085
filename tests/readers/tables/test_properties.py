"""Random surveys survive each form, and damaged files raise only InputError."""

import random
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays

from occjax import InputError, OccjaxWarning
from occjax.data.survey import Survey
from occjax.readers.tables import read_survey

LONG = {"site": "site", "visit": "round", "detections": "y"}
NUMBERS = st.integers(-9_000, 10**9).map(lambda cents: cents / 100)


@st.composite
def surveys(draw):
    sites, visits = draw(st.integers(1, 6)), draw(st.integers(2, 11))
    y = draw(arrays(float, (sites, visits), elements=st.sampled_from([0, 1, np.nan])))
    wind = draw(arrays(float, (sites, visits), elements=NUMBERS))
    y[0, 0], wind[0] = 0, np.arange(visits) + 0.5
    by_site = {
        "elev": draw(arrays(float, sites, elements=NUMBERS)),
        "soil": draw(arrays(object, sites, elements=st.sampled_from(["clay", "löss", "a;b", 'x,"y"']))),
    }
    ids = draw(
        st.lists(st.text("07abß", min_size=1, max_size=4), min_size=sites, max_size=sites, unique=True)
    )
    return Survey(y, by_site, {"wind": wind}, site_ids=ids)


def numbered(name, matrix):
    return {f"{name}.{visit}": column for visit, column in enumerate(matrix.T, 1)}


def wide(survey):
    by_visit = numbered("y", survey.y) | numbered("wind", survey.visit_covariates["wind"])
    return survey.site_covariates.assign(**by_visit).reset_index()


def long(survey):
    table = pd.wide_to_long(wide(survey), ["y", "wind"], "site", "round", sep=".").reset_index()
    return table.sort_values("round", ascending=False, kind="stable")


def histories(survey):
    return ["".join("." if np.isnan(cell) else str(int(cell)) for cell in row) for row in survey.values]


def sheet(table):
    return [list(table), *table.astype(object).where(table.notna(), None).values.tolist()]


def inp(survey):
    values = np.column_stack([survey.site_covariates["elev"], survey.visit_covariates["wind"]])
    return "".join(
        f"{ch} 1 {' '.join(map(str, row))};\n" for ch, row in zip(histories(survey), values, strict=True)
    )


def pao(survey):
    def block(values):
        return pd.DataFrame(values).to_csv(sep="\t", na_rep="-", header=False, index=False).splitlines()

    by_site = [line for name, column in survey.site_covariates.items() for line in (name, *column)]
    lines = [
        f"{survey.sites}\t{survey.visits}",
        *block(survey.values),
        survey.site_covariates.shape[1],
        *by_site,
        1,
        "wind",
    ]
    lines += [
        *block(survey.visit_covariates["wind"]),
        ",".join(map(str, survey.season_lengths)),
        "Title",
        *survey.site_ids,
    ]
    return "\n".join(map(str, lines))


@pytest.mark.parametrize("form", ["frame", "csv", "tsv", "continental", "xlsx", "xls"])
@given(survey=surveys())
def test_tables_round_trip(save, workbook, form, survey):
    def source(table):
        if form.startswith("xls"):
            return save(workbook(form, Birds=sheet(table)), f"a.{form}")
        style = {"csv": {}, "tsv": {"sep": "\t"}, "continental": {"sep": ";", "decimal": ","}}
        return table if form == "frame" else save(table.to_csv(index=False, **style[form]))

    assert read_survey(source(wide(survey))) == survey
    rounds = np.broadcast_to(np.arange(1, survey.visits + 1), survey.y.shape)
    expected = Survey(survey.y, survey.site_covariates, {**survey.visit_covariates, "round": rounds})
    assert read_survey(source(long(survey)), **LONG) == expected


@given(survey=surveys())
def test_matrices_and_histories_round_trip(read, survey):
    assert read(pd.DataFrame(survey.y).to_csv(header=False, index=False, na_rep="NA")) == Survey(survey.y)
    table = wide(survey).filter(regex=r"^[^y]").assign(ch=histories(survey))
    assert read(table.to_csv(index=False)) == survey


@given(survey=surveys())
def test_mark_and_presence_round_trip(read, survey):
    names = ["elev", *numbered("wind", survey.y)]
    expected = Survey(survey.y, {"elev": survey.site_covariates["elev"].to_numpy()}, survey.visit_covariates)
    assert read(inp(survey), "a.inp", covariates=names) == expected
    assert read(pao(survey), "a.pao") == survey


@st.composite
def seasonal_surveys(draw):
    """Counts over seasons of unequal length, perhaps with empty years, near the turn of a century."""
    sites, first = draw(st.integers(2, 4)), draw(st.integers(1996, 2001))
    lengths = [
        draw(st.integers(2, 4)),
        *draw(st.lists(st.integers(0, 3), max_size=3)),
        draw(st.integers(1, 3)),
    ]
    y = draw(arrays(float, (sites, sum(lengths)), elements=st.sampled_from([0, 1, 2, 7, np.nan])))
    wind = draw(arrays(float, y.shape, elements=NUMBERS))
    rain = draw(arrays(float, (sites, len(lengths)), elements=NUMBERS))
    y[0, :2], wind[0], rain[:2] = (
        (0, 2),
        np.arange(y.shape[1]) + 0.5,
        np.arange(2 * len(lengths)).reshape(2, -1) + 0.5,
    )
    rain[:, np.equal(lengths, 0)] = np.nan
    return Survey(
        y,
        {"elev": draw(arrays(float, sites, elements=NUMBERS))},
        {"wind": wind},
        site_ids=[f"S{site}" for site in range(sites)],
        seasons=dict(enumerate(lengths, first)),
        season_covariates={"rain": rain},
    )


def visits_of(survey):
    seasons = zip(survey.season_labels, survey.season_lengths, strict=True)
    return [(year, visit + 1) for year, length in seasons for visit in range(length)]


def seasonal_wide(survey, name):
    by_visit = {
        name(stem, *visit): column
        for stem, matrix in (("y", survey.values), ("wind", survey.visit_covariates["wind"]))
        for visit, column in zip(visits_of(survey), matrix.T, strict=True)
    }
    by_season = zip(survey.season_labels, survey.season_covariates["rain"].T, strict=True)
    rain = {f"rain.{year}": column for year, column in by_season if not np.isnan(column).all()}
    return survey.site_covariates.assign(**by_visit, **rain).reset_index()


def seasonal_long(survey):
    rain = pd.DataFrame(survey.season_covariates["rain"], survey.site_ids, survey.season_labels)
    rows = [
        (
            site,
            year,
            visit,
            survey.values[i, j],
            survey.visit_covariates["wind"][i, j],
            elev,
            rain[year][site],
        )
        for i, (site, elev) in enumerate(survey.site_covariates["elev"].items())
        for j, (year, visit) in reversed(list(enumerate(visits_of(survey))))
    ]
    return pd.DataFrame(rows, columns=["site", "year", "round", "y", "wind", "elev", "rain"])


@pytest.mark.parametrize(
    "name",
    [
        lambda stem, year, visit: f"{stem}.{year}.{visit}",
        lambda stem, year, visit: f"{stem}_{visit}_{year}",
        lambda stem, year, visit: f"{stem}{year}_v{visit}",
        lambda stem, year, visit: f"{stem}{year}{visit}",
    ],
)
@given(survey=seasonal_surveys())
def test_seasons_in_headers_round_trip(read, name, survey):
    assert read(seasonal_wide(survey, name).to_csv(index=False), detections="y") == survey


@given(survey=seasonal_surveys())
def test_seasons_in_rows_round_trip(read, survey):
    years = np.broadcast_to(survey.season_labels, (survey.sites, survey.seasons))
    rounds = np.broadcast_to([visit for _, visit in visits_of(survey)], survey.y.shape)
    assert read(seasonal_long(survey).to_csv(index=False), season="year", **LONG) == Survey(
        survey.values,
        survey.site_covariates,
        {**survey.visit_covariates, "round": rounds},
        seasons=dict(zip(survey.season_labels, survey.season_lengths, strict=True)),
        season_covariates={**survey.season_covariates, "year": years},
    )


@given(survey=seasonal_surveys())
def test_seasons_in_mark_and_presence_round_trip(read, survey):
    lengths = list(survey.season_lengths)
    parts = survey.values, survey.site_covariates, survey.visit_covariates
    assert read(pao(survey), "a.pao") == Survey(*parts, seasons=lengths)
    marked = read(inp(survey), "a.inp", covariates=["elev", *numbered("wind", survey.y)], seasons=lengths)
    assert marked == Survey(survey.values, parts[1].reset_index(drop=True), parts[2], seasons=lengths)


SPLINTERS = [
    b"",
    *(bytes([byte]) for byte in b'\0\xff\n\t ,;"-.019'),
    b"/*",
    b"1e999",
    b"9" * 30,
    b"1/2/21",
    b"NA",
]


@pytest.mark.parametrize("form", ["wide", "long", "bare", "histories", "inp", "pao", "xlsx", "xls"])
@given(survey=surveys(), seed=st.integers(0, 2**32))
def test_damage_raises_only_our_error(read, workbook, form, survey, seed):
    content = {
        "wide": lambda: wide(survey).to_csv(index=False),
        "long": lambda: long(survey).to_csv(index=False),
        "bare": lambda: pd.DataFrame(survey.y).to_csv(header=False, index=False),
        "histories": lambda: "\n".join(histories(survey)),
        "inp": lambda: inp(survey),
        "pao": lambda: pao(survey),
    }.get(form, lambda: workbook(form, Birds=sheet(wide(survey))))()
    options = {"long": LONG, "inp": {"groups": 1}}.get(form, {})
    read_damaged(read, content, form, options, seed)


@pytest.mark.parametrize("form", ["wide", "long", "pao"])
@given(survey=seasonal_surveys(), seed=st.integers(0, 2**32))
def test_damage_to_seasons_raises_only_our_error(read, form, survey, seed):
    content = {
        "wide": lambda: seasonal_wide(survey, "{}.{}.{}".format).to_csv(index=False),
        "long": lambda: seasonal_long(survey).to_csv(index=False),
        "pao": lambda: pao(survey),
    }[form]()
    read_damaged(read, content, form, LONG | {"season": "year"} if form == "long" else {}, seed)


def read_damaged(read, content, form, options, seed):
    rng = random.Random(seed)
    damaged = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(6):
        start, splinter = rng.randint(0, len(damaged)), rng.choice(SPLINTERS)
        damaged[start : start + rng.choice([0, 1, len(splinter), 20])] = splinter
        with warnings.catch_warnings(action="ignore", category=OccjaxWarning):
            try:
                assert read(bytes(damaged), f"a.{form}", **options).visits_made > 0
            except InputError as error:
                assert str(error).startswith(f"a.{form}: ")

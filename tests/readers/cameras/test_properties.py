import contextlib
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from occjax import InputError, OccjaxWarning, read_community, read_records

START = pd.Timestamp("2021-03-24")  # the clocks of Europe go forward four days later
HOURS = 24 * 12
CELLS = [
    "",
    "NA",
    "0",
    "-1",
    "1e999",
    "2021-06-02",
    "9999-12-31T00:00:00Z",
    "1700-01-01",
    "31/02/2021",
    '"',
    "x",
]
CELLS += ["2021-06-02T25:00:00+99:00", "d1", "44348.5", "\x1b", "media", "species", "site", "effort", "year"]
spans = st.sets(st.integers(1, HOURS), min_size=2, max_size=2).map(sorted).map(tuple)


@contextlib.contextmanager
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OccjaxWarning)
        yield


@given(
    cameras=st.lists(st.tuples(st.sampled_from("AB"), spans, spans), min_size=1, max_size=4, unique=True),
    seen=st.lists(st.tuples(st.sampled_from("ABZ"), st.integers(0, HOURS)), min_size=6, max_size=20),
    days=st.integers(1, 5),
    zone=st.sampled_from(["UTC", "Europe/Paris", "Asia/Tokyo"]),
)
def test_an_hour_by_hour_count_agrees(cameras, seen, days, zone):
    clock = pd.date_range(START, periods=HOURS + 1, freq="h", tz=zone)
    dates = clock.tz_localize(None).normalize()
    occasion = (dates - dates[min(span[0] for _, span, _ in cameras)]).days // days
    sites = list(dict.fromkeys(site for site, *_ in cameras))
    effort, y, counted = np.zeros((len(sites), 14)), np.zeros((len(sites), 14)), set()
    for site, span, gap in cameras:
        for hour in set(range(*span)) - set(range(*gap)):
            effort[sites.index(site), occasion[hour]] += 1 / 24
            if (site, hour) in seen:
                y[sites.index(site), occasion[hour]] = 1
                counted.add((site, hour))
    assume(counted)
    rows = [(site, *(clock[hour].isoformat() for hour in (*span, *gap))) for site, span, gap in cameras]
    stations = pd.DataFrame(rows, columns=["site", "deploymentStart", "end", "Problem1_from", "Problem1_to"])
    times = [clock[hour].tz_convert("UTC") + pd.Timedelta(minutes=30) for _, hour in seen]
    records = pd.DataFrame({"site": [site for site, _ in seen], "species": "fox", "datetime": times})
    with quiet():
        animals = read_records(records, stations, occasion=days, timezone=zone)
    fox = animals["fox"]
    assert not effort[:, fox.visits :].any()
    effort, y = effort[:, : fox.visits], y[:, : fox.visits]
    assert_allclose(fox.visit_covariates["effort"], np.where(effort > 0, effort, np.nan))
    assert_array_equal(fox.y, np.where(effort > 0, y, np.nan))
    assert animals.left_out["row"].tolist() == [at for at, each in enumerate(seen, 1) if each not in counted]


@st.composite
def mangled(draw, text):
    rows = [line.split(",") for line in text.splitlines()]
    for _ in range(draw(st.integers(0, 3))):
        row = draw(st.sampled_from(rows))
        at, way = draw(st.integers(0, max(len(row) - 1, 0))), draw(st.integers(0, 5))
        if way == 0:
            rows = [each[:at] + each[at + 1 :] for each in rows]
        elif way == 1:
            rows = [
                [*each[:at], draw(st.sampled_from(CELLS)), *each[at + 1 :]] if n else each
                for n, each in enumerate(rows)
            ]
        elif way == 2:
            rows = [*rows[: at + 1], list(row)]
        else:
            row[at : at + 1] = [draw(st.sampled_from(CELLS) | st.text(max_size=5))]
    return "\n".join(map(",".join, rows))


OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "occasion": st.sampled_from([1, 30]),
        "start": st.sampled_from(["station", "2021-06-03"]),
        "season": st.sampled_from(["year", "habitat", "deploymentStart"]),
        "timezone": st.just("Europe/Paris"),
    },
)


def only_our_error(read, *sources, **options):
    with quiet(), contextlib.suppress(InputError):
        animals = read(*sources, **options)
        assert not np.isinf(animals.values).any()
        assert repr(animals)
        animals.to_frame()


@pytest.mark.parametrize("plain", [False, True])
@given(data=st.data(), options=OPTIONS)
def test_mangled_tables_raise_only_our_error(export, package, plain, data, options):
    files = {
        name: text.replace("observationType", "kind") if plain else text for name, text in package.items()
    }
    name = data.draw(st.sampled_from(["deployments.csv"] * 3 + list(files)))
    only_our_error(read_records, export(files | {name: data.draw(mangled(files[name]))}, "zip"), **options)


@given(data=st.data())
def test_mangled_archives_raise_only_our_error(export, package, data):
    path = export(package, "zip")
    content = bytearray(path.read_bytes())
    for _ in range(data.draw(st.integers(1, 3))):
        at = len(content) - data.draw(st.integers(1, len(content)))
        content[at : at + data.draw(st.sampled_from([1, 1, 1, 40]))] = data.draw(
            st.binary(min_size=1, max_size=1)
        )
    path.write_bytes(content)
    only_our_error(read_records, path)


@pytest.mark.parametrize(
    ("text", "species"),
    [
        ("species,site,y.1,y.2,elev\nwren,a,0,1,5\nwren,b,0,0,6\ntit,a,1,,5\ntit,b,2,0,6", None),
        ("species,site,year,visit,count\nwren,a,2020,1,1\ntit,a,2020,1,2\n,b,2021,1,0\ntit,b,2021,2,1", None),
        ("site,visit,year,wren,tit\na,1,2020,0,1\na,2,2020,1,1\nb,1,2021,0,0", "wren:tit"),
    ],
)
@given(data=st.data(), season=st.sampled_from([None, "year"]))
def test_mangled_communities_raise_only_our_error(export, text, species, data, season):
    folder = export({"birds.csv": data.draw(mangled(text))})
    only_our_error(read_community, folder / "birds.csv", species=species, season=season)

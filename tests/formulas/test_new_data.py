"""The frame that a survey was made from gives the survey's own columns, whatever its types."""

import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from occjax import InputError, Survey, read_survey
from occjax.formulas.design import build_design, covariate_table

N = pd.Series([3, 1, 2, 1, 3, 2, None, 2, 1], dtype="Int64")
TIMES = pd.Timestamp("2021-12-29 23:30") + pd.to_timedelta(N.astype(float) * 2, unit="D")
WORDS = N.map({1: "low", 2: "mid", 3: "high"}).astype(object)
COLUMNS = {
    "datetime": TIMES,
    "seconds": TIMES.astype("M8[s]"),
    "zoned": TIMES.dt.tz_localize("Pacific/Auckland"),
    "date objects": TIMES.dt.date,
    "arrow timestamp": TIMES.astype("timestamp[us][pyarrow]"),
    "arrow zoned": TIMES.dt.tz_localize("Asia/Tokyo").astype(pd.ArrowDtype(pa.timestamp("ms", "Asia/Tokyo"))),
    "arrow date": TIMES.dt.date.astype("date32[pyarrow]"),
    "bool": (N > 1).fillna(False).astype(bool),
    "nullable bool": N > 1,
    "object bool": (N > 1).astype(object),
    "arrow bool": (N > 1).astype("bool[pyarrow]"),
    "nullable int": N,
    "nullable float": N / 4,
    "float32": (N / 10).astype("float32"),
    "arrow int": N.astype("int64[pyarrow]"),
    "arrow decimal": N.astype("int8[pyarrow]").astype(pd.ArrowDtype(pa.decimal128(5, 1))),
    "object text": WORDS,
    "nullable text": WORDS.astype("string"),
    "arrow text": WORDS.astype(pd.ArrowDtype(pa.string())),
    "yes and no": N.map({1: "no", 2: "yes", 3: "yes"}),
    "integer categories": N.astype("category"),
    "float categories": N.astype(float).astype("category"),
    "bool categories": (N > 1).astype("category"),
    "intervals": pd.cut(N.astype(float), [0, 1, 2, 3]),
    "ordered": WORDS.astype(pd.CategoricalDtype(["low", "mid", "high"], ordered=True)),
}
Y = np.zeros((len(N), 2))
MAKERS = {
    "site": lambda frame: Survey(Y, frame),
    "stored": lambda frame: pickle.loads(pickle.dumps(Survey(Y, frame))),
    "visit": lambda frame: Survey(Y, None, {"x": pd.DataFrame({1: frame.x, 2: frame.x})}),
    "read": lambda frame: read_survey(frame.assign(y1=0, y2=1), detections=["y1", "y2"]),
}


def encoder_of(survey, formula="~ x"):
    return build_design(survey, {"p": formula}, {"p": "visit"}, ~np.isnan(survey.y)).parts["p"].encoder


@pytest.mark.parametrize("formula", ["~ x", "~ 0 + factor(x)"])
@pytest.mark.parametrize("maker", MAKERS)
@pytest.mark.parametrize("kind", COLUMNS)
def test_the_survey_s_own_frame(kind, maker, formula):
    frame = pd.DataFrame({"x": COLUMNS[kind]})
    survey = MAKERS[maker](frame)
    encoder = encoder_of(survey, formula)
    own = encoder.encode(covariate_table(survey, ["x"], "visit")).matrix[::2]
    assert np.isfinite(own[:6]).all()
    np.testing.assert_allclose(encoder.encode(frame).matrix, own, rtol=1e-7)
    np.testing.assert_allclose(encoder.encode(frame[4:6]).matrix, own[4:6], rtol=1e-7)


@pytest.mark.parametrize("day", [pd.Timestamp("2022-01-03"), "2022-01-03", 368])
def test_dates_count_from_the_survey_s_first_year(day):
    encoder = encoder_of(Survey(Y, {"x": TIMES}))
    assert encoder.encode(pd.DataFrame({"x": [day]})).matrix.tolist() == [[1, 368]]


def test_an_ordered_factor_keeps_its_order():
    encoder = encoder_of(Survey(Y, {"x": COLUMNS["ordered"]}), "~ I(x >= 'mid')")
    assert encoder.encode(pd.DataFrame({"x": ["high", "low"]})).matrix[:, 1].tolist() == [1, 0]


@pytest.mark.parametrize(
    ("held", "given", "message"),
    [
        (N, TIMES, "'x' has dates, but the survey has numbers"),
        (N, COLUMNS["arrow timestamp"], "'x' has dates"),
        (N, TIMES - TIMES[0], "'x' was numeric"),
        (N, WORDS, "'x' was numeric"),
        (TIMES, ["03/01/2022"], "dates written as 2021-04-29"),
        (TIMES, ["2022-13-45"], "dates in 'x' cannot be read"),
    ],
)
def test_what_has_no_place_on_the_survey_s_scale_is_refused(held, given, message):
    with pytest.raises(InputError, match=message):
        encoder_of(Survey(Y, {"x": held})).encode(pd.DataFrame({"x": given}))

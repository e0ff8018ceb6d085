"""A survey remembers which of its numbers were dates, and which were yes or no."""

import pickle

import numpy as np
import pandas as pd

from occjax import Survey, read_survey


def test_origins_survive_whatever_makes_a_survey_from_another():
    days = pd.to_datetime(["2021-12-30", "2022-01-02"])
    survey = Survey(np.zeros((2, 2)), {"day": days, "n": [0, 1]}, {"wet": np.eye(2) > 0}, seasons=2)
    for each in (survey._with_y(survey.y), survey._take([1]), survey.stacked()):
        assert pickle.loads(pickle.dumps(each))._origins == {"day": 2021, "wet": "yes/no"}


def test_a_reader_passes_origins_on(tmp_path):
    path = tmp_path / "survey.csv"
    path.write_text("y.1,y.2,day.1,day.2,wet\n0,1,2021-12-30,2022-01-02,yes\n1,0,2022-01-03,2022-01-04,no\n")
    assert read_survey(path)._origins == {"day": 2021, "wet": "yes/no"}

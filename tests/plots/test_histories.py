import matplotlib.pyplot as plt
import numpy as np
import pytest

from occjax import InputError
from occjax.data.survey import Survey
from occjax.plots.survey import histories


def test_sites_with_most_detections_come_first():
    ax = histories(Survey([[0, None], [1, 1], [0, 1]], site_ids=["a", r"$\nonsense$", "c"]))
    ax.figure.canvas.draw()
    keys = np.array([text.get_text() for text in ax.get_legend().get_texts()])
    assert keys[ax.images[0].get_array().astype(int)].tolist() == [
        ["Detected", "Detected"],
        ["Not detected", "Detected"],
        ["Not detected", "Missed visit"],
    ]
    assert [label.get_text() for label in ax.get_yticklabels()] == [r"$\nonsense$", "c", "a"]


def test_a_large_survey_is_thinned_evenly():
    ax = plt.subplots()[1]
    assert histories(Survey(np.arange(20_000)[:, None] % 4 == 0), ax=ax) is ax
    assert ax.images[0].get_array().shape == (2_000, 1)
    assert ax.images[0].get_array().mean() == 0.75


def test_only_a_survey_is_drawn():
    with pytest.raises(InputError, match="draws a Survey"):
        histories([[0, 1]])


def test_seasons_are_divided_and_named():
    ax = histories(Survey([[0, 1, 1]], seasons={2019: 2, 2020: 0, 2021: 1}))
    assert {line.get_xdata()[0] for line in ax.lines} == {2.5}
    assert [(label.get_position()[0], label.get_text()) for label in ax.get_xticklabels()] == [
        (1.5, "2019"),
        (3, "2021"),
    ]

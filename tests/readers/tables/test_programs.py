"""What MARK's and PRESENCE's files leave unsaid: their species and their seasons."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from occjax import InputError, OccjaxWarning, read_community, read_survey

CASES = Path(__file__).with_name("cases")


@pytest.mark.parametrize("name", ["pair.inp", "pair.pao"])
def test_two_species(name):
    pair = read_community(CASES / name, species=["a", "b"])
    assert pair.values.tolist() == [[[1, 0, 1], [0, 0, 0], [1, 1, 0]], [[0, 0, 1], [0, 1, 0], [0, 0, 0]]]
    with pytest.raises(InputError, match="does not name its species"):
        read_community(CASES / name)
    with pytest.raises(InputError, match="Check species="):
        read_community(CASES / name, species="a,b,c,d")


@pytest.mark.parametrize("seed", range(3))
def test_every_layout_of_two_species_agrees(save, seed):
    random = np.random.default_rng(seed)
    y = np.where(random.random((8, 4)) < 0.2, np.nan, random.integers(2, size=(2, 8, 4)))
    elev, times = random.integers(900, size=8), random.integers(1, 4, size=8)

    def cells(row, missed):
        return [missed if np.isnan(cell) else str(int(cell)) for cell in row]

    def pao(rows):
        lines = [" ".join([*cells(row, "-"), str(times[at % 8])]) for at, row in enumerate(rows)]
        return "\n".join(
            [f"{len(rows)} 4", *lines, "1", "elev", *map(str, np.resize(elev, len(rows))), "0", "2"]
        )

    inp = "".join(f"{''.join(cells(y[:, at].T.ravel(), '.'))} {times[at]} {elev[at]};\n" for at in range(8))
    for pair in (
        read_community(save(inp, "a.inp"), species="a,b", covariates="elev", seasons=2),
        read_community(save(pao(np.vstack(y)), "a.pao"), species="a,b"),
        read_community(save(pao(y[0] + 2 * y[1]), "a.pao"), species="a,b"),
    ):
        assert_array_equal(pair.values, y.repeat(times, axis=1))
        assert_array_equal(pair.survey.site_covariates["elev"], elev.repeat(times))
        assert pair.survey.season_lengths == (2, 2)


def test_a_layout_that_the_file_contradicts_warns(save):
    with pytest.warns(OccjaxWarning, match="visit by visit"):
        read_community(save("10.01. 1;\n", "a.inp"), species="a,b")
    with pytest.warns(OccjaxWarning, match="'elev' differs"):
        read_community(save("2 2\n0 1\n1 1\n1\nelev\n5\n6\n0\n2\n", "a.pao"), species="a,b")
    with pytest.warns(OccjaxWarning, match="read as one species"):
        read_survey(save("/* Co-occurrence of owls */\n1001 1;\n", "a.inp"))


@pytest.mark.parametrize(
    ("text", "name", "hint"),
    [
        ("/* 3 years of 3 visits */\n010011000 1;", "a.inp", "speaks of '3 years'"),
        ("010011000 1;", "multi_season.inp", "speaks of 'multi_season'"),
        ("01.1..000 1; 0..11.00. 1; ...0..1.. 1;", "a.inp", "pass seasons=3"),
    ],
)
def test_several_seasons_read_as_one_get_a_hint(read, text, name, hint):
    with pytest.warns(OccjaxWarning, match=hint):
        read(text, name)
    assert (read(text, name, seasons=3).seasons, read(text, name, visits=9).seasons) == (3, 1)

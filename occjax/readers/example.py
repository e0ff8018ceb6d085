"""Small simulated surveys, for the documentation and for trying things out."""

from pathlib import Path

from occjax.data.survey import Survey
from occjax.errors import one_of
from occjax.provenance import recorded
from occjax.readers.tables import read_survey

_FOLDER = Path(__file__).parents[1] / "data"
_KINDS = ("birds", "seasons", "counts")


@recorded
def example_survey(kind: str = "birds") -> Survey:
    """A simulated survey of 150 sites, with a few visits missed. No real bird was counted.

    `"birds"` has 4 visits. The site covariates are `elev` (metres), `forest` (share of cover, 0 to 1) and
    `habitat` (three levels). The visit covariates are `wind` (m/s) and `date` (day of the year). Occupancy
    averages about 0.55 and detection about 0.45, and `habitat` and `date` have no effect:

        logit(psi) = 1.1 - 0.003 elev + 3.0 forest
        logit(p)   = 1.0 - 0.5 wind

    `"seasons"` has 3 visits in each year from 2018 to 2023, with `elev` for each site, `rain` (standardised)
    for each season and `date` for each visit. Occupancy falls from about 0.7 to about 0.35:

        logit(psi)     = 2.5 - 0.002 elev
        logit(gamma)   = -2.0
        logit(epsilon) = -1.2 - 0.8 rain
        logit(p)       = 3.0 - 0.02 date

    `"counts"` has 3 counts at each site, from a Poisson N-mixture, with the covariates `elev`, `forest`,
    `wind` and `date`, of which `forest` and `wind` have no effect:

        log(lam) = 2.0 - 0.0012 elev
        logit(p) = 3.0 - 0.02 date
    """
    survey = read_survey(_FOLDER / f"simulated_{one_of('example', kind, _KINDS)}.csv")
    return survey._with_y(survey.values, ["These data are simulated."])


def example_records() -> tuple[Path, Path]:
    """The paths of simulated camera records and of their stations, as `read_records` takes them.

    No real animal was photographed. 80 stations ran for about six weeks, some with a problem period, and
    have the covariates `forest` (share of cover, 0 to 1) and `trail` (yes or no). Each of 10 species has
    its own response to forest. The log odds of the fox are 1.5 higher where the hare is present, and the
    others are independent. Records come at a steady rate, which is 1.5 times as high on a trail.

    Beside them, `simulated_forest.tif` is a raster of `forest` for maps. It is smoothed random noise.
    """
    return _FOLDER / "simulated_records.csv", _FOLDER / "simulated_stations.csv"

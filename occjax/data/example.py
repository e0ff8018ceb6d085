"""A small simulated survey, for the documentation and for trying things out."""

from pathlib import Path

from occjax.data.readers import read_survey
from occjax.data.survey import Survey


def example_survey() -> Survey:
    """A simulated bird survey of 150 sites and 4 visits, a few of them missed. No real bird was counted.

    The site covariates are `elev` (metres), `forest` (share of cover, 0 to 1) and `habitat` (three
    levels). The visit covariates are `wind` (m/s) and `date` (day of the year). The true model is

        logit(psi) = 1.1 - 0.003 elev + 3.0 forest
        logit(p)   = 1.0 - 0.5 wind

    so `habitat` and `date` have no effect. Occupancy averages about 0.55 and detection about 0.45.
    """
    survey = read_survey(Path(__file__).with_name("simulated_birds.csv"))
    return survey._with_y(survey.values, ["These data are simulated."])

"""Every public name, and where it lives. `__init__.py` imports each from here when it is first used."""

from . import engine as engine, models as models, plots as plots
from .analysis.comparison import likelihood_ratio_test as likelihood_ratio_test
from .analysis.goodness import GoodnessOfFit as GoodnessOfFit, goodness_of_fit as goodness_of_fit
from .analysis.resampling import Bootstrap as Bootstrap, bootstrap as bootstrap
from .analysis.sensitivity import sensitivity as sensitivity
from .analysis.validation import (
    CrossValidation as CrossValidation,
    cross_validate as cross_validate,
)
from .api.compare import PosteriorRanking as PosteriorRanking, Selection as Selection, compare as compare
from .api.exact_study import exact_study as exact_study
from .api.fit import fit as fit
from .api.fit_many import Fits as Fits, fit_many as fit_many
from .api.fitted import Fit as Fit
from .api.log_density import LogDensity as LogDensity, log_density as log_density
from .api.paper import Reproduction as Reproduction, reproduce as reproduce
from .api.posterior import Posterior as Posterior
from .api.run_study import Study as Study, run_study as run_study
from .api.sample import sample as sample
from .api.sample_many import Posteriors as Posteriors, sample_many as sample_many
from .api.select import select as select
from .data.community import Community as Community
from .data.counts import Counts as Counts
from .data.export import write_csv as write_csv
from .data.survey import Survey as Survey
from .engine.maximize import maximize as maximize, maximize_many as maximize_many
from .engine.solution import Solution as Solution
from .engine.status import Status as Status
from .errors import InputError as InputError, OccjaxWarning as OccjaxWarning
from .families.catalogue import known_occupied as known_occupied
from .families.co_occurrence import co_occurrence as co_occurrence
from .families.distance import distance as distance
from .families.double_observer import double_observer as double_observer
from .families.dynamic_multi_state import dynamic_multi_state as dynamic_multi_state
from .families.false_positives import false_positives as false_positives
from .families.multi_state import multi_state as multi_state
from .families.multinomial import multinomial_mixture as multinomial_mixture
from .families.n_mixture import n_mixture as n_mixture
from .families.open_n_mixture import open_n_mixture as open_n_mixture
from .families.removal import removal as removal
from .families.royle_nichols import royle_nichols as royle_nichols
from .families.scores import scores as scores
from .families.time_to_detection import time_to_detection as time_to_detection
from .models.model import Model as Model
from .models.observation import Observation as Observation
from .quantities.correlogram import SpatialCorrelation as SpatialCorrelation
from .quantities.drawn import PredictiveScore as PredictiveScore
from .quantities.maps import Map as Map
from .quantities.quantile_residuals import QuantileResiduals as QuantileResiduals
from .readers.cameras import read_records as read_records
from .readers.distances import read_distances as read_distances
from .readers.ebird import read_ebird as read_ebird
from .readers.example import example_records as example_records, example_survey as example_survey
from .readers.recorders import read_recordings as read_recordings
from .readers.tables import read_survey as read_survey
from .readers.tables.community import read_community as read_community
from .studies.planning import plan as plan
from .studies.power import (
    power_of_change as power_of_change,
    power_of_effect as power_of_effect,
    power_of_trend as power_of_trend,
)
from .studies.scenario import Scenario as Scenario

__version__: str

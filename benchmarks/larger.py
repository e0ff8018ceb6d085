"""The workloads on real surveys, with any multiple of their sites, for `run.py --growth`.

Sites are copied. Under a field, copies would look like a very short range, so those surveys are simulated.
"""

from functools import partial

import numpy as np
import pandas as pd
from fields import FIELD, simulated
from posteriors import PSI, SPECIES, P
from workloads import Workload, real_survey

import occjax

sample = partial(occjax.sample, seed=1, progress=False)


def copied(name: str, scale: int) -> pd.DataFrame:
    table = pd.read_csv(real_survey(name))
    if "site" not in table:
        return pd.concat([table] * scale, ignore_index=True)
    copies = (table.assign(site=table["site"] + copy * table["site"].max()) for copy in range(scale))
    return pd.concat(copies, ignore_index=True)


def w13(scale: int) -> Workload:
    survey = occjax.read_survey(copied("ovenbird.csv", scale))
    return Workload(partial(sample, survey, psi=f"~ {PSI}", p=f"~ {P}"), 1)


def w14(scale: int) -> Workload:
    birds = occjax.read_community(copied("hubbard_brook.csv", scale), **SPECIES)
    psi, p = (f"~ {terms} + (1 + {terms} || species)" for terms in (PSI, P))
    return Workload(partial(sample, birds, psi=psi, p=p), 1)


def w15(scale: int) -> Workload:
    survey, _ = simulated(np.random.default_rng(1), 373 * scale)
    return Workload(partial(sample, survey, psi=f"~ x + {FIELD}"), 1)


def w16(scale: int) -> Workload:
    survey, _ = simulated(np.random.default_rng(1), 6338 * scale)
    return Workload(lambda: occjax.fit(survey, psi=f"~ x + {FIELD}").coefficients, 1)


def w17(scale: int) -> Workload:
    survey = occjax.read_survey(copied("dusky_adults.csv", scale), seasons=7)
    return Workload(partial(occjax.fit, survey, model=occjax.open_n_mixture(max_abundance=80)), 1)

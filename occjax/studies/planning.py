"""How many sites and visits a survey needs."""

from typing import Any

import numpy as np
import pandas as pd

from occjax.errors import InputError, amount, probability, whole_number
from occjax.studies.jobs import CountJob
from occjax.studies.outcomes import enumerate_all, enumeration_size
from occjax.studies.results import from_outcomes
from occjax.studies.scenario import Scenario
from occjax.studies.summary import summarise

_MAX_OUTCOMES = 3_000_000  # a design with more is simulated instead, which keeps a plan quick
_REPLICATES = range(200_000)


def plan(
    *,
    psi: float,
    p: float,
    se: float | None = None,
    budget: float | None = None,
    site_cost: float = 0.0,
    visit_cost: float = 1.0,
    max_visits: int = 50,
    designs: int = 5,
) -> pd.DataFrame:
    """The cheapest designs that reach a target SE of ψ, or the most precise ones within a budget.

    The search uses the asymptotic variance. What the leading designs really deliver is then computed
    exactly or, for large ones, from 200,000 simulated surveys.

    Args:
        psi: The occupancy that you expect.
        p: The detection that you expect.
        se: The standard error of ψ to reach. Give this or `budget`.
        budget: The most to spend, where a survey costs sites × (site_cost + visits × visit_cost).
        site_cost: The cost of setting up a site.
        visit_cost: The cost of one visit.
        max_visits: The most visits that a site can get.
        designs: How many designs to report.

    Returns:
        The designs, best first: sites, visits, cost and asymptotic se; then the full likelihood's rmse
        and 95% coverage of ψ, the risks of a boundary estimate and of none, and whether these are exact.
    """
    psi, p = probability("psi", psi), probability("p", p)
    if (se is None) == (budget is None):
        raise InputError("Give either se, the precision to reach, or budget, the most to spend.")
    visits = np.arange(2, whole_number("max_visits", max_visits, least=2) + 1)
    per_site = amount("site_cost", site_cost) + visits * amount("visit_cost", visit_cost)
    if not per_site[0]:
        raise InputError("A survey that costs nothing has no best design. Give site_cost or visit_cost.")
    variance = asymptotic_variance(psi, p, visits)
    if se is not None:
        sites = np.ceil(variance / probability("se", se) ** 2)
    else:
        sites = np.floor(amount("budget", budget) / per_site * (1 + 1e-12))
    if not sites.max() >= 1 or sites[sites >= 1].min() > 1e9:
        raise InputError(
            f"No design of 1 to 1e9 sites fits: a site with two visits costs {per_site[0]:g}. Change se or "
            "budget."
        )
    table = pd.DataFrame({"sites": sites, "visits": visits, "cost": sites * per_site, "se": variance})
    table = table[table["sites"].between(1, 1e9)].astype({"sites": int})
    table["se"] = np.sqrt(table["se"] / table["sites"])
    table = table.sort_values(["se", "cost"] if se is None else ["cost", "se"], ignore_index=True)
    table = table.head(whole_number("designs", designs))
    scenarios = (Scenario(design.sites, design.visits, psi, p) for design in table.itertuples())
    return table.join(pd.DataFrame(map(_delivered, scenarios)))


def asymptotic_variance(psi: float, p: float, visits: Any) -> Any:
    """Var(ψ̂) for one site (MacKenzie & Royle 2005, J. Appl. Ecol. 42: 1105–1114)."""
    theta = 1 - (1 - p) ** visits
    return psi * ((1 - psi) + (1 - theta) / (theta - visits * p * (1 - p) ** (visits - 1)))


def _delivered(scenario: Scenario) -> dict[str, Any]:
    if enumeration_size(scenario) <= _MAX_OUTCOMES:
        results = from_outcomes(scenario, enumerate_all(scenario), ["full"], exact=True)
    else:
        job = CountJob(scenario, ["full"], seed=0)
        results = job.results([(_REPLICATES, job.run(_REPLICATES))])
    row = next(summarise(results, "all"))
    figures = {name: row[name] for name in ("rmse", "coverage", "boundary")}
    return figures | {"no_estimate": max(0.0, 1 - row["kept"]), "exact": results.exact}

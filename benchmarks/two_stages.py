"""What two stages cost with covariates, in precision and in model choice. All data are simulated.

python benchmarks/two_stages.py [efficiency selection one_at_a_time]
"""

import sys
from typing import Any

import numpy as np
from measure import print_table
from scipy.special import logit
from workloads import simulate, simulate_seasons

import occjax

REPLICATES, SURVEYS = 10_000, 200


def efficiency() -> None:
    rows, errors = [], []
    for sites, visits, p in [(200, 4, 0.5), (800, 4, 0.5), (800, 4, 0.3), (800, 8, 0.3)]:
        alpha, beta = [0.3, 0.8], [logit(p), 0.5]
        data = simulate(1, sites, visits, alpha, beta)
        scenario = occjax.Scenario.from_design(data.survey, alpha + beta, **data.formulas)
        methods = ["conditional", "partial", "full"]
        summary = occjax.run_study(
            scenario, replicates=REPLICATES, methods=methods, seed=1, progress=False
        ).summary("interior")
        summary = summary[summary["parameter"].str.contains(":")].set_index(["method", "parameter"])
        errors.append(summary["efficiency_mcse"].max())
        for method in methods[:2]:
            own = summary.loc[method]
            coverage = f"{own['coverage'].min():.1%} to {own['coverage'].max():.1%}"
            design = {"Sites": sites, "Visits": visits, "p": p, "Method": method}
            rows.append(
                design
                | own["efficiency"].map("{:.2f}".format).to_dict()
                | {"Coverage": coverage, "Kept": f"{own['kept'].min():.2%}"}
            )
    print_table(rows)
    print(
        f"{REPLICATES:,} replicates a row; Monte Carlo errors of the efficiencies are at most "
        f"{max(errors):.3f}.\n"
    )


def selection() -> None:
    rows = []
    for sites, p in [(100, 0.5), (300, 0.5), (300, 0.25)]:
        refitted, direct = [], []
        for seed in range(SURVEYS):
            data = simulate(1, sites, 4, [0.3, 0.8, -0.4, 0.2, 0, 0], [logit(p), 0.5, -0.3, 0.15, 0, 0], seed)
            best = occjax.select(data.survey, strategy="exhaustive", **data.formulas).best.formulas
            found = occjax.select(data.survey, **data.formulas)
            refitted.append(found.best.formulas == best)
            direct.append({name: table[name][0] for name, table in found.stages.items()} == best)
        shares = {"Two stages alone": f"{np.mean(direct):.1%}", "With the refits": f"{np.mean(refitted):.1%}"}
        rows.append({"Sites": sites, "p": p, **shares})
    print_table(rows)
    print(f"{SURVEYS} surveys a row.")


def one_at_a_time(surveys: int = 20) -> None:
    """Three candidates for each parameter of the dynamic model. One is noise, correlated with another."""
    data, random = simulate_seasons(surveys, 60, 4, 3), np.random.default_rng(2)

    def with_noise(covariates: Any, stem: str) -> dict[str, np.ndarray]:
        first = np.asarray(covariates[f"{stem}1"])
        return {**covariates, f"{stem}3": 0.7 * (first + random.normal(size=first.shape))}

    sites, visits = (
        with_noise(data.survey.site_covariates, "x"),
        with_noise(data.survey.visit_covariates, "v"),
    )
    seasons = with_noise(data.survey.season_covariates, "r")
    stems = {"psi": "x", "gamma": "r", "epsilon": "r", "p": "v"}
    terms, found, covered = {name: [f"{stem}{k}" for k in (1, 2, 3)] for name, stem in stems.items()}, [], []
    for y in data.ys:
        survey = occjax.Survey(y, sites, visits, seasons=4, season_covariates=seasons)
        every, some = (
            occjax.select(survey, model="dynamic", strategy=each, **terms).table
            for each in ("exhaustive", "one-at-a-time")
        )
        found.append(every[list(stems)].iloc[0].equals(some[list(stems)].iloc[0]))
        covered.append(every.merge(some[list(stems)])["weight"].sum())
    print(
        f"One at a time found the best of {len(every):,} models in {sum(found)} of {surveys} surveys. "
        f"Its models held a median {np.median(covered):.0%} of the weight, and at least {min(covered):.0%}."
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("efficiency", "selection", "one_at_a_time"):
        {each.__name__: each for each in (efficiency, selection, one_at_a_time)}[part]()

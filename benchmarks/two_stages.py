"""What two stages cost with covariates, in precision and in model choice. All data are simulated.

python benchmarks/two_stages.py
"""

import numpy as np
from measure import print_table
from scipy.special import logit
from workloads import simulate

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


if __name__ == "__main__":
    efficiency()
    selection()

"""Do intervals and tests keep their word on small surveys?

    python benchmarks/coverage.py [PART ...] [--replicates N] [--seconds S] [--no-refits]

A part is a family of tests/family_table.py, the same with "+groups", one of the harder settings below, or
"batches". By default all are run. All data are simulated.
"""

import argparse
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from measure import print_table
from scipy.special import expit

import occjax
from occjax.analysis.lasting import has_lasting
from occjax.engine import cache as programs
from occjax.families.occupancy import occupancy
from occjax.inference.estimate import nothing_known
from occjax.inference.inputs import prepare
from occjax.models.links import from_link
from occjax.quantities import explanation
from occjax.quantities.community_size import barely_seen

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from family_table import ROWS, Case

SITES, GROUPS, SD = 60, 6, 0.7
EVERY = {"profile": 8, "bootstrap": 4, "fit": 2}  # only one survey in so many gets each tool that refits

Outcomes = Iterator[tuple[str, Any]]  # for one survey: a name, and whether each of its intervals covers


def covers(table: Any, truth: Any) -> Any:
    """An interval that is not given makes no promise. A fit that gives none has warned of that."""
    lower, upper = np.asarray(table["lower"]), np.asarray(table["upper"])
    return np.where(
        np.isnan(lower) | np.isnan(upper), np.nan, (lower <= truth + 1e-9) & (truth - 1e-9 <= upper)
    )


def family(name: str, has_groups: bool, number: int, random: np.random.Generator) -> Outcomes:
    case, groups = _case(name), np.arange(SITES) % GROUPS
    first, formulas = next(iter(case.model.links)), case.formulas
    sd = has_groups * SD / (2 if case.model.links[first] == "log" else 1)
    effects = random.normal(0, sd, GROUPS)
    more = {"g": groups, "u": effects[groups], "noise": random.normal(size=SITES)}

    def with_term(term: str) -> dict[str, Any]:
        return {"model": case.model, **formulas, first: f"{formulas[first]} + {term}"}

    blank = case.survey(case.blank, **more)
    scenario = occjax.Scenario.from_design(blank, case.truth, **with_term("offset(u)"))
    survey = case.survey(scenario.simulate(seed=number)[0], **more)
    fit = occjax.fit(survey, **(with_term("(1 | g)") if has_groups else {"model": case.model, **formulas}))
    yield "Converged", fit.status == "converged"
    if fit.status not in ("converged", "boundary"):
        return
    true = _at_truth(survey, scenario, with_term("offset(u)"))
    yield "Coefficients", covers(fit.coefficients, case.truth)
    yield "Predictions", covers(fit.predict(first), true.predict(first)["estimate"].to_numpy())
    yield from _states(fit, true, random)
    if has_groups:
        yield "SD", covers(fit.random_sd, sd)
        yield "Effects", covers(fit.random_effects, effects)
        others = from_link(case.model.links[first], case.truth[0] + random.normal(0, sd, 200))[0]
        yield "New groups", covers(fit.predict(first, {"x": 0}, groups="new"), others)
    else:
        yield "Means", covers(fit.probabilities, true.probabilities["estimate"].to_numpy())
    due = [tool for tool, every in EVERY.items() if number % every == 0 and not has_groups]
    if "profile" in due:
        yield "Profile", covers(fit.profile_intervals().loc[fit.coef.index], case.truth)
    if "bootstrap" in due:
        resampled = occjax.bootstrap(fit, replicates=100, seed=number).table.loc[fit.coef.index]
        yield "Bootstrap", covers(resampled, case.truth)
    if "fit" in due:
        fewest = 39 if has_lasting(fit._spec) else 19  # with which the test, or two joined, can reject at 5%
        yield "Size: fit", occjax.goodness_of_fit(fit, replicates=fewest, seed=number).p_value <= 0.05
    larger = occjax.fit(survey, **with_term("noise" + " + (1 | g)" * has_groups))
    if larger.status in ("converged", "boundary"):
        try:
            yield "Size: LRT", occjax.likelihood_ratio_test(fit, larger)["p_value"] <= 0.05
        except occjax.InputError:  # the larger model is at a lower maximum
            yield "LRT refused", True
        else:
            yield "LRT refused", False


@cache
def _case(name: str) -> Case:
    return Case(ROWS[name], SITES)


def _at_truth(survey: Any, scenario: occjax.Scenario, options: dict[str, Any]) -> occjax.Fit:
    """A stand-in for a fit, with the true coefficients and no uncertainty."""
    formulas = dict(options)
    spec, data = prepare(survey, formulas.pop("model"), formulas)
    blank = nothing_known(1, spec.design.size)
    params = spec.design.whitened(scenario._truth.spec.design.transform @ scenario._truth.params)[None]
    return occjax.Fit(
        spec, data, blank._replace(params=params, flat=0 * blank.flat, status=0 * blank.status), ()
    )


def _states(fit: occjax.Fit, true: occjax.Fit, random: np.random.Generator) -> Outcomes:
    """Given the data and the true coefficients, the states have a known distribution."""
    states, seasons = fit._spec.model._states, fit._spec.design.survey.seasons
    if not (states.unbounded or states.transition):
        return
    chances = np.cumsum(true.site_states().to_numpy(), axis=1)
    drawn = np.sum(random.random((50, len(chances), 1)) > chances, axis=2)
    if states.unbounded:
        yield "Site abundance", covers(fit.site_abundance(), drawn)
        yield "Totals", covers(fit.total_abundance(), drawn.reshape(50, SITES, -1).sum(axis=1))
    else:
        yield (
            "By season",
            covers(fit.occupancy_by_season(), true.occupancy_by_season()["estimate"].to_numpy()),
        )
        shares = np.mean(drawn.reshape(50, SITES, seasons) > 0, axis=1)
        yield "Smoothed", covers(fit.occupancy_by_season(smoothed=True), shares)


def few_groups(groups: int, each: int, sd: float, _: int, random: np.random.Generator) -> Outcomes:
    group, effects = np.arange(groups).repeat(each), random.normal(0, sd, groups)
    present = random.random(len(group)) < expit(0.2 + effects[group])
    y = present[:, None] & (random.random((len(group), 4)) < 0.5)
    fit = occjax.fit(occjax.Survey(y, {"g": group}), psi="~ (1 | g)")
    yield "Coefficients", covers(fit.coefficients, np.array([0.2, 0]))
    yield "SD", covers(fit.random_sd, sd)
    yield "Effects", covers(fit.random_effects, effects)
    yield "New groups", covers(fit.predict("psi", {}, groups="new"), expit(0.2 + random.normal(0, sd, 500)))


def ten_animals(_: int, random: np.random.Generator) -> Outcomes:
    """λ = 10 and p = 0.4, at 50 sites with 3 visits."""
    animals = random.poisson(10, 50)
    fit = occjax.fit(random.binomial(animals[:, None], 0.4, (50, 3)), model="n_mixture")
    yield "Converged", fit.status == "converged"
    yield "Site abundance", covers(fit.site_abundance(), animals)
    yield "Totals", covers(fit.total_abundance(), animals.sum())


def _dynamic(sites: int, seasons: int, visits: int, sd: float, random: np.random.Generator) -> Any:
    states = [random.random(sites) < 0.6]
    for _ in range(seasons - 1):
        states.append(random.random(sites) < np.where(states[-1], 0.8, 0.3))
    detected = random.logistic(size=(sites, seasons * visits)) < random.normal(0, sd, (sites, 1))
    y = np.repeat(states, visits, axis=0).T & detected
    return occjax.fit(occjax.Survey(y, seasons=seasons), model="dynamic"), np.array(states), y


def three_seasons(_: int, random: np.random.Generator) -> Outcomes:
    """40 sites in 3 seasons of 2 visits."""
    fit, states, y = _dynamic(40, 3, 2, 0, random)
    table = fit.occupancy_by_season(smoothed=True)
    yield "Converged", fit.status == "converged"
    yield "Smoothed", covers(table, states.mean(axis=1))
    yield "Below the share seen", table["lower"] < y.reshape(40, 3, 2).any(axis=2).mean(axis=0) - 1e-9


def lasting(sd: float, number: int, random: np.random.Generator) -> Outcomes:
    """60 sites in 4 seasons of 3 visits, which differ lastingly in detection by this SD."""
    fit = _dynamic(60, 4, 3, sd, random)[0]
    yield (
        "Power" if sd else "Size: fit",
        occjax.goodness_of_fit(fit, replicates=99, seed=number).p_value <= 0.05,
    )


def unseen(_: int, random: np.random.Generator) -> Outcomes:
    """30 species at 50 sites with 3 visits. Those never seen are not in the table."""
    present = random.logistic(size=(30, 50)) < random.normal(-2, 1.8, (30, 1))
    ys = present[..., None] & (random.random((30, 50, 3)) < 0.4)
    named = {f"moth {k}": y for k, y in enumerate(ys)}
    # unseen=True ignores a species without a detection, and keeping its rows spares a new compilation.
    fit = occjax.fit(occjax.Community(named, occjax.Survey(ys[0])), psi="~ (1 | species)", unseen=True)
    yield "Converged", fit.status == "converged"
    if fit.status in ("converged", "boundary"):
        yield "Mean", covers(fit.coefficients.head(1), -2)
        yield "SD", covers(fit.random_sd, 1.8)
        yield "Size of the community", covers(fit.community_size(), 30)
    listed = occjax.Community({name: y for name, y in named.items() if y.any()}, occjax.Survey(ys[0]))
    spec = prepare(listed, occupancy(), {"psi": "~ (1 | species)"})[0]
    yield "Warned without unseen=True", bool(barely_seen(spec))


def in_batches(replicates: int) -> Iterator[dict[str, str]]:
    """Every family's Wald intervals, from far more surveys than single fits allow."""
    for name in ROWS:
        case = _case(name)
        ys = case.scenario.simulate(replicates, seed=1)
        fits = occjax.fit_many(ys, case.survey(ys[0]), model=case.model, **case.formulas)
        is_regular = fits.status == "converged"
        shares = (np.abs(fits.coef - case.truth) < 1.959964 * fits.se)[is_regular].mean()
        yield {
            "Family": name,
            "Converged": f"{is_regular.mean():.1%}",
            "Mean coverage": f"{shares.mean():.1%}",
            "Lowest": f"{shares.min():.1%} ({shares.idxmin()})",
        }


PARTS: dict[str, Callable[[int, np.random.Generator], Outcomes]] = {
    **{name: partial(family, name, False) for name in ROWS},
    **{f"{name}+groups": partial(family, name, True) for name in ROWS},
    "eight_groups": partial(few_groups, 8, 12, 0.5),
    "six_groups": partial(few_groups, 6, 15, 1.5),
    "ten_animals": ten_animals,
    "three_seasons": three_seasons,
    "lasting": partial(lasting, 2),
    "not_lasting": partial(lasting, 0),
    "unseen": unseen,
}


def measured(part: str, replicates: int, seconds: float = np.inf) -> dict[str, str]:
    """Each share, with its Monte Carlo SE between surveys. The first survey is not on the clock."""
    shares, deadline = defaultdict(list), np.inf
    for number in range(replicates):
        for name, outcome in PARTS[part](number, np.random.default_rng([1, number])):
            if not np.isnan(own := np.asarray(outcome, float)).all():
                shares[name].append(np.nanmean(own))
        if time.process_time() > (deadline := min(deadline, time.process_time() + seconds)):
            break
    return {"Surveys": str(number + 1)} | {
        name: f"{100 * np.mean(each):.1f} ± {100 * np.std(each) / len(each) ** 0.5:.1f}"
        for name, each in shares.items()
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["batches", *PARTS])
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--seconds", type=float, default=np.inf, help="of CPU time, after which a part stops")
    parser.add_argument(
        "--no-refits", action="store_true", help="without profiles, bootstraps and tests of fit"
    )
    arguments = parser.parse_args()
    if arguments.no_refits:
        EVERY.clear()
    programs._LEVELS["none"] = {}  # each small program runs thousands of times here, so optimising it pays
    explanation._FIRM = np.inf  # no fit searches for a higher point to remark on
    warnings.simplefilter("ignore", occjax.OccjaxWarning)
    for part in arguments.parts:
        if part == "batches":
            for row in in_batches(arguments.replicates):
                print_table([row])
        else:
            print_table([{"Part": part} | measured(part, arguments.replicates, arguments.seconds)])

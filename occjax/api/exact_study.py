"""Studies without Monte Carlo error."""

from collections.abc import Iterable, Sequence

from occjax.api.run_study import Study
from occjax.errors import InputError
from occjax.provenance import recorded
from occjax.studies.outcomes import enumerate_all, enumeration_size
from occjax.studies.results import as_methods, from_outcomes
from occjax.studies.scenario import Scenario, as_scenarios

MAX_OUTCOMES = 10_000_000


@recorded
def exact_study(
    scenarios: Scenario | Iterable[Scenario], *, methods: Sequence[str] = ("partial", "full")
) -> Study:
    """The exact sampling distributions, from the probability of every outcome (O, b, y).

    Outcomes less likely than 1e-13 are left out, and `Study.left_out` gives their total. A scenario
    must have no covariates, and at most about ten million outcomes: a few thousand sites.

    Examples:
        >>> study = exact_study(Scenario(sites=27, visits=4, psi=0.6, p=0.6))
        >>> print(study.summary(keep="interior")[["method", "parameter", "efficiency"]].head(2).round(3))
            method parameter  efficiency
        0  partial       psi       0.991
        1  partial         p       0.714
    """
    scenarios, methods = as_scenarios(scenarios), as_methods(methods)
    if "posterior" in methods:
        raise InputError("A posterior is sampled, so it cannot be enumerated. Use run_study.")
    for scenario in scenarios:
        if scenario._truth is not None:
            raise InputError(
                "Only a scenario with constant psi and p and no missed visit can be enumerated. Use "
                "run_study."
            )
        if (size := enumeration_size(scenario)) > MAX_OUTCOMES:
            raise InputError(
                f"{scenario} is too large to enumerate: it has about {size:.1e} outcomes, and the limit is "
                f"{MAX_OUTCOMES:,}. Use run_study."
            )
    results = [
        from_outcomes(scenario, enumerate_all(scenario), methods, exact=True) for scenario in scenarios
    ]
    return Study(results, left_out=max(0.0, *(float(1 - each.weights.sum()) for each in results)))

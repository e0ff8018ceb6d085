"""`compare`, and the `Selection` that it and `select` return."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from occjax.analysis.comparison import named_fits, require_comparable
from occjax.analysis.ranking import Candidates, Ranker, Ranking, best_first
from occjax.api.fitted import Fit
from occjax.api.reports import write_report
from occjax.engine.messages import warn_of_batch
from occjax.provenance import recorded


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Ranking):
    """Ranked models, from `select` or `compare`.

    Attributes:
        table: The full-likelihood models, best first: formulas, k, loglik, the criterion, delta, weight
            and status. An unidentified or failed model comes last, with no weight. The formula of a
            parameter that has the name of another column, such as `delta`, is under `delta_formula`.
        best: The first of them.
        importance: For each term, the summed weight of the models in `table` that hold it.
        stages: Unless the search was exhaustive, each parameter's own table. Compare values only
            within one table.
        notes: Which models the weights cover, and what was dropped.
    """

    best: Fit

    write_report = write_report


@recorded
def compare(
    fits: Sequence[Fit] | Mapping[str, Fit], *, criterion: str = "aic", c_hat: float | None = None
) -> Selection:
    """Rank full-likelihood fits of the same rows, as `select` ranks its own. The models may differ.

    Args:
        fits: A list, or a dict whose keys label the rows of the table.
        criterion, c_hat: As in `select`.
    """
    ranker = Ranker(criterion, c_hat)
    named = named_fits(fits)
    members = list(named.values())
    require_comparable(members, "A ranking")
    formulas = pd.DataFrame([fit.formulas for fit in members]).fillna("").to_dict("list")
    size, loglik = (
        np.array([fit._size for fit in members]),
        np.array([fit.loglik for fit in members]),
    )
    status = np.concatenate([fit._estimate.status for fit in members])
    table = ranker.table(formulas, size, loglik, status, members[0].sites)
    best = members[table["delta"].idxmin()]

    importance: Counter[str] = Counter()
    candidates = []
    for fit, weight in zip(members, table["weight"], strict=True):
        design = fit._spec.design
        candidates.append(Candidates(fit._spec, fit._estimate, np.array([weight])))
        for name, part in design.parts.items():
            importance.update(
                {f"{name}:{term.source}": weight for term in part.encoder.terms if term.factors}
            )
            importance.update({f"{name}:{term.call.source}": weight for term in part.random})
    warn_of_batch(status, "models", advice="The status column marks them.")
    return Selection(
        table=best_first(table.set_axis(list(named))),
        best=best,
        importance=pd.Series(importance, name="importance", dtype=float),
        stages={},
        notes=(f"Weights, importance and averages cover the {len(members)} fits given.",),
        _candidates=candidates,
        _c_hat=c_hat or 1,
        _labels=tuple(named),
    )

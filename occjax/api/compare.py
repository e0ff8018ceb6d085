"""`compare`, and the `Selection` that it and `select` return."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from occjax.analysis.comparison import named_fits, require_comparable, require_same_detections
from occjax.analysis.ranking import Candidates, Ranker, Ranking, best_first
from occjax.api.fitted import Fit
from occjax.api.posterior import Posterior
from occjax.api.reports import write_report
from occjax.engine.messages import warn_of_batch
from occjax.errors import InputError, one_of
from occjax.provenance import recorded
from occjax.summaries import Block, Summarised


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


@dataclass(frozen=True, eq=False, repr=False)
class PosteriorRanking(Summarised):
    """Posteriors ranked by how well they predict a site that is left out, from `compare`.

    Attributes:
        table: The best first: formulas, the effective number of parameters k, elpd and its se, the distance
            delta from the best and its delta_se, the number of doubtful sites, and the status. A delta of
            under twice its SE, or of under 4, is no evidence.
        best: The first of them.
        criterion: "loo" or "waic".
    """

    table: pd.DataFrame
    best: Posterior
    criterion: str

    def _blocks(self) -> Sequence[Block]:
        return [f"{len(self.table)} posteriors, ranked by {self.criterion.upper()}", self.table]


@recorded
def compare(
    fits: Sequence[Fit] | Mapping[str, Fit], *, criterion: str = "aic", c_hat: float | None = None
) -> Any:
    """Rank full-likelihood fits of the same rows, as `select` ranks its own. The models may differ.

    That gives a `Selection`. Posteriors are ranked by `loo`, or with `criterion="waic"` by that, and give a
    `PosteriorRanking`.

    Args:
        fits: A list, or a dict whose keys label the rows of the table.
        criterion, c_hat: As in `select`.
    """
    named = named_fits(fits)
    if any(isinstance(each, Posterior) for each in named.values()):
        return _of_posteriors(named, "loo" if criterion == "aic" else criterion, c_hat)
    ranker = Ranker(criterion, c_hat)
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


def _of_posteriors(named: Mapping[Any, Any], criterion: str, c_hat: float | None) -> PosteriorRanking:
    members = list(named.values())
    if c_hat is not None or not all(isinstance(each, Posterior) for each in members):
        raise InputError("Posteriors are ranked among themselves, and without c_hat. Sample every model.")
    require_same_detections(members, "A ranking")
    if len({each._spec.unseen for each in members}) > 1:
        raise InputError("A ranking needs unseen=True in all of the posteriors, or in none.")
    scores = [getattr(each, one_of("criterion", criterion, ("loo", "waic")))() for each in members]
    best = int(np.argmax([each.elpd for each in scores]))
    rows = []
    for posterior, score in zip(members, scores, strict=True):
        gaps = scores[best].sites["elpd"].to_numpy() - score.sites["elpd"].to_numpy()
        row = {"k": score.p, "elpd": score.elpd, "se": score.se, "delta": gaps.sum()}
        row |= {"delta_se": gaps.std(ddof=1) * np.sqrt(len(gaps)), "doubtful": score.sites["doubtful"].sum()}
        rows.append(row | {"status": str(posterior.status)})
    formulas = pd.DataFrame([each.formulas for each in members]).fillna("")
    formulas = formulas.rename(columns={name: f"{name}_formula" for name in rows[0]})
    table = formulas.join(pd.DataFrame(rows)).set_axis(list(named))
    return PosteriorRanking(table.sort_values("delta", kind="stable"), members[best], criterion)

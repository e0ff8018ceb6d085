"""Cross-validation: how well a model predicts the histories of sites that it has not seen."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from occjax.analysis.comparison import named_fits, require_same_detections
from occjax.analysis.folds import Numbers, blocks_of, dealt, groups_of, held_out
from occjax.analysis.ranking import Ranking, formula_columns
from occjax.data.survey import counted
from occjax.engine.messages import warn_of_batch
from occjax.errors import InputError, listed, warn, whole_number
from occjax.inference.estimate import Floats
from occjax.inference.simulation import seed_or_fresh
from occjax.inference.specification import Specification
from occjax.provenance import recorded
from occjax.quantities.result import Result
from occjax.summaries import Block, Summarised

_LEADING = 10  # models of a selection


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Summarised):
    """The result of `cross_validate`.

    Attributes:
        loglik: The held-out log-likelihood, summed over the sites. Of several models, the best one's.
        se: Its standard error, from the spread between sites, or between groups.
        table: The models, best first: formulas, loglik, se, how far each is `behind` the best, and the
            `behind_se` of that paired difference. A gap of under two of those is no evidence.
        sites: The held-out log-likelihood of each site that was used, with a column for each model.
        folds: The fold of each of those sites, from 1.
        seed: The seed that was used.
    """

    loglik: float
    se: float
    table: pd.DataFrame
    sites: pd.DataFrame
    folds: pd.Series
    seed: int

    def _blocks(self) -> Sequence[Block]:
        title = f"Cross-validation of {counted(len(self.folds), 'site')} in {self.folds.max():,} folds"
        if len(self.table) == 1:
            return [f"{title}: held-out log-likelihood {self.loglik:.2f}, SE {self.se:.2f}"]
        return [f"{title}: held-out log-likelihoods, best first", self.table]


@recorded
def cross_validate(
    fit: Result | Sequence[Result] | Mapping[str, Result] | Ranking,
    *,
    folds: int = 10,
    by: Any = None,
    blocks: int | None = None,
    seed: int | None = None,
) -> CrossValidation:
    """Refit the model without each fold of the sites, and add up the log-likelihood of those held out.

    Args:
        fit: One fit. Or several fits of the same detections, in a list or a dict, to rank them on the same
            folds; they may differ in family, method and penalty. A `Selection` gives its ten leading models.
        folds: How many. With fewer sites or groups than that, each is a fold.
        by: Keeps groups of sites together: a site covariate's name, or a label for each site. Or the names
            of two coordinates, such as `("east", "north")`, to hold out blocks of neighbouring sites.
        blocks: How many of those, by default three for each fold. Larger blocks are a harder test.
        seed: Makes the division repeatable.
    """
    folds, seed = whole_number("folds", folds, least=2), seed_or_fresh(seed)
    specs, y = _models(fit)
    design = next(iter(specs.values())).design
    used: Any = design.used.any(axis=1)
    if isinstance(by, tuple | list) and len(by) == 2 != design.survey.sites and isinstance(by[0], str):
        count = 3 * folds if blocks is None else whole_number("blocks", blocks, least=2)
        groups = blocks_of(design.survey, used, by, count)
    elif blocks is None:
        groups = groups_of(design.survey, used, by)
    else:
        raise InputError('blocks= needs the coordinates. Name them, as in by=("east", "north").')
    fold_of, ids = dealt(groups, folds, seed), design.survey.site_ids[used]

    results = {name: held_out(spec, y, fold_of) for name, spec in specs.items()}
    sites = pd.DataFrame({name: each.logliks[used] for name, each in results.items()}, ids)
    warn_of_batch(
        np.concatenate([each.status for each in results.values()]),
        "folds",
        cautions=sum((each.cautions for each in results.values()), Counter()),
        advice="Those on the boundary are scored at their limit; the others give no score.",
    )
    _warn_of_lost_sites(sites)
    table = _ranked(specs, sites.to_numpy(), groups[used])
    best = table.iloc[0]
    return CrossValidation(
        float(best["loglik"]),
        float(best["se"]),
        table,
        sites,
        pd.Series(fold_of[used] + 1, ids, name="fold"),
        seed,
    )


def _models(given: Any) -> tuple[dict[Any, Specification], Numbers]:
    """Each model by its label, and the detections that they share."""
    if isinstance(given, Ranking):
        given.best._histories("Cross-validation")
        return given._leading(_LEADING), given.best._data.y
    fits = named_fits([given] if isinstance(given, Result) else given)
    require_same_detections(list(fits.values()), "Cross-validation")
    for each in fits.values():
        each._require_fit("Cross-validation")
    specs = {name: each._histories("Cross-validation") for name, each in fits.items()}
    return specs, next(iter(fits.values()))._data.y


def _warn_of_lost_sites(sites: pd.DataFrame) -> None:
    sentences = []
    if (impossible := np.isneginf(sites).any(axis=1)).any():
        sentences.append(
            f"A fit on the boundary rules out what was seen at site {listed(sites.index[impossible], 5)}, so "
            "the held-out log-likelihood is −inf. Use a simpler model, or refit with prior=2.5."
        )
    if (unknown := sites.isna().any(axis=1)).any():
        sentences.append(
            f"The other folds cannot predict site {listed(sites.index[unknown], 5)}, so the held-out "
            "log-likelihood is NaN. That happens when one fold holds every site of a factor's level. Merge "
            "rare levels, or use more folds or a simpler model."
        )
    if sentences:
        warn(" ".join(sentences))


def _ranked(specs: Mapping[Any, Specification], logliks: Floats, groups: Numbers) -> pd.DataFrame:
    totals = logliks.sum(axis=0)
    order = np.argsort(-totals, kind="stable")
    with np.errstate(invalid="ignore"):  # a log-likelihood may be −inf
        gaps = logliks[:, order[:1]] - logliks
        numbers = {
            "loglik": totals,
            "se": _error_of_sum(logliks, groups),
            "behind": gaps.sum(axis=0),
            "behind_se": _error_of_sum(gaps, groups),
        }
    formulas = pd.DataFrame([spec.formulas for spec in specs.values()]).fillna("").astype(str)
    columns = formula_columns(formulas.to_dict("list"), numbers) | numbers
    return pd.DataFrame(columns, list(specs)).iloc[order]


def _error_of_sum(values: Floats, groups: Numbers) -> Floats:
    """Groups are independent, but their sites need not be. Unequal sizes alone add nothing."""
    count, deviations = groups.max() + 1, values - values.mean(axis=0)
    by_group = np.stack([np.bincount(groups, column) for column in deviations.T])
    return np.sqrt(np.sum(by_group**2, axis=1) * count / (count - 1))

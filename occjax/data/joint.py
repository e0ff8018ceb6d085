"""Several surveys as one, with their sites matched by ID and their visits side by side in each season."""

import re
from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from occjax.data.covariates import OWN_YEAR, Origins
from occjax.data.description import counted
from occjax.data.recorded import Recording
from occjax.data.seasons import Seasons
from occjax.data.survey import Survey
from occjax.errors import InputError, listed, warn


def checked_surveys(surveys: Mapping[Any, Any]) -> dict[str, Survey]:
    for name, survey in surveys.items():
        if not (isinstance(name, str) and re.fullmatch(r"[^\[\]:|]+", name) and isinstance(survey, Survey)):
            raise InputError(
                'Surveys are fitted together as {"counts": survey, "calls": survey}: each a Survey, under a '
                "name "
                f"without brackets, : or |. {name!r} is not. For one species of a community, give "
                f"community[name]."
            )
    if len(surveys) < 2:
        raise InputError("A dict of surveys needs two or more. Give a single survey by itself.")
    return dict(surveys)


def joined(surveys: Mapping[str, Survey]) -> Survey:
    """It has every site of any of them, and the seasons of the one with most."""
    surveys = checked_surveys(surveys)
    ids = pd.Index(
        list(dict.fromkeys(site for each in surveys.values() for site in each.site_ids)), name="site"
    )
    labels = max((each._seasons.labels for each in surveys.values()), key=len)
    widths = {name: max(each.season_lengths) for name, each in surveys.items()}
    origins = _origins(surveys)

    def side_by_side(arrays: Mapping[str, np.ndarray]) -> np.ndarray:
        kind = next(iter(arrays.values())).dtype
        blocks = {name: np.full((len(ids), len(labels), widths[name]), None, kind) for name in surveys}
        for name, array in arrays.items():
            own = surveys[name]._seasons.stack(array).reshape(len(array), -1, widths[name])
            blocks[name][ids.get_indexer(surveys[name].site_ids), : own.shape[1]] = own
        return np.concatenate(list(blocks.values()), axis=2).reshape(len(ids), -1)

    def having(covariates: str) -> dict[str, dict[str, Any]]:
        """Each covariate of a kind, from every survey that has it, with any dates from the same origin."""
        found: dict[str, dict[str, Any]] = {}
        for name, survey in surveys.items():
            for covariate, values in getattr(survey, covariates).items():
                if (year := survey._origins.get(covariate)) != origins.get(covariate) and isinstance(
                    year, int
                ):
                    values = values + (pd.Timestamp(year, 1, 1) - pd.Timestamp(origins[covariate], 1, 1)).days  # type: ignore[arg-type]
                found.setdefault(covariate, {})[name] = values
        return found

    by_site = {name: _agreed(name, columns, ids) for name, columns in having("site_covariates").items()}
    by_season = {
        name: np.stack(
            [_agreed(name, _in_season(surveys, arrays, at), ids) for at in range(len(labels))], axis=1
        )
        for name, arrays in having("season_covariates").items()
    }
    if doubts := _doubts(surveys):
        warn(" ".join(doubts))
    notes = [
        f"{name}: {counted(each.sites, 'site')}, {counted(each.visits_made, 'visit')}."
        for name, each in surveys.items()
    ]
    return object.__new__(Survey)._hold(
        side_by_side({name: each.values for name, each in surveys.items()}),
        pd.DataFrame(by_site, index=ids),
        {name: side_by_side(arrays) for name, arrays in having("visit_covariates").items()},
        Seasons((sum(widths.values()),) * len(labels), labels),
        {name: np.where(pd.isna(each), np.array(None, each.dtype), each) for name, each in by_season.items()},
        [f"Surveys fitted together. {' '.join(notes)}", *doubts],
        origins,
        Recording(
            continuous=any(each.continuous for each in surveys.values()),
            ordered=all(each.ordered for each in surveys.values()),
            surveys=tuple(widths.items()),
        ),
    )


def _origins(surveys: Mapping[str, Survey]) -> Origins:
    """Those of all covariates, once each is known to be of one kind in all surveys."""
    kinds: dict[str, tuple[str, str]] = {}
    origins: Origins = {}
    for name, survey in surveys.items():
        levels: dict[str, Any] = {
            "site": survey._site_covariates,
            "season": survey.season_covariates,
            "visit": survey.visit_covariates,
        }
        named = [(level, own, each[own]) for level, each in levels.items() for own in each]
        for level, covariate, values in named:
            origin = survey._origins.get(covariate)
            is_date = isinstance(origin, int) and origin != OWN_YEAR
            content = "dates" if is_date else "numbers" if values.dtype == float else "levels"
            order = f" in the order {listed(origin)}" if isinstance(origin, tuple) else ""
            kind = f"a {level} covariate of {content}{order}"
            if (first := kinds.setdefault(covariate, (name, kind)))[1] != kind:
                raise InputError(
                    f"{covariate!r} is {first[1]} in {first[0]!r}, but {kind} in {name!r}. Rename one."
                )
            if origin is not None:
                origins[covariate] = min(origin, origins.get(covariate, origin)) if is_date else origin  # type: ignore[type-var]
    return origins


def _in_season(
    surveys: Mapping[str, Survey], arrays: Mapping[str, np.ndarray], at: int
) -> dict[str, pd.Series]:
    return {
        name: pd.Series(array[:, at] if at < array.shape[1] else None, surveys[name].site_ids, array.dtype)
        for name, array in arrays.items()
    }


def _agreed(covariate: str, columns: Mapping[str, pd.Series], ids: pd.Index) -> pd.Series:
    """Each site's value, from whichever surveys give one."""
    first = next(iter(columns.values()))
    kind = float if first.dtype == float else object
    table = pd.DataFrame({name: each.astype(kind).reindex(ids) for name, each in columns.items()})
    for one, other in combinations(table, 2):
        both = table[[one, other]].dropna()
        same = (
            np.isclose(both[one], both[other], rtol=1e-6, atol=1e-12)
            if kind is float
            else both[one] == both[other]
        )
        if len(wrong := both[~same]):
            raise InputError(
                f"The surveys disagree on {covariate!r} at {counted(len(wrong), 'site')}: site "
                f"{wrong.index[0]} has {wrong.iat[0, 0]} in {one!r} and {wrong.iat[0, 1]} in {other!r}. "
                f"Correct it, or rename it in one if it means something else there. If these are different "
                f"sites, give them different IDs."
            )
    values = table.to_numpy()[np.arange(len(ids)), table.notna().to_numpy().argmax(axis=1)]
    if not isinstance(first.dtype, pd.CategoricalDtype):
        return pd.Series(values, ids, kind)
    levels = dict.fromkeys(level for each in columns.values() for level in each.cat.categories)
    return pd.Series(pd.Categorical(values, list(levels), first.cat.ordered), ids)


def _doubts(surveys: Mapping[str, Survey]) -> list[str]:
    """Where the IDs may not say what was meant."""
    doubts = []
    for (one, first), (other, second) in combinations(surveys.items(), 2):
        plain = {_plain(site): site for site in first.site_ids.difference(second.site_ids, sort=False)}
        unmatched = second.site_ids.difference(first.site_ids, sort=False)
        if near := [f"{plain[key]!r} and {site!r}" for site in unmatched if (key := _plain(site)) in plain]:
            doubts.append(
                f"Some site IDs of {one!r} and {other!r} nearly match, but count as different sites: "
                f"{listed(near, 3)}. If they are the same, spell them alike."
            )
        numbered = [list(each.site_ids) == list(range(1, each.sites + 1)) for each in (first, second)]
        if all(numbered) and first.sites != second.sites:
            doubts.append(
                f"{one!r} and {other!r} have {first.sites:,} and {second.sites:,} sites, numbered from 1, "
                f"so they were matched row by row. If that is not meant, give each survey its site_ids."
            )
        elif any(numbered) and len(unmatched) == second.sites == first.sites and not near:
            doubts.append(
                f"{one!r} and {other!r} have equally many sites but share none, and one has only row "
                f"numbers for IDs. If the sites are the same, give both the same site_ids."
            )
    return doubts


def _plain(site: Any) -> tuple[str, ...]:
    """An ID without its case, punctuation and leading zeros."""
    parts = re.findall(r"\d+|[^\W\d_]+", str(site).casefold().removesuffix(".0"))
    return tuple(part.lstrip("0") for part in parts)

"""Site IDs, and the matching of labelled rows to them, so that a sorted table is never mismatched."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from occjax.data.frames import plain_array
from occjax.errors import InputError, listed

_ID_NAME = re.compile(
    r"(site|station|camera|cam|trap|cameratrap|plot|point|transect|route|territory|location|locality|pond"
    r"|patch|quadrat|cell|grid|unit|deployment)s?(id|name|code|no|num|number)?|id|rownames?|unnamed0"
)


def is_id_name(name: object) -> bool:
    """Whether a column of this name usually holds site IDs."""
    return _ID_NAME.fullmatch(re.sub(r"[\W_]", "", str(name).casefold())) is not None


def row_labels(site_ids: Any, *tables: Any) -> pd.Index | None:
    """The labels that rows are matched by: the IDs given, or else a data frame's own."""
    if site_ids is None:
        indexes = [
            table.index for table in tables if isinstance(table, pd.DataFrame) and table.index.is_unique
        ]
        return max(indexes, key=lambda index: site_names(index) is not None, default=None)
    if not pd.api.types.is_list_like(site_ids, allow_sets=False) or plain_array(site_ids).ndim != 1:
        raise InputError("site_ids must be a list with one name for each site.")
    return pd.Index(site_ids, name="site", copy=True)


def require_only_visits(y: Any) -> None:
    """Refuse a frame of detections with a column of IDs or a covariate, which would pass for counts."""
    if not isinstance(y, pd.DataFrame):
        return
    numbered = [any(map(str.isdigit, str(name))) for name in y.columns]
    for at, (name, column) in enumerate(y.items()):
        numbers = pd.to_numeric(column, errors="coerce")
        unlike_the_rest = not numbered[at] and sum(numbered) > 1 and bool((numbers > 1).any())
        counts_rows = at == 0 and len(y) > 4 and bool((numbers.diff().iloc[1:].fillna(0) == 1).all())
        if is_id_name(name) or counts_rows or (unlike_the_rest and column.is_unique):
            remedy = f"If it holds the site IDs, give occjax.read_survey the frame and site={name!r}"
        elif unlike_the_rest:
            remedy = "If it is a covariate, give occjax.read_survey the frame"
        else:
            continue
        raise InputError(
            f"Every column of y must be a visit, and {name!r} does not look like one. {remedy}. "
            "If it is a visit, give y as an array, with .to_numpy()."
        )


def indexed_by_own_ids(table: Any, labels: pd.Index | None) -> Any:
    """A frame with a column of the sites' IDs in another order, labelled by it so that it is matched."""
    if site_names(labels) is None or labels is None or not isinstance(table, pd.DataFrame):
        return table
    if site_names(table.index) is not None or len(table) != len(labels):
        return table
    for name, column in table.items():
        names_sites = is_id_name(name) or name == labels.name or not pd.api.types.is_numeric_dtype(column)
        if names_sites and labels.is_unique and labels.isin(column).all():
            return table.set_axis(pd.Index(column.to_numpy(), name="site"))
    return table


def site_names(index: pd.Index | None) -> pd.Index | None:
    """The index if it names sites. Unnamed integers are only what sorting or filtering left behind."""
    if index is None or (index.name is None and pd.api.types.is_integer_dtype(index)):
        return None
    return index.to_flat_index()


def aligned(values: Any, labels: pd.Index | None) -> Any:
    """A table, or a mapping of them, with labelled rows in the order of `labels`."""
    if isinstance(values, Mapping):
        return {name: aligned(value, labels) for name, value in values.items()}
    if labels is None or not isinstance(values, pd.DataFrame | pd.Series):
        return values
    index = values.index
    named = [site_names(each) is not None for each in (index, labels)]
    if len(index) != len(labels) or index.equals(labels) or (named[1] and _fresh(index)):
        return values
    reordered = index.is_unique and labels.is_unique and labels.isin(index).all()
    # Beside 0, 1, 2 in order, shuffled numbers may mean a sorted table, or one whose partner was reset.
    if reordered and not _fresh(index) and not _fresh(labels):
        return values.loc[labels]
    if not reordered and not all(named):
        return values
    raise InputError(
        f"A table's row labels ({listed(index, 3)}) are not those of the sites ({listed(labels, 3)}). "
        "Give it the same labels, or match by position with .reset_index(drop=True)."
    )


def site_index(labels: Any, sites: int) -> pd.Index:
    """One distinct ID for each site: the labels, or else numbers from 1."""
    if labels is None:
        return pd.RangeIndex(1, sites + 1, name="site")
    ids = pd.Index(labels, name="site", tupleize_cols=False)
    if len(ids) != sites:
        raise InputError(
            f"The site IDs have shape {ids.shape}, but the survey needs {(sites,)}: one per site."
        )
    if ids.hasnans:
        raise InputError(f"Site {int(ids.isna().argmax()) + 1} has no ID. Give every site one.")
    if ids.has_duplicates:
        raise InputError(f"Site IDs must differ, but these repeat: {listed(ids[ids.duplicated()].unique())}.")
    return ids


def _fresh(index: pd.Index) -> bool:
    return index.name is None and index.equals(pd.RangeIndex(len(index)))

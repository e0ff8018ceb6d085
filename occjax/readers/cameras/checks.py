"""Effort is checked against what else the table says, for a misread table seldom agrees with itself."""

import re

import numpy as np
import pandas as pd

from occjax.data.description import counted
from occjax.errors import listed, warn
from occjax.readers.cameras.clocks import DAY
from occjax.readers.cameras.deployments import Deployments
from occjax.readers.cameras.layout import Roster
from occjax.readers.cameras.occasions import Schedule
from occjax.readers.cameras.repeats import MOST_CAMERAS
from occjax.readers.tables.cells import MISSING, Column, bare, folded
from occjax.readers.tables.reading import Reading
from occjax.summaries import printable

_DAYS_WORKED = re.compile(
    r"(trap|camera|cameratrap|survey|active|working|effort)(days|nights)|(days|nights)(active|working)"
)


def check_effort(plan: Schedule, roster: Roster, cameras: Deployments, reading: Reading) -> None:
    """Warn of more effort than a site's cameras allow, or of other effort than the table itself states."""
    device, site = roster.device, cameras.site
    reading.note(f"effort is in {device} days.")
    at_once = np.ceil((np.fmax.reduce(plan.effort, axis=1) - 0.05) / plan.days)
    if (at_once > 1).any():
        reading.note(f"Where a site had several {device}s at once, their effort was added up.")
    if (excess := at_once > _known(roster, site)).any():
        warn(
            printable(
                f"Deployments overlap at {listed(np.array(site.texts)[excess])}, so an occasion of "
                f"{counted(plan.days, 'day')} has up to {np.nanmax(plan.effort[excess]):.3g} {device} days. "
                f"If they are further {device}s, name the column that tells them apart with {device}=. If "
                "they are slips, correct their dates or delete them."
            )
        )
    deployment, start, end = cameras.working
    days = np.bincount(deployment, (end - start) / DAY, len(site.codes))
    if device == "camera" and np.median(days[days > 0]) < 1 / 24:
        warn(
            f"Most deployments last under an hour, so {roster.setup.name} and {roster.retrieval.name} may be "
            "the times of records. Give the dates on which the cameras were out, with setup= and retrieval=."
        )
    for column in cameras.others if roster.setup is not roster.retrieval else ():
        if _DAYS_WORKED.fullmatch(bare(column.name)):
            _warn_of_other_days(column, days)


def _known(roster: Roster, site: Column) -> np.ndarray:
    """How many cameras each site is known to have had: by their own IDs, or else by a few deployments'."""
    known = np.ones(len(site.texts))
    for column in roster.cameras:  # the deployments' IDs come first
        ids = [None if text.casefold() in MISSING else folded(text) for text in column.texts]
        distinct = pd.Series(np.array(ids, dtype=object)[column.codes]).groupby(site.codes).nunique()
        most = np.inf if column is roster.cameras[-1] and roster.has_devices else MOST_CAMERAS
        known = np.where(distinct > 0, np.minimum(distinct, most), known)
    return known


def _warn_of_other_days(column: Column, days: np.ndarray) -> None:
    stated = pd.to_numeric(np.array(column.texts, dtype=object), errors="coerce")[column.codes]
    if (short := stated < days - 2).any():
        at = int(short.argmax())
        warn(
            printable(
                f"Row {column.rows[at]} has {stated[at]:g} in {column.name}, but its dates span {days[at]:g} "
                f"days, which all count ({counted(int(short.sum()), 'row')} like that). Give the last day "
                "that it worked as its end, or the gap in columns Problem1_from and Problem1_to."
            )
        )

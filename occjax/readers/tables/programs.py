"""The files of MARK and PRESENCE, which do not say all that they hold."""

import os
import re
from pathlib import Path

import numpy as np

from occjax.errors import warn
from occjax.readers.tables.files import decode, read_bytes
from occjax.readers.tables.mark import read_mark
from occjax.readers.tables.presence import read_presence
from occjax.readers.tables.reading import Draft, Reading
from occjax.readers.tables.sources import Source, path_of

_READERS = {".inp": read_mark, ".pao": read_presence}
_SEASONS = re.compile(
    r"multi[-_ ]?(season|year)|robust design|\b([2-9]|[1-9]\d|two|three|four|five) (seasons|years|primary)",
    re.IGNORECASE,
)
_SPECIES = re.compile(r"co-?occur+ence|(two|\b2)[-_ ]species", re.IGNORECASE)


def read_program(source: Source, reading: Reading, species: int = 1) -> Draft | None:
    """The survey, if this is such a file. With several species, `y` is sites × visits × species."""
    if not isinstance(source, str | os.PathLike):
        return None
    path = path_of(source)
    suffix = Path(path.name.lower().removesuffix(".txt")).suffix  # Notepad and mail programs add .txt
    if suffix not in _READERS:
        return None
    reading.refuse("a MARK or PRESENCE file", "detections", "site", "visit", "season", "sheet", "trials")
    text = decode(read_bytes(path), reading)
    draft = _READERS[suffix](text, reading, species)
    visits = draft.y.shape[1]
    if reading.visits == visits:
        return draft
    words = f"{path.name}\n{text}"
    if species == 1 and (said := _SPECIES.search(words)):
        warn(
            f"The file speaks of {said[0]!r}, but was read as one species. If it holds two, read it as a "
            f"community, naming them with species=. If not, pass visits={visits}."
        )
    if suffix == ".inp" and reading.seasons is None:
        _hint_at_seasons(np.isnan(draft.y).reshape(len(draft.y), visits, -1).all(axis=2), words, reading)
    return draft


def _hint_at_seasons(missed: np.ndarray, words: str, reading: Reading) -> None:
    visits = missed.shape[1]
    if seasons := _padded_seasons(missed):
        evidence, remedy = f"its missed visits fill out {seasons} equal blocks", f"seasons={seasons}"
    elif said := _SEASONS.search(words):
        evidence, remedy = f"it speaks of {said[0]!r}", "seasons= with their number"
    else:
        if visits > 5:
            reading.note(
                f"MARK files do not mark seasons. If these {visits} visits span several, pass seasons=."
            )
        return
    warn(
        f"The file was read as one season, but {evidence}. If it has several seasons, pass {remedy}. "
        f"If not, pass visits={visits}."
    )


def _padded_seasons(missed: np.ndarray) -> int | None:
    """The number of equal seasons, if visits often resume after a gap, and only where a season begins."""
    patterns = np.unique(missed, axis=0)
    resumed = np.nonzero(patterns[:, :-1] & ~patterns[:, 1:])[1] + 1
    length = int(np.gcd.reduce([*resumed, missed.shape[1]]))
    return missed.shape[1] // length if len(resumed) >= 6 and length > 1 else None
